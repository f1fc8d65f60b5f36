"""HEIC, as phones write it. libheif decodes it at its full bit depth."""

from io import BytesIO
from typing import IO, Any

import pi_heif  # type: ignore[import-untyped, unused-ignore]
from PIL import Image

from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.heif import Container, heif_header, with_profile_and_history
from progeny_publish.pictures.raster import Raster, deinterleave, from_bands, turned

_METHOD = "ISO_23008_2"


def read_header(stream: IO[bytes]) -> Header:
    """The main picture's size, orientation and date."""
    container = Container(stream.read())
    image = _open(container)
    stored_size = container.primary.turn().inverse.size(image.size)
    return heif_header(container, stored_size, colour=image.mode.startswith("RGB"))


def decode(data: bytes, page: int) -> Raster:
    """The main picture as it is stored."""
    container = Container(data)
    image = _open(container)
    pixels = bytes(image.data)
    channels = image.mode.partition(";")[0]
    bits = max(image.info["bit_depth"], 8)
    mode, sample_bytes = ("L", 1) if bits == 8 else ("I;16", 2)
    planes = deinterleave(pixels, len(channels), sample_bytes)
    # libheif applies the orientation. Undo it, since `to_picture` applies it for every format.
    back = container.primary.turn().inverse
    bands = [turned(Image.frombytes(mode, image.size, plane), back) for plane in planes]
    raster = from_bands(bands, 3 if len(bands) > 2 else 1, 2**bits - 1)
    return with_profile_and_history(raster, container, len(data), _METHOD)


def _open(container: Container) -> Any:
    stream = BytesIO(container.without_metadata())
    return pi_heif.open_heif(stream, convert_hdr_to_8bit=False, hdr_to_16bit=False)
