"""The images that a DICOMDIR lists."""

import re
from contextlib import suppress
from pathlib import Path

from progeny_publish.inputs.file_finder import FileFinder
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import FIDUCIALS_CLASS, MOUNT_CLASS
from progeny_publish.model.notes import Note, remark
from progeny_publish.model.sources import FactsError, Fault
from progeny_publish.model.text import counted, quoted

_DIRECTORY_CLASS = "1.2.840.10008.1.3.10"
_MEDIA_STORAGE_CLASS = re.compile(rb"\x02\0\x02\0UI.\0([0-9.]+)", re.DOTALL)


def is_dicomdir(file: Path) -> bool:
    """Whether the file's name or its meta information says so."""
    return file.name.lower() == "dicomdir" or _stated_class(file) == _DIRECTORY_CLASS


def is_marks_or_mount(file: Path) -> bool:
    """Whether the file is one of the DICOM objects that lie beside images, and hold no picture."""
    return _stated_class(file) in (FIDUCIALS_CLASS, MOUNT_CLASS)


def _stated_class(file: Path) -> str:
    """The SOP class in the file's meta information, or "". Reading it so spares the import of pydicom."""
    with suppress(OSError), file.open("rb") as stream:
        if found := _MEDIA_STORAGE_CLASS.search(stream.read(256)):
            return found[1].decode()
    return ""


def list_dicomdir(file: Path) -> tuple[list[Path], list[Note]]:
    """The images in the order listed. Raises FactsError if the DICOMDIR is damaged or an image is missing."""
    from progeny_publish.pictures.dicom.directory import referenced_files

    try:
        names, others = referenced_files(file)
    except InputError as error:
        raise FactsError([Fault(str(file), str(error))]) from None
    finder = FileFinder(file.parent)
    found = {name: _find(finder, name) for name in names}
    if missing := [name for name, path in found.items() if path is None]:
        advice = "copy the whole medium, or name its folder to publish what is there"
        raise FactsError(
            [Fault(str(file), f"it lists {quoted(name)}, which is missing; {advice}") for name in missing]
        )
    notes = [
        remark(f"{file} lists {counted(others, 'other object')} beside its images; only images are read")
    ]
    return [path for path in found.values() if path], notes if others else []


def _find(finder: FileFinder, name: str) -> Path | None:
    parts = re.split(r"[\\/]", name)
    # A DICOMDIR speaks only of files beneath its own folder.
    if ".." in parts or "" in parts or ":" in name:
        return None
    # Some systems show a CD's files with the ending of ISO 9660.
    return next(filter(None, (finder.find(name + ending) for ending in ("", ".", ";1", ".;1"))), None)
