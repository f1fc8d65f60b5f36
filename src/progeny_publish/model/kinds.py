"""The table of kinds: all that sets one kind of picture apart from another.

Other files read a kind's `spec`, and never ask which kind they have.
"""

from enum import Enum, StrEnum, auto
from typing import NamedTuple, Self


class Colour(Enum):
    """What a kind makes of a file's colour."""

    GREY = auto()
    RGB = auto()
    AS_IN_FILE = auto()


class Series(NamedTuple):
    """What a series says of itself. Each kind has a series of its own in the visit's study."""

    modality: str
    number: int
    description: str


class SourceSpec(NamedTuple):
    """The For Processing object that stands for a picture file, and that `--with-source` sends."""

    sop_class: str
    series: Series


class KindSpec(NamedTuple):
    """A kind's SOP class, and what the kind requires. `objects/build.py` has the table of its builders."""

    sop_class: str
    series: Series
    colour: Colour
    requires: tuple[str, ...] = ()  # The facts that must be known, besides the patient ID.
    aliases: tuple[str, ...] = ()  # Other names that users may type.
    has_scale: bool = True
    is_mounted: bool = False  # The orientation follows from the place in the mouth, or from the projection.
    source: SourceSpec | None = None
    projections: tuple[str, ...] = ()  # Views of the whole head, which stand in place of teeth.
    positioner: str = ""  # The Positioner Type of every such picture.
    largest: tuple[int, int] | None = None  # The largest receptor in millimetres, the shorter side first.
    largest_pixel: float = 0.1  # The largest pixel of any receptor, in millimetres.
    has_exposure: bool = False
    cells: tuple[int, int] = (1, 1)  # The columns and rows that one picture takes in a mount.
    mime_type: str = ""  # Only a kind whose file is wrapped whole has one.


class Kind(StrEnum):
    """A kind of picture. The value is what users type, and is part of each derived UID."""

    spec: KindSpec

    def __new__(cls, name: str, spec: KindSpec) -> Self:
        kind = str.__new__(cls, name)
        kind._value_, kind.spec = name, spec
        return kind

    XRAY = (
        "xray",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.1.3",
            series=Series("IO", 1, "Intra-oral X-rays"),
            colour=Colour.GREY,
            requires=("tooth", "pixel-spacing"),
            is_mounted=True,
            largest=(57, 76),
            has_exposure=True,
            source=SourceSpec(
                "1.2.840.10008.5.1.4.1.1.1.3.1",
                Series("IO", 2, "Intra-oral X-ray sources"),
            ),
        ),
    )
    PHOTO = (
        "photo",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.77.1.4",
            series=Series("XC", 3, "Dental photos"),
            colour=Colour.RGB,
            has_scale=False,
        ),
    )
    CAPTURE = (
        "capture",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.7",
            series=Series("IO", 4, "Dental captures"),
            colour=Colour.AS_IN_FILE,
        ),
    )
    PANORAMIC = (
        "panoramic",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.1.1",
            series=Series("PX", 6, "Panoramic X-rays"),
            colour=Colour.GREY,
            requires=("pixel-spacing",),
            is_mounted=True,
            source=SourceSpec(
                "1.2.840.10008.5.1.4.1.1.1.1.1",
                Series("PX", 9, "Panoramic X-ray sources"),
            ),
            projections=("panoramic",),
            aliases=("pano", "opg"),
            positioner="PANORAMIC",
            largest=(240, 400),
            largest_pixel=0.2,
            has_exposure=True,
            cells=(4, 2),
        ),
    )
    CEPHALOMETRIC = (
        "cephalometric",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.1.1",
            series=Series("DX", 7, "Cephalograms"),
            colour=Colour.GREY,
            requires=("pixel-spacing",),
            is_mounted=True,
            source=SourceSpec(
                "1.2.840.10008.5.1.4.1.1.1.1.1",
                Series("DX", 10, "Cephalogram sources"),
            ),
            projections=("lateral-facing-right", "lateral-facing-left", "frontal"),
            aliases=("ceph", "cephalogram"),
            positioner="CEPHALOSTAT",
            largest=(430, 430),
            largest_pixel=0.2,
            has_exposure=True,
            cells=(2, 2),
        ),
    )
    DOCUMENT = (
        "document",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.104.1",
            series=Series("DOC", 11, "Documents"),
            colour=Colour.RGB,
            aliases=("pdf",),
            has_scale=False,
            mime_type="application/pdf",
        ),
    )
    MODEL = (
        "model",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.104.3",
            series=Series("M3D", 12, "3D models"),
            colour=Colour.RGB,
            aliases=("stl",),
            has_scale=False,
            mime_type="model/stl",
        ),
    )


DEFAULT_KIND = Kind.XRAY
PICTURE_KINDS = tuple(kind for kind in Kind if not kind.spec.mime_type)


class Role(StrEnum):
    """What an object is to its picture or its visit, in the order of sending."""

    SOURCE = "source"
    IMAGE = "image"
    MARKS = "marks"
    MOUNT = "mount"
    OVERVIEW = "overview"


VISIT_ROLES = (Role.MOUNT, Role.OVERVIEW)
"""The objects that belong to a whole visit. The journal has their UID in place of a digest of pixels."""

MARKS_SERIES = Series("FID", 5, "Marks")
# Body Part Examined is an attribute of the series, so faces cannot share one with photos of the mouth.
FACES_SERIES = Series("XC", 13, "Facial photos")
MOUNT_SERIES = Series("PR", 8, "Mount")
OVERVIEW_SERIES = Series("OT", 14, "Overview")
FIDUCIALS_CLASS = "1.2.840.10008.5.1.4.1.1.66.2"
MOUNT_CLASS = "1.2.840.10008.5.1.4.1.1.131"
OVERVIEW_CLASS = Kind.CAPTURE.spec.sop_class
OVERVIEW_IMAGE_TYPE = ("DERIVED", "SECONDARY", "DENTAL OVERVIEW")
