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
    builder: str


class KindSpec(NamedTuple):
    """A kind's SOP class, what it requires and how it is built. `lazy_import` loads the functions."""

    sop_class: str
    series: Series
    colour: Colour
    builder: str  # It makes the dataset from a job and its picture.
    requires: tuple[str, ...] = ()  # These facts must be known, besides the patient ID.
    aliases: tuple[str, ...] = ()  # Users may type these names too.
    has_scale: bool = True
    is_mounted: bool = False  # Its orientation follows from its place in the mouth, or its projection.
    source: SourceSpec | None = None
    recogniser: str = ""  # It says whether a DICOM header states this kind. The first kind that fits wins.
    projections: tuple[str, ...] = ()  # These views of the whole head stand in place of teeth.
    positioner: str = ""  # It is the Positioner Type of every such picture.
    largest: tuple[int, int] | None = None  # No receptor is larger, in millimetres, the shorter side first.
    largest_pixel: float = 0.1  # No receptor has larger pixels, in millimetres.
    has_exposure: bool = False
    cells: tuple[int, int] = (1, 1)  # It takes this many columns and rows of a mount.
    validator: str = ""  # It says whether a DICOM file may be sent as it is.


class Kind(StrEnum):
    """A kind of picture. Its value is what users type, and is part of each derived UID."""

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
            builder="objects.intraoral:for_presentation",
            requires=("tooth", "pixel-spacing"),
            is_mounted=True,
            largest=(57, 76),
            has_exposure=True,
            source=SourceSpec(
                "1.2.840.10008.5.1.4.1.1.1.3.1",
                Series("IO", 2, "Intra-oral X-ray sources"),
                "objects.intraoral:for_processing",
            ),
            validator="pictures.dicom.validity:is_valid_intra_oral",
        ),
    )
    PHOTO = (
        "photo",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.77.1.4",
            series=Series("XC", 3, "Dental photos"),
            colour=Colour.RGB,
            builder="objects.photo:photo",
            has_scale=False,
            recogniser="pictures.dicom.recognition:is_photo",
        ),
    )
    CAPTURE = (
        "capture",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.7",
            series=Series("IO", 4, "Dental captures"),
            colour=Colour.AS_IN_FILE,
            builder="objects.capture:capture",
        ),
    )
    PANORAMIC = (
        "panoramic",
        KindSpec(
            sop_class="1.2.840.10008.5.1.4.1.1.1.1",
            series=Series("PX", 6, "Panoramic X-rays"),
            colour=Colour.GREY,
            builder="objects.digital_xray:for_presentation",
            requires=("pixel-spacing",),
            is_mounted=True,
            source=SourceSpec(
                "1.2.840.10008.5.1.4.1.1.1.1.1",
                Series("PX", 9, "Panoramic X-ray sources"),
                "objects.digital_xray:for_processing",
            ),
            recogniser="pictures.dicom.recognition:is_panoramic",
            validator="pictures.dicom.validity:is_valid_digital_x_ray",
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
            builder="objects.digital_xray:for_presentation",
            requires=("pixel-spacing",),
            is_mounted=True,
            source=SourceSpec(
                "1.2.840.10008.5.1.4.1.1.1.1.1",
                Series("DX", 10, "Cephalogram sources"),
                "objects.digital_xray:for_processing",
            ),
            recogniser="pictures.dicom.recognition:is_cephalometric",
            validator="pictures.dicom.validity:is_valid_digital_x_ray",
            projections=("lateral-facing-right", "lateral-facing-left", "frontal"),
            aliases=("ceph", "cephalogram"),
            positioner="CEPHALOSTAT",
            largest=(430, 430),
            largest_pixel=0.2,
            has_exposure=True,
            cells=(2, 2),
        ),
    )


DEFAULT_KIND = Kind.XRAY


class Role(StrEnum):
    """What an object is to its picture, in the order of sending. A mount belongs to a whole visit."""

    SOURCE = "source"
    IMAGE = "image"
    MARKS = "marks"
    MOUNT = "mount"


MARKS_SERIES = Series("FID", 5, "Marks")
MOUNT_SERIES = Series("PR", 8, "Mount")
FIDUCIALS_CLASS = "1.2.840.10008.5.1.4.1.1.66.2"
MOUNT_CLASS = "1.2.840.10008.5.1.4.1.1.131"
