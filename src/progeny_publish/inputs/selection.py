"""From what a user selects to the entries of a batch."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.entries import Entry, Listing
from progeny_publish.inputs.folders import list_pictures
from progeny_publish.inputs.merge import stated_encoding
from progeny_publish.inputs.series import assign_views, in_series_order
from progeny_publish.model.anatomy import FMX
from progeny_publish.model.config import Station
from progeny_publish.model.errors import InputError
from progeny_publish.model.sources import Source
from progeny_publish.model.text import counted


class Selection(NamedTuple):
    """What a user asks to publish."""

    paths: Iterable[str | Path]  # They are files, folders and wildcards.
    shared: Source  # It holds the facts that were given for every picture.
    manifest: Path | None = None


def gather(selection: Selection, station: Station) -> Listing:
    """An entry for each selected picture, in the order of sending. Raises InputError if there is none."""
    paths, shared, manifest = selection
    named, notes = list_pictures(paths)
    rows: list[Entry] = []
    if manifest:
        from progeny_publish.inputs.manifests import read_manifest

        listed = read_manifest(manifest, stated_encoding([shared]))
        rows, notes = listed.entries, notes + listed.notes
    entries = named + rows
    if not entries:
        raise InputError("; ".join(["no pictures were found there", *map(str, notes)]))
    if shared.values.get("view", "").lower() != FMX:
        return Listing([entry._replace(sources=(shared, *entry.sources)) for entry in entries], notes)

    if len(entries) != len(station.fmx_order):
        raise InputError(
            f"{shared.locate('view')} fmx takes exactly {len(station.fmx_order)} pictures, and got "
            f"{counted(len(entries), 'picture')}; name other series view by view in a manifest"
        )
    mounted = [
        entry._replace(
            sources=(
                replace(shared, values={**shared.values, "view": view.name}, by_position=True),
                *entry.sources,
            )
        )
        for entry, view in assign_views(in_series_order(named) + rows, station.fmx_order)
    ]
    return Listing(mounted, notes)
