"""An entry: one file to publish, with the facts that were given for it."""

from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.facts import Fault, Source


class Entry(NamedTuple):
    file: Path
    sources: tuple[Source, ...] = ()  # the first wins
    row: str = ""  # its place in a manifest
    faults: tuple[Fault, ...] = ()
    answers: Source | None = None  # typed at a prompt; they fill gaps only

    @property
    def where(self) -> str:
        return f"{self.row} ({self.file.name})" if self.row else str(self.file)


class Listing(NamedTuple):
    entries: list[Entry]
    notes: list[str]
