"""Directories of tags, the structure that TIFF, EXIF and most camera raw files share.

Pillow's reader stops at the first broken tag and loses all that follow. Here a value is read only when it
is asked for, so that a broken tag does not affect the others.
"""

import math
import struct
from typing import IO, NamedTuple

from progeny_publish.model.errors import PictureError

# The struct codes of the field types in TIFF 6.0, section 2, and in BigTIFF.
_CODES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d"}
_CODES |= {13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}
_ASCII = 2
_MOST_TAGS = 65535


class Entry(NamedTuple):
    """One tag of a directory. `stored` is the entry itself, and its value lies from `start` to `end`."""

    field_type: int
    start: int
    end: int
    stored: bytes


class TagFile:
    """A stream of TIFF structure. Raises ValueError if it does not start with a TIFF header."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.size = stream.seek(0, 2)
        signature = self.read(0, 4)
        if signature == b"MM\0+":
            raise PictureError("big-endian BigTIFF is not supported; export it as ordinary TIFF")
        if signature not in (b"II*\0", b"MM\0*", b"II+\0", b"II\0*", b"MM*\0"):
            raise ValueError("it has no TIFF header")
        self.order = "<" if signature.startswith(b"II") else ">"
        big = signature == b"II+\0"
        self.count = struct.Struct(self.order + ("Q" if big else "H"))
        self.offset = struct.Struct(self.order + ("Q" if big else "I"))
        self.entry = struct.Struct(self.order + ("HHQQ" if big else "HHII"))
        self.first: int = self.offset.unpack(self.read(self.offset.size, self.offset.size))[0]

    def read(self, start: int, length: int) -> bytes:
        """Exactly these bytes. Raises EOFError if the file does not hold them."""
        if start < 0 or start + length > self.size:
            raise EOFError("its tags run past the end of the file")
        self._stream.seek(start)
        return self._stream.read(length)


class Directory:
    """The tags at one position of a file. Raises EOFError if their list is cut short."""

    def __init__(self, file: TagFile, position: int) -> None:
        self.file, self.position = file, position
        self.entries: dict[int, Entry] = {}
        self.broken: set[int] = set()  # The tags whose values lie outside the file or have no known type.
        (count,) = file.count.unpack(file.read(position, file.count.size))
        if count > _MOST_TAGS:
            raise EOFError("its list of tags has no end")
        first = position + file.count.size
        table = file.read(first, count * file.entry.size)
        for place in range(0, len(table), file.entry.size):
            self._add(table[place : place + file.entry.size], first + place)
        end = first + len(table)
        has_link = end + file.offset.size <= file.size
        self.next: int = file.offset.unpack(file.read(end, file.offset.size))[0] if has_link else 0

    def _add(self, stored: bytes, position: int) -> None:
        tag, field_type, count, start = self.file.entry.unpack(stored)
        if tag in self.entries or not count:
            return
        length = count * struct.calcsize("<" + _CODES.get(field_type, ""))
        if length <= self.file.offset.size:  # A short value stands in place of its offset.
            start = position + len(stored) - self.file.offset.size
        if length and start + length <= self.file.size:
            self.entries[tag] = Entry(field_type, start, start + length, stored)
        else:
            self.broken.add(tag)

    def content(self, tag: int) -> bytes:
        """The bytes of a tag's value. A missing or broken tag has none."""
        entry = self.entries.get(tag)
        return self.file.read(entry.start, entry.end - entry.start) if entry else b""

    def text(self, tag: int) -> str:
        """A tag's value as text, without its padding."""
        return self.content(tag).decode("latin-1").strip("\0 ")

    def numbers(self, tag: int) -> list[float]:
        """A tag's values. Text, and a fraction with a denominator of zero, give NaN."""
        if tag not in self.entries:
            return []
        field_type = self.entries[tag].field_type
        if field_type == _ASCII:
            return [math.nan]
        values = struct.iter_unpack(self.file.order + _CODES[field_type], self.content(tag))
        return [_fraction(*value) if len(value) == 2 else value[0] for value in values]

    def integers(self, tag: int) -> list[int]:
        """Those of a tag's values that are whole numbers."""
        return [int(value) for value in self.numbers(tag) if float(value).is_integer()]

    def integer(self, tag: int, default: int = 0) -> int:
        """The first whole number among a tag's values."""
        return next(iter(self.integers(tag)), default)


def _fraction(numerator: int, denominator: int) -> float:
    return numerator / denominator if denominator else math.nan
