"""`--write-manifest`: a checked batch as a spreadsheet that a person can mend and then send."""

import csv
import os
import re
from collections.abc import Sequence
from io import StringIO
from pathlib import Path
from typing import BinaryIO

from progeny_publish.inputs.entries import ResolvedEntry
from progeny_publish.inputs.manifests import FAULTS, FILE, READ_AS
from progeny_publish.inputs.spreadsheets import MAX_ROWS, guarded, unguarded
from progeny_publish.model.config import Station
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.facts import FACTS
from progeny_publish.model.files import whole_file
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, Track, remark, warning
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.values.text import counted, printable, quoted
from progeny_publish.publishing.manifest_rows import Row, RowMaker

_ALWAYS_OFFERED = ("patient-id", "taken", "tooth")
_IDENTIFIERS = ("patient-id", "accession", "study-id")
# Excel drops zeros in front, rounds long numbers, and reads some others as dates or powers of ten.
_ALTERED_BY_EXCEL = re.compile(r"0\d+|\d{12,}|\d+[eE]\d+|\d{1,4}([-/.]\d{1,4}){1,2}")
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")
_UNWRITABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 60


def require_new_manifest(path: Path) -> None:
    """Raise InputError unless a manifest may be written under this name."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"--write-manifest {path}: the name must end in .xlsx or .csv")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and may hold corrections; give another name, or delete it")


def write_manifest(batch: Sequence[ResolvedEntry], path: Path, station: Station, track: Track) -> list[Note]:
    """Write a new file, whole or not at all, and give notes for the user. Raises InputError."""
    maker = RowMaker(path.parent, station)
    rows = [row for resolved in track(batch, "listing") for row in maker.rows(resolved)]
    if len(rows) > MAX_ROWS:
        raise InputError(
            f"a manifest holds at most {MAX_ROWS:,} rows; write one for each part of the archive"
        )
    headings, is_csv = _headings(batch, rows), path.suffix.lower() == ".csv"
    try:
        with whole_file(path) as stream:
            (_write_csv if is_csv else _write_workbook)(stream, headings, rows, track)
            require_new_manifest(path)  # The check took time, and the name may have been taken since.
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


def listed(job: Job, path: Path) -> Outcome:
    """The outcome of a picture whose row has no fault."""
    return Outcome(
        job.file,
        Status.CHECKED,
        f"listed in {path}; nothing was sent",
        notes=tuple(map(str, job.notes)),
        role=job.page_label,
        graded_notes=job.notes,
    )


def _headings(batch: Sequence[ResolvedEntry], rows: Sequence[Row]) -> list[str]:
    """There is a column for each fact that some row states or lacks."""
    used = {heading for row in rows for heading, cell in row.items() if cell}
    used.update(_ALWAYS_OFFERED, (fault.lacking for resolved in batch for fault in resolved.faults))
    return [FILE, FAULTS, *(fact for fact in FACTS if fact in used), READ_AS]


def _cell_text(row: Row, heading: str) -> str:
    """Characters that no spreadsheet can hold are spelt out."""
    return _UNWRITABLE.sub(lambda found: printable(found[0]), row.get(heading, ""))


def _write_csv(stream: BinaryIO, headings: list[str], rows: Sequence[Row], track: Track) -> None:
    content = StringIO()
    writer = csv.writer(content)
    writer.writerow(headings)
    for row in track(rows, "writing"):
        writer.writerow([guarded(_inconvertible(heading, _cell_text(row, heading))) for heading in headings])
    stream.write(content.getvalue().encode("utf-8-sig"))  # Excel needs the byte-order mark.


def _inconvertible(heading: str, text: str) -> str:
    """CSV has no types, so dates and teeth are spelt in a way that Excel saves again as it found them."""
    convention = FACTS[heading].convention if heading in FACTS else ""
    if convention == "date-order" and _ISO_MOMENT.fullmatch(text):
        return re.sub("[-:]", "", text).replace(" ", "T")
    if convention == "notation" and text[:1].isdigit() and not text.isdigit():
        return f"#{text}"
    return text


def _write_workbook(stream: BinaryIO, headings: list[str], rows: Sequence[Row], track: Track) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import Cell, WriteOnlyCell
    from openpyxl.styles.numbers import FORMAT_TEXT
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("Pictures")
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(headings))}{len(rows) + 1}"
    for number, heading in enumerate(headings, 1):
        column = sheet.column_dimensions[get_column_letter(number)]
        column.number_format = FORMAT_TEXT  # What is typed into an empty cell stays text too.
        longest = max(len(heading), *(len(row.get(heading, "")) for row in rows))
        column.width = min(longest + 4, _WIDEST_COLUMN)

    def text_cell(text: str) -> Cell | None:
        if not text:
            return None
        # The type keeps a formula out, so only text that looks guarded already needs a guard.
        kept = text if unguarded(text) == text else guarded(text)
        # Excel would read _x0041_ as the letter A.
        cell = WriteOnlyCell(sheet, re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", kept))
        cell.data_type, cell.number_format = "s", FORMAT_TEXT
        return cell

    sheet.append([text_cell(heading) for heading in headings])
    for row in track(rows, "writing"):
        sheet.append([text_cell(_cell_text(row, heading)) for heading in headings])
    workbook.save(stream)
