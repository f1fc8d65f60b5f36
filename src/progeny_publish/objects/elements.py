"""Turning plain values into pydicom datasets, in the smallest character set that holds them."""

from collections.abc import Iterable, Iterator
from typing import Any

from pydicom import Dataset, FileMetaDataset
from pydicom.datadict import keyword_dict
from pydicom.uid import ExplicitVRLittleEndian
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR

from progeny_publish.model.config import LATIN_1, UTF_8
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.values.text import fits_latin1
from progeny_publish.model.version import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from progeny_publish.objects.encoding import as_dicom_value, raw_dataset

Attributes = dict[str, Any]
"""Values by DICOM keyword. "" and [] are written empty; None leaves the attribute out."""


def item(attributes: Attributes) -> Dataset:
    """A dataset from attributes. A sequence's value is a list of attributes."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        if keyword not in keyword_dict:  # pydicom would only warn of a misspelt keyword.
            raise KeyError(keyword)
        if value is not None:
            setattr(dataset, keyword, _written(keyword, value))
    return dataset


def instance(*modules: Attributes) -> Dataset:
    """An object from its modules. A later module specialises an earlier one, as in PS3.3."""
    attributes = {keyword: value for module in modules for keyword, value in module.items()}
    dataset = raw_dataset(attributes, _character_set_for(_texts(attributes)))
    add_file_meta(dataset)
    return dataset


def _texts(value: object) -> Iterator[str]:
    """Every value but bytes as text, at any depth."""
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
    elif not isinstance(value, bytes):
        yield str(value)


def add_file_meta(dataset: Dataset) -> None:
    """Give the dataset our file meta information, for Explicit VR Little Endian."""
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
    return as_dicom_value(value)


def decimals(*values: float) -> list[str]:
    """Decimal strings that fit their 16 characters. pydicom would write a float in full."""
    return [f"{value:.10g}" for value in values]


def padded(data: bytes) -> bytes:
    """Every DICOM value has an even length."""
    return data + b"\0" if len(data) % 2 else data


def coded(code: Code) -> Attributes:
    """The Code Sequence Macro (PS3.3 table 8.8-1)."""
    return {"CodeValue": code.value, "CodingSchemeDesignator": code.scheme, "CodeMeaning": code.meaning}


def reference(sop_class_uid: str, sop_instance_uid: str) -> Attributes:
    """The SOP Instance Reference Macro (PS3.3 table 10-11)."""
    return {"ReferencedSOPClassUID": sop_class_uid, "ReferencedSOPInstanceUID": sop_instance_uid}


def smallest_character_set(dataset: Dataset) -> str:
    """ISO_IR 100 if all of the dataset's text fits it, and otherwise ISO_IR 192."""
    texts = (
        str(value)
        for element in dataset.iterall()
        if element.VR in CUSTOMIZABLE_CHARSET_VR
        for value in (element.value if element.VM > 1 else [element.value])
    )
    return _character_set_for(texts)


def _character_set_for(texts: Iterable[str]) -> str:
    return LATIN_1 if all(map(fits_latin1, texts)) else UTF_8


def restrict_to_latin1(dataset: Dataset) -> bool:
    """Declare ISO_IR 100 in place of another character set, if all of the text fits."""
    if dataset.get("SpecificCharacterSet", LATIN_1) != LATIN_1:
        dataset.decode()
        if smallest_character_set(dataset) != LATIN_1:
            return False
        dataset.SpecificCharacterSet = LATIN_1
    return True
