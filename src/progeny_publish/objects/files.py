"""Reading and writing DICOM files."""

from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from pydicom import Dataset, dcmread, dcmwrite
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.model.errors import PictureError
from progeny_publish.model.files import whole_file
from progeny_publish.model.outcome import WARNING
from progeny_publish.objects.charsets import UnknownCharacterSetError, settle_character_set
from progeny_publish.objects.elements import require_whole

_GUESSED = f"{WARNING}its text declares no character set and was read as Latin-1; check the names"


def read(stream: BinaryIO, *, pixels: bool) -> tuple[Dataset, tuple[str, ...]]:
    """A dataset, even from a file that lacks its preamble or its SOP Class UID, and any warnings."""
    dataset = dcmread(stream, stop_before_pixels=not pixels, force=True)
    require_whole(dataset)
    meta = dataset.file_meta
    if "TransferSyntaxUID" not in meta:
        meta.TransferSyntaxUID = (
            ImplicitVRLittleEndian if dataset.original_encoding[0] else ExplicitVRLittleEndian
        )
    try:
        return dataset, (_GUESSED,) if settle_character_set(dataset) else ()
    except UnknownCharacterSetError as error:
        raise PictureError(f"its header {error}, so its names cannot be read") from error


def encoded(dataset: Dataset) -> bytes:
    buffer = BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return buffer.getvalue()


def write(dataset: Dataset, folder: Path) -> Path:
    path = folder / f"{dataset.SOPInstanceUID}.dcm"
    with whole_file(path) as stream:
        stream.write(encoded(dataset))
    return path
