"""Sidecars that lie in a hot folder without their picture.

Such a sidecar would lend its patient to the next picture of that name, and from then on every picture
would take the sidecar of the one before.
"""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from progeny_publish.inputs.sidecars import read_sidecar
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Stamp


class OrphanedSidecars:
    """Keeps track of how long each sidecar has been without a picture."""

    def __init__(self, settle: float, give_up: float) -> None:
        self._settle, self._give_up = settle, give_up
        self._alone_since: dict[Path, float] = {}
        self._just_used: dict[Path, float] = {}

    def note_moved(self, picture: Path, stamps: dict[Path, Stamp], now: float) -> None:
        """Remember the sidecars that were written after this picture, which has just left with them.

        Their exporter writes the picture first, so one that comes back alone is not for the next picture.
        """
        for file, stamp in stamps.items():
            if file != picture and stamp.modified_ns >= stamps[picture].modified_ns:
                self._just_used[file] = now

    def due(self, files: Collection[Path], pictures: Collection[Path], now: float) -> list[Path]:
        """The sidecars among `files` that have been without a picture for too long."""
        owners = {name for picture in pictures for name in (picture, picture.with_suffix(""))}
        alone = (
            file for file in files if file.suffix.lower() == ".json" and file.with_suffix("") not in owners
        )
        self._alone_since = {file: self._alone_since.get(file, now) for file in alone}
        self._just_used = {file: then for file, then in self._just_used.items() if now - then < self._give_up}
        return [
            file
            for file, since in self._alone_since.items()
            if now - since >= (self._settle if file in self._just_used else self._give_up)
            and _states_facts(file)
        ]


def _states_facts(file: Path) -> bool:
    """Whether the file is a sidecar with facts. A marks file is not, and stays for those that name it."""
    with suppress(InputError):
        return bool(read_sidecar(file)[0].values)
    return False
