"""Rows of text from CSV, TSV and .xlsx files, as spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from progeny_publish.inputs.textfiles import MIB, read_bytes, to_text
from progeny_publish.model.errors import InputError, PublishError, reason
from progeny_publish.model.text import tidy

MAX_BYTES = 64 * MIB
MAX_ROWS = 500_000
_MAX_UNPACKED_BYTES = 512 * MIB
_MAX_COLUMNS = 256
_HEADER_WITHIN = 50
_DELIMITERS = ",;\t|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# openpyxl would read such a cell as empty, and so lose a fact without a word.
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]* t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_FILE_NAME = re.compile(r"\w\.[A-Za-z]\w{2,3}\b")
_MASK_PART = re.compile(r'"([^"]*)"|\\(.)|([-0#/ ()])')

IsHeader = Callable[[list[str]], bool]
Row = tuple[int, list[str]]  # its number in the spreadsheet, and its cells


class DateCell(str):
    """The text of a cell that the spreadsheet holds as a date, as it does with 3-1 unless told otherwise."""


class Table(NamedTuple):
    header: Row
    rows: list[Row]
    warnings: tuple[str, ...]


def read_table(path: Path, is_header: IsHeader) -> Table | None:
    """The header and the filled rows beneath it. None if no row near the top is a header."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_OLD_EXCEL):
        raise InputError("it is an old or password-protected Excel file; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\3\4"):
        return _workbook(data, is_header)
    text, warnings = to_text(data, path)
    tables = (
        _table(_csv_rows(text, delimiter), is_header, warnings) for delimiter in _delimiters(text, is_header)
    )
    return next(tables, None)


def _table(cells: Iterable[list[str]], is_header: IsHeader, warnings: tuple[str, ...]) -> Table | None:
    numbered = enumerate(cells, 1)
    header = next((row for row in islice(numbered, _HEADER_WITHIN) if is_header(row[1])), None)
    if header is None:
        return None
    rows = list(islice((row for row in numbered if any(row[1]) and row[1] != header[1]), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise InputError(f"it is over the limit of {MAX_ROWS:,} rows; split it")
    return Table(header, rows, warnings)


def _delimiters(text: str, is_header: IsHeader) -> list[str]:
    """Those that give a header, the one with the most columns first."""
    widths = {}
    for delimiter in _DELIMITERS:
        lines = text[:MIB].splitlines()[:_HEADER_WITHIN]
        rows = (
            next(csv.reader([line[:65536]], delimiter=delimiter, skipinitialspace=True), []) for line in lines
        )
        if header := next((row for row in rows if is_header(row)), None):
            widths[delimiter] = len(header)
    return sorted(widths, key=widths.__getitem__, reverse=True)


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


def _workbook(data: bytes, is_header: IsHeader) -> Table | None:
    from openpyxl import load_workbook

    try:
        _check_archive(data)
        sheets: list[Any] = list(load_workbook(BytesIO(data), read_only=True, data_only=True).worksheets)
        tables = {
            sheet.title: _table(_sheet_rows(sheet), is_header, ())
            for sheet in sheets
            if sheet.sheet_state == "visible"
        }
    except PublishError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"it is not a readable .xlsx workbook ({reason(error)}); save it again") from error
    found = {title: table for title, table in tables.items() if table}
    if len(found) > 1:
        raise InputError(f"several sheets list files ({', '.join(found)}); keep one")
    return next(iter(found.values()), None)


def _check_archive(data: bytes) -> None:
    with ZipFile(BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to over the limit of {_MAX_UNPACKED_BYTES // MIB} MiB; save it as CSV"
            )
        sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if found := next(filter(None, map(_UNCALCULATED.search, sheets)), None):
            cell = found[1].decode()
            raise InputError(f"cell {cell} holds a formula with no result; open and save the file in Excel")


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong extent, which would hide rows
    return ([_cell_text(cell) for cell in row[:_MAX_COLUMNS]] for row in sheet.iter_rows())


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return DateCell(value.date() if value.time() == time() else value.isoformat(" ", "seconds"))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else tidy(str(value))
    if abs(value) >= 1e15:  # Excel has kept only 15 digits of it
        return f"{value:E}"
    if value % 1:
        return f"{value:.15g}"
    return _as_shown(str(int(value)), cell.number_format)


def _as_shown(digits: str, number_format: str) -> str:
    """12 in the format "P"0000 is meant as P0012. Other formats leave a whole number's meaning alone."""
    if "0" not in number_format or _MASK_PART.sub("", number_format):
        return digits
    parts = _MASK_PART.findall(number_format)
    places = [number for number, (_, _, sign) in enumerate(parts) if sign in ("0", "#")]
    shown = ["".join(part) for part in parts]
    for number in reversed(places):
        taken = digits if number == places[0] else digits[-1:]
        shown[number], digits = taken or shown[number].strip("#"), digits[:-1]
    return "".join(shown).strip() if places else digits
