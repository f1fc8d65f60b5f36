"""What happened to an object."""

from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.errors import PictureError, UnfinishedPictureError
from progeny_publish.model.notes import Note


class Status(StrEnum):
    STORED = "stored"
    WARNING = "warning"
    FAILED = "failed"
    UNKNOWN = "unknown"
    SKIPPED = "skipped"
    WRITTEN = "written"
    CHECKED = "checked"


class Trouble(Enum):
    """What stood in the way, for callers that decide whether to go on."""

    OBJECT = auto()  # this picture, or the PACS's view of it
    UID_TAKEN = auto()  # a PACS would keep another object under this one's UID
    UNFINISHED = auto()  # its file may still be being written
    CONNECTION = auto()  # broke off during this object
    UNREACHABLE = auto()  # no object can be sent now
    NOT_TRIED = auto()  # the batch had ended


class Verdict(NamedTuple):
    status: Status
    message: str
    trouble: Trouble | None = None
    dicom_status: str | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, slots=True)
class Outcome:
    file: Path
    status: Status
    message: str
    trouble: Trouble | None = None
    dicom_status: str | None = None
    notes: tuple[str, ...] = ()
    sop_class_uid: str | None = None
    sop_instance_uid: str | None = None
    study_instance_uid: str | None = None
    committed: bool | None = None  # None unless commitment was asked for
    role: str = ""  # tells the objects of one file apart: "source", "marks", "page 2"
    graded_notes: tuple[Note, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        return self.trouble is None and self.committed is not False

    @property
    def label(self) -> str:
        return f"{self.file} ({self.role})" if self.role else str(self.file)

    def as_json(self) -> dict[str, object]:
        return {
            "file": str(self.file),
            "status": self.status.value,
            "sop_class_uid": self.sop_class_uid,
            "sop_instance_uid": self.sop_instance_uid,
            "study_instance_uid": self.study_instance_uid,
            "dicom_status": self.dicom_status,
            "message": self.message,
            "notes": list(self.notes),
            "committed": self.committed,
        }


def unreadable(file: Path, error: PictureError, role: str = "") -> Outcome:
    trouble = Trouble.UNFINISHED if isinstance(error, UnfinishedPictureError) else Trouble.OBJECT
    return Outcome(file, Status.FAILED, str(error), trouble, role=role)
