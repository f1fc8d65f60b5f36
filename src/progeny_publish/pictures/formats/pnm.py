"""PGM and PPM. Pillow would stretch their values to the full 8 or 16 bits."""

import re
import sys
from array import array
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.pictures.formats import Header, Rows
from progeny_publish.pictures.formats.metadata import pillow_header
from progeny_publish.pictures.raster import (
    Raster,
    deinterleave,
    extremes,
    from_bands,
    from_pillow,
    open_image,
    spread_change,
)

_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")
_TEXT_VARIANTS, _COLOUR_VARIANTS = (2, 3), (3, 6)


def read_header(stream: IO[bytes]) -> Header:
    """The picture's size and metadata."""
    return pillow_header(open_image(stream, "PPM"))


def decode(data: bytes, page: int) -> Raster:
    """The pixels with the file's own values. Raises EOFError if their number is not the header's."""
    header = _HEADER.match(data)
    if not header:
        return from_pillow(open_image(BytesIO(data), "PPM")).changed(*spread_change(1))
    variant, width, height, white = map(int, header.groups())
    samples = 3 if variant in _COLOUR_VARIANTS else 1
    sample_bytes = 1 if white < 256 else 2
    body, layout = data[header.end() :], "I;16B"
    if variant in _TEXT_VARIANTS:
        words = re.sub(rb"#[^\r\n]*", b"", body).split()
        body = array("B" if sample_bytes == 1 else "H", map(int, words)).tobytes()
        layout = "I;16" if sys.byteorder == "little" else "I;16B"
    expected = width * height * samples * sample_bytes
    # A header ended by CR LF, or a second picture, would otherwise shift or lose samples unnoticed.
    ends_in_cr_lf = data[header.end() - 1 : header.end() + 1] == b"\r\n"
    only_padded = body[expected:].isspace() and not ends_in_cr_lf
    if len(body) != expected and not only_padded:
        raise EOFError(f"it holds {len(body)} bytes of pixels where its header promises {expected}")
    mode, layout = ("L", "L") if sample_bytes == 1 else ("I;16", layout)
    planes = deinterleave(body[:expected], samples, sample_bytes)
    bands = [Image.frombytes(mode, (width, height), plane, "raw", layout) for plane in planes]
    if any(extremes(band)[1] > white for band in bands):
        raise ValueError(f"it holds values above its stated maximum of {white}")
    return from_bands(bands, samples, white)


def rows(data: bytes) -> list[Rows]:
    """Where the rows of a binary PGM or PPM lie."""
    header = _HEADER.match(data)
    if not header:
        return []
    height = int(header[3])
    return [Rows(header.end(), (len(data) - header.end()) // height, height)]
