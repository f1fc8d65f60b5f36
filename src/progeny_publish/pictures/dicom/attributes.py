"""Reading the attributes of a dataset that another program wrote."""

from typing import Any

from pydicom import Dataset
from pydicom.dataelem import RawDataElement

_UNDEFINED_LENGTH = 0xFFFFFFFF


def values_of(dataset: Dataset, keyword: str) -> list[Any]:
    """An attribute's values as a list, whether it has none, one or several."""
    if keyword not in dataset or dataset[keyword].is_empty:
        return []
    element = dataset[keyword]
    return list(element.value) if element.VM > 1 or element.VR == "SQ" else [element.value]


def text_of(dataset: Dataset, keyword: str) -> str:
    """An attribute as the file spells it; "" if it is absent."""
    return "\\".join(map(str, values_of(dataset, keyword))).strip(" \0")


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
