"""Decoding a JPEG, JPEG-LS, JPEG 2000 or RLE stream to its samples.

Decoders of lossy streams round differently, and UIDs are derived from pixels. So each kind of stream has
one decoder, whatever else is installed: Pillow where it is exact, and GDCM for the rest.
"""

import re
import struct
from io import BytesIO
from typing import NamedTuple

from PIL import Image

from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import CODECS_ADVICE
from progeny_publish.pictures.codecs.decoder_process import Answer, MissingDecoderError, run_decoder
from progeny_publish.pictures.codecs.headers import Codec, StreamHeader, codestream_of, whole_codestream
from progeny_publish.pictures.raster import compute, narrowed, open_image

PERHAPS_DAMAGED = warning(
    "its compressed pixels do not end as they should, and may be damaged; check a --preview"
)
_UNCHECKED = warning("its JPEG pixels were not checked for damage, as GDCM is missing; check a --preview")
_GDCM_REMEDY = (
    "export it uncompressed, or install progeny-publish again, with Python 3.11 to 3.14 "
    "or with its Windows installer"
)
_GDCM_SYNTAXES = {
    Codec.JPEG: "1.2.840.10008.1.2.4.51",
    Codec.JPEG_LOSSLESS: "1.2.840.10008.1.2.4.57",
    Codec.JPEG_LS: "1.2.840.10008.1.2.4.81",
    Codec.JPEG_2000: "1.2.840.10008.1.2.4.91",
}
_START_OF_SCAN, _END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"
# libjpeg invents the pixels that it cannot decode, and reports that only by these messages.
_LOST_DATA = re.compile(r"premature end|bad Huffman|bad arithmetic|instead of RST", re.IGNORECASE)
_UNUSED_BYTES = re.compile(r"(\d+) extraneous bytes before marker 0xd[0-79]")
_MOST_UNUSED_BYTES = 2

_RLE_HEADER = struct.Struct("<16L")
_RLE_NO_OPERATION = 128


class Decoded(NamedTuple):
    """Interleaved little-endian samples of the header's `bits_allocated`, signed as the stream is."""

    data: bytes
    luma_chroma: bool
    notes: tuple[Note, ...] = ()


def decode_stream(stream: bytes, header: StreamHeader, *, luma_chroma: bool) -> Decoded:
    """Decode a stream. `luma_chroma` says that it holds YCbCr. Raises ValueError if it is damaged."""
    if header.precision > 16:
        raise PictureError("its samples do not fit 16 bits; export it as 16-bit")
    if header.codec is Codec.JPEG_2000:
        return Decoded(_jpeg_2000(whole_codestream(codestream_of(stream)), header), luma_chroma)
    if _END_OF_IMAGE in stream[stream.rfind(_START_OF_SCAN) :]:
        return _jpeg(stream, header, luma_chroma=luma_chroma)
    # The end marker is missing. libjpeg reports any further loss, but prints only its first complaint.
    decoded = _jpeg(stream + _END_OF_IMAGE, header, luma_chroma=luma_chroma)
    if _UNCHECKED in decoded.notes:
        raise ValueError("its compressed pixels do not end as they should")
    return decoded._replace(notes=(PERHAPS_DAMAGED,))


def _jpeg(stream: bytes, header: StreamHeader, *, luma_chroma: bool) -> Decoded:
    if header.codec is Codec.JPEG and header.precision == 8:
        return _eight_bit_jpeg(stream, header, luma_chroma=luma_chroma)
    try:
        data, notes = _with_gdcm(stream, header)
    except ValueError:
        unpadded = _without_padding(stream)
        if unpadded is None:
            raise
        data, notes = _with_gdcm(unpadded, header)
    return Decoded(data, luma_chroma, notes)


def _with_gdcm(stream: bytes, header: StreamHeader) -> tuple[bytes, tuple[Note, ...]]:
    answer = _run_gdcm(stream, header)
    unused = _unused_bytes(answer.printed)
    if answer.error or unused > _MOST_UNUSED_BYTES:
        raise ValueError("its compressed pixels cannot be decoded")
    return answer.samples, (PERHAPS_DAMAGED,) if unused else ()


def _run_gdcm(stream: bytes, header: StreamHeader) -> Answer:
    (width, height), samples, bits = header.size, header.samples, header.bits_allocated
    layout = {"syntax": _GDCM_SYNTAXES[header.codec], "size": header.size, "samples": samples, "bits": bits}
    return run_decoder("gdcm", stream, width * height * samples * bits // 8, _GDCM_REMEDY, **layout)


def _unused_bytes(printed: str) -> int:
    """How many bytes libjpeg had left after the last pixel. Raises ValueError if it had too few."""
    if _LOST_DATA.search(printed):
        raise ValueError("a part of its compressed pixels is missing")
    return sum(map(int, _UNUSED_BYTES.findall(printed)))


def _without_padding(stream: bytes) -> bytes | None:
    """The stream without the zeros that some encoders put before its end marker, if it has any."""
    body = stream[: stream.rfind(_END_OF_IMAGE)]
    unpadded = body.rstrip(b"\0")
    if unpadded.endswith(b"\xff"):  # The zero after 0xFF is byte stuffing, and not padding.
        unpadded += b"\0"
    return unpadded + _END_OF_IMAGE if len(unpadded) < len(body) else None


def _eight_bit_jpeg(stream: bytes, header: StreamHeader, *, luma_chroma: bool) -> Decoded:
    notes = _damage_notes(stream, header)
    stored = mode = "L"
    if header.samples == 3:
        stored = "YCbCr" if luma_chroma else "RGB"
        # libjpeg and Pillow round YCbCr to RGB differently, and UIDs depend on the result.
        # libjpeg converts the streams that have Adobe's segment.
        mode = "RGB" if header.adobe else stored
    image = Image.frombytes(mode, header.size, stream, "jpeg", mode, stored)
    return Decoded(image.tobytes(), mode == "YCbCr", notes)


def _damage_notes(stream: bytes, header: StreamHeader) -> tuple[Note, ...]:
    """Ask GDCM for libjpeg's complaints, which Pillow hides. Raises ValueError if pixels are lost."""
    try:
        unused = _unused_bytes(_run_gdcm(stream, header).printed)
    except MissingDecoderError:
        return (_UNCHECKED,)
    if unused and (unpadded := _without_padding(stream)):  # Many cameras leave bytes unused.
        unused = _unused_bytes(_run_gdcm(unpadded, header).printed)
    return (PERHAPS_DAMAGED,) if unused else ()


def _jpeg_2000(codestream: bytes, header: StreamHeader) -> bytes:
    if header.signed and header.samples > 1:
        raise PictureError("its colour samples are signed, which is not supported; export it as PNG")
    if header.samples == 2 and header.precision > 8:
        return _with_openjpeg(codestream)
    # Pillow cuts colour down to 8 bits, but it notices more kinds of damage than GDCM does.
    image = open_image(BytesIO(codestream), "JPEG2000")
    image.load()
    if header.samples > 1 and header.precision > 8:
        return _with_gdcm(codestream, header)[0]
    shift = header.bits_allocated - header.precision
    if not shift and not header.signed:
        return image.tobytes()
    # Pillow makes samples unsigned, and shifts them into the highest of their allocated bits.
    bias = 2 ** (header.precision - 1) if header.signed else 0
    cell = 2**header.bits_allocated - 1
    bands = [
        narrowed(compute(lambda value: ((value >> shift) - bias) & cell, band), cell)
        for band in image.split()
    ]
    return (Image.merge(image.mode, bands) if len(bands) > 1 else bands[0]).tobytes()


def _with_openjpeg(codestream: bytes) -> bytes:
    """Decode grey of more than 8 bits with alpha, which neither Pillow nor GDCM does exactly."""
    try:
        import openjpeg
    except ImportError:
        raise PictureError(
            f"to read grey JPEG 2000 of over 8 bits with transparency, {CODECS_ADVICE}"
        ) from None
    return bytes(openjpeg.decode(codestream).astype("<u2").tobytes())


def decode_rle(stream: bytes, size: Size, samples: int, sample_bytes: int, *, luma_chroma: bool) -> Decoded:
    """Decode DICOM RLE (PS3.5 Annex G). Raises ValueError if the stream does not hold such a picture."""
    count, *offsets = _RLE_HEADER.unpack(stream[: _RLE_HEADER.size].ljust(_RLE_HEADER.size, b"\0"))
    pixel_bytes, pixels = samples * sample_bytes, size[0] * size[1]
    if count != pixel_bytes or count > len(offsets):
        raise ValueError(f"its compressed pixels have {count} bytes each, not the {pixel_bytes} stated")
    bounds = [*offsets[:count], len(stream)]
    data, most_excess = bytearray(pixels * pixel_bytes), 0
    for index in range(count):
        segment = _unpacked_rle_segment(stream[bounds[index] : bounds[index + 1]])
        excess = len(segment) - pixels
        if not 0 <= excess < max(min(size), 2):
            raise ValueError(f"its compressed data holds {len(segment)} pixels, not the {pixels} stated")
        most_excess = max(most_excess, excess)
        sample, byte = divmod(index, sample_bytes)  # A sample's most significant byte comes first.
        data[(sample + 1) * sample_bytes - 1 - byte :: pixel_bytes] = segment[:pixels]
    # Some encoders pad a segment to an even length before they pack it.
    return Decoded(bytes(data), luma_chroma, (PERHAPS_DAMAGED,) if most_excess > pixels % 2 else ())


def _unpacked_rle_segment(segment: bytes) -> bytearray:
    unpacked, position = bytearray(), 0
    while position < len(segment):
        code = segment[position]
        position += 1
        if code < _RLE_NO_OPERATION:
            unpacked += segment[position : position + code + 1]
            position += code + 1
        elif code > _RLE_NO_OPERATION:
            unpacked += segment[position : position + 1] * (257 - code)
            position += 1
    return unpacked
