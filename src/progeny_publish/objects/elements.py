"""Turning plain values into pydicom datasets."""

from datetime import date, time
from typing import Any

from pydicom import Dataset, FileMetaDataset
from pydicom.datadict import keyword_dict
from pydicom.dataelem import RawDataElement
from pydicom.uid import ExplicitVRLittleEndian

from progeny_publish.model.teeth import Code
from progeny_publish.model.version import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from progeny_publish.objects.charsets import smallest_character_set

Attributes = dict[str, Any]
"""Values by DICOM keyword. "" and [] are written empty; None leaves the attribute out."""
_UNDEFINED_LENGTH = 0xFFFFFFFF


def item(attributes: Attributes) -> Dataset:
    dataset = Dataset()
    for keyword, value in attributes.items():
        if keyword not in keyword_dict:  # pydicom would only warn
            raise KeyError(keyword)
        if value is not None:
            setattr(dataset, keyword, _written(keyword, value))
    return dataset


def instance(*modules: Attributes) -> Dataset:
    """An object from its modules. A later module specialises an earlier one, as in PS3.3."""
    dataset = item({keyword: value for module in modules for keyword, value in module.items()})
    dataset.SpecificCharacterSet = smallest_character_set(dataset)
    if "PixelData" in dataset:
        dataset["PixelData"].VR = "OW" if dataset.BitsAllocated > 8 else "OB"
    add_file_meta(dataset)
    return dataset


def add_file_meta(dataset: Dataset) -> None:
    dataset.file_meta = FileMetaDataset(
        item(
            {
                "MediaStorageSOPClassUID": dataset.SOPClassUID,
                "MediaStorageSOPInstanceUID": dataset.SOPInstanceUID,
                "TransferSyntaxUID": ExplicitVRLittleEndian,
                "ImplementationClassUID": IMPLEMENTATION_CLASS_UID,
                "ImplementationVersionName": IMPLEMENTATION_VERSION_NAME,
            }
        )
    )


def _written(keyword: str, value: Any) -> Any:
    if keyword.endswith("Sequence"):
        return [item(attributes) for attributes in value]
    if isinstance(value, date):
        return f"{value:%Y%m%d}"
    if isinstance(value, time):
        return f"{value:%H%M%S}"
    return value


def decimals(*values: float) -> list[str]:
    """Decimal strings that fit their 16 characters. pydicom would write a float in full."""
    return [f"{value:.10g}" for value in values]


def padded(data: bytes) -> bytes:
    """Every DICOM value has an even length."""
    return data + b"\0" if len(data) % 2 else data


def coded(code: Code) -> Attributes:
    return {"CodeValue": code.value, "CodingSchemeDesignator": code.scheme, "CodeMeaning": code.meaning}


def reference(sop_class_uid: str, sop_instance_uid: str) -> Attributes:
    return {"ReferencedSOPClassUID": sop_class_uid, "ReferencedSOPInstanceUID": sop_instance_uid}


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
