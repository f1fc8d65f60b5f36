"""Moving a picture out of a hot folder with its sidecars and marks, all together or not at all.

Several files cannot be renamed in one step. So the move is first recorded in a hidden file, and the picture
goes last. If an error or a kill leaves the picture behind, `undo_unfinished_move` brings the other files
back. No file of the user's is deleted or overwritten.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import walk
from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.files import real_path, whole_file
from progeny_publish.model.job import Stamp
from progeny_publish.model.values.parsers import parse_path
from progeny_publish.pictures.formats import FileStart

SENT, FAILED = "sent", "failed"
_REASON_SUFFIX = ".reason.txt"
_RECORD_NAME = ".moving.json"


class _Move(NamedTuple):
    """The record of one move, saved as JSON. Paths are relative, so that the hot folder can be relocated."""

    subfolder: str  # The picture's folder, relative to the hot folder.
    failed: bool
    picture: str
    new_name: str
    stamp: tuple[int, int]  # The picture's `Stamp`, which tells it from a later file of the same name.
    renamed: dict[str, str]  # The old and new names of the sidecars and marks that move.
    copied: dict[str, str]  # The same for those that are copied, since another picture needs them.
    shelf: str = (
        ""  # A folder such as repeat-2, between sent/ or failed/ and the subfolder, to avoid a clash.
    )

    def folders(self, hot_folder: Path) -> tuple[Path, Path]:
        """The folder that the files leave, and the folder that they go to."""
        destination = hot_folder / (FAILED if self.failed else SENT)
        return hot_folder / self.subfolder, destination / self.shelf / self.subfolder


def move_out(folder: Path, picture: Path, reasons: list[str], *, keep_name: bool = False) -> Path:
    """Move a picture with its sidecars and marks to sent/, or to failed/ if there are reasons.

    The reasons go into a text file beside the picture. A name that is taken gets a number, unless `keep_name`
    says that the name holds facts. Gives the new path, or raises OSError, and then the picture has not moved.
    """
    undo_unfinished_move(folder)
    move = _plan(folder, picture, failed=bool(reasons), keep_name=keep_name)
    source, target = move.folders(folder)
    target.mkdir(parents=True, exist_ok=True)
    with whole_file(folder / _RECORD_NAME) as record:
        record.write(json.dumps(move._asdict()).encode())
    try:
        if reasons:
            with reason_file(target / move.new_name).open(
                "x", encoding="utf-8", errors="backslashreplace"
            ) as note:
                note.writelines(f"{line}\n" for line in reasons)
        for name, new_name in move.copied.items():
            shutil.copy2(source / name, target / new_name)
        for name, new_name in move.renamed.items():
            (source / name).rename(target / new_name)
        picture.rename(target / move.new_name)
    finally:
        with suppress(OSError):  # If undoing fails, the record stays and the next scan tries again.
            undo_unfinished_move(folder)
    return target / move.new_name


def reason_file(failed: Path) -> Path:
    """The text file that says why this file is in failed/."""
    return failed.with_name(failed.name + _REASON_SUFFIX)


def undo_unfinished_move(folder: Path) -> None:
    """Bring back the sidecars and marks of a picture that did not follow them out.

    Raises OSError if that fails. No picture of the folder may be published until it has succeeded.
    """
    move = _recorded_move(folder / _RECORD_NAME)
    if not move:
        return
    source, target = move.folders(folder)
    picture = source / move.picture
    # A new picture under the same name must not get the facts of the old one.
    still_there = os.path.isfile(picture) and tuple(Stamp.of(picture)) == tuple(move.stamp)
    if still_there and not os.path.lexists(target / move.new_name):
        for name, new_name in move.renamed.items():
            if os.path.lexists(target / new_name) and not os.path.lexists(source / name):
                (target / new_name).rename(source / name)
        for made in (*move.copied.values(), move.new_name + _REASON_SUFFIX):
            if os.path.lexists(target / made):
                (target / made).unlink()
    (folder / _RECORD_NAME).unlink()


def _recorded_move(record: Path) -> _Move | None:
    try:
        move = _Move(**json.loads(record.read_bytes()))
        names = [move.picture, move.new_name]
        for files in (move.renamed, move.copied):
            names += [*files.keys(), *files.values()]
        subfolder = Path(move.shelf, move.subfolder)
        if subfolder.anchor or ".." in subfolder.parts or any(Path(name).name != name for name in names):
            raise ValueError("it names a file outside the hot folder")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError, AttributeError) as error:
        raise OSError(
            f"{record} is damaged; check that each picture has its sidecar, and delete it"
        ) from error
    return move


def _plan(folder: Path, picture: Path, *, failed: bool, keep_name: bool) -> _Move:
    """Choose the new names. If a name that must be kept is taken, the files go to a numbered folder."""
    subfolder = picture.parent.relative_to(folder)
    sidecars = sidecars_of(picture)
    marks = {file for file in map(marks_named_by, sidecars) if file and file.parent == picture.parent}
    marks -= {picture, *sidecars}
    shared = {file for file in sidecars if _serves_another_picture(file, picture)}
    if marks:
        shared |= marks & _marks_still_needed(folder, leaving=set(sidecars) - shared)
    for shelf in _numbered("", "repeat-{number}"):
        target = folder / (FAILED if failed else SENT) / shelf / subfolder
        new_names = _new_names(picture, sidecars, marks, target)
        if new_names and (new_names[picture] == picture.name or not keep_name):
            break
    assert new_names
    new_name = new_names.pop(picture)
    return _Move(
        subfolder=str(subfolder),
        failed=failed,
        picture=picture.name,
        new_name=new_name,
        stamp=Stamp.of(picture),
        renamed={file.name: name for file, name in new_names.items() if file not in shared},
        copied={
            file.name: name
            for file, name in new_names.items()
            if file in shared and not (file in marks and name != file.name)  # Already copied.
        },
        shelf=shelf,
    )


def _new_names(picture: Path, sidecars: list[Path], marks: set[Path], target: Path) -> dict[Path, str] | None:
    """A free name in `target` for each file, or None if a different marks file there has the same name."""
    if any(os.path.lexists(target / file.name) and not _is_copy(target / file.name, file) for file in marks):
        return None
    endings = {file: file.name.removeprefix(picture.stem) for file in (picture, *sidecars)}
    # The stem must be free for a sidecar too, or this picture would take on an earlier one's facts.
    needed = (*endings.values(), ".json", f"{picture.suffix}.json", picture.suffix + _REASON_SUFFIX)
    taken = {file.name for file in marks}

    def is_free(name: str) -> bool:
        return name not in taken and not os.path.lexists(target / name)

    stems = _numbered(picture.stem, "{name}-{number}")
    stem = next(stem for stem in stems if all(is_free(stem + ending) for ending in needed))
    new_names = {file: stem + ending for file, ending in endings.items()}
    taken.update(stem + ending for ending in needed)
    for file in sorted(marks):
        new_names[file] = file.name
        if os.path.lexists(target / file.name):
            new_names[file] = next(filter(is_free, _numbered(file.name, "{number}-{name}")))
            taken.add(new_names[file])
    return new_names


def _is_copy(one: Path, other: Path) -> bool:
    return os.path.isfile(one) and one.read_bytes() == other.read_bytes()


def _numbered(name: str, pattern: str) -> Iterator[str]:
    """The name itself, and then the name with each number from 2."""
    yield name
    for number in count(2):
        yield pattern.format(name=name, number=number)


def marks_named_by(sidecar: Path) -> Path | None:
    """The marks file that a sidecar names. If left behind, that file would be applied to a later picture."""
    with suppress(InputError):
        marks = sidecar.parent / parse_path(read_sidecar(sidecar)[0].values.get("marks", ""))
        if os.path.isfile(marks):
            return marks
    return None


def _marks_still_needed(folder: Path, leaving: set[Path]) -> set[Path]:
    """The marks files that the other sidecars in the hot folder name, as `walk` spells their paths."""
    try:
        files = list(walk(folder, leaving_out=(SENT, FAILED)))
    except InputError as error:
        raise OSError(str(error)) from error
    staying = (file for file in files if file.suffix.lower() == ".json" and file not in leaving)
    named = {real_path(marks) for marks in map(marks_named_by, staying) if marks}
    return {file for file in files if real_path(file) in named}


def _serves_another_picture(sidecar: Path, picture: Path) -> bool:
    siblings = (file for file in picture.parent.iterdir() if file.stem == sidecar.stem)
    return any(
        file not in (sidecar, picture) and file.is_file() and FileStart(file).looks_like_picture
        for file in siblings
    )
