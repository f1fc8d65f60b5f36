"""BMP, including the bit-field layouts that Pillow does not know."""

import struct
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.pictures.formats import Header, Rows
from progeny_publish.pictures.formats.metadata import pillow_header
from progeny_publish.pictures.raster import Raster, compute, from_bands, from_pillow, open_image

_HEADER = struct.Struct("<10xIIii2xHI20x3I")
_UNCOMPRESSED, _BIT_FIELDS = 0, 3
_OLDEST_HEADER = 12
_COMPRESSION_OFFSET = 30


def read_header(stream: IO[bytes]) -> Header:
    """The size and resolution. Bit fields are hidden from Pillow, which refuses some layouts."""
    start = bytearray(stream.read(2048))
    if _bit_fields(start):
        start[_COMPRESSION_OFFSET] = 0
    return pillow_header(open_image(BytesIO(start), "BMP"))


def decode(data: bytes, page: int) -> Raster:
    """The pixels. A bit field of more than 8 bits keeps up to 15 of them."""
    masks = _bit_fields(data)
    if not masks:
        return from_pillow(_with_pillow(data))
    offset, _, width, height, bits, *_ = _HEADER.unpack_from(data)
    stride = _stride(width, bits)
    layout = "I;32" if bits == 32 else "I;16"
    row_order = 1 if height < 0 else -1  # The bottom row comes first unless the height is negative.
    words = Image.frombytes("I", (width, abs(height)), data[offset:], "raw", layout, stride, row_order)
    white = 2 ** min(max(8, *(mask.bit_count() for mask in masks)), 15) - 1
    return from_bands([_field(words, mask, white) for mask in masks], 3, white)


def rows(data: bytes) -> list[Rows]:
    """Where the rows lie, unless they are compressed."""
    offset, header_size, width, height, bits, compression, *_ = _HEADER.unpack_from(data)
    if header_size == _OLDEST_HEADER:
        width, height, _, bits = struct.unpack_from("<4H", data, 18)
    elif compression not in (_UNCOMPRESSED, _BIT_FIELDS):
        return []
    return [Rows(offset, _stride(width, bits), abs(height))]


def _stride(width: int, bits: int) -> int:
    return (width * bits + 31) // 32 * 4


def _with_pillow(data: bytes) -> Image.Image:
    image = open_image(BytesIO(data), "BMP")
    header_size = int.from_bytes(data[14:18], "little")
    bits = data[24 if header_size == _OLDEST_HEADER else 28]
    if {"1": 1, "L": 8}.get(image.mode, bits) == bits:
        return image
    # Pillow misreads the depth of a file whose palette is a plain grey ramp.
    # So the palette's black is tinted while the file is opened, and then put back.
    blue = 14 + header_size
    image = open_image(BytesIO(data[:blue] + b"\1" + data[blue + 1 :]), "BMP")
    image.putpalette([0, 0, 0, *(image.getpalette() or [])[3:]])
    return image


def _bit_fields(data: bytes | bytearray) -> list[int]:
    """The red, green and blue masks, or nothing if the file has none."""
    if len(data) < _HEADER.size:
        return []
    _, header_size, _, _, bits, compression, *masks = _HEADER.unpack_from(data)
    return masks if header_size >= 40 and compression == _BIT_FIELDS and bits in (16, 32) else []


def _field(words: Image.Image, mask: int, white: int) -> Image.Image:
    """The bits of each word that the mask selects, spread over the range from 0 to `white`."""
    shift = (mask & -mask).bit_length() - 1
    highest = mask >> shift
    return compute(lambda word: (((word >> shift) & highest) * white + highest // 2) / highest, words)
