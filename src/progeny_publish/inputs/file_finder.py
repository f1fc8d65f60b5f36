"""Finding a file that a manifest or a DICOMDIR names."""

import os
import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path

from progeny_publish.model.text import tidy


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


def _names_in(folder: Path) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    with suppress(OSError, ValueError):
        for child in folder.iterdir():
            names.setdefault(_folded(child.name), []).append(child.name)
    return names


def _folded(name: str) -> str:
    """A cell has lost its padding and its no-break spaces, so a name on the disk must lose them too."""
    return unicodedata.normalize("NFC", tidy(name)).casefold()
