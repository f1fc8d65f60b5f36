"""An entry: one file to publish, before and after its facts are resolved."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.entries import Fault, Source
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import DEFAULT_KIND, Kind
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome

_NO_FACTS = Facts({})


class Entry(NamedTuple):
    """A file, with the facts that were given for it."""

    file: Path
    sources: tuple[Source, ...] = ()  # The first one wins.
    row: str = ""  # This is its place in a manifest.
    faults: tuple[Fault, ...] = ()
    answers: Source | None = None  # They were typed at a prompt, and only fill gaps.
    folder: Path | None = None  # The user named this folder, and the file was found beneath it.
    path_facts: Source | None = None  # A pattern found them. They rank below the sidecars.
    in_doubt: tuple[str, ...] = ()  # Its `faults` leave these facts for a person to state.

    @property
    def given(self) -> tuple[Source, ...]:
        """The sources that are known without opening a file."""
        return (*self.sources, self.path_facts) if self.path_facts else self.sources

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
    sources: Sequence[Source] = ()  # They are the options, the row, the sidecars and the path, by rank.
    header: Source | None = None
    pages: Sequence[int] = ()  # They are those to publish, counted from 1, even where faults leave no job.
    size: Size = (0, 0)  # It is the first page's, as stored.
    kind: Kind = DEFAULT_KIND  # It is the likely one, even where faults leave no job.

    def locate(self, fact: str) -> str:
        """Where a person must go to correct this fact for this entry alone."""
        source = self.origins.get(fact)
        return source.locate(fact) if source and not source.is_shared else self.entry.where
