"""JPEG 2000. Pillow shifts samples up to 8 or 16 bits, and cuts deep colour down to 8."""

from dataclasses import replace
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.model.picture import CODECS_ADVICE
from progeny_publish.pictures.pages import Header, pillow_header
from progeny_publish.pictures.raster import (
    Raster,
    compute,
    deinterleave,
    from_bands,
    from_pillow,
    lossy_step,
    open_image,
)
from progeny_publish.pictures.unsigned import from_integers

_METHOD = "ISO_15444_1"
_CODESTREAM = b"\xff\x4f\xff\x51"
_CODING_STYLE = b"\xff\x52"


def read_header(stream: IO[bytes]) -> Header:
    """The picture's size and metadata."""
    return pillow_header(open_image(stream, "JPEG2000"))


def decode(data: bytes, page: int) -> Raster:
    """The picture with the file's own values. Raises PictureError if they need over 16 bits."""
    codestream = data[data.index(_CODESTREAM) :]
    components, depth = int.from_bytes(codestream[40:42]), codestream[42]
    bits, signed = (depth & 0x7F) + 1, depth > 0x7F
    if bits > 16 or (signed and components > 1):
        raise PictureError("its samples do not fit 16 unsigned bits; export it as 16-bit")
    if components > 1 and bits != 8:
        raster = _deep_colour(data, components, bits)
    elif components == 1 and (signed or bits not in (8, 16)):
        shift = -bits % 8
        bias = 2 ** (bits - 1) if signed else 0
        image = open_image(BytesIO(codestream), "JPEG2000")
        raster, _ = from_integers(compute(lambda value: (value >> shift) - bias, image), bits)
    else:
        image = open_image(BytesIO(data), "JPEG2000")
        # Pillow misreads the depth in some JP2 boxes, so a 16-bit picture is read from its codestream.
        raster = from_pillow(open_image(BytesIO(codestream), "JPEG2000") if bits == 16 else image)
        raster = replace(raster, icc_profile=_profile(data[: -len(codestream)]))
    return lossy_step(raster, len(codestream), _METHOD) if _is_lossy(codestream, raster) else raster


def _deep_colour(data: bytes, components: int, bits: int) -> Raster:
    try:
        import openjpeg
    except ImportError:
        raise PictureError(f"to read {bits}-bit colour JPEG 2000 exactly, {CODECS_ADVICE}") from None
    values = openjpeg.decode(data).astype("<u2")
    size = values.shape[1], values.shape[0]
    bands = [Image.frombytes("I;16", size, plane) for plane in deinterleave(values.tobytes(), components, 2)]
    return from_bands(bands, 3 if components > 2 else 1, 2**bits - 1)


def _profile(boxes: bytes) -> bytes:
    start = boxes.find(b"colr\x02")
    return boxes[start + 7 : start - 4 + int.from_bytes(boxes[start - 4 : start])] if start > 0 else b""


def _is_lossy(codestream: bytes, raster: Raster) -> bool:
    position = 2
    while codestream[position : position + 2] != _CODING_STYLE and position < len(codestream):
        position += 2 + int.from_bytes(codestream[position + 2 : position + 4])
    if codestream[position + 13] == 0:  # Zero names the irreversible wavelet.
        return True
    # No header says whether a reversible stream was cut to a rate, but it is then far below lossless size.
    lossless = BytesIO()
    bands = raster.bands
    image = Image.merge("RGB", bands) if len(bands) == 3 and bands[0].mode == "L" else bands[0]
    image.save(lossless, "JPEG2000", no_jp2=True, mct=1)
    return len(codestream) < 0.75 * lossless.tell() - 200
