"""Manifests: a `file` column, and any facts beside it."""

from pathlib import Path

from progeny_publish.inputs.folders import FileFinder
from progeny_publish.inputs.sidecars import recognise
from progeny_publish.inputs.spreadsheets import DateCell, Table, read_csv, unguarded
from progeny_publish.inputs.text_files import MIB, read_bytes
from progeny_publish.model.entries import Entry, FactsError, Fault, Listing, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.notes import warning
from progeny_publish.model.values.text import key_of, quoted

MAX_BYTES = 64 * MIB
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\3\4"
FILE, FAULTS, READ_AS = "file", "faults", "read-as"
FILL_IN = "FILL IN"  # What a written manifest says where only a person can decide.
_FILE_HEADINGS = (FILE, "filename", "filepath")
_FOR_PEOPLE = (key_of(FAULTS), key_of(READ_AS))


def read_manifest(path: Path, encoding: str = "") -> Listing:
    """An entry for each row, with that row's faults. Raises InputError if the file or its header is bad."""
    try:
        table = _read_table(path, encoding)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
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
        # A comma too many shifts every later fact into the wrong column.
        faults = [
            Fault(
                f"{row}, column {index + 1}",
                f"{quoted(cell)} has no heading above it; put quotes round a value with commas",
            )
            for index, cell in enumerate(cells[len(headings) :], len(headings))
            if cell
        ][:1]
        in_doubt = ["patient-id"] if faults else []
        cells = [unguarded(cell) if is_generated else cell for cell in cells] + [""] * (
            len(headings) - len(cells)
        )
        if any(cell and not heading for cell, heading in zip(cells, headings, strict=False)):
            notes.append(warning(f"{path} has a column without a heading, which is ignored"))
        name = cells[file_columns[0]]
        file = finder.find(name)
        if file is None:
            problem = (
                f"there is no file {quoted(name)} (paths start at the manifest's folder)"
                if name
                else "it is empty"
            )
            faults.append(Fault(f"{row}, column {headings[file_columns[0]]}", problem))
        values = {fact: cells[index] for fact, index in columns.items() if cells[index]}
        source = Source(f"{row}, column ", values, finder.folder, names.spellings, is_generated=is_generated)
        for fact, cell in list(values.items()):
            if problem := _why_no_value(fact, cell):
                faults.append(Fault.in_source(source, fact, problem))
                in_doubt.append(fact)
                del values[fact]
        file = file or (finder.folder / name if name else path)
        entries.append(Entry(file, (source,), row, tuple(faults), in_doubt=tuple(in_doubt)))
    return Listing(entries, list(dict.fromkeys(notes)))


def _why_no_value(fact: str, cell: str) -> str:
    if cell == FILL_IN:
        return f"it still says {FILL_IN}, since it was in doubt; write the right value in its place"
    if isinstance(cell, DateCell) and FACTS[fact].convention != "date-order":
        return f"the spreadsheet has turned it into the date {cell}; format the column as text"
    return ""


def _read_table(path: Path, encoding: str) -> Table | None:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_OLD_EXCEL):
        raise InputError("it is an old or password-protected Excel file; save it as plain .xlsx or CSV")
    if not data.startswith(_ZIP):
        return read_csv(data, path, _is_header, encoding)
    from progeny_publish.inputs.spreadsheets import read_workbook

    return read_workbook(data, _is_header)


def _is_header(cells: list[str]) -> bool:
    return any(key_of(cell) in _FILE_HEADINGS for cell in cells)
