"""A table as the bytes of a CSV or .xlsx file, in which every cell stays text.

The workbook (ECMA-376) is written here and not by openpyxl. That library is much slower, puts the
patients' names into a temporary file, and prints a traceback as it cleans up after a full disk.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from html import escape
from io import BytesIO, StringIO
from string import ascii_uppercase
from zipfile import ZIP_DEFLATED, ZipFile

from progeny_publish.inputs.spreadsheets import guarded, unguarded
from progeny_publish.model.notes import Track
from progeny_publish.model.values.text import printable

Row = dict[str, str]
"""The text of each cell, by its heading."""

MAX_WORKBOOK_ROWS = 1_048_575  # Excel's limit, less the header.
_MAX_CELL_LENGTH = 16_000  # Excel takes 32,767 UTF-16 units, and a character can be two.
_WIDEST_COLUMN = 60
_UNWRITABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE_LOOKALIKE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would read _x0041_ as the letter A.

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SPREADSHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_CONTENT_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FIXED_PARTS = {
    "[Content_Types].xml": f"""<Types xmlns="{_PACKAGE}/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="xml" ContentType="application/xml"/>
<Override PartName="/xl/workbook.xml" ContentType="{_CONTENT_TYPE}.sheet.main+xml"/>
<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_CONTENT_TYPE}.worksheet+xml"/>
<Override PartName="/xl/styles.xml" ContentType="{_CONTENT_TYPE}.styles+xml"/>
</Types>""",
    "_rels/.rels": f"""<Relationships xmlns="{_PACKAGE}/relationships">
<Relationship Id="rId1" Type="{_RELATIONS}/officeDocument" Target="xl/workbook.xml"/>
</Relationships>""",
    "xl/_rels/workbook.xml.rels": f"""<Relationships xmlns="{_PACKAGE}/relationships">
<Relationship Id="rId1" Type="{_RELATIONS}/worksheet" Target="worksheets/sheet1.xml"/>
<Relationship Id="rId2" Type="{_RELATIONS}/styles" Target="styles.xml"/>
</Relationships>""",
    # Style 1 has the built-in number format 49, which is Text.
    "xl/styles.xml": f"""<styleSheet xmlns="{_SPREADSHEET}">
<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="2">
<fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>
</fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="2">
<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>
<xf numFmtId="49" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>
</cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>""",
}
_FROZEN_AT_B2 = """<sheetViews><sheetView workbookViewId="0">
<pane xSplit="1" ySplit="1" topLeftCell="B2" activePane="bottomRight" state="frozen"/>
</sheetView></sheetViews>"""


def as_csv(headings: Sequence[str], rows: Sequence[Row], track: Track) -> bytes:
    """The table as CSV, with an apostrophe before any text that would become a formula."""
    content = StringIO()
    writer = csv.writer(content)
    writer.writerow(headings)
    for row in track(rows, "writing"):
        writer.writerow([guarded(_writable(row.get(heading, ""))) for heading in headings])
    return content.getvalue().encode("utf-8-sig")  # Excel needs the byte-order mark.


def as_workbook(title: str, headings: Sequence[str], rows: Sequence[Row], track: Track) -> bytes:
    """The table as a workbook of one sheet, whose header stays in view and has filters."""
    workbook = (
        f'<workbook xmlns="{_SPREADSHEET}" xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f'<sheets><sheet name="{title}" sheetId="1" r:id="rId1"/></sheets></workbook>'
    )
    sheet = "".join(_sheet(headings, rows, track))
    parts = {**_FIXED_PARTS, "xl/workbook.xml": workbook, "xl/worksheets/sheet1.xml": sheet}
    content = BytesIO()
    with ZipFile(content, "w", ZIP_DEFLATED) as archive:
        for name, xml in parts.items():
            archive.writestr(name, _DECLARATION + xml)
    return content.getvalue()


def _sheet(headings: Sequence[str], rows: Sequence[Row], track: Track) -> Iterator[str]:
    letters = [first + last for first in ("", *ascii_uppercase) for last in ascii_uppercase][: len(headings)]
    extent = f"A1:{letters[-1]}{len(rows) + 1}"

    def row_element(number: int, texts: Sequence[str]) -> str:
        cells = (
            _cell(f"{letter}{number}", text) for letter, text in zip(letters, texts, strict=True) if text
        )
        return f'<row r="{number}">{"".join(cells)}</row>'

    yield f'<worksheet xmlns="{_SPREADSHEET}"><dimension ref="{extent}"/>{_FROZEN_AT_B2}<cols>'
    for number, heading in enumerate(headings, 1):
        longest = max([len(heading), *(len(row.get(heading, "")) for row in rows)])
        width = min(longest + 4, _WIDEST_COLUMN)
        # With the column's style, what is typed into an empty cell stays text too.
        yield f'<col min="{number}" max="{number}" width="{width}" style="1" customWidth="1"/>'
    yield "</cols><sheetData>"
    yield row_element(1, headings)
    for number, row in enumerate(track(rows, "writing"), 2):
        yield row_element(number, [row.get(heading, "") for heading in headings])
    yield f'</sheetData><autoFilter ref="{extent}"/></worksheet>'


def _cell(reference: str, text: str) -> str:
    text = _writable(text)[:_MAX_CELL_LENGTH]
    # The type keeps a formula out, so only text that looks guarded already needs a guard.
    if "'" in text and unguarded(text) != text:
        text = guarded(text)
    xml = escape(_ESCAPE_LOOKALIKE.sub("_x005F_", text), quote=False).replace("\r", "&#13;")
    return f'<c r="{reference}" s="1" t="inlineStr"><is><t xml:space="preserve">{xml}</t></is></c>'


def _writable(text: str) -> str:
    """Characters that no spreadsheet can hold are spelt out."""
    return text if text.isprintable() else _UNWRITABLE.sub(lambda found: printable(found[0]), text)
