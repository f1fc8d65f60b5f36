"""What was understood about a picture, as rows of a manifest that say the same when they are read.

A row holds the winning facts of the options, sidecars and path. What the file itself says is left to the
file: a time from its modification or an orientation from its header would count differently as a stated
fact. Only the header's patient is repeated, for people to check.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from pathlib import Path

from progeny_publish.inputs.entries import ResolvedEntry
from progeny_publish.inputs.manifests import FAULTS, FILE, FILL_IN, READ_AS
from progeny_publish.inputs.resolve.merge import IDENTITY, NAME_PARTS, Merged, merge
from progeny_publish.model.config import Station
from progeny_publish.model.entries import Source
from progeny_publish.model.facts import FACTS
from progeny_publish.model.files import real_path
from progeny_publish.model.job import Job
from progeny_publish.model.values.parsers import values_agree

Row = dict[str, str]
"""The text of each cell, by its heading."""

_SHOWN_FROM_HEADER = ("patient-id", "patient-name", "birth-date")


class RowMaker:
    """Makes the rows of a manifest that will lie in this folder."""

    def __init__(self, folder: Path, station: Station) -> None:
        self._station = station
        self._real = lru_cache(maxsize=1024)(lambda folder: Path(real_path(folder)))
        self._folder = self._real(folder)

    def rows(self, resolved: ResolvedEntry) -> Iterator[Row]:
        """A row for the file, or for each of its pages. A fault stays one until its row is mended."""
        merged = merge(resolved.sources, self._station)
        row = {FILE: self._path(resolved.entry.file), FAULTS: _faults(resolved)}
        row |= _patient_in(resolved.header)
        row |= {fact: self._text(fact, source, merged) for fact, source in merged.origins.items()}
        row |= _reading_rules(resolved, merged)
        row |= dict.fromkeys([*resolved.entry.in_doubt, *_disputed(resolved, merged, self._station)], FILL_IN)
        _state_name_once(row)
        jobs = {job.page + 1: job for job in resolved.jobs}
        if len(resolved.pages) > 1:
            for page in resolved.pages:
                yield {**row, "page": str(page), READ_AS: _read_as(jobs.get(page))}
        else:
            yield {**row, READ_AS: _read_as(next(iter(resolved.jobs), None))}

    def _path(self, file: Path) -> str:
        """Relative if the file is beneath the manifest's folder, so that the two can move together."""
        whole = self._real(file.parent) / file.name
        return (whole.relative_to(self._folder) if whole.is_relative_to(self._folder) else whole).as_posix()

    def _text(self, fact: str, source: Source, merged: Merged) -> str:
        """The fact as it was written, unless its meaning depends on where it was written."""
        value, notation = merged.facts[fact], merged.facts.notation
        if isinstance(value, Path):
            return self._path(value)
        if value and FACTS[fact].convention == "date-order":
            return str(value)
        if value and FACTS[fact].convention == "notation" and notation and "notation" in source.values:
            return ",".join(tooth.name(notation) for tooth in value)
        return source.values[fact]


def _patient_in(header: Source | None) -> Row:
    """The header's patient, without any value that holds a ?, which may stand for a lost letter.

    Repeated in a row, such a name would count as the user's correction of the header, and change the object.
    """
    stated = header.values if header else {}
    return {fact: stated[fact] for fact in _SHOWN_FROM_HEADER if fact in stated and "?" not in stated[fact]}


def _reading_rules(resolved: ResolvedEntry, merged: Merged) -> Row:
    """The facts that say how to read the others, and the sidecars."""
    rules = {}
    for fact in ("notation", "date-order"):
        stated = [source.values[fact] for source in resolved.sources if fact in source.values]
        rules[fact] = stated[0] if stated else str(merged.facts[fact] or "")
    # An encoding that a sidecar states stays out of the row. There it would also decide how the sidecars
    # are decoded, which it does not do in a sidecar.
    given = (source.values.get("encoding") for source in resolved.entry.given)
    return {**rules, "encoding": next(filter(None, given), "")}


def _disputed(resolved: ResolvedEntry, merged: Merged, station: Station) -> Iterator[str]:
    """The facts whose fault would vanish if only the winning value were written."""
    if not resolved.faults:
        return
    everything = merge([*resolved.sources, *filter(None, [resolved.header])], station)
    for fact in IDENTITY:
        stated = [found[fact] for _, found in everything.stated if found.get(fact)]
        if not all(values_agree(fact, one, other) for one, other in combinations(stated, 2)):
            yield fact
    faulty = {fault.where for fault in merged.faults}
    for source in resolved.entry.given:
        for fact in source.values:
            if source.locate(fact) in faulty and not _fails_in_a_row(fact, source, resolved, merged):
                yield fact
        # A picture that contradicts its place in a series is refused, while a row would overrule it.
        if source.by_position and any(
            fault.where.endswith(source.locate("view")) for fault in resolved.faults
        ):
            yield "view"


def _fails_in_a_row(fact: str, source: Source, resolved: ResolvedEntry, merged: Merged) -> bool:
    """Whether this faulty text is written in the row, and is read there by the same convention."""
    convention = FACTS[fact].convention
    own = source.values.get(convention)
    is_read_alike = not own or own == _reading_rules(resolved, merged)[convention]
    return merged.origins.get(fact) is source and is_read_alike


def _state_name_once(row: Row) -> None:
    """Keep the name's parts if they make up the name, and otherwise the whole name."""
    family, given = (row.get(part, "") for part in NAME_PARTS)
    if FILL_IN in (family, given) or row.get("patient-name") == f"{family}^{given}":
        row.pop("patient-name", None)
    else:
        for part in NAME_PARTS:
            row.pop(part, None)


def _faults(resolved: ResolvedEntry) -> str:
    if resolved.unreadable and not resolved.faults:
        return resolved.unreadable.message
    # The row names the file already.
    where = resolved.entry.where
    lines = (str(fault).removeprefix(f"{where}: ").removeprefix(f"{where}, ") for fault in resolved.faults)
    return " | ".join(dict.fromkeys(lines))


def _read_as(job: Job | None) -> str:
    if job is None:
        return ""
    taken = f"taken {job.taken.day}"
    if job.taken_is_file_time:
        taken += " (the file's modification time)"
    warnings = [str(note) for note in job.notes if note.is_warning]
    return " | ".join(filter(None, (job.place, taken, *warnings)))
