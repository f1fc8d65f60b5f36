"""What became of an object."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from progeny_publish.model.attempt import Record
from progeny_publish.model.entries import Entry, ForwardedSeries
from progeny_publish.model.errors import PictureError, UnfinishedPictureError
from progeny_publish.model.notes import Note


class Status(StrEnum):
    """The values of the JSON key `status`."""

    STORED = "stored"
    WARNING = "warning"
    FAILED = "failed"
    UNKNOWN = "unknown"
    SKIPPED = "skipped"
    WRITTEN = "written"
    CHECKED = "checked"
    VERIFIED = "verified"
    MISSING = "missing"
    DIFFERENT = "different"
    WITHDRAWN = "withdrawn"  # The PACS no longer lists the object.
    FLAGGED = "flagged"  # The object was withdrawn, but the PACS may still show it.


class Trouble(Enum):
    """The cause of an outcome that is not `ok`, for callers that decide whether to go on."""

    OBJECT = auto()  # The picture is at fault, or the PACS refuses it.
    UID_TAKEN = auto()  # A PACS would keep another object under this one's UID.
    ABSENT = auto()  # The PACS was asked, and lacks the object.
    UNFINISHED = auto()  # The file may not be whole yet.
    CONNECTION = auto()  # The connection broke during this object.
    UNREACHABLE = auto()  # No object can be sent now.
    NOT_TRIED = auto()  # The batch had ended before this object's turn.


LASTING_TROUBLES = (Trouble.OBJECT, Trouble.UID_TAKEN, Trouble.UNFINISHED)
"""Troubles that running the same command again will not end."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one object. `notes` holds every note as text, and `graded_notes` those to show."""

    file: Path
    status: Status
    message: str
    trouble: Trouble | None = None
    dicom_status: str | None = None
    notes: tuple[str, ...] = ()
    sop_class_uid: str | None = None
    sop_instance_uid: str | None = None
    study_instance_uid: str | None = None
    committed: bool | None = None  # None unless storage commitment was asked for.
    role: str = ""  # What tells a file's objects apart, such as "source", "marks" or "page 2".
    graded_notes: tuple[Note, ...] = field(default=(), kw_only=True, repr=False, compare=False)
    entry: Entry | None = field(default=None, kw_only=True, repr=False, compare=False)
    series: ForwardedSeries | None = field(default=None, kw_only=True, repr=False, compare=False)
    # The `cause` of each fault for which the file was skipped. Slices with equal ones share a line.
    fault_causes: tuple[Hashable, ...] = field(default=(), kw_only=True, repr=False, compare=False)
    # The object was held back, since a person has withdrawn it.
    is_withdrawn: bool = field(default=False, kw_only=True, repr=False, compare=False)
    # The images of this picture that the PACS got for other patients, and that nobody has withdrawn.
    other_patients_copies: tuple[Record, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        """Whether nothing is left to do for this object."""
        return self.trouble is None and self.committed is not False

    @property
    def concerns_withdrawal(self) -> bool:
        """Whether a person has withdrawn the object, be it held back now or only asked about."""
        return self.is_withdrawn or self.status in (Status.WITHDRAWN, Status.FLAGGED)

    @property
    def label(self) -> str:
        """The file, with the object's role if it has one."""
        return f"{self.file} ({self.role})" if self.role else str(self.file)

    def with_notes(self, *notes: Note) -> "Outcome":
        """The outcome with these notes after its own."""
        if not notes:
            return self
        graded = tuple(note.about(self.entry) if self.entry else note for note in notes)
        return replace(self, notes=(*self.notes, *map(str, notes)), graded_notes=self.graded_notes + graded)

    def as_json(self) -> dict[str, object]:
        """The line that `--json` prints."""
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


def unreadable(entry: Entry, error: PictureError, role: str = "") -> Outcome:
    """The outcome of a picture that cannot be read."""
    trouble = Trouble.UNFINISHED if isinstance(error, UnfinishedPictureError) else Trouble.OBJECT
    return Outcome(entry.file, Status.FAILED, str(error), trouble, role=role, entry=entry)


def summarised(outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
    """The outcomes, with one that stands for all the files of a forwarded series that fared alike."""
    for series, of_series in groupby(outcomes, attrgetter("series")):
        if series is None:
            yield from of_series
            continue
        groups: dict[Hashable, list[Outcome]] = {}
        for outcome in of_series:
            # The words of a failure are its cause. Other words may differ in a path, a UID or a time.
            is_failure = not outcome.ok and outcome.status not in (Status.SKIPPED, Status.FLAGGED)
            cause = outcome.message if is_failure else outcome.fault_causes
            key = outcome.status, outcome.trouble, outcome.is_withdrawn, cause
            groups.setdefault(key, []).append(outcome)
        total = sum(map(len, groups.values()))
        for first, *others in groups.values():
            yield _standing_for([first, *others], series.name, total) if others else first


def _standing_for(alike: list[Outcome], name: str, total: int) -> Outcome:
    first = alike[0]
    share = f"{len(alike)} of {total} files" if len(alike) < total else f"{total} files"
    folders = {outcome.file.parent for outcome in alike}
    is_same = all(outcome.message == first.message for outcome in alike)
    notes = dict.fromkeys(note for outcome in alike for note in outcome.graded_notes)
    return replace(
        first,
        file=first.file.parent if len(folders) == 1 else first.file,
        role=f"{name}, {share}",
        message=first.message if is_same else f"{first.message} (and likewise for the other files)",
        graded_notes=tuple(notes),
    )
