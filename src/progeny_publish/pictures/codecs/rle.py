"""DICOM's run-length encoding (PS3.5 Annex G)."""

import struct

from progeny_publish.model.dental.orientation import Size
from progeny_publish.pictures.codecs.streams import PERHAPS_DAMAGED, Decoded

_HEADER = struct.Struct("<16L")
_NO_OPERATION = 128


def decode_rle(stream: bytes, size: Size, samples: int, sample_bytes: int, *, luma_chroma: bool) -> Decoded:
    """Interleaved little-endian samples. Raises ValueError if the stream does not hold this picture."""
    count, *offsets = _HEADER.unpack(stream[: _HEADER.size].ljust(_HEADER.size, b"\0"))
    pixel_bytes, pixels = samples * sample_bytes, size[0] * size[1]
    if count != pixel_bytes or count > len(offsets):
        raise ValueError(f"its compressed pixels have {count} bytes each, not the {pixel_bytes} stated")
    bounds = [*offsets[:count], len(stream)]
    data, most_excess = bytearray(pixels * pixel_bytes), 0
    for index in range(count):
        segment = _unpacked(stream[bounds[index] : bounds[index + 1]])
        excess = len(segment) - pixels
        if not 0 <= excess < max(min(size), 2):
            raise ValueError(f"its compressed pixels number {len(segment)}, not the {pixels} stated")
        most_excess = max(most_excess, excess)
        sample, byte = divmod(index, sample_bytes)  # A sample's most significant byte comes first.
        data[(sample + 1) * sample_bytes - 1 - byte :: pixel_bytes] = segment[:pixels]
    # Some encoders pad a segment to an even length before they pack it.
    return Decoded(bytes(data), luma_chroma, (PERHAPS_DAMAGED,) if most_excess > pixels % 2 else ())


def _unpacked(segment: bytes) -> bytearray:
    unpacked, position = bytearray(), 0
    while position < len(segment):
        code = segment[position]
        position += 1
        if code < _NO_OPERATION:
            unpacked += segment[position : position + code + 1]
            position += code + 1
        elif code > _NO_OPERATION:
            unpacked += segment[position : position + 1] * (257 - code)
            position += 1
    return unpacked
