"""What a file's header says of its pictures, read without decoding any pixel."""

from collections.abc import Mapping
from typing import NamedTuple

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Original
from progeny_publish.model.notes import Note
from progeny_publish.model.picture import MAX_PAGES, Page
from progeny_publish.pictures.metadata import Metadata


class Header(NamedTuple):
    """What any format's reader finds in a header. Only a DICOM file states facts and has an original."""

    pages: list[Page]
    facts: Mapping[str, str] | None = None  # They are text, with teeth in FDI notation.
    original: Original | None = None
    notes: tuple[Note, ...] = ()
    is_repaired: bool = False  # Version 1.0.0 read it otherwise, and may have derived other UIDs.


class Rows(NamedTuple):
    """Uncompressed rows of pixels that follow one another in a file. Offset and length are in bytes."""

    start: int
    length: int
    height: int

    @property
    def end(self) -> int:
        """The offset just after the last row."""
        return self.start + self.length * self.height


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
        Page(position, image.size, colour, metadata.turn, metadata.taken, metadata.spacing)
        for position in range(frames)
    ]
    return Header(pages, notes=metadata.notes, is_repaired=bool(metadata.damaged))
