"""A draft: one picture on the page, with the facts that the page has added to it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from progeny_publish.inputs.entries import Entry, Listing
from progeny_publish.inputs.selection import Selection, gather
from progeny_publish.model.config import Config
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.notes import warning
from progeny_publish.pictures.reading import inspect_file
from progeny_publish.review.form import Form
from progeny_publish.review.sketch import PLACE_FACTS, sketch_of


@dataclass(frozen=True)
class Draft:
    """A fact that the page gives takes the place of an option's or a manifest's. "" takes that away."""

    entry: Entry
    facts: Mapping[str, str] = field(default_factory=dict)  # Its teeth are in FDI notation.
    is_withdrawn: bool = False  # It was taken out of its place, whatever its sidecar or header says.
    follows: Mapping[str, int] = field(
        default_factory=dict
    )  # Each of these facts was typed for that picture.

    def stating(self, facts: Mapping[str, str]) -> "Draft":
        """A copy with these facts too."""
        return replace(self, facts={**self.facts, **facts})

    @property
    def prefix(self) -> str:
        """What stands before the name of one of its facts in a message."""
        return f"{self.entry.where}, the page's "

    def as_entry(self, form: Form) -> Entry:
        """What the flow judges: the page's facts first, then the form's and the manifest's."""
        stated = {fact: text for fact, text in self.facts.items() if text}
        sources = [Source(self.prefix, stated, notation=Notation.FDI)]
        for source in self.entry.sources:
            if source.is_shared:
                position = {"view": source.values["view"]} if source.by_position else {}
                source = replace(
                    form.source, values={**form.values, **position}, by_position=source.by_position
                )
            kept = {fact: text for fact, text in source.values.items() if fact not in self.facts}
            sources.append(replace(source, values=kept))
        # A path that a pattern reads in two ways is no fault once a person has stated what was in doubt.
        answered = {*stated, *form.values, *(PLACE_FACTS if {"view", "tooth"} & stated.keys() else ())}
        is_settled = self.entry.in_doubt and answered.issuperset(self.entry.in_doubt)
        return self.entry._replace(sources=tuple(sources), faults=() if is_settled else self.entry.faults)


def gather_loosely(selection: Selection, config: Config) -> Listing:
    """Like `gather`, but pictures that do not fit the series that was named wait in the tray."""
    try:
        return gather(selection, config.station)
    except InputError as error:
        shared = selection.shared
        if not config.station.series_named(shared.values.get("view", "")):
            raise
        values = {fact: text for fact, text in shared.values.items() if fact != "view"}
        entries, notes = gather(selection._replace(shared=replace(shared, values=values)), config.station)
        return Listing(entries, [*notes, *map(warning, str(error).splitlines())])


def drafts_of(entry: Entry, config: Config) -> Iterator[Draft]:
    """A draft for each page of the entry's file that would be published."""
    wanted = []
    with suppress(PictureError):
        wanted = [page for page in inspect_file(entry.file).pages if not page.thumbnail]
    if len(wanted) < 2 or "page" in sketch_of(entry, config).origins:
        yield Draft(entry)
    else:
        yield from (Draft(entry, {"page": str(page.position + 1)}) for page in wanted)
