"""Turning plain values into pydicom datasets and bytes, in the smallest character set that holds them."""

import struct
from collections.abc import Iterator
from datetime import date, time
from typing import Any

from pydicom import DataElement, Dataset, FileMetaDataset
from pydicom.charset import convert_encodings
from pydicom.datadict import keyword_dict
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_dataset
from pydicom.uid import ExplicitVRLittleEndian
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR, PersonName

from progeny_publish.dicom.attributes import element_values
from progeny_publish.model.config import LATIN_1, UTF_8
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.values.text import fits_latin1
from progeny_publish.model.version import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME

Attributes = dict[str, Any]
"""Values by DICOM keyword. "" and [] are written empty; None leaves the attribute out.

An attribute whose keyword does not settle its tag or its VR is given as a whole DataElement.
"""

IMPLICIT_HEADER = struct.Struct("<HHL")  # Group, element and length. Items have it in Explicit VR too.


def item(attributes: Attributes) -> Dataset:
    """A dataset from attributes. A sequence's value is a list of attributes."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        if isinstance(value, DataElement):
            dataset.add(value)
        elif keyword not in keyword_dict:  # pydicom would only warn of a misspelt keyword.
            raise KeyError(keyword)
        elif value is not None:
            setattr(dataset, keyword, _dicom_value(keyword, value))
    return dataset


def instance(*modules: Attributes) -> Dataset:
    """An object from its modules. A later module specialises an earlier one, as in PS3.3."""
    dataset = item({keyword: value for module in modules for keyword, value in module.items()})
    declare_smallest_character_set(dataset)
    if "PixelData" in dataset:  # pydicom would leave the VR as "OB or OW" until it writes the dataset.
        dataset["PixelData"].VR = "OW" if dataset.BitsAllocated > 8 else "OB"
    add_file_meta(dataset)
    return dataset


def declare_smallest_character_set(dataset: Dataset) -> None:
    """Choose a decoded dataset's character set, and tell it to each person name, as reading a file would.

    Otherwise `Dataset.decode` turns letters outside Latin-1 into question marks, and a name that was written
    once keeps those bytes in any other character set.
    """
    dataset.SpecificCharacterSet = smallest_character_set(dataset)
    encodings = convert_encodings(dataset.SpecificCharacterSet)
    for element in dataset.iterall():
        if element.VR == "PN" and not element.is_empty:
            element.value = [PersonName(str(name), encodings) for name in element_values(element)]


def add_file_meta(dataset: Dataset, transfer_syntax: str = ExplicitVRLittleEndian) -> None:
    """Give the dataset our file meta information."""
    dataset.file_meta = FileMetaDataset(
        item(
            {
                "MediaStorageSOPClassUID": dataset.SOPClassUID,
                "MediaStorageSOPInstanceUID": dataset.SOPInstanceUID,
                "TransferSyntaxUID": transfer_syntax,
                "ImplementationClassUID": IMPLEMENTATION_CLASS_UID,
                "ImplementationVersionName": IMPLEMENTATION_VERSION_NAME,
            }
        )
    )


def _dicom_value(keyword: str, value: Any) -> Any:
    if keyword.endswith("Sequence"):
        return [item(attributes) for attributes in value]
    if isinstance(value, date):
        return f"{value:%Y%m%d}"
    return f"{value:%H%M%S}" if isinstance(value, time) else value


def decimals(*values: float) -> list[str]:
    """Decimal strings that fit their 16 characters. pydicom would write a float in full."""
    return [f"{value:.10g}" for value in values]


def padded(data: bytes) -> bytes:
    """The bytes with a zero added if needed, since every DICOM value has an even length."""
    return data + b"\0" if len(data) % 2 else data


def coded(code: Code) -> Attributes:
    """The Code Sequence Macro (PS3.3 table 8.8-1)."""
    return {"CodeValue": code.value, "CodingSchemeDesignator": code.scheme, "CodeMeaning": code.meaning}


def reference(sop_class_uid: str, sop_instance_uid: str) -> Attributes:
    """The SOP Instance Reference Macro (PS3.3 table 10-11)."""
    return {"ReferencedSOPClassUID": sop_class_uid, "ReferencedSOPInstanceUID": sop_instance_uid}


def smallest_character_set(dataset: Dataset) -> str:
    """ISO_IR 100 if all of the dataset's text fits it, and otherwise ISO_IR 192."""
    return LATIN_1 if all(map(fits_latin1, _texts(dataset))) else UTF_8


def is_in_latin1(dataset: Dataset) -> bool:
    """Whether the dataset's bytes read correctly as ISO_IR 100."""
    return dataset.get("SpecificCharacterSet", LATIN_1) == LATIN_1 or all(map(str.isascii, _texts(dataset)))


def _texts(dataset: Dataset) -> Iterator[str]:
    elements = (each for each in dataset.iterall() if each.VR in CUSTOMIZABLE_CHARSET_VR)
    return (str(value) for element in elements for value in element_values(element))


def restrict_to_latin1(dataset: Dataset) -> bool:
    """Declare ISO_IR 100 in place of another character set. False if some of the text does not fit it."""
    if dataset.get("SpecificCharacterSet", LATIN_1) != LATIN_1:
        dataset.decode()
        if smallest_character_set(dataset) != LATIN_1:
            return False
        dataset.SpecificCharacterSet = LATIN_1
    return True


def little_endian_bytes(dataset: Dataset, *, is_implicit: bool = False) -> bytes:
    """The dataset in Explicit or Implicit VR Little Endian, without file meta information."""
    buffer = DicomBytesIO()
    buffer.is_implicit_VR, buffer.is_little_endian = is_implicit, True
    write_dataset(buffer, dataset)
    return buffer.getvalue()
