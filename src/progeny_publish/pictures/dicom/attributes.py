"""Reading the attributes of a dataset that another program wrote."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from pydicom import Dataset
from pydicom.datadict import dictionary_has_tag, dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement

from progeny_publish.model import text
from progeny_publish.model.errors import InputError
from progeny_publish.model.teeth import Code

_UNDEFINED_LENGTH = 0xFFFFFFFF


def values_of(dataset: Dataset, keyword: str) -> list[Any]:
    """An attribute's values as a list, whether it has none, one or several."""
    if keyword not in dataset or dataset[keyword].is_empty:
        return []
    element = dataset[keyword]
    return list(element.value) if element.VM > 1 or element.VR == "SQ" else [element.value]


def text_of(dataset: Dataset, keyword: str) -> str:
    """An attribute as the file spells it; "" if it is absent."""
    try:
        values = values_of(dataset, keyword)
    except ValueError:
        # pydicom cannot convert a number that is none. Whoever parses the text will say so.
        values = [(dataset.get_item(keyword).value or b"").decode("latin-1")]
    return "\\".join(map(str, values)).strip(" \0")


def name_of(dataset: Dataset, keyword: str) -> str:
    """A person's name. The caret keeps a name without parts from being split at its last space."""
    name = text_of(dataset, keyword)
    return name + "^" * ("^" not in name) if name.strip("^= ") else ""


def require_whole(dataset: Dataset) -> None:
    """Call before reading a received dataset. pydicom would give the first half of a cut patient ID."""
    for element in dataset.elements():
        if isinstance(element, RawDataElement) and element.length not in (
            len(element.value or b""),
            _UNDEFINED_LENGTH,
        ):
            raise EOFError(f"attribute {element.tag} is cut short")


def raw_elements(dataset: Dataset) -> list[RawDataElement]:
    """The attributes that pydicom has not yet converted from their bytes."""
    return [element for element in dataset.values() if isinstance(element, RawDataElement)]


def vr_of(element: DataElement | RawDataElement) -> str:
    """The VR that the standard gives the attribute, or "" for a private or unknown one."""
    return dictionary_VR(element.tag) if dictionary_has_tag(element.tag) else ""


def items_within(dataset: Dataset) -> Iterator[Dataset]:
    """The items of the dataset's own standard sequences. Their text stays unread."""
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
    """The whole and valid codes in a code sequence."""
    codes = (
        Code(
            valid_text(item, "CodeValue", text.short_string),
            valid_text(item, "CodeMeaning", text.long_string),
            valid_text(item, "CodingSchemeDesignator", text.short_string),
        )
        for item in values_of(dataset, keyword)
    )
    return tuple(code for code in codes if all(code))
