"""From what a user selects to the entries of a batch, with the views of a named series."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import list_pictures, natural
from progeny_publish.inputs.patterns import Pattern, with_path_facts
from progeny_publish.inputs.resolve.merge import stated_encoding
from progeny_publish.model.config import Station
from progeny_publish.model.dental.anatomy import View
from progeny_publish.model.entries import Entry, FactsError, Fault, Listing, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.notes import Track, untracked
from progeny_publish.model.values.text import counted, key_of, words_of
from progeny_publish.pictures.formats import FileStart


class Selection(NamedTuple):
    """What a user asks to publish."""

    paths: Iterable[str | Path]  # Files, folders and wildcards.
    shared: Source  # The facts that were given for every picture.
    manifest: Path | None = None
    patterns: Sequence[Pattern] = ()  # Patterns apply to the paths, and not to the manifest's rows.
    folder: Path | None = None  # The folder above the paths, which counts as if the user had named it.


def gather(selection: Selection, station: Station, track: Track = untracked) -> Listing:
    """An entry for each selected picture, in the order of sending. Raises InputError if there is none."""
    paths, shared, manifest = list(selection.paths), selection.shared, selection.manifest
    if selection.patterns and not paths:
        raise InputError("--pattern needs a folder or pictures; it does not apply to the rows of a manifest")
    named, notes = list_pictures(paths, track, every_path=bool(selection.patterns), shared=shared)
    if selection.folder:
        named = [replace(entry, folder=selection.folder) for entry in named]
    if selection.patterns:
        named = [with_path_facts(entry, selection.patterns) for entry in track(named, "matching")]
    rows: list[Entry] = []
    if manifest:
        from progeny_publish.inputs.manifests import read_manifest

        listed = read_manifest(manifest, stated_encoding([shared]))
        rows, notes = listed.entries, notes + listed.notes
    entries = named + rows
    if not entries:
        raise InputError("; ".join(["no pictures were found there", *map(str, notes)]))
    name = shared.values.get("view", "")
    views = station.series_named(name) if name else None
    if views is None:
        return Listing([replace(entry, sources=(shared, *entry.sources)) for entry in entries], notes)

    # A document or a model has no place in a series.
    viewless = replace(shared, values={fact: text for fact, text in shared.values.items() if fact != "view"})
    wrapped = [entry for entry in entries if FileStart(entry.file).wrapped_kind]
    named, rows, entries = (
        [each for each in group if each not in wrapped] for group in (named, rows, entries)
    )
    if len(entries) != len(views):
        raise InputError(
            f"{shared.locate('view')} {name} takes exactly {len(views)} pictures, and got "
            f"{counted(len(entries), 'picture')}; name other series view by view in a manifest"
        )
    mounted = [
        replace(
            entry,
            sources=(
                replace(shared, values={**shared.values, "view": view.name}, by_position=True),
                *entry.sources,
            ),
            series=name,
        )
        for entry, view in assign_views(in_series_order(named) + rows, views)
    ]
    return Listing(mounted + [replace(entry, sources=(viewless, *entry.sources)) for entry in wrapped], notes)


_OPPOSITES = {"right": "left", "left": "right", "upper": "lower", "lower": "upper"}


def in_series_order(entries: Sequence[Entry]) -> list[Entry]:
    """The order given, unless it is that of a shell's *, which gives 1, 10, 11, ..., 2."""
    ordered = _by_number(entries) if _in_shell_order(entries) else list(entries)
    if doubt := _wildcard_among(ordered) or _retake_among(ordered):
        raise InputError(f"the order of the series is in doubt: {doubt}, or list the pictures in a manifest")
    return ordered


def assign_views(entries: Sequence[Entry], views: Sequence[View]) -> list[tuple[Entry, View]]:
    """Each picture with its view, unless its file is named for the other side or jaw."""
    mounted = list(zip(entries, views, strict=True))
    words = [words_of(entry.file.stem) for entry in entries]
    in_every_name = set.intersection(*words)  # Such a word may be the patient's name.
    faults = []
    for (entry, view), found in zip(mounted, words, strict=True):
        said = found - in_every_name
        if any(_OPPOSITES.get(word) in said and word not in said for word in view.name.split("-")):
            advice = "number the files in the order of the series, or give each its view"
            faults.append(
                Fault(
                    entry.where,
                    f"its name contradicts its place, {view.name}; {advice}",
                    fact="view",
                    entry=entry,
                )
            )
    if faults:
        raise FactsError(faults)
    return mounted


def _wildcard_among(entries: Sequence[Entry]) -> str | None:
    """Words for an error if a shell has sorted some names. Two names prove nothing: 10, 9 may count down."""
    for trio in zip(entries, entries[1:], entries[2:], strict=False):
        if _in_shell_order(trio) and list(trio) != _by_number(trio):
            return (
                f"{', '.join(entry.file.name for entry in trio)} is how a shell sorts, and not how the "
                'pictures are numbered. Put each wildcard in quotes, as in "pa*.png"'
            )
    return None


def _retake_among(entries: Sequence[Entry]) -> str | None:
    """A deleted picture leaves a gap in a count, and every later one would move up a place."""
    pairs = list(pairwise(entry.file for entry in entries))
    steps = [_step(*pair) for pair in pairs]
    is_count = steps.count(1) >= len(steps) * 2 / 3 and not any(step and step < 0 for step in steps)
    for (first, second), step in zip(pairs, steps, strict=True):
        if is_count and step in (0, 2, 3):  # A wider gap, as in 7, 11, starts a new row of the mount.
            return (
                f"{second.name} follows {first.name}, so a retake may be out of place. "
                "Number the files without gaps or repeats"
            )
    return None


def _step(first: Path, second: Path) -> int | None:
    """How far the number goes up from one name to the next; 0 from 5.png to 5 (2).png."""
    if re.match(rf"{re.escape(first.stem)}(?![0-9])", second.stem):
        return 0
    runs = (re.split("([0-9]+)", file.stem) for file in (first, second))
    for index, (before, after) in enumerate(zip(*runs, strict=False)):
        if before != after:
            return int(after) - int(before) if index % 2 else None
    return None


def _in_shell_order(entries: Sequence[Entry]) -> bool:
    """By code point, or as most locales sort."""
    names = [str(entry.file) for entry in entries]
    return names in (sorted(names), sorted(names, key=key_of))


def _by_number(entries: Sequence[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: natural(entry.file))
