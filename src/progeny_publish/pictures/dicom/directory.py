"""Reading a DICOMDIR."""

from pathlib import Path

from pydicom import dcmread

from progeny_publish.dicom.attributes import require_whole, text_of
from progeny_publish.model.errors import InputError, reason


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
