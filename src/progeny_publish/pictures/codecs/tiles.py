"""The tile-parts of a JPEG 2000 codestream, whose stated lengths tell whether it is whole."""

import struct
from collections import Counter
from math import ceil

from progeny_publish.pictures.codecs.headers import first_tile_position

_START_OF_TILE, _END = b"\xff\x90", b"\xff\xd9"
_TILE_PART = struct.Struct(">4xHLxB")
_GRID = struct.Struct(">8x2L8x4L")
_CUT_SHORT = "a part of its compressed pixels is missing"


def whole_codestream(codestream: bytes) -> bytes:
    """The codestream in the form that every decoder takes. Raises ValueError if a part of it is missing.

    Some encoders leave out the end marker, and some count a tile's parts one short.
    """
    mended, position = bytearray(codestream), first_tile_position(codestream)
    found: Counter[int] = Counter()
    stated: Counter[int] = Counter()
    while codestream.startswith(_START_OF_TILE, position) and position + _TILE_PART.size <= len(codestream):
        tile, length, parts = _TILE_PART.unpack_from(codestream, position)
        found[tile] += 1
        stated[tile] = max(stated[tile], parts)
        mended[position + _TILE_PART.size - 1] = 0  # Zero leaves the count of parts open.
        length = length or codestream.rfind(_END) - position  # Zero means "up to the end marker".
        position += length
        if length < _TILE_PART.size or position > len(codestream):
            raise ValueError(_CUT_SHORT)
    # Without an end marker, only the byte that makes the length even may follow.
    is_closed = codestream.startswith(_END, position) or codestream[position:] in (b"", b"\0")
    if not is_closed or stated - found or len(found) < _tile_count(codestream):
        raise ValueError(_CUT_SHORT)
    return bytes(mended[:position]) + _END


def _tile_count(codestream: bytes) -> int:
    right, bottom, width, height, left, top = _GRID.unpack_from(codestream)
    across: int = ceil((right - left) / max(width, 1))
    down: int = ceil((bottom - top) / max(height, 1))
    return across * down
