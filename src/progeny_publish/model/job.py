"""A job: one picture with every fact about it resolved."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.dental.anatomy import Anatomy
from progeny_publish.model.dental.orientation import Orientation, Turn
from progeny_publish.model.dental.teeth import Code, Notation
from progeny_publish.model.dental.views import Projection
from progeny_publish.model.edits import Edits
from progeny_publish.model.facts import Facts
from progeny_publish.model.kinds import Kind, Role
from progeny_publish.model.marks import Mark
from progeny_publish.model.notes import Note
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.dates import Moment
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.pixel_sizes import size_in_millimetres

KEPT_IN_SERIES = ("SeriesDescription", "ProtocolName", "OperatorsName")
KEPT_IN_EQUIPMENT = ("DeviceSerialNumber", "StationName", "InstitutionAddress", "InstitutionalDepartmentName")
KEPT_IN_IMAGE = ("ImageComments",)
KEPT_IN_DX_IMAGE = ("AcquisitionDeviceProcessingDescription",)
KEPT_IN_DETECTOR = ("DetectorDescription",)
KEPT_IN_DOSE = (
    *("KVP", "XRayTubeCurrent", "XRayTubeCurrentInuA", "ExposureTime", "ExposureTimeInuS"),
    *("Exposure", "ExposureInuAs", "ImageAndFluoroscopyAreaDoseProduct", "RelativeXRayExposure"),
    *("DistanceSourceToDetector", "DistanceSourceToPatient", "EntranceDoseInmGy", "OrganDose"),
    *("ExposureIndex", "TargetExposureIndex", "DeviationIndex", "CommentsOnRadiationDose"),
)
ALL_KEPT = (
    KEPT_IN_SERIES + KEPT_IN_EQUIPMENT + KEPT_IN_IMAGE + KEPT_IN_DX_IMAGE + KEPT_IN_DETECTOR + KEPT_IN_DOSE
)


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


class Study(NamedTuple):
    """The visit that a picture belongs to."""

    day: date
    clock: time = time()  # It is midnight unless given, since every run must write the same value.
    accession: str = ""
    id: str = ""
    uid: str = ""  # It is derived unless given.
    description: str = ""
    referring_physician: str = ""
    clinic: str = ""
    station_issuer: str = ""  # A DICOM file that names no issuer is taken to be this clinic's own.


class Request(NamedTuple):
    """The scheduled procedure step that a picture answers."""

    procedure_id: str = ""
    procedure_description: str = ""
    step_id: str = ""
    step_description: str = ""
    procedure_codes: tuple[Code, ...] = ()
    protocol_codes: tuple[Code, ...] = ()


class Equipment(NamedTuple):
    """The device that took a picture, and where it stands."""

    manufacturer: str = ""
    model: str = ""
    detector_id: str = ""
    detector_type: str = ""
    positioner: str = "NONE"
    institution: str = ""


class Calibration(NamedTuple):
    """Pixel Spacing that a DICOM file states beside the detector's own."""

    spacing: Spacing
    type: str = ""
    description: str = ""

    def contradicts(self, detector: Spacing) -> bool:
        """Intra-oral geometry enlarges by about a tenth, so half as much again is a placeholder or a slip."""
        return any(max(pair) > 1.5 * min(pair) for pair in zip(self.spacing, detector, strict=True))


class Original(NamedTuple):
    """The DICOM instance that a job starts from. A UID that the file lacks is empty."""

    sop_class_uid: str
    sop_instance_uid: str
    series_uid: str
    study_uid: str
    study_time: str  # It is spelt as in the file, so that a new image in that study can match it.
    equipment: Equipment
    intensity_relationship: str
    intensity_sign: int  # It holds for the pixels once they are MONOCHROME2.
    calibration: Calibration | None
    request: Request | None
    kept: Mapping[str, object]  # A new image keeps these attributes, by keyword. They are in no UID's key.
    is_antero_posterior: bool  # A frontal cephalogram is usually taken from behind, but this one was not.
    region: Code | None  # It is the anatomic region, in today's code.
    name_bytes: bytes  # They are the patient's name as stored, if that is not plain ASCII.
    encoding: str  # The user has said that its text is in this codec.
    has_coded_pixels: bool  # They are compressed, or are shown through a table.
    has_curve: bool  # A viewer shows it through more than a plain window.
    valid_as: Kind | None  # As this kind, the file may be sent as it is.


class Stamp(NamedTuple):
    """Tells whether a file is still the one that was checked."""

    size: int
    modified_ns: int

    @classmethod
    def of(cls, file: Path) -> "Stamp":
        """The file's stamp as it is now."""
        status = file.stat()
        return cls(status.st_size, status.st_mtime_ns)


class Misreading(NamedTuple):
    """How version 1.0.0 read a job's input otherwise, and so gave the picture other UIDs."""

    what: str  # It names the misread part for a message, such as "the pixel size".
    jobs: "tuple[Job, ...]" = ()  # That version made one of these. There are none if it cannot be retraced.


@dataclass(frozen=True, slots=True)
class Job:
    """One picture, ready to be built. Resolving makes a job only from valid facts."""

    file: Path
    stamp: Stamp
    page: int  # Pages count from 0.
    pages: int  # The file has this many.
    exif_turn: Turn  # Reading applies it, so the source is the picture as a viewer shows it.
    facts: Facts  # The fields below hold what follows from them, and from the file and PACS.xml.
    kind: Kind
    patient: Patient
    study: Study
    taken: Moment
    taken_is_file_time: bool
    request: Request | None
    scheduled_day: date | None  # It is set if the job answers a worklist entry.
    anatomy: Anatomy | None
    projection: Projection | None  # A kind with projections has one, and no anatomy.
    notation: Notation
    equipment: Equipment
    sensor_bits: int | None
    source_spacing: Spacing | None
    source_orientation: Orientation | None
    edits: Edits
    marks: tuple[Mark, ...]  # They lie on the edited picture.
    original: Original | None
    as_is: bool  # The original needs no change, and is sent itself.
    from_header: frozenset[str]  # These facts come from the file's own header.
    notes: tuple[Note, ...]
    misreading: Misreading | None = None

    @property
    def page_label(self) -> str:
        """Such as "page 2", or "" for a file with one page."""
        return f"page {self.page + 1}" if self.pages > 1 else ""

    @property
    def study_key(self) -> Hashable:
        """Jobs with equal keys belong to one study."""
        return self.study.uid or (self.patient.issuer, self.patient.id, self.study.day, self.study.accession)

    @property
    def named_original(self) -> Original | None:
        """The original, if it has a UID by which an image can reference it."""
        return self.original if self.original and self.original.sop_instance_uid else None

    @property
    def roles(self) -> list[Role]:
        """Its objects, in the order of sending."""
        roles = [Role.IMAGE]
        if self.facts.with_source and not self.as_is:
            roles.insert(0, Role.SOURCE)
        if self.marks:
            roles.append(Role.MARKS)
        return roles

    @property
    def spacing(self) -> Spacing | None:
        """The pixel size of the edited picture."""
        return self.source_spacing and self.edits.spacing(self.source_spacing)

    @property
    def calibration(self) -> Calibration | None:
        """The original's calibrated pixel size, carried through the edits."""
        known = self.original and self.original.calibration
        return known._replace(spacing=self.edits.spacing(known.spacing)) if known else None

    @property
    def orientation(self) -> Orientation | None:
        """How the edited picture lies."""
        return self.source_orientation and self.source_orientation.turned(self.edits.turn)

    @property
    def mounting(self) -> Orientation | None:
        """The standard mounting for its place, if there is one."""
        place = self.projection or self.anatomy
        return place.mounting if place else None

    @property
    def millimetres(self) -> tuple[float, float] | None:
        """The width and height of the edited picture at the receptor, if it has a scale."""
        return size_in_millimetres(self.edits.size, self.spacing) if self.spacing else None

    @property
    def visit_key(self) -> Hashable:
        """Jobs with equal keys hang in one mount."""
        issuer = self.patient.issuer or self.study.station_issuer
        return issuer.casefold(), self.patient.id, self.study.day

    @property
    def place(self) -> str:
        """Where the picture was taken, in the clinic's own notation."""
        if self.projection:
            return self.projection.description
        return self.anatomy.describe(self.notation) if self.anatomy else ""
