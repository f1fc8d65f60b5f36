"""Moving a picture and its sidecars out of a hot folder. Nothing is deleted or overwritten."""

import os
import shutil
from itertools import count
from pathlib import Path

from progeny_publish.imaging.formats import looks_like_picture
from progeny_publish.inputs.sidecars import sidecars_of

SENT, FAILED = "sent", "failed"
_REASON = ".reason.txt"


def file_away(folder: Path, picture: Path, reasons: list[str]) -> None:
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
    # Sidecars go first: one left behind by a crash would lend its patient to the next picture of that name.
    for file, ending in endings.items():
        if file != picture and _serves_another_picture(file, picture):
            shutil.copy2(file, target / (stem + ending))
        else:
            file.rename(target / (stem + ending))


def _serves_another_picture(sidecar: Path, picture: Path) -> bool:
    siblings = (file for file in picture.parent.iterdir() if file.stem == sidecar.stem)
    return any(
        file not in (sidecar, picture) and file.is_file() and looks_like_picture(file) for file in siblings
    )
