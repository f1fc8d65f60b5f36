"""Manifests: a `file` column, and any facts beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import FileFinder
from progeny_publish.inputs.sidecars import recognise
from progeny_publish.inputs.spreadsheets import DateCell, read_table, unguarded
from progeny_publish.model.entries import Entry, FactsError, Fault, Listing, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.notes import warning
from progeny_publish.model.values.text import key_of, quoted

FILE, FAULTS, READ_AS = "file", "faults", "read-as"
FILL_IN = "FILL IN"  # What a written manifest says where only a person can decide.
_FILE_HEADINGS = (FILE, "filename", "filepath")
_FOR_PEOPLE = (key_of(FAULTS), key_of(READ_AS))


def read_manifest(path: Path, encoding: str = "") -> Listing:
    """An entry for each row, with that row's faults. Raises InputError if the file or its header is bad."""
    table = read_table(path, _is_header, encoding)
    if table is None:
        raise InputError(f"{path}: no heading 'file' was found; the column that names the pictures needs it")
    number, headings = table.header
    file_columns = [index for index, heading in enumerate(headings) if key_of(heading) in _FILE_HEADINGS]
    others = [heading for index, heading in enumerate(headings) if heading and index != file_columns[0]]
    others = [heading for heading in others if key_of(heading) not in _FOR_PEOPLE]
    names = recognise(others, f"{path} row {number}, column ")
    if len(file_columns) > 1:
        names.faults.append(Fault(f"{path} row {number}", "two columns name files; keep one"))
    if names.faults:
        raise FactsError(names.faults)

    columns = {fact: headings.index(heading) for fact, heading in names.spellings.items()}
    # In any other manifest, an apostrophe is the user's own text.
    is_generated = key_of(READ_AS) in map(key_of, headings)
    finder, notes, entries = FileFinder(path.parent), [*table.warnings, *names.warnings], []
    for number, cells in table.rows:
        row = f"{path} row {number}"
        cells = [unguarded(cell) if is_generated else cell for cell in cells]
        source, faults, in_doubt = read_row(row, cells, headings, columns, finder.folder)
        if any(cell and not heading for cell, heading in zip(cells, headings, strict=False)):
            notes.append(warning(f"{path} has a column without a heading, which is ignored"))
        name = cells[file_columns[0]] if file_columns[0] < len(cells) else ""
        file = finder.find(name)
        if file is None:
            problem = (
                f"there is no file {quoted(name)} (paths start at the manifest's folder)"
                if name
                else "it is empty"
            )
            faults.append(Fault(f"{row}, column {headings[file_columns[0]]}", problem))
        file = file or (finder.folder / name if name else path)
        sources = (replace(source, is_generated=is_generated),)
        entries.append(Entry(file, sources, row, tuple(faults), in_doubt=tuple(in_doubt)))
    return Listing(entries, list(dict.fromkeys(notes)))


class RowFacts(NamedTuple):
    """The facts in a row of a manifest or a patient list, without those that its faults leave in doubt."""

    source: Source
    faults: list[Fault]
    in_doubt: list[str]


def read_row(
    where: str, cells: Sequence[str], headings: Sequence[str], columns: Mapping[str, int], folder: Path
) -> RowFacts:
    """`columns` gives the column of each fact. A row may end before its last columns."""
    values = {fact: cells[index] for fact, index in columns.items() if index < len(cells) and cells[index]}
    spellings = {fact: headings[index] for fact, index in columns.items()}
    row = RowFacts(Source(f"{where}, column ", values, folder, spellings), [], [])
    # A comma too many shifts every later fact into the wrong column.
    if surplus := next((index for index in range(len(headings), len(cells)) if cells[index]), None):
        problem = f"{quoted(cells[surplus])} has no heading above it; put quotes round a value with commas"
        row.faults.append(Fault(f"{where}, column {surplus + 1}", problem))
        row.in_doubt.append("patient-id")
    for fact, cell in list(values.items()):
        if problem := _why_no_value(fact, cell):
            row.faults.append(Fault.in_source(row.source, fact, problem))
            row.in_doubt.append(fact)
            del values[fact]
    return row


def _why_no_value(fact: str, cell: str) -> str:
    if cell == FILL_IN:
        return f"it still says {FILL_IN}, since it was in doubt; write the right value in its place"
    if isinstance(cell, DateCell) and FACTS[fact].convention != "date-order":
        return f"the spreadsheet has turned it into the date {cell}; format the column as text"
    return ""


def _is_header(cells: list[str]) -> bool:
    return any(key_of(cell) in _FILE_HEADINGS for cell in cells)
