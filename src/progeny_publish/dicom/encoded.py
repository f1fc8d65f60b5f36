"""A data set as its file encodes it (PS3.5 section 7), of any size and in any transfer syntax.

pydicom reads values into memory. Here only the place of each attribute is found, so that a volume can be
hashed and sent piece by piece. Damage raises ValueError or EOFError.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from io import BytesIO
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from pydicom import Dataset, uid
from pydicom.charset import convert_encodings
from pydicom.dataelem import RawDataElement
from pydicom.tag import BaseTag
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32, STANDARD_VR, STR_VR

from progeny_publish.dicom.attributes import PIXEL_DATA, UNDEFINED_LENGTH, shared_tag, standard_vr, values_of

Part = bytes | range
"""A piece of a data set: new bytes, or a place in the file."""
Chunk = bytes | memoryview

_CHUNK_BYTES = 1024**2
_PREAMBLE_BYTES, _PREFIX = 128, b"DICM"
_META_GROUP, _TRANSFER_SYNTAX, _TRAILING_PADDING = b"\x02\0", 0x00020010, 0xFFFCFFFC
_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_DELIMITER_GROUP, _SHORT_HEADER = 0xFFFE, 8
_VRS = {vr.value.encode(): vr.value for vr in STANDARD_VR}
_LONG_VRS = frozenset(vr.value for vr in EXPLICIT_VR_LENGTH_32)
_LITTLE_ENDIAN = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian)
_DEFLATED = (uid.DeflatedExplicitVRLittleEndian, "1.2.840.10008.1.2.4.95", uid.JPIPHTJ2KReferencedDeflate)
_as_uid = lru_cache(uid.UID)  # Making a UID validates it, which is slow.
_RAW_DEFLATE = -zlib.MAX_WBITS  # The stream has no zlib header (PS3.5 A.5).


class Element(NamedTuple):
    """Where a top-level attribute, or an item of one, lies."""

    tag: int
    vr: str | None  # None in Implicit VR.
    start: int
    value: range  # Without any delimiter.
    end: int

    @property
    def is_delimited(self) -> bool:
        return self.end != self.value.stop

    @property
    def is_sequence(self) -> bool:
        if self.vr:
            return self.vr == "SQ"
        return standard_vr(self.tag) == "SQ" or (self.is_delimited and self.tag != PIXEL_DATA)


class _Parser:
    """Steps over elements, and reads none of their values."""

    def __init__(self, stream: IO[bytes], *, is_implicit: bool, is_little_endian: bool = True) -> None:
        self._stream, self._is_implicit = stream, is_implicit
        order = "<" if is_little_endian else ">"
        self._header, self._length = struct.Struct(f"{order}HH2sH"), struct.Struct(f"{order}L")

    def element(self, start: int) -> Element:
        self._stream.seek(start)
        header = self._stream.read(_SHORT_HEADER + 4)
        if len(header) < _SHORT_HEADER:
            raise EOFError("it ends within an attribute")
        group, number, code, length = self._header.unpack_from(header)
        tag, vr, value_start = group << 16 | number, None, start + _SHORT_HEADER
        if self._is_implicit or group == _DELIMITER_GROUP:
            (length,) = self._length.unpack_from(header, 4)
        elif (vr := _VRS.get(code)) is None:
            raise ValueError(f"attribute {BaseTag(tag)} has no valid VR")
        elif vr in _LONG_VRS:
            (length,), value_start = self._length.unpack_from(header, _SHORT_HEADER), value_start + 4
        if length != UNDEFINED_LENGTH:
            return Element(tag, vr, start, range(value_start, value_start + length), value_start + length)
        # The items of an unknown sequence are in Implicit VR Little Endian (PS3.5 6.2.2).
        parser = _Parser(self._stream, is_implicit=True) if vr == "UN" else self
        end = value_start
        for inner in parser.contents(tag, value_start):
            end = inner.end
        return Element(tag, vr, start, range(value_start, end), end + _SHORT_HEADER)

    def contents(self, tag: int, start: int) -> Iterator[Element]:
        """The items of a delimited attribute, or the attributes of a delimited item."""
        delimiter = _ITEM_END if tag == _ITEM else _SEQUENCE_END
        while (inner := self.element(start)).tag != delimiter:
            if not inner.tag or (inner.tag == _ITEM) == (tag == _ITEM):
                raise ValueError("a sequence or its compressed pixels break off")
            yield inner
            start = inner.end


class EncodedDataSet:
    """The data set that starts at the stream's position, and takes up the rest of it."""

    def __init__(self, stream: IO[bytes], transfer_syntax: str, deflated: Iterable[Chunk] = ()) -> None:
        self.transfer_syntax = _as_uid(transfer_syntax)
        self.is_implicit = transfer_syntax == uid.ImplicitVRLittleEndian
        self.is_little_endian = transfer_syntax != uid.ExplicitVRBigEndian
        self._stream, self._deflated = stream, deflated
        self._whole = range(stream.tell(), stream.seek(0, 2))
        self._parser = _Parser(stream, is_implicit=self.is_implicit, is_little_endian=self.is_little_endian)

    @cached_property
    def elements(self) -> dict[int, Element]:
        """The top-level attributes by tag, without the padding that a file may have after them."""
        elements: dict[int, Element] = {}
        position = self._whole.start
        while position < self._whole.stop:
            rest = range(position, self._whole.stop)
            if (PIXEL_DATA in elements or len(rest) < _SHORT_HEADER) and self._is_zeros(rest):
                break
            element = self._parser.element(position)
            if element.end > self._whole.stop:
                raise EOFError(f"attribute {BaseTag(element.tag)} is cut short")
            if element.tag == _TRAILING_PADDING:
                break
            if not element.tag or element.tag in elements or element.tag >> 16 == _DELIMITER_GROUP:
                raise ValueError(f"attribute {BaseTag(element.tag)} is out of place")
            elements[element.tag], position = element, element.end
        return elements

    def dataset(self, elements: Iterable[Element]) -> Dataset:
        """These attributes, which pydicom will parse when they are first used."""
        dataset = Dataset({raw.tag: raw for raw in map(self._raw, elements)})
        encodings = convert_encodings(values_of(dataset, "SpecificCharacterSet"))
        dataset.set_original_encoding(self.is_implicit, self.is_little_endian, encodings)
        return dataset

    def bytes_of(self, elements: Iterable[Element]) -> bytes:
        """These attributes as a data set of their own, which is never deflated."""
        return bytes_at(self._stream, (range(element.start, element.end) for element in elements))

    def value_of(self, element: Element) -> bytes:
        return bytes_at(self._stream, [element.value])

    def fragments(self, element: Element) -> list[range]:
        """The places of a value, or of encapsulated pixels without the offset table and the item tags."""
        if not element.is_delimited:
            return [element.value]
        return [item.value for item in self._parser.contents(element.tag, element.value.start)][1:]

    def read(self, parts: Iterable[Part]) -> Iterator[Chunk]:
        """The bytes of these parts, a chunk at a time."""
        for part in parts:
            yield from read_range(self._stream, part) if isinstance(part, range) else [part]

    def parts(self, replaced: Mapping[int, bytes] | None = None) -> list[Part]:
        """The data set, with some attributes replaced by encoded ones. An empty replacement removes one."""
        end = next(reversed(self.elements.values())).end
        if not replaced and len(unchanged := range(self._whole.start, end)) % 2 == 0:
            return [unchanged]
        replaced = replaced or {}
        tags = sorted({*self.elements, *replaced}) if replaced else self.elements
        pieces = [replaced[tag] if tag in replaced else self.elements[tag] for tag in tags]
        parts = [range(piece.start, piece.end) if isinstance(piece, Element) else piece for piece in pieces]
        # A PDV must have an even length (PS3.8 E.2), which a device that does not pad its values can break.
        if sum(map(len, parts)) % 2:
            parts = [part for piece in pieces for part in self._padded(piece)]
        return _joined(parts)

    def encoded(self, parts: Sequence[Part]) -> Iterator[Chunk]:
        """These parts in the data set's transfer syntax, a chunk at a time."""
        if self.transfer_syntax not in _DEFLATED:
            return self.read(parts)
        return _with_even_length(self._deflated if parts == [self._whole] else _deflate(self.read(parts)))

    def _raw(self, element: Element) -> RawDataElement:
        value = self.value_of(element)
        vr, length = element.vr, len(value)
        if element.is_delimited:
            vr, length = "SQ" if element.is_sequence else vr, UNDEFINED_LENGTH
        return RawDataElement(
            shared_tag(element.tag), vr, length, value, 0, self.is_implicit, self.is_little_endian
        )

    def _padded(self, piece: Element | bytes) -> list[Part]:
        if isinstance(piece, bytes):
            return [piece]
        if len(piece.value) % 2 == 0:
            return [range(piece.start, piece.end)]
        if piece.is_sequence or piece.is_delimited:
            raise ValueError(f"attribute {BaseTag(piece.tag)} holds a value of odd length")
        size = 2 if piece.vr and piece.vr not in _LONG_VRS else 4
        length = (len(piece.value) + 1).to_bytes(size, "little" if self.is_little_endian else "big")
        vr = piece.vr or standard_vr(piece.tag)
        padding = b" " if vr in STR_VR and vr != "UI" else b"\0"
        return [range(piece.start, piece.value.start - size), length, piece.value, padding]

    def _is_zeros(self, place: range) -> bool:
        return not any(bytes(chunk).strip(b"\0") for chunk in read_range(self._stream, place))


@contextmanager
def data_set_in(file: IO[bytes], transfer_syntax: str, start: int = 0) -> Iterator[EncodedDataSet]:
    """The data set from this offset to the end. A deflated one is unpacked into a temporary file."""
    file.seek(start)
    if transfer_syntax not in _DEFLATED:
        yield EncodedDataSet(file, transfer_syntax)
        return
    deflated = range(file.tell(), file.seek(0, 2))
    with TemporaryFile() as inflated:
        inflated.writelines(_inflate(read_range(file, deflated)))
        inflated.seek(0)
        yield EncodedDataSet(inflated, transfer_syntax, read_range(file, deflated))


def read_range(stream: IO[bytes], place: range) -> Iterator[Chunk]:
    """The bytes at this place, a chunk at a time. Those of a file in memory are not copied."""
    for start in place[::_CHUNK_BYTES]:
        length = min(_CHUNK_BYTES, place.stop - start)
        if isinstance(stream, BytesIO):
            chunk: Chunk = memoryview(stream.getvalue())[start : start + length]
        else:
            stream.seek(start)
            chunk = stream.read(length)
        if len(chunk) < length:
            raise EOFError("it has become shorter")
        yield chunk


def bytes_at(stream: IO[bytes], places: Iterable[range]) -> bytes:
    """The bytes at these places, which must be small enough to hold."""
    pieces = []
    for place in places:
        stream.seek(place.start)
        pieces.append(stream.read(len(place)))
    return b"".join(pieces)


def meta_elements(file: IO[bytes]) -> dict[int, Element]:
    """The File Meta Information by tag. The file is left at its data set."""
    file.seek(0)
    has_preamble = file.read(_PREAMBLE_BYTES + len(_PREFIX))[_PREAMBLE_BYTES:] == _PREFIX
    position, elements = file.seek(file.tell() if has_preamble else 0), {}
    parser = _Parser(file, is_implicit=False)
    while file.read(len(_META_GROUP)) == _META_GROUP:
        element = parser.element(position)
        elements[element.tag], position = element, file.seek(element.end)
    file.seek(position)
    return elements


def find_data_set(file: IO[bytes]) -> tuple[str, int]:
    """The transfer syntax of a file's data set, and the offset at which that starts."""
    element, start = meta_elements(file).get(_TRANSFER_SYNTAX), file.tell()
    first_vr = file.read(_SHORT_HEADER)[4:6]
    stated = b"".join(read_range(file, element.value)).strip(b"\0 ").decode("ascii") if element else ""
    if not stated or stated in _LITTLE_ENDIAN:
        # Old files state no syntax, and some state the wrong one of these two.
        stated = uid.ExplicitVRLittleEndian if first_vr in _VRS else uid.ImplicitVRLittleEndian
    return str(stated), start


def _joined(parts: Iterable[Part]) -> list[Part]:
    joined: list[Part] = []
    for part in filter(None, parts):
        last = joined[-1] if joined else None
        if isinstance(part, range) and isinstance(last, range) and last.stop == part.start:
            joined[-1] = range(last.start, part.stop)
        else:
            joined.append(part)
    return joined


def _inflate(chunks: Iterable[Chunk]) -> Iterator[bytes]:
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    for chunk in chunks:
        while not inflater.eof and (inflated := inflater.decompress(chunk, _CHUNK_BYTES)):
            yield inflated
            chunk = inflater.unconsumed_tail
    if not inflater.eof:
        raise EOFError("its deflated data is cut short")


def _deflate(chunks: Iterable[Chunk]) -> Iterator[bytes]:
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE)
    yield from map(deflater.compress, chunks)
    yield deflater.flush()


def _with_even_length(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    length = 0
    for chunk in chunks:
        length += len(chunk)
        yield chunk
    yield bytes(length % 2)
