"""Reading and writing DICOM files."""

from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from pydicom import Dataset, dcmread, dcmwrite
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.model.files import whole_file
from progeny_publish.objects.charsets import settle_character_set


def read(stream: BinaryIO, *, pixels: bool) -> tuple[Dataset, tuple[str, ...]]:
    """A dataset, even from a file that lacks its preamble or its SOP Class UID, and any warnings."""
    dataset = dcmread(stream, stop_before_pixels=not pixels, force=True)
    meta = dataset.file_meta
    if "TransferSyntaxUID" not in meta:
        meta.TransferSyntaxUID = (
            ImplicitVRLittleEndian if dataset.original_encoding[0] else ExplicitVRLittleEndian
        )
    return dataset, settle_character_set(dataset)


def encoded(dataset: Dataset) -> bytes:
    buffer = BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return buffer.getvalue()


def write(dataset: Dataset, folder: Path) -> Path:
    path = folder / f"{dataset.SOPInstanceUID}.dcm"
    with whole_file(path) as stream:
        stream.write(encoded(dataset))
    return path
