"""A DICOM file whose own bytes can be sent, with no decoding or encoding.

Nothing is repaired or refused here. A file that is unusual in any way is left to the readers that do that.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from PIL import Image
from pydicom import Dataset
from pydicom.charset import convert_encodings
from pydicom.dataelem import RawDataElement
from pydicom.tag import BaseTag
from pydicom.uid import ExplicitVRLittleEndian
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR, EXPLICIT_VR_LENGTH_32, STANDARD_VR

from progeny_publish.dicom.attributes import (
    PIXEL_DATA,
    UNDEFINED_LENGTH,
    standard_vr,
    text_of,
    value_of,
    values_of,
)
from progeny_publish.dicom.character_sets import TextReading, choose_character_set
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.job import Job
from progeny_publish.pictures.conversion import pixel_digest
from progeny_publish.pictures.dicom.display import CURVE_SEQUENCES, shows_inverted
from progeny_publish.pictures.raster import inverted

_ELEMENT, _ITEM, _LENGTH = struct.Struct("<HH2sH"), struct.Struct("<4sL"), struct.Struct("<L")
_VRS = {vr.value.encode(): vr.value for vr in STANDARD_VR}
_META_START = b"DICM\x02\0\0\0UL\x04\0"
_PREAMBLE_BYTES = 128
_ITEM_TAG, _ITEM_END, _SEQUENCE_END = (
    b"\xfe\xff\0\xe0",
    b"\xfe\xff\x0d\xe0\0\0\0\0",
    b"\xfe\xff\xdd\xe0\0\0\0\0",
)
_TRANSFER_SYNTAX, _FIRST_ATTRIBUTE = 0x00020010, 0x00080000


class Verbatim(NamedTuple):
    """A file that needs no repair."""

    file: bytes
    data_set: memoryview  # Everything after the meta information, in Explicit VR Little Endian.
    header: Dataset  # Every attribute but Pixel Data.
    digest: str  # The pixel digest that decoding the file would give.


class _Element(NamedTuple):
    tag: int
    vr: str
    value: memoryview


class _UnusualError(Exception):
    """The file cannot be sent verbatim, and must go through pydicom and the decoders."""


def read_verbatim(job: Job, data: bytes) -> Verbatim | None:
    """The file of a job that is sent as it is, or None if its encoding or its pixels are at all unusual."""
    try:
        data_set = _data_set(memoryview(data))
        parser = _Parser(data_set)
        *attributes, pixels = parser.elements(len(data_set))
        header = _header(attributes, has_non_ascii_text=parser.has_non_ascii_text)
        _require((value_of(header, "Columns"), value_of(header, "Rows")) == job.edits.source_size)
        return Verbatim(data, data_set, header, _digest(header, pixels))
    except Exception:  # Whatever is wrong, reading the file in full will name it.
        return None


def _require(is_usual: object) -> None:
    if not is_usual:
        raise _UnusualError


def _data_set(file: memoryview) -> memoryview:
    _require(file[_PREAMBLE_BYTES : _PREAMBLE_BYTES + len(_META_START)] == _META_START)
    (meta_length,) = _LENGTH.unpack_from(file, _PREAMBLE_BYTES + len(_META_START))
    rest = file[_PREAMBLE_BYTES + len(_META_START) + _LENGTH.size :]
    meta = {element.tag: element.value for element in _Parser(rest).elements(meta_length)}
    _require(max(meta) < _FIRST_ATTRIBUTE)
    _require(bytes(meta[_TRANSFER_SYNTAX]).rstrip(b"\0") == ExplicitVRLittleEndian.encode())
    return rest[meta_length:]


class _Parser:
    """Reads Explicit VR Little Endian by the letter of PS3.5 section 7, where pydicom would be lenient."""

    def __init__(self, data: memoryview) -> None:
        self._data, self._position = data, 0
        self.has_non_ascii_text = False

    def elements(self, length: int) -> Iterator[_Element]:
        """The elements in so many bytes, or up to the end of an item of undefined length."""
        previous = 0
        for _ in self._until(length, _ITEM_END):
            element = self._element()
            _require(element.tag > previous)
            previous = element.tag
            yield element

    def _element(self) -> _Element:
        group, number, code, length = _ELEMENT.unpack(self._take(_ELEMENT.size))
        tag, vr = group << 16 | number, _VRS[code]
        _require(number)  # Group lengths are retired.
        _require(vr in (standard_vr(tag) or vr).split(" or "))
        if vr in EXPLICIT_VR_LENGTH_32:
            _require(length == 0)
            (length,) = _LENGTH.unpack(self._take(_LENGTH.size))
        value = self._sequence(length) if vr == "SQ" else self._take(length)
        if vr == "DS":
            _require(b"," not in bytes(value))
        elif vr == "UI":
            _require(b" " not in bytes(value))
        elif vr in CUSTOMIZABLE_CHARSET_VR:
            text = bytes(value)
            self.has_non_ascii_text |= not text.isascii() or b"\x1b" in text
        return _Element(tag, vr, value)

    def _sequence(self, length: int) -> memoryview:
        """The bytes of a sequence's items, once each item has been checked."""
        start = end = self._position
        for _ in self._until(length, _SEQUENCE_END):
            tag, item_length = _ITEM.unpack(self._take(_ITEM.size))
            _require(tag == _ITEM_TAG)
            _require(all(element.tag > _FIRST_ATTRIBUTE for element in self.elements(item_length)))
            end = self._position
        return self._data[start:end]

    def _until(self, length: int, delimiter: bytes) -> Iterator[None]:
        """Yield until exactly this length has been read or, for an undefined length, until the delimiter."""
        if length == UNDEFINED_LENGTH:
            while self._data[self._position : self._position + len(delimiter)] != delimiter:
                yield
            self._position += len(delimiter)
            return
        end = self._position + length
        while self._position < end:
            yield
        _require(self._position == end)

    def _take(self, length: int) -> memoryview:
        """The next bytes. Odd lengths are refused, including the undefined length of compressed pixels."""
        start = self._position
        self._position += length
        _require(length % 2 == 0 and self._position <= len(self._data))
        return self._data[start : self._position]


def _header(attributes: list[_Element], *, has_non_ascii_text: bool) -> Dataset:
    _require(attributes[0].tag > _FIRST_ATTRIBUTE)
    raw = (
        RawDataElement(BaseTag(tag), vr, len(value), bytes(value), 0, False, True)
        for tag, vr, value in attributes
    )
    header = Dataset({element.tag: element for element in raw})
    header.set_original_encoding(False, True, convert_encodings(values_of(header, "SpecificCharacterSet")))
    if has_non_ascii_text:
        _require(choose_character_set(header) is TextReading.AS_DECLARED)
    return header


def _digest(header: Dataset, pixels: _Element) -> str:
    """The pixel digest. The header is a valid X-ray's, so the pixels are unsigned, grey and low-aligned."""
    size = value_of(header, "Columns"), value_of(header, "Rows")
    allocated, stored = value_of(header, "BitsAllocated"), value_of(header, "BitsStored")
    length = size[0] * size[1] * allocated // 8
    _require(pixels.tag == PIXEL_DATA and (pixels.vr == "OW" or (pixels.vr, allocated) == ("OB", 8)))
    _require(len(pixels.value) == length + length % 2)
    _require((allocated == 8) == (stored <= 8))
    _require(not any(values_of(header, table) for table in CURVE_SEQUENCES))
    _require(text_of(header, "LossyImageCompression") == "00")
    _require(all(isinstance(centre, float) for centre in values_of(header, "WindowCenter")))

    samples = pixels.value[:length]
    _require(stored == allocated or _fits(samples, size, stored))
    if not shows_inverted(header):
        return pixel_digest(size, [samples])
    band = Image.frombytes("L" if allocated == 8 else "I;16", size, bytes(samples))
    return pixel_digest(size, [inverted(band, 2**stored - 1).tobytes()])


def _fits(samples: memoryview, size: Size, bits: int) -> bool:
    """Whether every value fits in `bits`. Unlike `getextrema`, the calls used here release the GIL."""
    layout, limit = ("L", 2**bits) if bits < 8 else ("L;16", 2 ** (bits - 8))
    high_bytes = Image.frombytes("L", size, samples, "raw", layout)
    return high_bytes.point([0] * limit + [1] * (256 - limit)).getbbox() is None
