"""A table: the filled rows beneath a header, which need not be the first row."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.notes import Note

MAX_ROWS = 500_000
HEADER_WITHIN = 50

IsHeader = Callable[[list[str]], bool]
Row = tuple[int, list[str]]  # A row is its number in the spreadsheet, and its cells.


class DateCell(str):
    """The text of a cell that the spreadsheet holds as a date, as it does with 3-1 unless told otherwise."""


class Table(NamedTuple):
    """A header, and the rows beneath it that are not empty."""

    header: Row
    rows: list[Row]
    warnings: tuple[Note, ...]


def find_table(
    cells: Iterable[list[str]], is_header: IsHeader, warnings: tuple[Note, ...] = ()
) -> Table | None:
    """The table that starts at the first header, or None if the first rows hold none."""
    numbered = enumerate(cells, 1)
    header = next((row for row in islice(numbered, HEADER_WITHIN) if is_header(row[1])), None)
    if header is None:
        return None
    rows = list(islice((row for row in numbered if any(row[1]) and row[1] != header[1]), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise InputError(f"it is over the limit of {MAX_ROWS:,} rows; split it")
    return Table(header, rows, warnings)
