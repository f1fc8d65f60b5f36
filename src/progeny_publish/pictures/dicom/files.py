"""Opening DICOM files and DICOMDIRs, with the repairs that real devices' files need."""

from pathlib import Path
from typing import BinaryIO, NamedTuple

from pydicom import Dataset, dcmread
from pydicom.datadict import dictionary_description
from pydicom.dataelem import RawDataElement
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.dicom.attributes import (
    PIXEL_DATA,
    items_within,
    raw_elements,
    require_whole,
    text_of,
    vr_of,
)
from progeny_publish.dicom.character_sets import (
    TextReading,
    UnknownCharacterSetError,
    choose_character_set,
    is_transcoded,
)
from progeny_publish.model.errors import InputError, PictureError, reason
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.values.encodings import ENCODING_ADVICE

_TEXT_NOTES = {
    TextReading.OVERRULED: warning("its text is not in the character set that it declares; check the names"),
    TextReading.DOUBTFUL: warning(
        "its text may be garbled, as it declares no character set or a wrong one; if so, give the right "
        f"--patient-name, or {ENCODING_ADVICE}"
    ),
}


class DicomFile(NamedTuple):
    """A file's dataset, and the repairs that reading it needed."""

    dataset: Dataset
    notes: tuple[Note, ...]
    name_bytes: bytes  # Patient's Name as stored, before decoding.
    text_is_changed: bool  # The text was decoded with a character set that the file does not declare.
    reading: TextReading
    is_transcoded: bool  # pydicom would misread the text as it is declared, so it is now in UTF-8.


def read_without_text(stream: BinaryIO, *, pixels: bool) -> tuple[Dataset, list[Note]]:
    """Read a dataset, even without preamble or meta information, for a caller that needs none of its text.

    The character set is not checked, so text values may decode wrongly.
    """
    dataset = dcmread(stream, stop_before_pixels=not pixels, force=True)
    # pydicom reads zeros after the last attribute as the attribute (0000,0000).
    dataset.pop(0, None)
    require_whole(dataset)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = (
            ImplicitVRLittleEndian if is_implicit else ExplicitVRLittleEndian
        )
    _repair_pixel_data_vr(dataset)
    repaired = ", ".join(_repair_decimal_commas(dataset))
    return dataset, [remark(f"the decimal commas in its {repaired} were read as points")] if repaired else []


def open_dicom(stream: BinaryIO, *, pixels: bool, encoding: str = "") -> DicomFile:
    """Read a dataset and settle its character set. `encoding` overrules the one that it declares."""
    return with_settled_text(*read_without_text(stream, pixels=pixels), encoding)


def with_settled_text(dataset: Dataset, notes: list[Note], encoding: str) -> DicomFile:
    """Settle the character set of a dataset whose text is still undecoded. Raises PictureError."""
    name = dataset.get_item("PatientName")
    name_bytes = name.value if name and isinstance(name.value, bytes) else b""
    declared = text_of(dataset, "SpecificCharacterSet")
    try:
        reading = choose_character_set(dataset, encoding=encoding)
    except UnknownCharacterSetError as error:
        raise PictureError(f"its header {error}, so its names cannot be read; {ENCODING_ADVICE}") from error
    if reading in _TEXT_NOTES:
        notes.append(_TEXT_NOTES[reading])
    is_changed = reading is TextReading.OVERRULED or (bool(encoding) and reading is TextReading.UNDECLARED)
    return DicomFile(
        dataset, tuple(notes), name_bytes, is_changed, reading, is_transcoded(dataset, declared, reading)
    )


def _repair_pixel_data_vr(dataset: Dataset) -> None:
    """Have Pixel Data read as bytes, whatever its VR. pydicom would make numbers of US, and text of UT."""
    pixels = dataset.get_item(PIXEL_DATA)
    if isinstance(pixels, RawDataElement) and pixels.VR not in (None, "OB", "OW"):
        is_big_endian_words = pixels.VR in ("US", "SS") and not pixels.is_little_endian
        dataset[PIXEL_DATA] = pixels._replace(VR="OW" if is_big_endian_words else "OB")


def _repair_decimal_commas(dataset: Dataset) -> list[str]:
    """Mend the DS values that a German locale writes as 127,5, and return their attributes' names."""
    repaired = []
    for element in raw_elements(dataset):
        if (vr_of(element) or element.VR) == "DS" and b"," in (value := element.value or b""):
            dataset[element.tag] = element._replace(value=_with_decimal_points(value))
            repaired.append(dictionary_description(element.tag) if vr_of(element) else str(element.tag))
    for item in items_within(dataset):
        repaired += _repair_decimal_commas(item)
    return list(dict.fromkeys(repaired))


def _with_decimal_points(value: bytes) -> bytes:
    """Replace decimal commas. Beside a decimal point, as in 0.02,0.02, a comma separates two values."""
    return b"\\".join(part.replace(b",", b"\\" if b"." in part else b".") for part in value.split(b"\\"))


def referenced_files(file: Path) -> tuple[list[str], int]:
    """Each image's path from the DICOMDIR's folder, and the count of other objects. Raises InputError."""
    try:
        with file.open("rb") as stream:
            directory = dcmread(stream, force=True)
        require_whole(directory)
        in_use = (item for item in directory.DirectoryRecordSequence if item.get("RecordInUseFlag") != 0)
        records = [
            (text_of(item, "DirectoryRecordType"), text_of(item, "ReferencedFileID")) for item in in_use
        ]
    except Exception as error:  # pydicom raises many types of error on damaged files.
        raise InputError(
            f"it is not a readable DICOMDIR ({reason(error)}); name its folder instead"
        ) from error
    images = [path for record_type, path in records if path and record_type == "IMAGE"]
    return images, sum(1 for _, path in records if path) - len(images)
