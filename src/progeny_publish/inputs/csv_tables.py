"""Tables in CSV and TSV, as spreadsheets save them."""

import csv
import re
from collections.abc import Iterator
from io import StringIO
from pathlib import Path

from progeny_publish.inputs.tables import HEADER_WITHIN, IsHeader, Table, find_table
from progeny_publish.inputs.text_files import MIB, to_text
from progeny_publish.model.errors import InputError
from progeny_publish.model.sharing import shared
from progeny_publish.model.text import tidy

_DELIMITERS = ",;\t|"
_FILE_NAME = re.compile(r"\w\.[A-Za-z]\w{2,3}\b")


def read_csv(data: bytes, path: Path, is_header: IsHeader, encoding: str) -> Table | None:
    """The table in a file, or None if no row is a header. Raises InputError for unreadable text."""
    text, warnings = to_text(data, path, encoding)
    return find_table(_rows(text, _delimiter(text, is_header)), is_header, warnings)


def _delimiter(text: str, is_header: IsHeader) -> str:
    """The one that gives the widest header."""
    lines = text[:MIB].splitlines()[:HEADER_WITHIN]

    def width(delimiter: str) -> int:
        rows = (
            next(csv.reader([line[:65536]], delimiter=delimiter, skipinitialspace=True), []) for line in lines
        )
        return len(next(filter(is_header, rows), []))

    return max(_DELIMITERS, key=width)


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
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
            yield [shared(_cell(cell)) for cell in row]
    except csv.Error:
        raise InputError(
            f"line {start + 1} has a quotation mark that is not closed, or an enormous cell"
        ) from None


def _cell(cell: str) -> str:
    cell = tidy(cell)
    # Exporters write ="007" so that Excel keeps the zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and len(cell) > 2 else cell
