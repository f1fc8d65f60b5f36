"""From what a command names to the entries of a batch."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from progeny_publish.inputs.entries import Entry, Listing
from progeny_publish.inputs.folders import list_pictures
from progeny_publish.inputs.series import in_series_order, mount
from progeny_publish.model.anatomy import FMX
from progeny_publish.model.config import Station
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Source
from progeny_publish.model.text import counted


def gather(paths: Iterable[str | Path], manifest: Path | None, shared: Source, station: Station) -> Listing:
    """`shared` holds the facts that were given for every picture."""
    named, notes = list_pictures(paths)
    rows: list[Entry] = []
    if manifest:
        from progeny_publish.inputs.manifests import read_manifest

        listed = read_manifest(manifest)
        rows, notes = listed.entries, notes + listed.notes
    entries = named + rows
    if not entries:
        raise InputError("; ".join(["no pictures were found there", *notes]))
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
        for entry, view in mount(in_series_order(named) + rows, station.fmx_order)
    ]
    return Listing(mounted, notes)
