"""Reading the attributes of a dataset that another program wrote."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

from pydicom import Dataset
from pydicom.datadict import dictionary_has_tag, dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement, convert_raw_data_element
from pydicom.tag import BaseTag, Tag

from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.errors import InputError
from progeny_publish.model.values import text

UNDEFINED_LENGTH = 0xFFFFFFFF
PIXEL_DATA, ENCAPSULATED_DOCUMENT = 0x7FE00010, 0x00420011
# What an object is there for: its pixels, perhaps as floats or doubles, or its document.
CONTENT_TAGS = (PIXEL_DATA, 0x7FE00008, 0x7FE00009, ENCAPSULATED_DOCUMENT)
# A value in one of these VRs means the same in any dataset with the same character set.
_PLAIN_VRS = frozenset(("CS", "DA", "DS", "DT", "IS", "LO", "LT", "PN", "SH", "ST", "TM", "UI", "US"))
_MAX_CACHED_LENGTH = 256


def values_of(dataset: Dataset, keyword: str) -> list[Any]:
    """An attribute's values as a list, whether it has none, one or several."""
    tag = _tag_of(keyword)
    if tag not in dataset.keys():  # noqa: SIM118 - `in dataset` is slower
        return []
    raw = dataset.get_item(tag, keep_deferred=True)
    if (
        isinstance(raw, RawDataElement)
        and raw.length <= _MAX_CACHED_LENGTH
        and (raw.VR or vr_of(raw)) in _PLAIN_VRS
    ):
        encodings = dataset.original_character_set
        if encodings:
            key = (encodings,) if isinstance(encodings, str) else tuple(encodings)
            return list(_converted(tag, raw.VR, raw.value, raw.is_little_endian, key))
    return element_values(dataset[tag])


def value_of(dataset: Dataset, keyword: str) -> Any:
    """What `dataset.get` gives for an attribute that should have one value, but None for an empty one."""
    values = values_of(dataset, keyword)
    return values[0] if len(values) == 1 else values or None


def has(dataset: Dataset, keyword: str) -> bool:
    """Whether the attribute is present, even if empty. Several times as fast as `keyword in dataset`."""
    return _tag_of(keyword) in dataset.keys()  # noqa: SIM118 - `in dataset` is slower


@cache
def _tag_of(keyword: str) -> BaseTag:
    return shared_tag(int(Tag(keyword)))


@lru_cache(maxsize=4096)
def shared_tag(number: int) -> BaseTag:
    """The same object at every call, so that a dataset finds it without pydicom's slow comparison."""
    return BaseTag(number)


@lru_cache(maxsize=1024)
def _converted(
    tag: BaseTag, vr: str | None, value: bytes | None, is_little_endian: bool, encodings: tuple[str, ...]
) -> tuple[Any, ...]:
    """A raw element's values. Cached, since converting is slow and one device's files share most values."""
    raw = RawDataElement(tag, vr, len(value or b""), value, 0, vr is None, is_little_endian)
    return tuple(element_values(convert_raw_data_element(raw, encoding=list(encodings))))


def element_values(element: DataElement) -> list[Any]:
    """An element's values as a list."""
    if element.is_empty:
        return []
    return list(element.value) if element.VR == "SQ" or element.VM > 1 else [element.value]


def text_of(dataset: Dataset, keyword: str) -> str:
    """An attribute as the file spells it; "" if it is absent."""
    try:
        values = values_of(dataset, keyword)
    except ValueError:
        # pydicom cannot convert a DS or IS that is not a number. The caller's parser will report it.
        values = [(dataset.get_item(keyword).value or b"").decode("latin-1")]
    return "\\".join(map(str, values)).strip(" \0")


def name_of(dataset: Dataset, keyword: str) -> str:
    """A person's name, always with a caret, so that our name parser does not split it at a space."""
    name = text_of(dataset, keyword)
    if not name.strip("^= "):
        return ""
    return name if "^" in name else f"{name}^"


def stated_class(dataset: Dataset) -> str:
    """The SOP class in the dataset, or else in its meta information."""
    return text_of(dataset, "SOPClassUID") or text_of(dataset.file_meta, "MediaStorageSOPClassUID")


def require_whole(dataset: Dataset) -> None:
    """Raise EOFError if a value is truncated. pydicom would return half of a patient ID in silence."""
    for element in dataset.values():
        if isinstance(element, RawDataElement) and element.length not in (
            len(element.value or b""),
            UNDEFINED_LENGTH,
        ):
            raise EOFError(f"attribute {element.tag} is cut short")


def raw_elements(dataset: Dataset) -> list[RawDataElement]:
    """The attributes that pydicom has not yet converted from their bytes."""
    return [element for element in dataset.values() if isinstance(element, RawDataElement)]


def vr_of(element: DataElement | RawDataElement) -> str:
    """The VR that the standard gives the attribute, or "" for a private or unknown one."""
    return standard_vr(int(element.tag))


@lru_cache(maxsize=4096)
def standard_vr(tag: int) -> str:
    """The VR that the standard gives the tag, which may be a choice such as "US or SS". "" if unknown."""
    return dictionary_VR(tag) if dictionary_has_tag(tag) else ""


def items_within(dataset: Dataset) -> Iterator[Dataset]:
    """The items of the dataset's top-level standard sequences, with their text still undecoded."""
    for tag in [element.tag for element in dataset.values() if vr_of(element) == "SQ"]:
        # A damaged sequence is reported by whatever needs it, and pydicom raises many types for one.
        with suppress(Exception):
            yield from (item for item in dataset[tag].value if isinstance(item, Dataset))


def valid_text(dataset: Dataset, keyword: str, check: Callable[[str], str]) -> str:
    """A descriptive attribute, or "" if `check` finds that it breaks its VR."""
    try:
        return check(text.tidy(text_of(dataset, keyword)))
    except InputError:
        return ""


def valid_codes(dataset: Dataset, keyword: str) -> tuple[Code, ...]:
    """The complete and valid codes in a code sequence."""
    codes = (
        Code(
            valid_text(item, "CodeValue", text.short_string),
            valid_text(item, "CodeMeaning", text.long_string),
            valid_text(item, "CodingSchemeDesignator", text.short_string),
        )
        for item in values_of(dataset, keyword)
    )
    return tuple(code for code in codes if all(code))
