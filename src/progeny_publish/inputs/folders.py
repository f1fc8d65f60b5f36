"""From paths, folders and wildcards to picture files, in natural order."""

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from progeny_publish.inputs.dicomdir import is_dicomdir, is_marks_or_mount, list_dicomdir
from progeny_publish.inputs.entries import Entry, Listing
from progeny_publish.model.errors import InputError, reason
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


def list_pictures(paths: Iterable[str | Path], track: Track = untracked) -> Listing:
    """An entry for each picture that the paths name, once each. Raises FactsError for a missing path."""
    entries: dict[str, Entry] = {}
    missing, others, notes = [], [], []
    for given in map(str, paths):
        named = os.path.exists(given)
        matches = [Path(given)] if named else _wildcard(given)
        if not matches:
            hint = "; write a list of teeth without spaces" if given.strip(",").isdigit() else ""
            missing.append(Fault(given, f"there is no such file or folder{hint}"))
        for match in matches:
            if named and match.is_file() and is_dicomdir(match):
                images, directory_notes = list_dicomdir(match)
                notes += directory_notes
                for file in images:
                    entries.setdefault(_identity(file), Entry(file))
                continue
            folder = match if match.is_dir() else None
            for file in track(list(walk(folder)), "finding") if folder else [match]:
                # A shell expands `folder/*` to sidecars too.
                if file.suffix.lower() == ".json" and not looks_like_picture(file):
                    continue
                if (named and file is match) or (looks_like_picture(file) and not is_marks_or_mount(file)):
                    entries.setdefault(_identity(file), Entry(file, folder=folder))
                else:
                    others.append(file.name)
    if missing:
        raise FactsError(missing)
    examples = ", ".join([*others[:3], "..."] if len(others) > 3 else others)
    if others:
        notes.append(remark(f"skipped {counted(len(others), 'file')} with no picture: {examples}"))
    return Listing(list(entries.values()), notes)


def _identity(file: Path) -> str:
    return os.path.normcase(os.path.realpath(file))


def walk(folder: Path, leaving_out: Collection[str] = ()) -> Iterator[Path]:
    """Every file beneath a folder except litter. `leaving_out` names children of the folder itself."""
    visited = set()

    def visit(parent: Path, skipped: Collection[str]) -> Iterator[Path]:
        visited.add(os.path.realpath(parent))
        try:
            children = sorted(parent.iterdir(), key=natural)
        except OSError as error:
            raise InputError(f"cannot list the folder {parent}: {reason(error)}") from error
        for child in children:
            if _is_litter(child.name) or child.name.lower() in skipped:
                continue
            if not os.path.isdir(child):
                if os.path.isfile(child) or not os.path.exists(child):  # A broken link is reported later.
                    yield child
            elif os.path.realpath(child) not in visited:
                yield from visit(child, ())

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
    return sorted((match for match in matches if not _is_litter(match.name)), key=natural)


def _is_litter(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _LITTER or name.lower().endswith(_TEMPORARY)
