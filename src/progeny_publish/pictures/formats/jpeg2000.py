"""JPEG 2000. Pillow shifts samples up to 8 or 16 bits and cuts colour down to 8, so both are worked round."""

from dataclasses import replace
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.codecs.headers import StreamHeader, codestream_of, read_stream_header
from progeny_publish.pictures.codecs.streams import decode_stream
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.metadata import pillow_header
from progeny_publish.pictures.raster import (
    Raster,
    compute,
    deinterleave,
    from_bands,
    from_integers,
    from_pillow,
    open_image,
    to_rgb,
    with_lossy_step,
)


def read_header(stream: IO[bytes]) -> Header:
    """The picture's size and metadata."""
    return pillow_header(open_image(stream, "JPEG2000"))


def decode(data: bytes, page: int) -> Raster:
    """The picture with the file's own values. Raises PictureError if they need over 16 bits."""
    codestream, header = codestream_of(data), read_stream_header(data)
    components, bits, signed = header.samples, header.precision, header.signed
    if bits > 16 or (signed and components > 1):
        raise PictureError("its samples do not fit 16 unsigned bits; export it as 16-bit")
    if components > 1 and bits != 8:
        raster = _deep_colour(data, header)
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
    if header.lossy or _is_truncated_to_a_rate(codestream, raster):
        return with_lossy_step(raster, len(codestream), header.codec.value)
    return raster


def _deep_colour(data: bytes, header: StreamHeader) -> Raster:
    samples, luma_chroma, _ = decode_stream(data, header, luma_chroma=bool(header.luma_chroma))
    mode, white = "L" if header.bits_allocated == 8 else "I;16", 2**header.precision - 1
    planes = deinterleave(samples, header.samples, header.bits_allocated // 8)
    bands = [Image.frombytes(mode, header.size, plane) for plane in planes]
    return from_bands(to_rgb(bands, white) if luma_chroma else bands, 3 if header.samples > 2 else 1, white)


def _profile(boxes: bytes) -> bytes:
    start = boxes.find(b"colr\x02")
    return boxes[start + 7 : start - 4 + int.from_bytes(boxes[start - 4 : start])] if start > 0 else b""


def _is_truncated_to_a_rate(codestream: bytes, raster: Raster) -> bool:
    # No header says whether a reversible stream was truncated to a bit rate, but it is then far smaller
    # than a lossless encoding of the same pixels.
    lossless = BytesIO()
    bands = raster.bands
    image = Image.merge("RGB", bands) if len(bands) == 3 and bands[0].mode == "L" else bands[0]
    image.save(lossless, "JPEG2000", no_jp2=True, mct=1)
    return len(codestream) < 0.75 * lossless.tell() - 200
