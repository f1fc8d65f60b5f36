"""Moving a picture out of a hot folder with its sidecars and marks, all together or not at all.

Several files cannot be renamed in one step. So the move is first written down in a hidden file, and the
picture goes last. If the picture has not left, `undo_unfinished_move` brings back whatever has, be it after
an error or after a kill. No file of the user's is deleted or overwritten.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.files import whole_file
from progeny_publish.model.job import Stamp
from progeny_publish.pictures.formats import looks_like_picture

SENT, FAILED = "sent", "failed"
_REASON = ".reason.txt"
_RECORD = ".moving.json"


class _Move(NamedTuple):
    """One picture's way out. Its files are given by their names, so that the folder itself may be moved."""

    subfolder: str  # The picture lies here, within the hot folder.
    failed: bool
    picture: str
    new_name: str
    stamp: tuple[int, int]
    renamed: dict[str, str]  # These sidecars and marks leave, and get these names.
    copied: dict[str, str]  # These stay as well, since another picture needs them.

    def folders(self, hot_folder: Path) -> tuple[Path, Path]:
        return hot_folder / self.subfolder, hot_folder / (FAILED if self.failed else SENT) / self.subfolder


def move_out(folder: Path, picture: Path, reasons: list[str]) -> None:
    """Move a picture with its sidecars and marks to sent/, or to failed/ if there are reasons.

    The reasons are written beside it. Raises OSError, and then the picture has not moved.
    """
    undo_unfinished_move(folder)
    move = _plan(folder, picture, failed=bool(reasons))
    source, target = move.folders(folder)
    target.mkdir(parents=True, exist_ok=True)
    with whole_file(folder / _RECORD) as record:
        record.write(json.dumps(move._asdict()).encode())
    try:
        if reasons:
            with (target / (move.new_name + _REASON)).open(
                "x", encoding="utf-8", errors="backslashreplace"
            ) as note:
                note.writelines(f"{line}\n" for line in reasons)
        for name, new_name in move.copied.items():
            shutil.copy2(source / name, target / new_name)
        for name, new_name in move.renamed.items():
            (source / name).rename(target / new_name)
        picture.rename(target / move.new_name)
    finally:
        with suppress(OSError):  # The record then stays, and the next look at the folder tries again.
            undo_unfinished_move(folder)


def undo_unfinished_move(folder: Path) -> None:
    """Bring back the sidecars and marks of a picture that did not follow them out.

    Raises OSError if that fails. No picture of the folder may be published until it has succeeded.
    """
    move = _recorded_move(folder / _RECORD)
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
        for made in (*move.copied.values(), move.new_name + _REASON):
            if os.path.lexists(target / made):
                (target / made).unlink()
    (folder / _RECORD).unlink()


def _recorded_move(record: Path) -> _Move | None:
    try:
        move = _Move(**json.loads(record.read_bytes()))
        names = [move.picture, move.new_name]
        for files in (move.renamed, move.copied):
            names += [*files.keys(), *files.values()]
        subfolder = Path(move.subfolder)
        if subfolder.anchor or ".." in subfolder.parts or any(Path(name).name != name for name in names):
            raise ValueError("it names a file outside the hot folder")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError, AttributeError) as error:
        raise OSError(
            f"{record} is damaged; check that each picture has its sidecar, and delete it"
        ) from error
    return move


def _plan(folder: Path, picture: Path, *, failed: bool) -> _Move:
    subfolder = picture.parent.relative_to(folder)
    target = folder / (FAILED if failed else SENT) / subfolder
    sidecars = sidecars_of(picture)
    endings = {file: file.name.removeprefix(picture.stem) for file in sidecars}
    # The stem must be free for a sidecar too, or this picture would take on an earlier one's facts.
    needed = (*endings.values(), picture.suffix, ".json", f"{picture.suffix}.json", picture.suffix + _REASON)
    stem = next(
        stem
        for stem in _numbered(picture.stem, "{name}-{number}")
        if not any(os.path.lexists(target / (stem + ending)) for ending in needed)
    )
    new_names = {file: stem + ending for file, ending in endings.items()}
    shared = {file for file in sidecars if _serves_another_picture(file, picture)}
    for sidecar in sidecars:
        marks = _marks_beside(sidecar)
        if not marks or marks == picture or marks in sidecars:
            continue
        if sidecar in shared:
            shared.add(marks)
        if marks not in new_names:
            taken = {*new_names.values(), *(stem + ending for ending in needed)}
            names = _numbered(marks.name, "{number}-{name}")
            new_names[marks] = next(
                name for name in names if name not in taken and not os.path.lexists(target / name)
            )
    return _Move(
        subfolder=str(subfolder),
        failed=failed,
        picture=picture.name,
        new_name=stem + picture.suffix,
        stamp=Stamp.of(picture),
        renamed={file.name: name for file, name in new_names.items() if file not in shared},
        copied={file.name: name for file, name in new_names.items() if file in shared},
    )


def _numbered(name: str, pattern: str) -> Iterator[str]:
    """The name itself, and then the name with each number from 2."""
    yield name
    for number in count(2):
        yield pattern.format(name=name, number=number)


def _marks_beside(sidecar: Path) -> Path | None:
    """The marks file that a sidecar names in its folder. Left behind, it would mark a later picture."""
    with suppress(InputError):
        marks = sidecar.parent / read_sidecar(sidecar)[0].values.get("marks", "")
        if marks.parent == sidecar.parent and os.path.isfile(marks):
            return marks
    return None


def _serves_another_picture(sidecar: Path, picture: Path) -> bool:
    siblings = (file for file in picture.parent.iterdir() if file.stem == sidecar.stem)
    return any(
        file not in (sidecar, picture) and file.is_file() and looks_like_picture(file) for file in siblings
    )
