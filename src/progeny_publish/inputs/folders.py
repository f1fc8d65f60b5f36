"""Finding picture files: by path, folder or wildcard, or as a manifest or a DICOMDIR names them."""

import glob
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from progeny_publish.inputs.sidecars import sidecars_in_other_case
from progeny_publish.model.entries import Entry, FactsError, Fault, Listing, Source
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.files import real_path
from progeny_publish.model.kinds import FIDUCIALS_CLASS, MOUNT_CLASS, OVERVIEW_CLASS, Kind
from progeny_publish.model.notes import Note, Track, remark, untracked, warning
from progeny_publish.model.values.parsers import parse_kind
from progeny_publish.model.values.text import boolean, counted, quoted, tidy
from progeny_publish.pictures.formats import (
    is_overview,
    looks_like_dicom,
    looks_like_picture,
    media_storage_class,
    wrapped_kind_of,
)

_SYSTEM_FILES = {
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", "__macosx", "@eadir"),
    *("$recycle.bin", "#recycle", "system volume information", "lost+found"),
}
_TEMPORARY_ENDINGS = (".part", ".partial", ".filepart", ".crdownload", ".tmp", "~")
# Some systems show a CD's file names with the dot and version number of ISO 9660, and people add a suffix.
_ADDED_ENDINGS = ("", ".", ";1", ".;1", ".dcm", ".dicom")
DICOMDIR_NAMES = {f"dicomdir{ending}" for ending in _ADDED_ENDINGS}
_DIRECTORY_CLASS = "1.2.840.10008.1.3.10"


class FileFinder:
    """Finds a path as Windows would, whatever its slashes and letter case, unless two files fit."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._names_in = cache(_names_in)

    def find(self, name: str) -> Path | None:
        """The file at this path from the folder, or None."""
        relative = name.strip('"').replace("\\", "/")
        if os.path.isfile(path := self.folder / relative):
            return path
        path = self.folder
        for part in Path(relative).parts:
            fitting = self._names_in(path).get(_folded(part), [])
            path /= fitting[0] if len(fitting) == 1 else part
        return path if os.path.isfile(path) else None


def is_wanted(file: Path, shared: Source | None = None) -> bool:
    """Whether a file is published if a folder or a wildcard has it, given these facts for every picture.

    Documents and models are taken only on request: with `everything`, or alone if theirs is the kind given.
    """
    values = shared.values if shared else {}
    kind: Kind | None = None
    everything = False
    with suppress(InputError):  # Merging reports a faulty value.
        everything = boolean(values.get("everything", "no"))
        kind = parse_kind(values["kind"]) if "kind" in values else None
    if wrapped_as := wrapped_kind_of(file):
        return everything or wrapped_as is kind
    return looks_like_picture(file) and (everything or not (kind and kind.spec.mime_type))


def list_pictures(
    paths: Iterable[str | Path],
    track: Track = untracked,
    *,
    every_path: bool = False,
    above: Path | None = None,
    shared: Source | None = None,
) -> Listing:
    """One entry for each picture that the paths name. Raises FactsError for a missing path.

    A link and its target count as one picture, except with `every_path`, which is for paths that state facts.
    With `above`, the files that the paths name count as found beneath that folder.
    """
    identity = _unresolved_path if every_path else _resolved_path
    hidden: list[Path] = []
    json_files: list[Path] = []
    named_files: set[Path] = set()
    entries: dict[str, Entry] = {}
    found_files: dict[Path, Path | None] = {}  # The files that nobody named, each with the folder that was.
    missing, others, notes = [], [], []
    for given in map(str, paths):
        named = os.path.exists(given)
        matches = [Path(given)] if named else expand_wildcard(given)
        if not matches:
            missing.append(Fault(given, f"there is no such file or folder{_hint(given)}"))
        searched = above or (None if named else _searched_folder(given))
        for match in matches:
            if named and match.is_file() and is_dicomdir(match):
                images, directory_notes = _list_dicomdir(match)
                notes += directory_notes
                for file in images:
                    entries.setdefault(identity(file), Entry(file))
                continue
            folder = match if match.is_dir() else None
            found = list(walk(folder, every_path=every_path, on_hidden=hidden.append)) if folder else [match]
            for file in track(found, "finding") if folder else found:
                # A shell expands `folder/*` to sidecars too.
                if file.suffix.lower() == ".json" and not looks_like_picture(file):
                    json_files.append(file)
                    continue
                if above or not (named and file is match):
                    found_files[file] = searched or folder
                else:
                    named_files.add(file)
                if (named and file is match) or (is_wanted(file, shared) and not is_marks_or_mount(file)):
                    entries.setdefault(identity(file), Entry(file, folder=folder))
                else:
                    others.append(file)
    if missing:
        raise FactsError(missing)
    extras = _extras_on_discs(found_files, [entry.file for entry in entries.values()]) - named_files
    if extras:
        notes.append(_disc_warning(extras, [entry.file for entry in entries.values()]))
        entries = {key: entry for key, entry in entries.items() if entry.file not in extras}
        others = [file for file in others if file not in extras]
    notes += sidecars_in_other_case([entry.file for entry in entries.values()], json_files)
    if others:
        notes.append(_skipped_note(others))
    if hidden:
        names = _first_names(list(dict.fromkeys(folder.name for folder in hidden)), 20)
        notes.append(remark(f"passed over {counted(len(hidden), 'hidden folder')}: {names}"))
    return Listing(list(entries.values()), notes)


def walk(
    folder: Path,
    leaving_out: Collection[str] = (),
    *,
    every_path: bool = False,
    on_hidden: Callable[[Path], None] = lambda folder: None,
    on_temporary: Callable[[Path], None] = lambda file: None,
) -> Iterator[Path]:
    """Every file beneath a folder, except hidden, system and temporary files.

    `leaving_out` names children of the folder itself. Each subfolder is entered once, or with `every_path`
    once for each link to it that makes no loop.
    """
    visited = set()

    def visit(parent: Path, skipped: Collection[str]) -> Iterator[Path]:
        visited.add(real_path(parent))
        try:
            children = sorted(parent.iterdir(), key=natural)
        except OSError as error:
            raise InputError(f"cannot list the folder {parent}: {reason(error)}") from error
        for child in children:
            if child.name.startswith(".") and os.path.isdir(child):
                on_hidden(child)
            elif _is_temporary(child):
                on_temporary(child)
            if is_ignored(child) or child.name.lower() in skipped:
                continue
            if not os.path.isdir(child):
                if os.path.isfile(child) or not os.path.exists(child):  # A broken link is reported later.
                    yield child
            elif real_path(child) not in visited:
                yield from visit(child, ())
        if every_path:
            visited.discard(real_path(parent))

    return visit(folder, leaving_out)


def natural(path: Path) -> tuple[list[list[str | int]], str]:
    """A sort key that puts 2.png before 10.png, and scan.png before scan (2).png."""
    parts = (*path.parent.parts, path.stem, path.suffix)
    runs = (re.split(r"([0-9]+)", part.casefold()) for part in parts)
    return [[int(run) if index % 2 else run for index, run in enumerate(part)] for part in runs], str(path)


def _skipped_note(files: list[Path]) -> Note:
    has_pictures = any(looks_like_picture(file) and not is_marks_or_mount(file) for file in files)
    why = "of another kind" if has_pictures else "with no picture"
    words = f"skipped {counted(len(files), 'file')} {why}: {_first_names([file.name for file in files], 3)}"
    if any(map(wrapped_kind_of, files)):
        words += "; --everything sends documents and models too"
    return remark(words)


def _hint(missing: str) -> str:
    """Advice for a missing path that is probably a slip in quoting on the command line, or else ""."""
    if missing.strip(",").isdigit():
        return "; write a list of teeth without spaces"
    if os.name == "nt" and '"' in missing:
        return "; leave out the backslash before a closing quote, since Windows takes the two for a quote"
    return ""


def _resolved_path(file: Path) -> str:
    return os.path.normcase(real_path(file))


def _unresolved_path(file: Path) -> str:
    return os.path.normcase(file.absolute())


def expand_wildcard(pattern: str) -> list[Path]:
    """Expand * and ?, which Windows shells leave to the program. Brackets are ordinary characters."""
    if not re.search(r"[*?]", pattern):
        return []
    matches = map(Path, glob.glob(pattern.replace("[", "[[]"), recursive=True))  # noqa: PTH207 - may be absolute
    return sorted((match for match in matches if not is_ignored(match)), key=natural)


def _searched_folder(pattern: str) -> Path | None:
    """The folder whose subfolders a wildcard goes through, or None if it stays in one folder."""
    parts = Path(pattern).parent.parts
    return next((Path(*parts[:depth]) for depth, part in enumerate(parts) if re.search(r"[*?]", part)), None)


def is_system_file(path: Path) -> bool:
    """Whether the name is that of a file or folder that the system keeps for itself."""
    return path.name.lower() in _SYSTEM_FILES


def is_ignored(path: Path) -> bool:
    """Whether the name is that of a hidden, system or temporary file or folder."""
    name = path.name.lower()
    return name.startswith(".") or name in _SYSTEM_FILES or name in DICOMDIR_NAMES or _is_temporary(path)


def _is_temporary(path: Path) -> bool:
    name = path.name.lower()
    is_named_so = name.startswith("~$") or name.endswith(_TEMPORARY_ENDINGS)
    return is_named_so and not name.startswith(".") and not os.path.isdir(path)


def _first_names(names: list[str], most: int) -> str:
    return ", ".join([*names[:most], "..."] if len(names) > most else names)


def _names_in(folder: Path) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    with suppress(OSError, ValueError):
        for child in folder.iterdir():
            names.setdefault(_folded(child.name), []).append(child.name)
    return names


def _folded(name: str) -> str:
    """The key for comparing file names. A manifest's cells are tidied, so names on the disk must be too."""
    return unicodedata.normalize("NFC", tidy(name)).casefold()


def is_dicomdir(file: Path) -> bool:
    """Whether the file is a DICOMDIR, by its name or its File Meta Information."""
    return file.name.lower() in DICOMDIR_NAMES or _sop_class(file) == _DIRECTORY_CLASS


def _extras_on_discs(found: dict[Path, Path | None], selected: list[Path]) -> set[Path]:
    """The found files that lie beneath a DICOMDIR and are not DICOM. `found` gives each one's named folder.

    A DICOMDIR above the named folder counts only if DICOM files beneath it are selected too. So a stray one
    in Downloads hides no folder of photos there.
    """

    @cache
    def disc_of(folder: Path) -> Path | None:
        with suppress(OSError):
            if any(child.name.lower() in DICOMDIR_NAMES and child.is_file() for child in folder.iterdir()):
                return folder
        return None if folder.parent == folder else disc_of(folder.parent)

    if not found:
        return set()
    discs = {file: disc for file in (*found, *selected) if (disc := disc_of(_absolute(file).parent))}
    not_dicom = {file for file in discs if not looks_like_dicom(file)}
    in_use = {disc for file, disc in discs.items() if file not in not_dicom}
    return {
        file
        for file, folder in found.items()
        if file in not_dicom
        and (discs[file] in in_use or (folder and discs[file].is_relative_to(_absolute(folder))))
    }


def _disc_warning(extras: set[Path], selected: list[Path]) -> Note:
    count = counted(len(extras), "file")
    words = f"passed over {count} beneath a DICOMDIR, where only DICOM files are published"
    if names := _first_names([file.name for file in selected if file in extras], 3):
        words += f"; if one of them ({names}) is the patient's and not a viewer's, name that file itself"
    return warning(words)


def _absolute(path: Path) -> Path:
    """The path from the root, without ".." and without following links."""
    return Path(os.path.normpath(path.absolute()))


def is_marks_or_mount(file: Path) -> bool:
    """Whether the file is Spatial Fiducials, a Structured Display or an overview.

    An overview that went as a picture of its own would not be withdrawn with the images that it shows.
    """
    sop_class = _sop_class(file)
    return sop_class in (FIDUCIALS_CLASS, MOUNT_CLASS) or (sop_class == OVERVIEW_CLASS and is_overview(file))


def _sop_class(file: Path) -> str:
    """The Media Storage SOP Class UID, or ""."""
    with suppress(OSError), file.open("rb") as stream:
        return media_storage_class(stream)
    return ""


def _list_dicomdir(file: Path) -> tuple[list[Path], list[Note]]:
    """The images that a DICOMDIR lists, in order. Raises FactsError if it is damaged or one is missing."""
    from progeny_publish.pictures.dicom.files import referenced_files

    try:
        names, others = referenced_files(file)
    except InputError as error:
        raise FactsError([Fault(str(file), str(error))]) from None
    finder = FileFinder(file.parent)
    found = {name: _find_on_medium(finder, name) for name in names}
    if missing := [name for name, path in found.items() if path is None]:
        advice = "copy the whole medium, or name its folder to publish what is there"
        raise FactsError(
            [Fault(str(file), f"it lists {quoted(name)}, which is missing; {advice}") for name in missing]
        )
    images = [path for path in found.values() if path and not is_marks_or_mount(path)]
    others += len(found) - len(images)
    notes = [
        remark(f"{file} lists {counted(others, 'other object')} beside its images; only images are read")
    ]
    return images, notes if others else []


def _find_on_medium(finder: FileFinder, name: str) -> Path | None:
    parts = re.split(r"[\\/]", name)
    # A DICOMDIR may refer only to files beneath its own folder.
    if ".." in parts or "" in parts or ":" in name:
        return None
    return next(filter(None, (finder.find(name + ending) for ending in _ADDED_ENDINGS)), None)
