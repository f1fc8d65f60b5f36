"""An object that is ready to go, and the digests by which the journal knows it.

Importing this module loads no pydicom, since `--resume` may find nothing to build.
"""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from enum import Enum
from functools import lru_cache, partial
from typing import TYPE_CHECKING, BinaryIO

import deflate

from progeny_publish.model.attempt import Attempt, Identity
from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.facts import FACTS, Facts, Section
from progeny_publish.model.job import Job, Route, Study
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.values.text import printable
from progeny_publish.model.version import VERSION

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.objects.forwarding import Forwarded
    from progeny_publish.pictures.dicom.verbatim import Verbatim

_FINGERPRINT_TEXTS = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex"),
    *("StudyInstanceUID", "AccessionNumber", "StudyDate", "AcquisitionDate", "ContentDate"),
    *("ImageLaterality", "Laterality", "PatientOrientation", "ImagerPixelSpacing", "PixelSpacing"),
)
_FINGERPRINT_CODES = ("AnatomicRegionSequence", "PrimaryAnatomicStructureSequence")
_UIDS = ("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
# No object depends on these fields of a job. Where the file's time counts, `taken` holds it.
_NOT_IN_FILE_KEY = ("entry", "origins", "stamp", "notes")
# The attributes of a study that the journal keeps, beside its columns, for a rejection note to repeat.
STUDY_KEYWORDS = (
    "PatientSex",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
)
_ORDER_FACTS = ("patient-id", "accession", "study-uid")
_HASHED_BYTES, _CHUNK_BYTES = 65536, 1024**2
_IN_FILE_KEY = [field.name for field in fields(Job) if field.name not in _NOT_IN_FILE_KEY]


@dataclass(frozen=True)
class Instance:
    """One SOP instance of a job. An action takes it, and answers with its outcome."""

    job: Job
    role: Role
    identity: Identity
    # Returns the same dataset at every call. The first call may decode the file, and raise PictureError.
    dataset: "Callable[[], Dataset]"
    notes: tuple[Note, ...] = ()
    verbatim: "Verbatim | None" = None  # The file's own bytes, if they can be sent without encoding.
    # The data set of a forwarded file. `dataset` then gives only its header, without any large value.
    forwarded: "Forwarded | None" = None
    # The same object with its file's compressed pixels. Its meta information names the transfer syntax.
    compressed: "Dataset | None" = None
    file_digest: str = ""
    # While a forwarded file has its turn, this gives the forwarded objects that are ready to follow it.
    next_slices: "Callable[[], Iterable[Instance]]" = tuple
    image: "Instance | None" = None  # The image of a source or of marks.
    shown_uids: tuple[str, ...] = ()  # The images of a mount, or the images and marks of an overview.

    @property
    def image_uids(self) -> tuple[str, ...]:
        """The images that this instance accompanies. An image itself has none."""
        return (self.image.identity.sop_instance_uid,) if self.image else self.shown_uids

    @property
    def has_uid_of_file(self) -> bool:
        """Whether the SOP Instance UID comes from the file's, so that other content may have it too."""
        return self.identity.sop_instance_uid == self.job.original.sop_instance_uid

    @property
    def reference(self) -> ImageReference:
        uids = self.identity
        return ImageReference(
            uids.sop_class_uid, uids.sop_instance_uid, uids.series_instance_uid, uids.study_instance_uid
        )

    def equivalent_fingerprint(self) -> str:
        """Another fingerprint by which the journal may know this object, which has its file's own UID.

        The journal knows a built X-ray without a Pixel Spacing that repeats the detector's, and the file that
        was written of it with one. Released versions took a file's text as pydicom reads it.
        """
        from progeny_publish.dicom.attributes import text_of
        from progeny_publish.pictures.dicom.files import read_without_text

        if self.job.original.is_transcoded and not self.job.former:
            with suppress(OSError), self.job.file.open("rb") as stream:
                return fingerprint(read_without_text(stream, pixels=False)[0])
        header = self.verbatim.header if self.verbatim else self.dataset()
        detector, stated = text_of(header, "ImagerPixelSpacing"), text_of(header, "PixelSpacing")
        return fingerprint(header, PixelSpacing="" if stated == detector else stated or detector)

    def attempt(self, pacs: str) -> Attempt:
        """The journal's row for sending the instance to this PACS."""
        patient, identity = self.job.patient, self.identity
        return Attempt(
            pacs=pacs,
            file=printable(str(self.job.file.absolute())),
            patient_id=patient.id,
            issuer=patient.issuer,
            patient_name=patient.name,
            birth_date=str(patient.birth_date or ""),
            pixels=identity.pixels,
            fingerprint=identity.fingerprint,
            sop_class_uid=identity.sop_class_uid,
            sop_instance_uid=identity.sop_instance_uid,
            study_instance_uid=identity.study_instance_uid,
            series_instance_uid=identity.series_instance_uid,
            file_digest=self.file_digest,
            facts_digest=_facts_digest(self.job),
            study_attributes=_study_attributes(self.job.study, patient.sex),
        )

    def outcome(
        self, status: Status, message: str, trouble: Trouble | None = None, dicom_status: str | None = None
    ) -> Outcome:
        """An outcome with the instance's UIDs and notes."""
        # What was done to a picture is not shown if the picture is not sent.
        shown = () if status is Status.SKIPPED else self.notes
        return self.job.outcome(
            self.role,
            status,
            message,
            trouble,
            dicom_status=dicom_status,
            notes=tuple(map(str, self.notes)),
            graded_notes=tuple(note.about(self.job.entry) for note in shown),
            sop_class_uid=self.identity.sop_class_uid,
            sop_instance_uid=self.identity.sop_instance_uid,
            study_instance_uid=self.identity.study_instance_uid,
        )


def identity_of(dataset: "Dataset", pixels: str, **substitutes: str) -> Identity:
    """The identity of an object whose pixels have this digest. `substitutes` are those of `fingerprint`."""
    from progeny_publish.dicom.attributes import text_of

    uids = (text_of(dataset, keyword) for keyword in _UIDS)
    return Identity(pixels, fingerprint(dataset, **substitutes), *uids)


def fingerprint(dataset: "Dataset", **substitutes: str) -> str:
    """A digest of who, when, where in the mouth, which way up and how large.

    A fingerprint tells a corrected object from the one that a PACS holds under the same UID. This is a
    stored format: a change would refuse every object that is sent again. `substitutes` are values by keyword,
    which take the place of the dataset's own.
    """
    from progeny_publish.dicom.attributes import text_of, values_of

    texts = [substitutes.get(keyword, text_of(dataset, keyword)) for keyword in _FINGERPRINT_TEXTS]
    codes = [
        [text_of(item, "CodeValue") for item in values_of(dataset, keyword)] for keyword in _FINGERPRINT_CODES
    ]
    return hashlib.sha256(json.dumps([texts, codes]).encode()).hexdigest()


def unrecorded_values(job: Job, role: Role, dataset: "Dataset") -> dict[str, str]:
    """Substitutes for `fingerprint`. A built X-ray's holds a Pixel Spacing only if its source had one."""
    is_built_x_ray = job.objects.get(role) is Route.BUILT and "ImagerPixelSpacing" in dataset
    return {"PixelSpacing": ""} if is_built_x_ray and not job.calibration else {}


def file_digest(file: BinaryIO | bytes) -> str:
    """A digest by which the journal knows a file under any name. This is a stored format.

    SHA-256 covers the header, and a CRC the whole file, which is many times quicker on a large one.
    """
    size, crc, head = 0, 0, hashlib.sha256()
    for chunk in [file] if isinstance(file, bytes) else iter(partial(file.read, _CHUNK_BYTES), b""):
        if not size:
            head.update(memoryview(chunk)[:_HASHED_BYTES])
        size, crc = size + len(chunk), deflate.crc32(chunk, crc)
    return f"{size}-{crc:08x}-{head.hexdigest()[:32]}"


def _facts_digest(job: Job) -> str:
    """A digest of all that was given for the job's image, as it was typed. This is a stored format.

    A correction to how we read a file, a worklist answer or a typed value must not change the digest. So it
    holds nothing from a header, and of a worklist answer only what names the order.
    """
    given = {
        fact: source.values[fact]
        for fact, source in job.origins.items()
        if fact not in (*job.from_header, "everything")
        and FACTS[fact].section is not Section.COMPANIONS
        and (fact in _ORDER_FACTS or not source.is_dicom)
    }
    if job.facts.tooth and "tooth" in given:
        given["notation"] = job.notation.value
    if job.facts.date_order:
        given["date-order"] = job.facts.date_order.value
    sensor = job.sensor and [job.sensor.name, job.sensor.kind, job.sensor.spacing_text, job.sensor_bits]
    key = [given, job.page, job.study.clinic, job.study.station_issuer, sensor]
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32]


@lru_cache(maxsize=16)  # The objects of a study mostly follow one another.
def _study_attributes(study: Study, sex: str) -> str:
    day, clock = f"{study.day:%Y%m%d}", f"{study.clock:%H%M%S}"
    values = sex, day, clock, study.written_id, study.accession, study.referring_physician
    return json.dumps(
        {keyword: value for keyword, value in zip(STUDY_KEYWORDS, values, strict=True) if value}
    )


def file_key(job: Job, data: bytes) -> str:
    """A digest of the file's bytes, the whole job and this program's version. Equal keys give equal objects.

    A new field of `Job` joins the key by itself. A key that changes does no harm: the picture is decoded
    once more to learn its UIDs.
    """
    values = {name: getattr(job, name) for name in _IN_FILE_KEY}
    digest = hashlib.sha256(json.dumps([VERSION, values], default=_plain, sort_keys=True).encode())
    digest.update(data)
    return digest.hexdigest()


def _plain(value: object) -> object:
    """What JSON cannot write by itself, in a form that is the same in every process."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, Facts):
        return vars(value)
    if isinstance(value, frozenset | set):
        return sorted(map(repr, value))
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return repr(value)
