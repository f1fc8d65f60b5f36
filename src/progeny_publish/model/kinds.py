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


class KindSpec(NamedTuple):
    """A kind's SOP class, what it requires and how it is built. `late.load` loads the functions."""

    sop_class: str
    series: Series
    colour: Colour
    builder: str  # It makes the dataset from a job and its picture.
    requires: tuple[str, ...] = ()  # These facts must be known, besides the patient ID.
    has_scale: bool = True
    is_mounted: bool = False  # Its orientation follows from its place in the mouth.
    source_builder: str = ""  # It makes the For Processing object for --with-source.
    recognised_by_class: bool = False  # A DICOM file of its SOP class is of this kind.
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
            source_builder="objects.intraoral:for_processing",
            validator="pictures.dicom.validity:is_valid_for_presentation",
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
            recognised_by_class=True,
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


DEFAULT_KIND = Kind.XRAY
