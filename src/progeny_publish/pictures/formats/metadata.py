"""EXIF, XMP, colour profiles and resolutions. Broken metadata gets a warning, and the pixels still go."""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BytesIO

from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import MAX_PAGES, Page, Spacing
from progeny_publish.model.values.dates import Moment, parse_moment
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.tags import Directory, TagFile
from progeny_publish.pictures.raster import Raster

EXIF, XMP, PROFILE, RESOLUTION, OTHER = "EXIF data", "XMP data", "colour profile", "resolution", "metadata"
INCH_MM = 25.4
_XMP_DATE = re.compile(rb""":(?:DateTimeOriginal|DateCreated|CreateDate)\s*(?:=\s*["']|>)(\d{4}-\d\d-\d\d)""")
_TURNS = {
    0: Turn.NONE,  # The standard has no 0, but many phones write it for "not known".
    1: Turn.NONE,
    2: Turn.FLIP_HORIZONTAL,
    3: Turn.HALF,
    4: Turn.FLIP_VERTICAL,
    5: Turn.TRANSPOSE,
    6: Turn.CLOCKWISE_90,
    7: Turn.TRANSVERSE,
    8: Turn.CLOCKWISE_270,
}


@dataclass
class Metadata:
    """What a file says about its picture, gathered piece by piece. No method raises on broken data."""

    turn: Turn = Turn.NONE
    taken: Moment | None = None
    taken_is_save_time: bool = False
    unused_dates: list[str] = field(default_factory=list)
    spacing: Spacing | None = None
    damaged: set[str] = field(default_factory=set)  # The names of the pieces that could not be read whole.

    @property
    def notes(self) -> tuple[Note, ...]:
        """A warning for each damaged piece."""
        return tuple(_damage_warning(piece) for piece in sorted(self.damaged))

    def dated(self, page: Page) -> Page:
        """The page with the date taken, and with what casts doubt on that date."""
        return page._replace(
            taken=self.taken,
            taken_is_save_time=self.taken_is_save_time,
            unused_dates=tuple(self.unused_dates),
        )

    def read_exif(self, block: bytes) -> None:
        """Take the orientation and the date from a block of EXIF data, if it is not empty."""
        while block.startswith(b"Exif\0\0"):
            block = block[6:]
        if not block:
            return
        try:
            file = TagFile(BytesIO(block))
            self.read_tags(Directory(file, file.first))
        except (EOFError, ValueError, PictureError):
            self.damaged.add(EXIF)

    def read_tags(self, tags: Directory) -> None:
        """Take the orientation and the date from the main directory of EXIF data or of a TIFF page."""
        orientation = tags.integer(Tag.Orientation, -1) if Tag.Orientation in tags.entries else 1
        self.turn = _TURNS.get(orientation, Turn.NONE)
        if tags.broken or orientation not in _TURNS:
            self.damaged.add(EXIF)
        times = [*self._camera_times(tags), tags.text(Tag.DateTime)]
        self.taken = first_moment(times) or self.taken
        if first_moment(times) and not first_moment(times[:-1]):
            # A device that names itself, and no software, saved the file when it took the picture.
            self.taken_is_save_time = Tag.Software in tags.entries or Tag.Make not in tags.entries
        # A camera whose clock was never set writes blanks or zeros, which is no damage.
        if not self.taken and any(time.strip("0: ") for time in times):
            self.damaged.add("date")

    def _camera_times(self, tags: Directory) -> list[str]:
        if IFD.Exif not in tags.entries:
            return []
        try:
            details = Directory(tags.file, tags.integer(IFD.Exif, -1))
        except EOFError:
            self.damaged.add(EXIF)
            return []
        if details.broken:
            self.damaged.add(EXIF)
        return [details.text(Tag.DateTimeOriginal), details.text(Tag.DateTimeDigitized)]

    def read_resolution(self, resolution: Sequence[float], unit_mm: float = INCH_MM) -> None:
        """Take the pixel size from the dots per unit, across and down. Both 0 and 1 are placeholders."""
        try:
            across, down = map(float, resolution)
        except (TypeError, ValueError):
            across = down = math.nan
        if not (0 <= across < math.inf and 0 <= down < math.inf):
            self.damaged.add(RESOLUTION)
        elif unit_mm and across > 1 and down > 1:
            self.spacing = Spacing(unit_mm / down, unit_mm / across)

    def check_xmp(self, packet: bytes) -> None:
        """Check that XMP data parses. No fact is taken from it, but damage shows a mishandled file."""
        if not packet:
            return
        from xml.parsers import expat

        # An XMP date is more trustworthy than a PNG's own, so it comes first.
        self.unused_dates[:0] = [day.decode() for day in _XMP_DATE.findall(packet)[:1]]
        try:
            expat.ParserCreate().Parse(packet.strip(b"\0 \r\n"), True)
        except (expat.ExpatError, LookupError, ValueError):
            self.damaged.add(XMP)


def first_moment(candidates: Iterable[str]) -> Moment | None:
    """The first text that is a date."""
    for text in filter(None, candidates):
        with suppress(InputError):
            return parse_moment(text.strip("\0 "))
    return None


def without_broken_profile(raster: Raster) -> Raster:
    """The raster itself, or a copy with a warning in place of a colour profile that no viewer could use."""
    if not raster.icc_profile or _is_whole_profile(raster.icc_profile):
        return raster
    return replace(raster, icc_profile=b"", notes=(*raster.notes, _damage_warning(PROFILE)))


def _is_whole_profile(profile: bytes) -> bool:
    """Whether an ICC profile has its signature, its stated size and every tag's data (ICC.1, section 7)."""
    size, tag_count = int.from_bytes(profile[:4]), int.from_bytes(profile[128:132])
    table_end = 132 + 12 * tag_count
    if profile[36:40] != b"acsp" or not tag_count or not table_end <= size <= len(profile):
        return False
    tags = struct.iter_unpack(">4xII", profile[132:table_end])
    return all(start + length <= len(profile) for start, length in tags)


def _damage_warning(piece: str) -> Note:
    if piece == EXIF:
        return warning("its EXIF data is damaged, so its date or orientation may be lost; check a --preview")
    return warning(f"its {piece} is damaged and was left out; the pixels are not affected")


def pillow_header(image: Image.Image, metadata: Metadata | None = None, *, has_pages: bool = True) -> Header:
    """The header of a file that Pillow has opened. Without `has_pages`, only its first frame counts.

    What Pillow has found is added to `metadata`, which holds what the format's own reader found.
    """
    metadata = metadata or Metadata()
    metadata.read_exif(image.info.get("exif", b""))
    metadata.check_xmp(image.info.get("xmp", b""))
    metadata.read_resolution(image.info.get("dpi", (0, 0)))
    frames = getattr(image, "n_frames", 1) if has_pages else 1
    if frames > MAX_PAGES:
        raise PictureError(f"the file is over the limit of {MAX_PAGES} pages")
    colour = Image.getmodebase(image.mode) != "L"
    pages = [
        metadata.dated(Page(position, image.size, colour, metadata.turn, spacing=metadata.spacing))
        for position in range(frames)
    ]
    return Header(pages, notes=metadata.notes, is_repaired=bool(metadata.damaged))
