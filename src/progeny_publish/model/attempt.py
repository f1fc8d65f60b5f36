"""An attempt to send one object, and the record that the journal keeps of it."""

from typing import NamedTuple, Protocol

from progeny_publish.model.notes import Note


class Attempt(NamedTuple):
    """One object on its way to a PACS. The fields are columns of the journal."""

    pacs: str
    file: str
    patient_id: str
    patient_name: str
    birth_date: str  # It is written as 1980-04-25, or is empty.
    pixels: str  # It is the digest of the pixels.
    fingerprint: str  # It is the digest of the facts. Journals of versions 1 and 2 have none.
    sop_class_uid: str
    sop_instance_uid: str
    study_instance_uid: str
    issuer: str  # It is empty if unknown, as in every journal before version 4.


class Record(NamedTuple):
    """An attempt as `history` shows it."""

    time: str  # It is local time, with its offset.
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


class Identity(NamedTuple):
    """What the checks, the journal and a mount need to know of an object."""

    pixels: str
    fingerprint: str
    sop_class_uid: str
    sop_instance_uid: str
    series_instance_uid: str
    study_instance_uid: str


class KnownFile(NamedTuple):
    """What a file gave when it was last decoded with the same facts."""

    objects: tuple[Identity, ...]  # There is one for each of the job's roles.
    notes: tuple[Note, ...]  # They are those that only its pixels can tell.


class History(Protocol):
    """What earlier attempts can tell about this one.

    Each method gives the latest such attempt that may have left something in the same PACS.
    """

    def acknowledgement(self, attempt: Attempt, *, warnings_count: bool) -> Record | None:
        """The PACS acknowledged this instance, and did not then fail to commit it."""

    def other_under_uid(self, attempt: Attempt) -> Record | None:
        """Another picture, or other facts, went under this instance's UID, as happens with DICOM files."""

    def last_with_pixels(self, attempt: Attempt) -> Record | None:
        """These pixels went, for any patient."""

    def last_in_study(self, attempt: Attempt) -> Record | None:
        """An object of this study went, for any patient."""

    def last_version(self, attempt: Attempt) -> Record | None:
        """These pixels went for this patient, in this SOP class."""

    def last_named(self, attempt: Attempt) -> Record | None:
        """This patient's ID went with a name."""

    def last_with_birth_date(self, attempt: Attempt) -> Record | None:
        """This patient's ID went with a birth date."""

    def sent_by_first_release(self, attempt: Attempt) -> list[tuple[Record, str]]:
        """All that version 1.0.0 sent for this patient from these pixels, or from this file in this study.

        Each record comes with the digest of its pixels.
        """
