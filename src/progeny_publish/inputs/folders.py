"""Finding picture files: by path, folder or wildcard, or as a manifest or a DICOMDIR names them."""

import glob
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from progeny_publish.inputs.leaving import (
    ADDED_ENDINGS,
    Leaving,
    extras_on_discs,
    is_dicomdir,
    leaving_by_content,
    leaving_by_name,
)
from progeny_publish.inputs.sidecars import sidecars_in_other_case
from progeny_publish.model.entries import Entry, FactsError, Fault, Listing, Source
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.files import real_path
from progeny_publish.model.notes import Note, Track, remark, untracked, warning
from progeny_publish.model.values.text import counted, quoted, tidy
from progeny_publish.pictures.formats import FileStart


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


def list_pictures(
    paths: Iterable[str | Path],
    track: Track = untracked,
    *,
    every_path: bool = False,
    shared: Source | None = None,
) -> Listing:
    """One entry for each picture that the paths name. Raises FactsError for a missing path.

    A link and its target count as one picture, except with `every_path`, which is for paths that state facts.
    """
    identity = _unresolved_path if every_path else _resolved_path
    ignored: dict[Path, Leaving] = {}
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
        searched = None if named else _searched_folder(given)
        for match in matches:
            if named and match.is_file() and is_dicomdir(match):
                images, directory_notes = _list_dicomdir(match)
                notes += directory_notes
                for file in images:
                    entries.setdefault(identity(file), Entry(file))
                continue
            folder = match if match.is_dir() else None
            found = list(walk(folder, every_path=every_path, ignored=ignored)) if folder else [match]
            for file in track(found, "finding") if folder else found:
                # A shell expands `folder/*` to sidecars too.
                if file.suffix.lower() == ".json" and not FileStart(file).looks_like_picture:
                    json_files.append(file)
                    continue
                if is_named := named and file is match:
                    named_files.add(file)
                else:
                    found_files[file] = searched or folder
                if is_named or not leaving_by_content(file, shared):
                    entries.setdefault(identity(file), Entry(file, folder=folder))
                else:
                    others.append(file)
    if missing:
        raise FactsError(missing)
    extras = extras_on_discs(found_files, [entry.file for entry in entries.values()]) - named_files
    if extras:
        notes.append(_disc_warning(extras, [entry.file for entry in entries.values()]))
        entries = {key: entry for key, entry in entries.items() if entry.file not in extras}
        others = [file for file in others if file not in extras]
    notes += sidecars_in_other_case([entry.file for entry in entries.values()], json_files)
    if others:
        notes.append(_skipped_note(others))
    if hidden := [path for path, why in ignored.items() if why is Leaving.HIDDEN and os.path.isdir(path)]:
        names = _first_names(list(dict.fromkeys(folder.name for folder in hidden)), 20)
        notes.append(remark(f"passed over {counted(len(hidden), 'hidden folder')}: {names}"))
    return Listing(list(entries.values()), notes)


def walk(
    folder: Path,
    leaving_out: Collection[str] = (),
    *,
    every_path: bool = False,
    ignored: dict[Path, Leaving] | None = None,
) -> Iterator[Path]:
    """Every file beneath a folder, except the files and folders that are left for their names.

    `leaving_out` names children of the folder itself. Each subfolder is entered once, or with `every_path`
    once for each link to it that makes no loop. `ignored` is given what is left, with the reasons.
    """
    visited = set()

    def visit(parent: Path, skipped: Collection[str]) -> Iterator[Path]:
        visited.add(real_path(parent))
        try:
            children = sorted(parent.iterdir(), key=natural)
        except OSError as error:
            raise InputError(f"cannot list the folder {parent}: {reason(error)}") from error
        for child in children:
            if child.name.lower() in skipped:
                continue
            if leaving := leaving_by_name(child):
                if ignored is not None:
                    ignored[child] = leaving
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
    has_pictures = not all(map(leaving_by_content, files))
    why = "of another kind" if has_pictures else "with no picture"
    words = f"skipped {counted(len(files), 'file')} {why}: {_first_names([file.name for file in files], 3)}"
    if any(FileStart(file).wrapped_kind for file in files):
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
    return sorted((match for match in matches if not leaving_by_name(match)), key=natural)


def _searched_folder(pattern: str) -> Path | None:
    """The folder whose subfolders a wildcard goes through, or None if it stays in one folder."""
    parts = Path(pattern).parent.parts
    return next((Path(*parts[:depth]) for depth, part in enumerate(parts) if re.search(r"[*?]", part)), None)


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


def _disc_warning(extras: set[Path], selected: list[Path]) -> Note:
    count = counted(len(extras), "file")
    words = f"passed over {count} beneath a DICOMDIR, where only DICOM files are published"
    if names := _first_names([file.name for file in selected if file in extras], 3):
        words += f"; if one of them ({names}) is the patient's and not a viewer's, name that file itself"
    return warning(words)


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
    images = [path for path in found.values() if path and not FileStart(path).is_marks_or_mount]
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
    return next(filter(None, (finder.find(name + ending) for ending in ADDED_ENDINGS)), None)
