"""GIF, which Pillow decodes exactly."""

from io import BytesIO
from typing import IO

from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.metadata import pillow_header
from progeny_publish.pictures.raster import Raster, from_pillow, open_image


def read_header(stream: IO[bytes]) -> Header:
    """The size and metadata of each frame."""
    return pillow_header(open_image(stream, "GIF"))


def decode(data: bytes, page: int) -> Raster:
    """One frame, as a viewer shows it."""
    image = open_image(BytesIO(data), "GIF")
    image.seek(page)
    return from_pillow(image)
