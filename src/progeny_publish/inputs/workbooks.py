"""Tables in .xlsx workbooks."""

import re
from collections.abc import Iterator
from datetime import datetime, time
from io import BytesIO
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook

from progeny_publish.inputs.tables import DateCell, IsHeader, Table, find_table
from progeny_publish.inputs.text_files import MIB
from progeny_publish.model.errors import InputError, PublishError, reason
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.text import tidy

_MAX_UNPACKED_BYTES = 512 * MIB
_MAX_COLUMNS = 256
# openpyxl would read such a cell as empty, and so lose a fact without a word.
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]* t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
_HIDES_ROWS = warning("the workbook hides or filters rows, but every row of the list is published")
_MASK_PART = re.compile(r'"([^"]*)"|\\(.)|([-0#/ ()])')


def read_workbook(data: bytes, is_header: IsHeader) -> Table | None:
    """The table on the one visible sheet that has a header, or None. Raises InputError."""
    try:
        warnings = _check_archive(data)
        sheets: list[Any] = list(load_workbook(BytesIO(data), read_only=True, data_only=True).worksheets)
        tables = {
            sheet.title: find_table(_sheet_rows(sheet), is_header, warnings)
            for sheet in sheets
            if sheet.sheet_state == "visible"
        }
    except PublishError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"it is not a readable .xlsx workbook ({reason(error)}); save it again") from error
    found = {title: table for title, table in tables.items() if table}
    if len(found) > 1:
        raise InputError(f"several sheets list files ({', '.join(found)}); keep one")
    return next(iter(found.values()), None)


def _check_archive(data: bytes) -> tuple[Note, ...]:
    """Looks for what openpyxl does not tell when it streams a sheet. Returns warnings."""
    with ZipFile(BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to over the limit of {_MAX_UNPACKED_BYTES // MIB} MiB; save it as CSV"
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
    return ([_cell_text(cell) for cell in row[:_MAX_COLUMNS]] for row in sheet.iter_rows())


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return DateCell(value.date() if value.time() == time() else value.isoformat(" ", "seconds"))
    if isinstance(value, bool) or not isinstance(value, int | float):
        # openpyxl undoes this escape in shared strings only.
        return "" if value is None else tidy(str(value).replace("_x005F_", "_"))
    if abs(value) >= 1e15:  # Excel has kept only 15 digits of it.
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
