"""AVIF. Pillow decodes it to 8 bits, and leaves cropping and turning to its caller."""

import struct
from dataclasses import replace
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import warning
from progeny_publish.model.picture import MAX_PAGES
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.heif import Container, heif_header, with_profile_and_history
from progeny_publish.pictures.raster import Raster, from_pillow, open_image

_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20


def read_header(stream: IO[bytes]) -> Header:
    """The size, orientation and date of each frame."""
    container = Container(stream.read())
    image = _open(container)
    frames = getattr(image, "n_frames", 1)
    if frames > MAX_PAGES:
        raise PictureError(f"the file is over the limit of {MAX_PAGES} pages")
    left, top, right, bottom = _shown_area(container, image)
    return heif_header(container, (right - left, bottom - top), colour=image.mode != "L", frames=frames)


def decode(data: bytes, page: int) -> Raster:
    """One frame as it is stored. More than 8 bits are scaled down, with a warning."""
    container = Container(data)
    image = _open(container)
    image.seek(page)
    raster = from_pillow(image.crop(_shown_area(container, image)))
    if (bits := _depth(container, data)) > 8:
        lost = warning(f"only 8 of its {bits} bits can be read from AVIF; export it as PNG to keep them all")
        raster = replace(raster, notes=(lost,)).changed(f"{bits}-bit values scaled to 8 bits")
    return with_profile_and_history(raster, container, len(data) // getattr(image, "n_frames", 1))


def _open(container: Container) -> Image.Image:
    return open_image(BytesIO(container.without_metadata()), "AVIF")


def _shown_area(container: Container, image: Image.Image) -> tuple[int, int, int, int]:
    """The box of the clean aperture (`clap`). What lies outside it is padding, or was cropped away."""
    aperture = container.primary.property(b"clap")
    if not aperture:
        return (0, 0, *image.size)
    width, height, across, down = (top / bottom for top, bottom in struct.iter_unpack(">iI", aperture))
    left, top = int((image.width - width) / 2 + across), int((image.height - height) / 2 + down)
    right, bottom = left + round(width), top + round(height)
    if not (0 <= left < right <= image.width and 0 <= top < bottom <= image.height):
        raise ValueError("its crop lies outside the picture")
    return left, top, right, bottom


def _depth(container: Container, data: bytes) -> int:
    coded = (container.primary.tiles or [container.primary])[0]
    # A sequence has its configuration in a track, and not among the items.
    flags = (coded.property(b"av1C") or data.partition(b"av1C")[2])[2]
    if not flags & _HIGH_DEPTH:
        return 8
    return 12 if flags & _TWELVE_BITS else 10
