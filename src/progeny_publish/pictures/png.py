"""PNG. Pillow's own loader keeps only the high byte of 16-bit colour, so its decoder is driven from here."""

from dataclasses import replace
from io import BytesIO
from typing import IO

import deflate
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.pages import Header, pillow_header
from progeny_publish.pictures.png_chunks import Chunks
from progeny_publish.pictures.raster import Raster, from_bands, from_pillow, spread_note
from progeny_publish.pictures.zlib_streams import inflated

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGB_ALPHA = 0, 2, 3, 4, 6
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGB_ALPHA: 4}
# Each interlaced pass has a first column, a first row, a step across and a step down.
_ADAM7 = ((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2))


def read_header(stream: IO[bytes]) -> Header:
    """The size and metadata of each frame."""
    chunks = Chunks(stream, with_pixels=False)
    header = pillow_header(PngImageFile(BytesIO(chunks.plain_file(header_only=True))), chunks.metadata)
    return header._replace(is_repaired=header.is_repaired or chunks.has_late_exif)


def decode(data: bytes, page: int) -> Raster:
    """The pixels of one frame, with all their bits. Raises EOFError if the file is cut short."""
    chunks = Chunks(BytesIO(data), with_pixels=True)
    header = PngImageFile(BytesIO(chunks.plain_file(header_only=not page)))
    depth, colour_type, interlaced = data[24], data[25], data[28]
    if colour_type == _PALETTE and not header.palette:
        raise ValueError("the PNG has no palette")
    if page and depth == 16:
        raise PictureError("the later frames of a 16-bit animated PNG cannot be read exactly")
    header.info["icc_profile"] = chunks.icc_profile
    if not page and chunks.for_pixels[-1][0] != b"IEND":
        raise EOFError("the PNG has no end marker")
    chunks.require_intact_pixels()
    frames = chunks.frames(header.size)

    def rows(number: int) -> bytes | bytearray:
        """A frame's rows, each with its filter. Pillow would leave missing ones black."""
        size, parts = frames[number]
        length = _inflated_length(size, depth * _SAMPLES[colour_type], interlaced)
        found = inflated(b"".join(parts), length)
        if len(found) < length:
            raise EOFError("the PNG lacks its last rows")
        return found

    if page:
        header.seek(page)
        for number in range(page + 1):  # Each frame is laid on those before it.
            rows(number)
        return from_pillow(header)

    def unpacked(mode: str, layout: object) -> Image.Image:
        # A stream without compression leaves Pillow only the filters to undo, since it inflates more slowly.
        stream = deflate.zlib_compress(rows(0), 0)
        image = Image.new(mode, header.size, None)  # Every row is there, so filling it first is wasted time.
        image.frombytes(stream, "zip", layout, interlaced)  # This one call runs outside the interpreter lock.
        return image

    if depth < 16 or colour_type == _GREY:
        image = unpacked(header.mode, header.tile[0].args)
        image.info = header.info
        if header.palette:
            image.putpalette(header.palette)
        return from_pillow(image).changed(*spread_note(depth if colour_type == _GREY else 8))
    if colour_type == _GREY_ALPHA:
        halves = unpacked("RGBA", "RGBA").split()
        high, low = halves[0::2], halves[1::2]
    else:
        mode = "RGB" if colour_type == _RGB else "RGBA"
        high, low = (unpacked(mode, f"{mode};16{order}").split() for order in "BL")
    bands = [
        Image.frombytes("I;16", header.size, Image.merge("LA", pair).tobytes())
        for pair in zip(low, high, strict=True)
    ]
    raster = from_bands(bands, 1 if colour_type == _GREY_ALPHA else 3, 65535)
    return replace(raster, icc_profile=chunks.icc_profile)


def _inflated_length(size: Size, pixel_bits: int, interlaced: int) -> int:
    """How many bytes all rows take before compression. Each starts with the number of its filter."""
    total = 0
    for left, top, across, down in _ADAM7 if interlaced else [(0, 0, 1, 1)]:
        if columns := len(range(left, size[0], across)):
            total += len(range(top, size[1], down)) * (1 + (columns * pixel_bits + 7) // 8)
    return total
