"""Moving a picture and its sidecars out of a hot folder. Nothing is deleted or overwritten."""

import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path

from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.errors import InputError
from progeny_publish.pictures.formats import looks_like_picture

SENT, FAILED = "sent", "failed"
_REASON = ".reason.txt"


def move_out(folder: Path, picture: Path, reasons: list[str]) -> None:
    """Move a picture with its sidecars and marks to sent/, or to failed/ if there are reasons.

    The reasons are written beside it. Raises OSError.
    """
    target = folder / (FAILED if reasons else SENT) / picture.parent.relative_to(folder)
    target.mkdir(parents=True, exist_ok=True)
    sidecars = sidecars_of(picture)
    endings = {file: file.name.removeprefix(picture.stem) for file in (*sidecars, picture)}
    # The stem must be free for a sidecar too, or this picture would take on an earlier one's facts.
    taken = (*endings.values(), ".json", f"{picture.suffix}.json", picture.suffix + _REASON)
    stems = (f"{picture.stem}-{number}" if number > 1 else picture.stem for number in count(1))
    stem = next(
        stem for stem in stems if not any(os.path.lexists(target / (stem + ending)) for ending in taken)
    )
    if reasons:
        with (target / f"{stem}{picture.suffix}{_REASON}").open(
            "x", encoding="utf-8", errors="backslashreplace"
        ) as note:
            note.writelines(f"{line}\n" for line in reasons)
    for marks in _marks_beside(picture, sidecars):
        names = (f"{number}-{marks.name}" if number > 1 else marks.name for number in count(1))
        marks.rename(next(target / name for name in names if not os.path.lexists(target / name)))
    # Sidecars go first: one left behind by a crash would lend its patient to the next picture of that name.
    for file, ending in endings.items():
        if file != picture and _serves_another_picture(file, picture):
            shutil.copy2(file, target / (stem + ending))
        else:
            file.rename(target / (stem + ending))


def _marks_beside(picture: Path, sidecars: list[Path]) -> set[Path]:
    """The marks files that the sidecars name. Left behind, they would be drawn on a later picture."""
    named = set()
    for sidecar in sidecars:
        with suppress(InputError):
            named.add(picture.parent / read_sidecar(sidecar)[0].values.get("marks", ""))
    return {
        file
        for file in named - {picture, *sidecars}
        if file.parent == picture.parent and os.path.isfile(file)
    }


def _serves_another_picture(sidecar: Path, picture: Path) -> bool:
    siblings = (file for file in picture.parent.iterdir() if file.stem == sidecar.stem)
    return any(
        file not in (sidecar, picture) and file.is_file() and looks_like_picture(file) for file in siblings
    )
