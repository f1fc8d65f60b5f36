"""The marker segments of a JPEG, JPEG-LS or JPEG 2000 stream, read without decoding any pixel."""

import struct
from collections import Counter
from collections.abc import Iterator
from enum import Enum
from math import ceil
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Size

_JPEG_START = b"\xff\xd8\xff"
_JPEG_2000_START = b"\xff\x4f\xff\x51"
_JP2_START = b"\0\0\0\x0cjP  "
_JP2_SYCC = b"colr\x01\0\0\0\0\0\x12"
_APP0, _APP14, _START_OF_SCAN = 0xE0, 0xEE, 0xDA
_IMAGE_SIZE, _CODING_STYLE, _START_OF_TILE = 0x51, 0x52, 0x90

_START_OF_TILE_BYTES, _END_MARKER = b"\xff\x90", b"\xff\xd9"
_TILE_PART = struct.Struct(">4xHLxB")
_GRID = struct.Struct(">8x2L8x4L")
_CUT_SHORT = "a part of its compressed pixels is missing"


class Codec(Enum):
    """A compression method. The value is its Lossy Image Compression Method, where it has one."""

    JPEG = "ISO_10918_1"
    JPEG_LOSSLESS = ""
    JPEG_LS = "ISO_14495_1"
    JPEG_2000 = "ISO_15444_1"


_FRAME_MARKERS = {
    **dict.fromkeys((0xC0, 0xC1, 0xC2, 0xC9, 0xCA), Codec.JPEG),
    0xC3: Codec.JPEG_LOSSLESS,
    0xF7: Codec.JPEG_LS,
}


class StreamHeader(NamedTuple):
    """What a stream's header states about its picture."""

    codec: Codec
    size: Size  # The height is 0 in a JPEG that states it only after its last row.
    samples: int
    precision: int
    lossy: bool  # False is no proof for JPEG 2000, which can be truncated to a bit rate silently.
    luma_chroma: bool | None  # The stream decodes to YCbCr rather than RGB. None if it does not say.
    signed: bool = False
    adobe: bool = False  # The stream has Adobe's APP14 segment.

    @property
    def bits_allocated(self) -> int:
        """The number of bits that a decoded sample occupies."""
        return 8 if self.precision <= 8 else 16


def is_stream(data: bytes) -> bool:
    """Whether the data begin like a stream that `read_stream_header` knows."""
    return data.startswith((_JPEG_START, _JPEG_2000_START, _JP2_START))


def read_stream_header(data: bytes) -> StreamHeader:
    """The header at the start of a stream. Raises ValueError if it is damaged or incomplete."""
    try:
        header = _jpeg(data) if data.startswith(_JPEG_START) else _jpeg_2000(data)
    except (struct.error, IndexError, KeyError, StopIteration):
        raise ValueError("the header of its compressed pixels is incomplete") from None
    if min(header.size[0], header.samples, header.precision) < 1 or header.size[1] < 0:
        raise ValueError("the header of its compressed pixels describes no picture")
    return header


def codestream_of(data: bytes) -> bytes:
    """A JPEG 2000 stream without the JP2 boxes before it. Raises ValueError if there is none."""
    start = data.find(_JPEG_2000_START)
    if start < 0:
        raise ValueError("its compressed pixels do not begin as their format requires")
    return data[start:]


def _first_tile_position(codestream: bytes) -> int:
    """Where the main header ends, in a JPEG 2000 codestream whose header has been read."""
    *_, (_, content_position, _) = _segments(codestream, _START_OF_TILE)
    return content_position - 4


def with_height(data: bytes, height: int) -> bytes:
    """A JPEG stream whose frame header states this height."""
    start = next(start for marker, start, _ in _segments(data, _START_OF_SCAN) if marker in _FRAME_MARKERS)
    return data[: start + 1] + height.to_bytes(2) + data[start + 3 :]


def _segments(data: bytes, last_marker: int) -> Iterator[tuple[int, int, bytes]]:
    """Each segment's marker, and the position and bytes of its content, up to the last marker."""
    position, marker = 2, 0
    while marker != last_marker:
        position = data.find(b"\xff", position)
        if position < 0:
            raise IndexError
        marker = data[position + 1]
        if marker in (0x00, 0xFF):  # Decoders skip fill bytes between segments.
            position += 1
            continue
        (length,) = struct.unpack_from(">H", data, position + 2)
        yield marker, position + 4, data[position + 4 : position + 2 + length]
        position += 2 + length


def _jpeg(data: bytes) -> StreamHeader:
    segments = [(marker, content) for marker, _, content in _segments(data, _START_OF_SCAN)]
    codec, frame = next((_FRAME_MARKERS[m], content) for m, content in segments if m in _FRAME_MARKERS)
    precision, height, width, samples = struct.unpack_from(">BHHB", frame)
    names, sampling = frame[6::3], frame[7::3]
    scan = segments[-1][1]
    lossy = scan[1 + 2 * scan[0]] > 0 if codec is Codec.JPEG_LS else codec is Codec.JPEG

    # Adobe's segment ends with its colour transform. JFIF implies YCbCr, except in lossless streams,
    # whose encoders write it whatever the colour model.
    adobe = [content[-1] != 0 for m, content in segments if m == _APP14 and content.startswith(b"Adobe")]
    claims = set(adobe)
    if codec is Codec.JPEG and any(m == _APP0 and content.startswith(b"JFIF") for m, content in segments):
        claims.add(True)
    if names.upper() == b"RGB":
        claims = {False}
    elif len(claims) != 1 and len(set(sampling)) > 1:  # Only chroma is ever subsampled.
        claims = {True}
    luma_chroma = claims.pop() if len(claims) == 1 and samples == 3 else None
    return StreamHeader(codec, (width, height), samples, precision, lossy, luma_chroma, adobe=bool(adobe))


def _jpeg_2000(data: bytes) -> StreamHeader:
    codestream = codestream_of(data)
    segments = {marker: content for marker, _, content in _segments(codestream, _START_OF_TILE)}
    right, bottom, left, top, samples, depth = struct.unpack_from(">2x4L16xHB", segments[_IMAGE_SIZE])
    colour_transform, reversible = struct.unpack_from(">4xB4xB", segments[_CODING_STYLE])
    subsampled = any(step != 1 for step in segments[_IMAGE_SIZE][37::3] + segments[_IMAGE_SIZE][38::3])
    luma_chroma = None
    if samples == 3 and (colour_transform or subsampled):  # The decoder turns both into RGB.
        luma_chroma = False
    elif samples == 3 and _JP2_SYCC in data[: -len(codestream)]:
        luma_chroma = True
    return StreamHeader(
        Codec.JPEG_2000,
        (right - left, bottom - top),
        samples,
        precision=(depth & 0x7F) + 1,
        lossy=not reversible,
        luma_chroma=luma_chroma,
        signed=depth > 0x7F,
    )


def whole_codestream(codestream: bytes) -> bytes:
    """A JPEG 2000 codestream, mended for any decoder. Raises ValueError if a tile-part is missing.

    Some encoders leave out the end marker, and some count a tile's parts one short.
    """
    mended, position = bytearray(codestream), _first_tile_position(codestream)
    found: Counter[int] = Counter()
    stated: Counter[int] = Counter()
    while codestream.startswith(_START_OF_TILE_BYTES, position) and position + _TILE_PART.size <= len(
        codestream
    ):
        tile, length, parts = _TILE_PART.unpack_from(codestream, position)
        found[tile] += 1
        stated[tile] = max(stated[tile], parts)
        mended[position + _TILE_PART.size - 1] = 0  # A TNsot of zero means that the count is not stated.
        length = length or codestream.rfind(_END_MARKER) - position  # A Psot of zero runs to the end marker.
        position += length
        if length < _TILE_PART.size or position > len(codestream):
            raise ValueError(_CUT_SHORT)
    # Without an end marker, only the byte that makes the length even may follow.
    is_closed = codestream.startswith(_END_MARKER, position) or codestream[position:] in (b"", b"\0")
    if not is_closed or stated - found or len(found) < _tile_count(codestream):
        raise ValueError(_CUT_SHORT)
    return bytes(mended[:position]) + _END_MARKER


def _tile_count(codestream: bytes) -> int:
    right, bottom, width, height, left, top = _GRID.unpack_from(codestream)
    across: int = ceil((right - left) / max(width, 1))
    down: int = ceil((bottom - top) / max(height, 1))
    return across * down
