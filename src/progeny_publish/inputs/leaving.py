"""Why a file in a folder is not published: by its name, by its content, or because it lies on a disc.

A batch and a hot folder choose their files by these rules, and the report explains the rest by them.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path

from progeny_publish.model.entries import Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import Kind
from progeny_publish.model.values.parsers import parse_kind
from progeny_publish.model.values.text import boolean
from progeny_publish.pictures.formats import FileStart

_SYSTEM_FILES = {
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", "__macosx", "@eadir"),
    *("$recycle.bin", "#recycle", "system volume information", "lost+found"),
}
_TEMPORARY_ENDINGS = (".part", ".partial", ".filepart", ".crdownload", ".tmp", "~")
# Some systems show a CD's file names with the dot and version number of ISO 9660, and people add a suffix.
ADDED_ENDINGS = ("", ".", ";1", ".;1", ".dcm", ".dicom")
_DICOMDIR_NAMES = {f"dicomdir{ending}" for ending in ADDED_ENDINGS}
_DIRECTORY_CLASS = "1.2.840.10008.1.3.10"


class Leaving(Enum):
    """Why a file is not published: a heading, the reason with its remedy, and whether a person must look."""

    UNKNOWN_FORMAT = "Unknown format", "its format is unknown; export it as a picture, or keep the file"
    WRAPPED = "Documents and 3D models", "it is a document or a 3D model; add --everything to send it"
    UNLISTED_FOLDER = (
        "Folders that cannot be opened",
        "this folder cannot be listed, so its files are unknown",
    )
    HIDDEN = "Hidden files", "it is hidden, or in a hidden folder; to publish it, name it on the command line"
    TEMPORARY = "Unfinished copies", "its name is that of a temporary file; if it is whole, rename it"
    NO_FILE = (
        "Links that lead to no file",
        "it is a broken link, a pipe or a device, and holds nothing to read",
    )
    STRAY_JSON = "JSON files without a picture", "it is the sidecar of no picture in this run; check its name"
    MARKS_OR_MOUNT = (
        "Marks and mounts",
        "it holds marks, a mount or an overview, which are not sent from a folder",
    )
    ON_DISC = "Other files on a disc", "it is none of its disc's DICOM images; to publish it, name it"
    NOT_CHOSEN = (
        "Files that were passed over",
        "it was passed over; to publish it, name it on the command line",
    )
    SYSTEM = "System files", "it is one of the system's own files", False
    DICOMDIR = "Indexes of discs", "it is only the index of a disc's files", False
    PREVIEW = "Previews", "it is a drawing that this program made, and no clinical picture", False

    def __init__(self, heading: str, words: str, needs_person: bool = True) -> None:
        self.heading, self.words, self.needs_person = heading, words, needs_person


def leaving_by_name(path: Path) -> Leaving | None:
    """The reason that the name of a file or a folder gives, if any."""
    name = path.name.lower()
    is_office_lock = name.startswith("~$") and not os.path.isdir(path)
    # macOS keeps a file's attributes in ._name.
    if name in _SYSTEM_FILES or name.startswith(("._", ".ds_store")) or is_office_lock:
        return Leaving.SYSTEM
    if name in _DICOMDIR_NAMES:
        return Leaving.DICOMDIR if os.path.isfile(path) else Leaving.NOT_CHOSEN
    if name.startswith("."):
        return Leaving.HIDDEN
    return Leaving.TEMPORARY if name.endswith(_TEMPORARY_ENDINGS) and not os.path.isdir(path) else None


def leaving_by_content(file: Path, shared: Source | None = None) -> Leaving | None:
    """The reason that a file's content gives, if any, with these facts for every picture.

    Documents and models are taken only on request: with `everything`, or alone if theirs is the kind given.
    """
    values = shared.values if shared else {}
    kind: Kind | None = None
    everything = False
    with suppress(InputError):  # Merging reports a faulty value.
        everything = boolean(values.get("everything", "no"))
        kind = parse_kind(values["kind"]) if "kind" in values else None
    start = FileStart(file)
    if wrapped_as := start.wrapped_kind:
        return None if everything or wrapped_as is kind else Leaving.WRAPPED
    if not start.looks_like_picture:
        if file.suffix.lower() == ".json":
            return Leaving.STRAY_JSON
        return Leaving.PREVIEW if start.is_preview else Leaving.UNKNOWN_FORMAT
    if start.is_marks_or_mount:
        return Leaving.MARKS_OR_MOUNT
    return Leaving.NOT_CHOSEN if kind and kind.spec.mime_type and not everything else None


def extras_on_discs(found: Mapping[Path, Path | None], selected: Sequence[Path] = ()) -> set[Path]:
    """The found files that lie beneath a DICOMDIR and are not DICOM. `found` gives each one's named folder.

    A DICOMDIR above the named folder counts only if DICOM files beneath it are selected too. So a stray one
    in Downloads hides no folder of photos there.
    """

    @cache
    def disc_of(folder: Path) -> Path | None:
        with suppress(OSError):
            if any(child.name.lower() in _DICOMDIR_NAMES and child.is_file() for child in folder.iterdir()):
                return folder
        return None if folder.parent == folder else disc_of(folder.parent)

    if not found:
        return set()
    absolute = cache(_absolute)
    files = dict.fromkeys((*found, *selected))
    discs = {file: disc for file in files if (disc := disc_of(absolute(file.parent)))}
    not_dicom = {file for file in discs if not FileStart(file).looks_like_dicom}
    in_use = {disc for file, disc in discs.items() if file not in not_dicom}
    return {
        file
        for file, folder in found.items()
        if file in not_dicom
        and (discs[file] in in_use or (folder and discs[file].is_relative_to(absolute(folder))))
    }


def _absolute(path: Path) -> Path:
    """The path from the root, without ".." and without following links."""
    return Path(os.path.normpath(path.absolute()))


def is_dicomdir(file: Path) -> bool:
    """Whether the file is a DICOMDIR, by its name or its File Meta Information."""
    return file.name.lower() in _DICOMDIR_NAMES or FileStart(file).sop_class == _DIRECTORY_CLASS
