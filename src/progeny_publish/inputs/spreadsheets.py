"""Spreadsheet files: reading a table from CSV, TSV or .xlsx, and guarding against formula injection."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from progeny_publish.inputs.text_files import MIB, read_bytes, to_text
from progeny_publish.model.errors import InputError, PublishError, reason
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.values.text import tidy

MAX_ROWS = 500_000
_MAX_BYTES = 64 * MIB
_MAX_HEADER_ROW = 50
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\3\4"

_DELIMITERS = ",;\t|"
_FILE_NAME = re.compile(r"\w\.[A-Za-z]\w{2,3}\b")

_MAX_UNPACKED_BYTES = 512 * MIB
_MAX_COLUMNS = 256
# A formula with no stored result. openpyxl reads such a cell as empty, which would lose a fact silently.
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]* t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
_HIDES_ROWS = warning("the workbook hides or filters rows, but every row of the list is read")
_NUMBER_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|([-0#/ ()])')

# A spreadsheet that expects another delimiter starts a cell after each of these characters.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA_AHEAD = r"""(?=['"\s]*[-=+@\uff0b\uff0d\uff1d\uff20])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA_AHEAD)
_GUARDED = re.compile(f"{_CELL_START}'{_FORMULA_AHEAD}")

_IsHeader = Callable[[list[str]], bool]
Row = tuple[int, list[str]]  # The row's number in the spreadsheet, and its cells.


class DateCell(str):
    """The text of a cell that is stored as a date. Excel turns teeth such as 3-1 into a date unasked."""


class Table(NamedTuple):
    """A header, and the rows beneath it that are not empty."""

    header: Row
    rows: list[Row]
    warnings: tuple[Note, ...]


def read_table(path: Path, is_header: _IsHeader, encoding: str) -> Table | None:
    """The table in a CSV, TSV or .xlsx file, or None if no row is a header. Raises InputError."""
    try:
        data = read_bytes(path, _MAX_BYTES)
        if data.startswith(_OLD_EXCEL):
            raise InputError("it is an old or password-protected Excel file; save it as plain .xlsx or CSV")
        if data.startswith(_ZIP):
            return _read_workbook(data, is_header)
        return _read_csv(data, path, is_header, encoding)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def swallows_rows(cells: list[str]) -> bool:
    """Whether stray quotes have joined several rows, so that a cell has a row's delimiters per line."""
    return len(cells) > 1 and any(
        cell.count(delimiter) == cell.count("\n") * (len(cells) - 1)
        for cell in cells
        if "\n" in cell
        for delimiter in _DELIMITERS
    )


def _read_csv(data: bytes, path: Path, is_header: _IsHeader, encoding: str) -> Table | None:
    text, warnings = to_text(data, path, encoding)
    return _find_table(_csv_rows(text, _delimiter(text, is_header)), is_header, warnings)


def _read_workbook(data: bytes, is_header: _IsHeader) -> Table | None:
    """The table on the one visible sheet that has a header, or None. Raises InputError."""
    from openpyxl import load_workbook

    try:
        warnings = _check_archive(data)
        sheets: list[Any] = list(load_workbook(BytesIO(data), read_only=True, data_only=True).worksheets)
        tables = {
            sheet.title: _find_table(_sheet_rows(sheet), is_header, warnings)
            for sheet in sheets
            if sheet.sheet_state == "visible"
        }
    except PublishError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"the file is not a readable .xlsx workbook ({reason(error)}); save it again"
        ) from error
    found = {title: table for title, table in tables.items() if table}
    if len(found) > 1:
        raise InputError(f"several sheets hold a list ({', '.join(found)}); keep one")
    return next(iter(found.values()), None)


def guarded(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet could take it for the start of a formula."""
    return _UNGUARDED.sub(r"\1'", text)


def unguarded(text: str) -> str:
    """Undo `guarded`. Text with no guard is returned as the same object, so a DateCell stays one."""
    return _GUARDED.sub(r"\1", text) if _GUARDED.search(text) else text


def _find_table(
    cells: Iterable[list[str]], is_header: _IsHeader, warnings: tuple[Note, ...] = ()
) -> Table | None:
    """The table that starts at the first header, or None if the first rows hold none."""
    numbered = enumerate(cells, 1)
    header = next((row for row in islice(numbered, _MAX_HEADER_ROW) if is_header(row[1])), None)
    if header is None:
        return None
    rows = list(islice((row for row in numbered if any(row[1]) and row[1] != header[1]), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise InputError(f"the table is over the limit of {MAX_ROWS:,} rows; split it")
    return Table(header, rows, warnings)


def _delimiter(text: str, is_header: _IsHeader) -> str:
    """The delimiter that gives the header the most columns."""
    lines = text[:MIB].splitlines()[:_MAX_HEADER_ROW]

    def width(delimiter: str) -> int:
        rows = (
            next(csv.reader([line[:65536]], delimiter=delimiter, skipinitialspace=True), []) for line in lines
        )
        return len(next(filter(is_header, rows), []))

    return max(_DELIMITERS, key=width)


def _csv_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = StringIO(re.sub(r'\A"?sep=."?\r?\n', "", text.rstrip("\x1a")), newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for row in reader:
            # A stray quote would swallow the rows after it into one cell.
            if len(record := lines[start : reader.line_num]) > 1:
                next(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
                swallowed = (line for cell in row for line in cell.splitlines()[1:])
                if any(
                    line.count(delimiter) >= len(row) - 1 and _FILE_NAME.search(line) for line in swallowed
                ):
                    raise csv.Error
            start = reader.line_num
            yield [_csv_cell(cell) for cell in row]
    except csv.Error:
        raise InputError(
            f"line {start + 1} has a quotation mark that is not closed, or an enormous cell"
        ) from None


def _csv_cell(cell: str) -> str:
    cell = tidy(cell)
    # Exporters write ="007" so that Excel keeps the zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and len(cell) > 2 else cell


def _check_archive(data: bytes) -> tuple[Note, ...]:
    """Check the raw XML for what openpyxl does not report when it streams a sheet, and return warnings."""
    from zipfile import ZipFile

    with ZipFile(BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"the workbook unpacks to over the limit of {_MAX_UNPACKED_BYTES // MIB} MiB; save it as CSV"
            )
        hides_rows = False
        for sheet in (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")):
            if found := _UNCALCULATED.search(sheet):
                cell = found[1].decode()
                raise InputError(
                    f"cell {cell} holds a formula with no result; open and save the file in Excel"
                )
            hides_rows |= bool(_HIDDEN_ROW.search(sheet))
    return (_HIDES_ROWS,) if hides_rows else ()


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong extent, which would hide rows.
    return ([_sheet_cell(cell) for cell in row[:_MAX_COLUMNS]] for row in sheet.iter_rows())


def _sheet_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return DateCell(value.date() if value.time() == time() else value.isoformat(" ", "seconds"))
    if isinstance(value, bool) or not isinstance(value, int | float):
        # openpyxl undoes this escape in shared strings only.
        return "" if value is None else tidy(str(value).replace("_x005F_", "_"))
    if abs(value) >= 1e15:  # Excel keeps only 15 digits, so show that the number is rounded.
        return f"{value:E}"
    if value % 1:
        return f"{value:.15g}"
    return _as_formatted(str(int(value)), cell.number_format)


def _as_formatted(digits: str, number_format: str) -> str:
    """Apply a digit mask: 12 in the format "P"0000 is P0012. Other number formats are ignored."""
    if "0" not in number_format or _NUMBER_FORMAT_PART.sub("", number_format):
        return digits
    parts = _NUMBER_FORMAT_PART.findall(number_format)
    places = [number for number, (_, _, sign) in enumerate(parts) if sign in ("0", "#")]
    shown = ["".join(part) for part in parts]
    for number in reversed(places):
        taken = digits if number == places[0] else digits[-1:]
        shown[number], digits = taken or shown[number].strip("#"), digits[:-1]
    return "".join(shown).strip() if places else digits
