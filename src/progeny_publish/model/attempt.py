"""An attempt to send one object, and what the journal remembers of earlier ones."""

from enum import StrEnum
from typing import NamedTuple, Protocol

from progeny_publish.model.notes import Note
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import quoted

REFUSED = "refused"  # The status of a `Refusal` in `history`.


class Reason(StrEnum):
    """Why an object is withdrawn. The value is what users type, and what the journal stores."""

    WRONG_PATIENT = "wrong-patient"
    WRONG_FACTS = "wrong-facts"
    WRONG_ORDER = "wrong-order"
    QUALITY = "quality"


class Attempt(NamedTuple):
    """One object on its way to a PACS. The fields are columns of the journal."""

    pacs: str
    file: str
    patient_id: str
    patient_name: str
    birth_date: str  # Such as 1980-04-25, or empty.
    pixels: str  # The digest of the picture's pixels.
    fingerprint: str  # The digest of the object's facts. Journals 1 and 2 have none.
    sop_class_uid: str
    sop_instance_uid: str
    study_instance_uid: str
    issuer: str  # Empty if unknown, as in every row from before journal 4.
    series_instance_uid: str
    file_digest: str  # The digest of the file's bytes. Empty for a mount.
    facts_digest: str  # The digest of the facts that were given for the file.
    study_attributes: str  # JSON by DICOM keyword, from which a rejection note repeats its study.

    @property
    def filed_under(self) -> tuple[str, ...]:
        """The patient, the study and the series."""
        patient = self.patient_id, self.issuer, self.patient_name, self.birth_date
        return *patient, self.study_instance_uid, self.series_instance_uid


class Refusal(NamedTuple):
    """A file that we would not or could not send. The fields are columns of the journal."""

    file: str
    message: str
    patient_id: str = ""
    patient_name: str = ""
    birth_date: str = ""
    issuer: str = ""


class Record(NamedTuple):
    """An attempt as `history` shows it. The fields are its released JSON keys."""

    time: str  # Local time, with its offset from UTC.
    status: str
    patient_id: str
    patient_name: str
    file: str
    pacs: str
    sop_class_uid: str
    sop_instance_uid: str
    study_instance_uid: str
    dicom_status: str | None
    message: str
    committed: bool | None
    birth_date: str
    issuer: str

    @property
    def when(self) -> str:
        """The time as a message gives it."""
        return self.time[:16].replace("T", " at ")

    @property
    def patient(self) -> str:
        """The patient as a message gives it, such as '1001' (Doe, Jane)."""
        issuer = f" of {quoted(self.issuer)}" if self.issuer else ""
        name = f" ({display_name(self.patient_name)})" if self.patient_name else ""
        return f"{quoted(self.patient_id)}{issuer}{name}"


class Sent(NamedTuple):
    """An attempt with the columns that `history` omits. An older row leaves the later columns empty."""

    record: Record
    pixels: str
    fingerprint: str
    written_by: str  # The program's version. Version 1.0.0 left this column empty.
    series_instance_uid: str
    file_digest: str
    facts_digest: str
    study_attributes: str
    withdrawn_for: str  # The value of a `Reason`. Empty unless the object was withdrawn.
    withdrawn_at: str  # Local time, with its offset from UTC.

    @property
    def uid(self) -> str:
        return self.record.sop_instance_uid

    @property
    def is_of_visit(self) -> bool:
        """Whether the object is a mount or an overview, whose UID stands for its content."""
        return self.pixels == self.uid


class Identity(NamedTuple):
    """An object's digests and UIDs, which are all that the checks, the journal and a mount need of it."""

    pixels: str
    fingerprint: str
    sop_class_uid: str
    sop_instance_uid: str
    series_instance_uid: str
    study_instance_uid: str


class KnownFile(NamedTuple):
    """What a file gave when it was last decoded with the same facts."""

    objects: tuple[Identity, ...]  # One for each of the job's objects.
    notes: tuple[Note, ...]  # The image's notes that only decoding can tell.


class History(Protocol):
    """What the journal can tell about an attempt.

    Each method gives the latest attempt of its description that may have left something in the same PACS.
    What was withdrawn as the wrong patient's no longer says anything about that patient, and is left out.
    """

    def withdrawal(self, attempt: Attempt, instance_uid: str) -> Sent | None:
        """This instance was withdrawn, for any reason."""

    def images_with_pixels(self, attempt: Attempt) -> list[Sent]:
        """Every image with the same pixels, for any patient, withdrawn or not. No companion is among them."""

    def objects_in_study(self, attempt: Attempt) -> list[Sent]:
        """Every image, mount and overview of the same study that has not been withdrawn."""

    def acknowledgement(self, attempt: Attempt, *, warnings_count: bool) -> Record | None:
        """The PACS acknowledged this instance, and did not then fail to commit it."""

    def other_under_uid(self, attempt: Attempt) -> Record | None:
        """Another picture, or other facts, went under this instance's UID, as happens with DICOM files."""

    def last_with_pixels(self, attempt: Attempt) -> Record | None:
        """The same pixels went, for any patient."""

    def last_in_study(self, attempt: Attempt) -> Record | None:
        """An object of the same study went, for any patient."""

    def last_version(self, attempt: Attempt) -> Record | None:
        """The same pixels went for the same patient, in the same SOP class."""

    def last_named(self, attempt: Attempt) -> Record | None:
        """The same patient ID went with a name."""

    def last_with_birth_date(self, attempt: Attempt) -> Record | None:
        """The same patient ID went with a birth date."""
