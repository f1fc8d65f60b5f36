"""What a file's header says of its pictures, read without decoding any pixel."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from progeny_publish.model.dates import Moment, parse_moment
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.job import Original
from progeny_publish.model.notes import Note
from progeny_publish.model.orientation import Turn
from progeny_publish.model.picture import MAX_PAGES, Page, Spacing


class Header(NamedTuple):
    """What any format's reader finds in a header. Only a DICOM file states facts and has an original."""

    pages: list[Page]
    facts: Mapping[str, str] | None = None  # They are text, with teeth in FDI notation.
    original: Original | None = None
    notes: tuple[Note, ...] = ()


def pillow_header(image: Image.Image, *, has_pages: bool = True) -> Header:
    """The header of a file that Pillow has opened. Without `has_pages`, only its first frame counts."""
    page = Page(
        0,
        image.size,
        colour=Image.getmodebase(image.mode) != "L",
        taken=first_moment([image.info.get("Creation Time")]),
        spacing=spacing_of(image.info.get("dpi"), 25.4),
    )
    if "exif" in image.info:
        exif = Image.Exif()
        exif.load(image.info["exif"])
        page = page._replace(exif_turn=exif_turn(exif), taken=first_moment(exif_times(exif)) or page.taken)
    frames = getattr(image, "n_frames", 1) if has_pages else 1
    if frames > MAX_PAGES:
        raise PictureError(f"the file is over the limit of {MAX_PAGES} pages")
    return Header([page._replace(position=position) for position in range(frames)])


def spacing_of(resolution: Sequence[float] | None, unit_mm: float) -> Spacing | None:
    """The pixel size for a horizontal and a vertical count of dots in a unit, or None for a placeholder."""
    if not (unit_mm and resolution and all(dots > 1 for dots in resolution)):
        return None
    return Spacing(unit_mm / float(resolution[1]), unit_mm / float(resolution[0]))


_TURNS = {
    2: Turn.FLIP_HORIZONTAL,
    3: Turn.HALF,
    4: Turn.FLIP_VERTICAL,
    5: Turn.TRANSPOSE,
    6: Turn.CLOCKWISE_90,
    7: Turn.TRANSVERSE,
    8: Turn.CLOCKWISE_270,
}


def exif_turn(tags: Mapping[int, Any]) -> Turn:
    """The turn that the Orientation tag asks for. A missing or unknown value asks for none."""
    return _TURNS.get(tags.get(Tag.Orientation, 1), Turn.NONE)


def exif_times(exif: Image.Exif) -> list[object]:
    """The values that may say when the picture was taken, the most reliable first."""
    details = exif.get_ifd(IFD.Exif)
    return [details.get(Tag.DateTimeOriginal), details.get(Tag.DateTimeDigitized), exif.get(Tag.DateTime)]


def first_moment(candidates: Iterable[object]) -> Moment | None:
    """The first value that is a date. A camera with an unset clock writes blanks or zeros, which are not."""
    for text in filter(None, candidates):
        with suppress(InputError):
            return parse_moment(str(text).strip("\0 "))
    return None
