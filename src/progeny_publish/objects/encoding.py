"""Datasets in Explicit VR Little Endian (PS3.5 section 7), without doing the same work for each.

pydicom encodes every value, which takes longer than sending the image does. Most values are the same
throughout a batch, so their bytes are remembered. A dataset holds them as it would after reading a file.
"""

import struct
from collections.abc import Iterator, Mapping
from datetime import date, time
from functools import lru_cache
from typing import Any

from pydicom import Dataset
from pydicom.charset import convert_encodings
from pydicom.datadict import dictionary_VR, keyword_dict
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element
from pydicom.tag import BaseTag
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32

from progeny_publish.dicom.attributes import UNDEFINED_LENGTH

_SHORT_HEADER, LONG_HEADER = struct.Struct("<HH2sH"), struct.Struct("<HH2s2xL")
IMPLICIT_HEADER = struct.Struct("<HHL")  # An item has this header in any transfer syntax.
_ITEM = (0xFFFE, 0xE000)
_EXPLICIT_LITTLE_ENDIAN = (False, True)  # pydicom asks whether it is implicit, and whether little-endian.


def raw_dataset(attributes: Mapping[str, Any], character_set: str) -> Dataset:
    """A dataset that declares this character set. Raises KeyError for a misspelt keyword.

    Pixel Data is the only attribute that may have a choice of VRs.
    """
    elements = _elements({**attributes, "SpecificCharacterSet": character_set}, character_set)
    dataset = Dataset({element.tag: element for element in elements})
    dataset.set_original_encoding(*_EXPLICIT_LITTLE_ENDIAN, convert_encodings(character_set))
    return dataset


def forget_bytes(dataset: Dataset) -> None:
    """Leave only values in a `raw_dataset`, so that it may be given any character set and transfer syntax."""
    dataset.decode()
    dataset.set_original_encoding(None, None, "")


def holds_explicit_bytes(dataset: Dataset) -> bool:
    """Whether the bytes that the dataset holds are in Explicit VR Little Endian and its character set."""
    declared, held = map(
        convert_encodings, (dataset.get("SpecificCharacterSet"), dataset.original_character_set)
    )
    return dataset.original_encoding == _EXPLICIT_LITTLE_ENDIAN and held == declared


def explicit_parts(dataset: Dataset) -> Iterator[bytes]:
    """The bytes of a dataset that `holds_explicit_bytes`. No value is copied."""
    character_set = dataset.get("SpecificCharacterSet")
    for element in sorted(dataset.values(), key=lambda element: int(element.tag)):
        if isinstance(element, RawDataElement) and element.length != UNDEFINED_LENGTH:
            yield from _framed(element)
        else:  # Reading an attribute converts it, and one of undefined length needs a delimiter.
            yield _by_pydicom(element, character_set, is_implicit=False)


def framed_item(content: bytes) -> bytes:
    """An item of a sequence, from the bytes of its elements."""
    return IMPLICIT_HEADER.pack(*_ITEM, len(content)) + content


def little_endian_buffer(*, is_implicit: bool) -> DicomBytesIO:
    """An empty buffer for pydicom to write into."""
    buffer = DicomBytesIO()
    buffer.is_implicit_VR, buffer.is_little_endian = is_implicit, True
    return buffer


def as_dicom_value(value: Any) -> Any:
    """A date or a time as DICOM spells it. Any other value stays as it is."""
    if isinstance(value, date):
        return f"{value:%Y%m%d}"
    return f"{value:%H%M%S}" if isinstance(value, time) else value


def _elements(attributes: Mapping[str, Any], character_set: str) -> Iterator[RawDataElement]:
    for keyword in sorted(attributes, key=keyword_dict.__getitem__):
        value = attributes[keyword]
        if value is None:
            continue
        if keyword == "PixelData":
            yield _raw(keyword, "OW" if attributes["BitsAllocated"] > 8 else "OB", value)
        elif keyword.endswith("Sequence"):
            yield _raw(keyword, "SQ", b"".join(_item(each, character_set) for each in value))
        elif isinstance(value, str | int | date | time):
            yield _remembered(keyword, as_dicom_value(value), character_set)
        elif isinstance(value, list) and all(isinstance(each, str) for each in value):
            yield _remembered(keyword, "\\".join(value), character_set)
        else:
            yield _element(keyword, value, character_set)


def _item(attributes: Mapping[str, Any], character_set: str) -> bytes:
    content = b"".join(part for element in _elements(attributes, character_set) for part in _framed(element))
    return framed_item(content)


def _element(keyword: str, value: Any, character_set: str) -> RawDataElement:
    element = DataElement(keyword, dictionary_VR(keyword), value)
    # A value is the same in Implicit VR, whose header is easier to cut off.
    written = _by_pydicom(element, character_set, is_implicit=True)
    return _raw(keyword, element.VR, written[IMPLICIT_HEADER.size :])


# A raw element cannot be changed, so no object can alter another's through one that they share.
_remembered = lru_cache(maxsize=1024, typed=True)(_element)


def _raw(keyword: str, vr: str, value: bytes) -> RawDataElement:
    assert len(value) % 2 == 0, "every DICOM value has an even length"
    tag = BaseTag(keyword_dict[keyword])
    return RawDataElement(
        tag, vr, len(value), value, value_tell=0, is_implicit_VR=False, is_little_endian=True
    )


def _framed(element: RawDataElement) -> tuple[bytes, bytes]:
    """The element's header and its value."""
    assert element.VR, "the transfer syntax is explicit"
    header = LONG_HEADER if element.VR in EXPLICIT_VR_LENGTH_32 else _SHORT_HEADER
    value = element.value or b""
    return header.pack(element.tag.group, element.tag.element, element.VR.encode(), len(value)), value


def _by_pydicom(element: DataElement | RawDataElement, character_set: Any, *, is_implicit: bool) -> bytes:
    buffer = little_endian_buffer(is_implicit=is_implicit)
    write_data_element(buffer, element, character_set)
    return buffer.getvalue()
