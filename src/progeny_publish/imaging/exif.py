"""The two things taken from EXIF: which way up, and when. Nothing else leaves the file."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from progeny_publish.model.dates import Moment, parse_moment
from progeny_publish.model.errors import InputError
from progeny_publish.model.orientation import Turn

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
    return _TURNS.get(tags.get(Tag.Orientation, 1), Turn.NONE)


def exif_times(exif: Image.Exif) -> list[object]:
    """Best first."""
    details = exif.get_ifd(IFD.Exif)
    return [details.get(Tag.DateTimeOriginal), details.get(Tag.DateTimeDigitized), exif.get(Tag.DateTime)]


def first_moment(candidates: Iterable[object]) -> Moment | None:
    """Cameras with an unset clock write blanks or zeros, which are passed over."""
    for text in filter(None, candidates):
        with suppress(InputError):
            return parse_moment(str(text).strip("\0 "))
    return None
