"""Opening a DICOM file."""

from typing import BinaryIO

from pydicom import Dataset, dcmread
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.pictures.dicom.attributes import require_whole
from progeny_publish.pictures.dicom.charsets import UnknownCharacterSetError, declare_character_set

_GUESSED = warning("its text declares no character set and was read as Latin-1; check the names")


def read(stream: BinaryIO, *, pixels: bool) -> tuple[Dataset, tuple[Note, ...]]:
    """A dataset, even from a file that lacks its preamble or its SOP Class UID, and any warnings."""
    dataset = dcmread(stream, stop_before_pixels=not pixels, force=True)
    require_whole(dataset)
    meta = dataset.file_meta
    if "TransferSyntaxUID" not in meta:
        meta.TransferSyntaxUID = (
            ImplicitVRLittleEndian if dataset.original_encoding[0] else ExplicitVRLittleEndian
        )
    try:
        return dataset, (_GUESSED,) if declare_character_set(dataset) else ()
    except UnknownCharacterSetError as error:
        raise PictureError(f"its header {error}, so its names cannot be read") from error
