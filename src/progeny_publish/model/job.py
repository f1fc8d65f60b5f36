"""A job: one picture with every fact about it resolved."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, time
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from progeny_publish.model.carried import StatedAttribute
from progeny_publish.model.dental.anatomy import Anatomy
from progeny_publish.model.dental.habits import Habit
from progeny_publish.model.dental.orientation import Orientation, Size, Turn
from progeny_publish.model.dental.photos import PhotoView
from progeny_publish.model.dental.teeth import Code, Notation
from progeny_publish.model.dental.views import Projection
from progeny_publish.model.edits import Edits
from progeny_publish.model.entries import Entry, ForwardedSeries, Source
from progeny_publish.model.facts import Facts
from progeny_publish.model.kinds import DEFAULT_KIND, VISIT_ROLES, Kind, Role
from progeny_publish.model.marks import Mark
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.dates import Moment
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.pixel_sizes import size_in_millimetres
from progeny_publish.model.values.text import printable, quoted

DETECTOR_TYPES = ("DIRECT", "SCINTILLATOR", "STORAGE", "FILM")
POSITIONERS = ("NONE", "CEPHALOSTAT", "RIGID")


class Patient(NamedTuple):
    """Who the picture is of. An ID is unique only together with its issuer."""

    id: str
    name: str = ""
    birth_date: date | None = None
    sex: str = ""
    comments: str = ""
    issuer: str = ""

    def __str__(self) -> str:
        born = f"born {self.birth_date.day} {self.birth_date:%b %Y}" if self.birth_date else ""
        return "  ".join(filter(None, (display_name(self.name), f"ID {self.id}", born, self.sex)))


class FormerPatient(NamedTuple):
    """Whom a DICOM file names, and the UIDs that it has, when it is published under another ID."""

    patient: Patient
    is_same_person: bool  # False if another name or birth date is given with the new ID.
    study_uid: str
    series_uid: str
    sop_instance_uid: str


class Study(NamedTuple):
    """The visit that a picture belongs to."""

    day: date
    clock: time = time()  # Midnight unless given, since every run must write the same Study Time.
    accession: str = ""
    id: str = ""
    uid: str = ""  # Empty if the Study Instance UID is to be derived.
    description: str = ""
    referring_physician: str = ""
    clinic: str = ""
    station_issuer: str = ""  # A DICOM file that names no issuer is taken to be this clinic's own.

    @property
    def written_id(self) -> str:
        """The Study ID of an object, which a DICOMDIR needs to have a value."""
        return self.id or self.accession or f"{self.day:%Y%m%d}"


class Request(NamedTuple):
    """The scheduled procedure step that a picture answers."""

    procedure_id: str = ""
    procedure_description: str = ""
    step_id: str = ""
    step_description: str = ""
    procedure_codes: tuple[Code, ...] = ()
    protocol_codes: tuple[Code, ...] = ()
    is_transcoded: bool = False  # pydicom misreads the worklist's text, as versions up to 1.1.0 did.


class Equipment(NamedTuple):
    """The device that took a picture, and where it stands."""

    manufacturer: str = ""
    model: str = ""
    detector_id: str = ""
    detector_type: str = ""
    positioner: str = "NONE"
    institution: str = ""


class Sensor(NamedTuple):
    """A sensor, plate scanner or camera in PACS.xml."""

    name: str = ""
    kind: Kind = DEFAULT_KIND
    equipment: Equipment = Equipment()
    spacing: Spacing | None = None
    bits_stored: int | None = None
    size: Size | None = None
    spacing_text: str = ""  # The pixel size as PACS.xml spells it.


class Calibration(NamedTuple):
    """Pixel Spacing that a DICOM file states beside the detector's own."""

    spacing: Spacing
    type: str = ""
    description: str = ""

    def contradicts(self, detector: Spacing) -> bool:
        """Intra-oral geometry enlarges by about a tenth, so half as much again is a placeholder or a slip."""
        return any(max(pair) > 1.5 * min(pair) for pair in zip(self.spacing, detector, strict=True))


class Forwarding(NamedTuple):
    """What the header of another device's DICOM file says of its encoding and its series."""

    transfer_syntax: str
    series_description: str
    # What the check found in the file, so that sending need not parse it again.
    start: int = 0  # The offset of the data set.
    shared_attributes: bytes = b""  # The encoded attributes that the slices of a series have in common.
    stated_bits: int = 0  # The least that the pixels would take without compression.
    content_tag: int | None = None  # The attribute with the pixels or the document.
    digested: Sequence[range] = ()  # The places of that content, or else of every value.
    parts: Sequence[bytes | range] = ()  # The data set to send, as places in the file and padding.


class Original(NamedTuple):
    """What a job's file states besides its facts. The defaults describe a picture file, such as a PNG."""

    is_dicom: bool = False
    is_jpeg: bool = False
    sop_class_uid: str = ""  # A UID that the file lacks, or spells wrongly, is empty.
    sop_instance_uid: str = ""
    series_uid: str = ""
    study_uid: str = ""
    stated_study_uid: str = ""  # This UID and the next are as the file spells them, valid or not.
    stated_series_uid: str = ""
    study_time: str = ""  # Study Time as the file spells it, so that a new image in that study can match.
    equipment: Equipment = Equipment()
    # A picture file cannot say how it relates to dose, so it is taken as ready for display, enamel white.
    intensity_relationship: str = "LOG"
    intensity_sign: int = -1  # The sign that holds once the pixels are MONOCHROME2.
    calibration: Calibration | None = None
    request: Request | None = None
    carried_values: Mapping[str, object] = {}  # Values by keyword. No derived UID depends on them.
    stated_attributes: tuple[StatedAttribute, ...] = ()  # Whatever a new image lacks of these is named.
    is_animal: bool = False
    is_quadruped: bool = False  # The header says that its orientation is in a quadruped's letters.
    tallness: float = 1  # A pixel's height over its width.
    is_antero_posterior: bool = False  # A frontal cephalogram is usually taken from behind.
    region: Code | None = None  # The anatomic region, in the current edition's code.
    name_bytes: bytes = b""  # Patient's Name as stored, if it is not plain ASCII.
    encoding: str = ""  # The codec that the user has named for the file's text.
    valid_as: Kind | None = None  # The kind of which the file is a valid object, fit to be passed on.
    has_violations: bool = False  # The mandatory attributes are valid, but others break the standard.
    is_transcoded: bool = False  # pydicom misreads the text, as versions up to 1.1.0 did.
    wrapped_as: Kind | None = None  # The kind of a file that holds no picture, such as a PDF.
    modality: str = ""
    forwarding: Forwarding | None = None  # Set for a file that is no single picture of a class that we read.


class Stamp(NamedTuple):
    """A file's size and time, which tell whether it is still the one that was checked."""

    size: int
    modified_ns: int

    @classmethod
    def of(cls, file: Path) -> "Stamp":
        """The file's stamp as it is now."""
        status = file.stat()
        return cls(status.st_size, status.st_mtime_ns)


class Fallback(NamedTuple):
    """Why `--everything` sends a picture as a capture, and what is known of it all the same."""

    lacking: tuple[str, ...]  # The facts that its own kind would need.
    modality: str  # OT, for "other", unless a header, a kind, a view or a sensor states one.


class Route(Enum):
    """How a file becomes an object. `objects/build.py` has a function for each route."""

    BUILT = auto()  # A new object is made from the decoded pixels and the facts.
    PASSED_ON = auto()  # The file is the object, with its own header. Only a former ID changes that.
    FORWARDED = auto()  # The same for a file whose pixels are never decoded, such as a CBCT slice.
    WRAPPED = auto()  # A new object is made from the facts, and holds the file's bytes unchanged.


@dataclass(frozen=True, slots=True)
class Job:
    """One picture, ready to be built."""

    entry: Entry
    stamp: Stamp
    page: int  # Counted from 0.
    pages: int  # How many pages the file has.
    exif_turn: Turn  # Reading applies this turn, so the source is the picture as a viewer shows it.
    facts: Facts  # The fields below hold what follows from the facts, the file and PACS.xml.
    origins: Mapping[str, Source]  # The winning source of each fact.
    from_header: frozenset[str]  # The facts whose winning source is the file's own header.
    kind: Kind
    route: Route  # The route of the image.
    patient: Patient
    study: Study
    taken: Moment
    taken_is_file_time: bool
    request: Request | None
    scheduled_day: date | None  # The day of the worklist entry that the job answers.
    anatomy: Anatomy | None
    projection: Projection | None  # A kind with projections has one, and no anatomy.
    notation: Notation
    sensor: Sensor | None
    equipment: Equipment
    sensor_bits: int | None
    source_spacing: Spacing | None
    source_orientation: Orientation | None
    edits: Edits
    original: Original  # With a former patient, the UIDs are those that the file gets under the new ID.
    former: FormerPatient | None = None
    marks: tuple[Mark, ...] = ()  # The points lie on the edited picture.
    notes: tuple[Note, ...] = ()
    fallback: Fallback | None = None
    is_forwarded_without_name: bool = False  # A given name is then compared with the PACS, but not written.
    habit: Habit | None = None  # Set for an X-ray of a named view. `edits` includes the habit's rotation.

    @property
    def file(self) -> Path:
        return self.entry.file

    @property
    def has_picture(self) -> bool:
        """Whether there are pixels to edit, and to hang in a mount."""
        return self.route not in (Route.WRAPPED, Route.FORWARDED)

    @property
    def kept_name(self) -> str:
        """The file's name, if the object records it because little else says what it shows."""
        return printable(self.file.name) if self.fallback or self.route is Route.WRAPPED else ""

    @property
    def objects(self) -> dict[Role, Route]:
        """The role and the route of each object that the job publishes, in the order of sending."""
        objects = {}
        if self.facts.with_source and self.route is Route.BUILT:
            objects[Role.SOURCE] = Route.PASSED_ON if self.original.sop_instance_uid else Route.BUILT
        objects[Role.IMAGE] = self.route
        if self.marks:
            objects[Role.MARKS] = Route.BUILT
        return objects

    @property
    def forwarded_series(self) -> ForwardedSeries | None:
        """The series with which the file is sent and reported, if it is forwarded."""
        forwarding = self.original.forwarding
        if forwarding is None:
            return None
        description = forwarding.series_description and quoted(forwarding.series_description)
        name = " ".join(filter(None, (self.original.modality, "series", description)))
        return ForwardedSeries(self.patient.id, self.original.series_uid, name)

    @property
    def page_label(self) -> str:
        """Such as "page 2", or "" for a file with one page."""
        return f"page {self.page + 1}" if self.pages > 1 else ""

    @property
    def study_key(self) -> Hashable:
        """Jobs with equal keys belong to one study."""
        return self.study.uid or (self.patient.issuer, self.patient.id, self.study.day, self.study.accession)

    @property
    def visit_key(self) -> Hashable:
        """Jobs with equal keys hang in one mount."""
        issuer = self.patient.issuer or self.study.station_issuer
        return issuer.casefold(), self.patient.id, self.study.day

    @property
    def spacing(self) -> Spacing | None:
        """The pixel size of the edited picture."""
        return self.source_spacing and self.edits.spacing(self.source_spacing)

    @property
    def calibration(self) -> Calibration | None:
        """The original's calibrated pixel size, carried through the edits."""
        known = self.original.calibration
        return known._replace(spacing=self.edits.spacing(known.spacing)) if known else None

    @property
    def measuring_spacing(self) -> Spacing | None:
        """The pixel size by which a viewer measures the edited picture."""
        return self.calibration.spacing if self.calibration else self.spacing

    @property
    def tallness(self) -> float:
        """The height over the width of a pixel of the edited picture, as a viewer takes it."""
        spacing = self.measuring_spacing or Spacing(self.original.tallness, 1).turned(self.edits.turn)
        return spacing.vertical / spacing.horizontal

    @property
    def orientation(self) -> Orientation | None:
        """How the edited picture lies."""
        return self.source_orientation and self.source_orientation.turned(self.edits.turn)

    @property
    def mounting(self) -> Orientation | None:
        """The standard mounting for the picture's place, if there is one."""
        place = self.projection or self.anatomy
        return place.mounting if place and not self.original.is_animal else None

    @property
    def photo_view(self) -> PhotoView | None:
        return self.anatomy.photo if self.anatomy else None

    @property
    def shows_face(self) -> bool:
        return bool(self.photo_view and self.photo_view.shows_face)

    @property
    def corrects_mirror(self) -> bool:
        """Whether the edits flip a view that is taken in a mirror, and leave it the right way round."""
        view = self.photo_view
        if not (view and view.is_taken_in_mirror and self.orientation and self.edits.turn.mirrors):
            return False
        remaining = self.orientation.turn_towards(view.mounting)
        return remaining is not None and not remaining.mirrors

    @property
    def anatomy_in_mount(self) -> Anatomy | None:
        """The place by which the picture hangs in a mount, which is laid out for a human's mouth."""
        return None if self.original.is_animal else self.anatomy

    @property
    def millimetres(self) -> tuple[float, float] | None:
        """The width and height of the edited picture at the receptor, if it has a scale."""
        return size_in_millimetres(self.edits.size, self.spacing) if self.spacing else None

    @property
    def place(self) -> str:
        """Where the picture was taken, in the clinic's own notation."""
        if self.projection:
            return self.projection.description
        return self.anatomy.describe(self.notation) if self.anatomy else ""

    def with_notes(self, *notes: Note) -> "Job":
        """The job with those of these notes that it does not have yet."""
        new = tuple(note.about(self.entry) for note in dict.fromkeys(notes) if note not in self.notes)
        return replace(self, notes=self.notes + new) if new else self

    def outcome(
        self, role: Role, status: Status, message: str, trouble: Trouble | None = None, **more: Any
    ) -> Outcome:
        """The outcome of one of the job's objects. `more` holds the fields that only building can tell."""
        labels = ("" if role in VISIT_ROLES else self.page_label, "" if role is Role.IMAGE else role.value)
        label = ", ".join(filter(None, labels))
        return Outcome(
            self.file,
            status,
            message,
            trouble,
            role=label,
            entry=self.entry,
            series=self.forwarded_series,
            **more,
        )

    def not_sent(self, role: Role, cause: str) -> Outcome:
        """The outcome of an object that was not tried."""
        return self.outcome(role, Status.FAILED, f"not sent: {cause}", Trouble.NOT_TRIED)
