"""From what a user selects to the entries of a batch."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.entries import Entry, Listing
from progeny_publish.inputs.folders import list_pictures
from progeny_publish.inputs.merge import stated_encoding
from progeny_publish.inputs.patterns import Pattern
from progeny_publish.inputs.series import assign_views, in_series_order
from progeny_publish.model.config import Station
from progeny_publish.model.errors import InputError
from progeny_publish.model.progress import Track, untracked
from progeny_publish.model.sources import Source
from progeny_publish.model.text import counted


class Selection(NamedTuple):
    """What a user asks to publish."""

    paths: Iterable[str | Path]  # They are files, folders and wildcards.
    shared: Source  # It holds the facts that were given for every picture.
    manifest: Path | None = None
    patterns: Sequence[Pattern] = ()  # They apply to the paths, and not to the manifest's rows.
    folder: Path | None = None  # The paths were found beneath it, as if the user had named it.


def gather(selection: Selection, station: Station, track: Track = untracked) -> Listing:
    """An entry for each selected picture, in the order of sending. Raises InputError if there is none."""
    paths, shared, manifest = list(selection.paths), selection.shared, selection.manifest
    if selection.patterns and not paths:
        raise InputError("--pattern needs a folder or pictures; it does not apply to the rows of a manifest")
    named, notes = list_pictures(paths, track, every_path=bool(selection.patterns))
    if selection.folder:
        named = [entry._replace(folder=selection.folder) for entry in named]
    if selection.patterns:
        from progeny_publish.inputs.path_facts import with_path_facts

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
        return Listing([entry._replace(sources=(shared, *entry.sources)) for entry in entries], notes)

    if len(entries) != len(views):
        raise InputError(
            f"{shared.locate('view')} {name} takes exactly {len(views)} pictures, and got "
            f"{counted(len(entries), 'picture')}; name other series view by view in a manifest"
        )
    mounted = [
        entry._replace(
            sources=(
                replace(shared, values={**shared.values, "view": view.name}, by_position=True),
                *entry.sources,
            )
        )
        for entry, view in assign_views(in_series_order(named) + rows, views)
    ]
    return Listing(mounted, notes)
