"""An entry: one file to publish, before and after its facts are resolved."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.sources import Fault, Source

_NO_FACTS = Facts({})


class Entry(NamedTuple):
    """A file, with the facts that were given for it."""

    file: Path
    sources: tuple[Source, ...] = ()  # The first one wins.
    row: str = ""  # This is its place in a manifest.
    faults: tuple[Fault, ...] = ()
    answers: Source | None = None  # They were typed at a prompt, and only fill gaps.

    @property
    def where(self) -> str:
        """How a message names the entry."""
        return f"{self.row} ({self.file.name})" if self.row else str(self.file)


class Listing(NamedTuple):
    """The entries that were found, and notes on what was passed over."""

    entries: list[Entry]
    notes: list[Note]


@dataclass(slots=True)
class ResolvedEntry:
    """What became of an entry: a job for each page, or faults, or the outcome of an unreadable file."""

    entry: Entry
    jobs: list[Job] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    unreadable: Outcome | None = None
    origins: dict[str, Source] = field(default_factory=dict)  # They are the winning source of each fact.
    facts: Facts = _NO_FACTS
    sides: tuple[int, ...] = ()  # They are the first page's width and height, the shorter first.

    def locate(self, fact: str) -> str:
        """Where a person must go to correct this fact for this entry alone."""
        source = self.origins.get(fact)
        return source.locate(fact) if source and not source.is_shared else self.entry.where
