"""From paths, folders and wildcards to picture files, in natural order."""

import glob
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from progeny_publish.inputs.dicomdir import is_dicomdir, is_marks_or_mount, list_dicomdir
from progeny_publish.inputs.entries import Entry, Listing
from progeny_publish.inputs.sidecars import sidecars_in_other_case
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.files import real_path
from progeny_publish.model.notes import remark
from progeny_publish.model.progress import Track, untracked
from progeny_publish.model.sources import FactsError, Fault
from progeny_publish.model.text import counted
from progeny_publish.pictures.formats import looks_like_picture

_LITTER = {
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "dicomdir", "icon\r", "__macosx", "@eadir"),
    *("$recycle.bin", "#recycle", "system volume information", "lost+found"),
}
_TEMPORARY = (".part", ".partial", ".filepart", ".crdownload", ".tmp", "~")


def list_pictures(
    paths: Iterable[str | Path], track: Track = untracked, *, every_path: bool = False
) -> Listing:
    """An entry for each picture that the paths name, once each. Raises FactsError for a missing path.

    With `every_path`, a link counts apart from its target, since each path may state other facts.
    """
    identity = _as_spelt if every_path else _identity
    hidden: list[Path] = []
    json_files: list[Path] = []
    entries: dict[str, Entry] = {}
    missing, others, notes = [], [], []
    for given in map(str, paths):
        named = os.path.exists(given)
        matches = [Path(given)] if named else _wildcard(given)
        if not matches:
            missing.append(Fault(given, f"there is no such file or folder{_hint(given)}"))
        for match in matches:
            if named and match.is_file() and is_dicomdir(match):
                images, directory_notes = list_dicomdir(match)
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
                elif (named and file is match) or (looks_like_picture(file) and not is_marks_or_mount(file)):
                    entries.setdefault(identity(file), Entry(file, folder=folder))
                else:
                    others.append(file.name)
    if missing:
        raise FactsError(missing)
    notes += sidecars_in_other_case([entry.file for entry in entries.values()], json_files)
    if others:
        notes.append(remark(f"skipped {counted(len(others), 'file')} with no picture: {_first(others, 3)}"))
    if hidden:
        names = _first(list(dict.fromkeys(folder.name for folder in hidden)), 20)
        notes.append(remark(f"passed over {counted(len(hidden), 'hidden folder')}: {names}"))
    return Listing(list(entries.values()), notes)


def _hint(missing: str) -> str:
    """What may have made a path out of something else on the command line."""
    if missing.strip(",").isdigit():
        return "; write a list of teeth without spaces"
    if os.name == "nt" and '"' in missing:
        return "; leave out the backslash before a closing quote, since Windows takes the two for a quote"
    return ""


def _identity(file: Path) -> str:
    return os.path.normcase(real_path(file))


def walk(
    folder: Path,
    leaving_out: Collection[str] = (),
    *,
    every_path: bool = False,
    on_hidden: Callable[[Path], None] = lambda folder: None,
) -> Iterator[Path]:
    """Every file beneath a folder except litter. `leaving_out` names children of the folder itself.

    A folder is entered once, or with `every_path` by each link to it that makes no loop.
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
            if _is_litter(child) or child.name.lower() in skipped:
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
    """Sorts 2.png before 10.png, and scan.png before scan (2).png."""
    parts = (*path.parent.parts, path.stem, path.suffix)
    runs = (re.split(r"([0-9]+)", part.casefold()) for part in parts)
    return [[int(run) if index % 2 else run for index, run in enumerate(part)] for part in runs], str(path)


def _wildcard(pattern: str) -> list[Path]:
    """Windows shells leave wildcards to the program. Brackets are ordinary letters there."""
    if not re.search(r"[*?]", pattern):
        return []
    matches = map(Path, glob.glob(pattern.replace("[", "[[]"), recursive=True))  # noqa: PTH207 - may be absolute
    return sorted((match for match in matches if not _is_litter(match)), key=natural)


def _is_litter(path: Path) -> bool:
    name = path.name.lower()
    if name.startswith(".") or name in _LITTER:
        return True
    return (name.startswith("~$") or name.endswith(_TEMPORARY)) and not os.path.isdir(path)


def _as_spelt(file: Path) -> str:
    return os.path.normcase(file.absolute())


def _first(names: list[str], most: int) -> str:
    return ", ".join([*names[:most], "..."] if len(names) > most else names)
