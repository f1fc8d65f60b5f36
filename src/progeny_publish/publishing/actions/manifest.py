"""`--write-manifest`: a checked batch as a spreadsheet that a person can mend and then send."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from pathlib import Path
from typing import Self

from progeny_publish.inputs.manifests import FAULTS, FILE, FILL_IN, READ_AS
from progeny_publish.inputs.resolve.merge import IDENTITY, NAME_PARTS, Merged, merge
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.inputs.spreadsheets import MAX_ROWS
from progeny_publish.model.config import Station
from progeny_publish.model.entries import Fault, Source
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.facts import FACTS
from progeny_publish.model.files import real_path, whole_file
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import Note, Tell, Track, remark, warning
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.values.parsers import values_agree
from progeny_publish.model.values.text import counted, quoted
from progeny_publish.publishing.actions import Options
from progeny_publish.publishing.actions.base import Action
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Plan, Step
from progeny_publish.publishing.settings import Settings
from progeny_publish.publishing.sheet_writer import Row, as_csv, as_workbook

_SHOWN_FROM_HEADER = ("patient-id", "patient-name", "birth-date")
_ALWAYS_OFFERED = ("patient-id", "taken", "tooth")
_IDENTIFIERS = ("patient-id", "former-id", "accession", "study-id")
# Excel drops zeros in front, rounds long numbers, and reads some others as dates or powers of ten.
_ALTERED_BY_EXCEL = re.compile(r"0\d+|\d{12,}|\d+[eE]\d+|\d{1,4}([-/.]\d{1,4}){1,2}")
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")


@dataclass(frozen=True)
class WriteManifest(Action):
    """Lists every entry, with its faults, and builds no object."""

    path: Path

    reports_faults = True

    @classmethod
    def from_options(cls, options: Options) -> Self:
        path = Path(options["write-manifest"])
        if path.suffix.lower() not in (".csv", ".xlsx"):
            raise InputError(f"--write-manifest {path}: the name must end in .xlsx or .csv")
        _require_free(path)
        return cls(path)

    def run(self, plan: Plan, settings: Settings, front_end: FrontEnd) -> list[Outcome]:
        notes = _write_manifest(plan.batch, self.path, settings.config.station, front_end.track)
        outcomes = super().run(plan, settings, front_end)
        for note in notes:
            front_end.tell(note)
        return outcomes

    def outcomes(self, steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
        message = f"listed in {self.path}; nothing was sent"
        for step in steps:
            if isinstance(step, Job):
                yield step.outcome(Role.IMAGE, Status.CHECKED, message).with_notes(*step.notes)
            else:
                yield step


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and may hold corrections; give another name, or delete it")


def _write_manifest(batch: Sequence[ResolvedEntry], path: Path, station: Station, track: Track) -> list[Note]:
    """Write a new file, whole or not at all, and give notes for the user. Raises InputError."""
    maker = _RowMaker(path.parent, station)
    rows = [row for resolved in track(batch, "listing") for row in maker.rows(resolved)]
    if len(rows) > MAX_ROWS:
        raise InputError(
            f"a manifest holds at most {MAX_ROWS:,} rows; write one for each part of the archive"
        )
    headings, is_csv = _headings(batch, rows), path.suffix.lower() == ".csv"
    if is_csv:
        rows = [{heading: _inconvertible(heading, text) for heading, text in row.items()} for row in rows]
    content = as_csv(headings, rows, track) if is_csv else as_workbook("Pictures", headings, rows, track)
    try:
        with whole_file(path) as stream:
            stream.write(content)
            _require_free(path)  # Checking the batch took time, and the name may have been taken since.
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from error

    faulty = sum(1 for row in rows if row[FAULTS])
    mend = f"Mend the {faulty} with faults, and send" if faulty else "Send"
    notes = [remark(f"{path} has {counted(len(rows), 'row')}. {mend} them with --manifest.")]
    identifiers = (row.get(fact, "") for row in rows for fact in _IDENTIFIERS)
    if is_csv and (example := next(filter(_ALTERED_BY_EXCEL.fullmatch, identifiers), None)):
        words = f"Excel changes IDs such as {quoted(example)} when it opens a CSV file; write an .xlsx for it"
        notes.append(warning(words))
    return notes


def _headings(batch: Sequence[ResolvedEntry], rows: Sequence[Row]) -> list[str]:
    """There is a column for each fact that some row states or lacks."""
    used = {heading for row in rows for heading, cell in row.items() if cell}
    used.update(_ALWAYS_OFFERED, (fault.lacking for resolved in batch for fault in resolved.faults))
    return [FILE, FAULTS, *(fact for fact in FACTS if fact in used), READ_AS]


def _inconvertible(heading: str, text: str) -> str:
    """CSV has no types, so dates and teeth are spelt in a way that Excel saves again as it found them."""
    convention = FACTS[heading].convention if heading in FACTS else ""
    if convention == "date-order" and _ISO_MOMENT.fullmatch(text):
        return re.sub("[-:]", "", text).replace(" ", "T")
    if convention == "notation" and text[:1].isdigit() and not text.isdigit():
        return f"#{text}"
    return text


class _RowMaker:
    """Makes the rows of a manifest that will lie in this folder. Read again, a row gives the same job.

    A row holds the winning facts of the options, sidecars and path. What the file itself says is left to the
    file: a time from its modification or an orientation from its header would count differently as a stated
    fact. Only the header's patient is repeated, for people to check.
    """

    def __init__(self, folder: Path, station: Station) -> None:
        self._station = station
        self._real = lru_cache(maxsize=1024)(lambda folder: Path(real_path(folder)))
        self._folder = self._real(folder)

    def rows(self, resolved: ResolvedEntry) -> Iterator[Row]:
        """A row for the file, or for each of its pages. A fault stays one until its row is mended."""
        merged = merge(resolved.sources, self._station)
        row = {FILE: self._path(resolved.entry.file), FAULTS: _faults(resolved)}
        row |= _patient_in_header(resolved)
        row |= {fact: self._text(fact, source, merged) for fact, source in merged.origins.items()}
        row |= _reading_rules(resolved, merged)
        row |= dict.fromkeys([*resolved.entry.in_doubt, *_disputed(resolved, merged, self._station)], FILL_IN)
        _state_name_once(row)
        job = resolved.shown_job
        if (
            job and job.habit and job.habit.rotate
        ):  # A row belongs to no series, so it states the series' turn.
            row["rotate"] = str(job.habit.rotate)
        jobs = {job.page: job for job in resolved.jobs}
        if len(resolved.pages) > 1:
            for page in resolved.pages:
                yield {**row, "page": str(page.position + 1), READ_AS: _read_as(jobs.get(page.position))}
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


def _patient_in_header(resolved: ResolvedEntry) -> Row:
    """The header's patient, without any value that holds a ?, which may stand for a lost letter.

    Repeated in a row, such a name would count as the user's correction of the header, and change the object.
    Nor is anything repeated that has given way to the patient with the new ID.
    """
    header = resolved.header
    stated = header.values if header else {}
    if resolved.facts.former_id:
        stated = {fact: text for fact, text in stated.items() if resolved.origins.get(fact) is header}
    return {fact: stated[fact] for fact in _SHOWN_FROM_HEADER if fact in stated and "?" not in stated[fact]}


def _reading_rules(resolved: ResolvedEntry, merged: Merged) -> Row:
    """The facts that say how to read the others, and the sidecars."""
    rules = {}
    for fact in ("notation", "date-order"):
        stated = [source.values[fact] for source in resolved.sources if fact in source.values]
        rules[fact] = stated[0] if stated else str(merged.facts[fact] or "")
    # An encoding that a sidecar states stays out of the row. In a row it would also decide how the sidecars
    # are decoded, which it does not do in a sidecar.
    given = (source.values.get("encoding") for source in resolved.entry.given)
    return {**rules, "encoding": next(filter(None, given), "")}


def _disputed(resolved: ResolvedEntry, merged: Merged, station: Station) -> Iterator[str]:
    """The facts whose fault would vanish if only the winning value were written."""
    if not resolved.faults:
        return
    if resolved.is_unlisted:  # Under the new numbering, the old ID may be someone else's.
        yield "patient-id"
    everything = merge([*resolved.sources, *filter(None, [resolved.header])], station, header=resolved.header)
    for fact in IDENTITY:
        stated = [found[fact] for _, found in everything.stated if found.get(fact)]
        if not all(values_agree(fact, one, other) for one, other in combinations(stated, 2)):
            yield fact
    for source in resolved.entry.given:
        for fact in source.values:
            if _is_blamed(source, fact, merged.faults) and not _fails_in_a_row(
                fact, source, resolved, merged
            ):
                yield fact
        # A picture that contradicts its place in a series is refused, while a row would overrule it.
        if source.by_position and _is_blamed(source, "view", resolved.faults):
            yield "view"


def _is_blamed(source: Source, fact: str, faults: Sequence[Fault]) -> bool:
    return any(fault.fact == fact and fault.sources[:1] == (source,) for fault in faults)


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
    kind = f"a {job.kind}" if job.kept_name else ""
    return " | ".join(filter(None, (kind, job.place, taken, *warnings)))
