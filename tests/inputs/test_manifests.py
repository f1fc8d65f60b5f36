"""Manifests, as CSV files and as workbooks."""

from datetime import datetime
from pathlib import Path

import openpyxl
import pydicom
import pytest

from support.manifests import HEADER, files, manifest
from support.pictures import flags, picture

ROWS = [
    ["file", "patient-id", "patient-name", "tooth", "pixel-spacing", "taken"],
    ["scans/a.png", "007", "Müller^Zoë", "46,47", "0.03", "2015-04-25"],
]


SAVED_BY_EXCEL = {
    "plain": "file,patient-id,patient-name,tooth,pixel-spacing,taken\n"
    'scans/a.png,007,Müller^Zoë,"46,47",0.03,2015-04-25\n',
    "semicolons": "File;Patient ID;Patient Name;Tooth;Pixel Spacing;Taken\r\n"
    "scans\\a.png;007;Müller, Zoë;46,47;0,03;25.04.2015\r\n",
    "tabs": "FILE\tPATIENT_ID\tPATIENT_NAME\tTEETH\tPIXEL_SPACING\tTAKEN\r"
    "SCANS/A.PNG\t007\tZoë Müller\t46 47\t0.03\t4/25/2015\r",
    "title": "sep=,\nExport, April,,\n,,,\n,file ,patient-id,patient-name,tooth,pixel-spacing,taken,\n\n"
    ',.\\scans\\a.png,="007", "Müller, Zoë",46-47,0.03,25-Apr-15,\n,,,\n',
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("style", SAVED_BY_EXCEL)
def test_a_manifest_as_excel_saves_it(cli, style, encoding):
    picture("export/scans/a.png")
    Path("export/list.csv").write_bytes(SAVED_BY_EXCEL[style].encode(encoding))
    done = cli("--manifest", "export/list.csv", "--output", "out")
    assert done.code == 0
    assert ("Windows-1252" in done.err) == (encoding == "cp1252")
    assert_is_the_expected_row()


def assert_is_the_expected_row():
    dataset = pydicom.dcmread(*Path("out").iterdir())
    assert (dataset.PatientID, dataset.PatientName, dataset.StudyDate) == ("007", "Müller^Zoë", "20150425")
    assert (dataset.ImagerPixelSpacing, len(dataset.PrimaryAnatomicStructureSequence)) == ([0.03, 0.03], 2)


def workbook(*row, id_format="000"):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Pictures")
    for cells in (["Export"], [], ROWS[0], row):
        sheet.append(cells)
    sheet["B4"].number_format = id_format
    book.save("list.xlsx")
    picture("scans/a.png")
    return ["--manifest", "list.xlsx"]


def test_an_xlsx_manifest(cli):
    assert (
        cli(
            workbook("scans/a.png", 7, "Müller, Zoë", "46,47", 0.03, datetime(2015, 4, 25)), "--output", "out"
        ).code
        == 0
    )
    assert_is_the_expected_row()


@pytest.mark.parametrize(("cell", "words"), [(1234567890123456789, "has rounded"), ("=A1", "formula")])
def test_an_xlsx_cell_that_has_lost_its_value(cli, cell, words):
    done = cli(workbook("scans/a.png", cell, "", "46", 0.03, ""), "--dry-run")
    assert done.code == 2
    assert words in done.err


def test_all_faults_are_listed_and_nothing_is_sent(cli, pacs):
    for number, name in enumerate("abcd"):
        picture(f"{name}.png", number)
    listed = manifest(
        "Title",
        HEADER,
        "a.png,1,46,0.03",
        "b.png,,99,0.03",
        "",
        "absent.png,3,46,big",
        "c.png,4,46,47,0.03",
        "d.png,5,46,0.03",
    )
    done = cli(listed, "--to", pacs.to)
    assert (done.code, pacs.files) == (2, [])
    for place in (
        "4, column patient-id",
        "4, column tooth",
        "6, column file",
        "6, column pixel-spacing",
        "7, column 5",
    ):
        assert f"list.csv row {place}: " in done.err
    done = cli(listed, "--to", pacs.to, "--skip-invalid", "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (
        1,
        ["stored", "skipped", "skipped", "skipped", "stored"],
    )
    assert len(pacs.files) == 2


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            ["file,patinet-id", "a.png,1"],
            "row 1, column patinet-id: this name is unknown; did you mean patient-id?",
        ),
        (["file,tooth,Tooth", "a.png,46,47"], "given twice"),
        (["picture,tooth", "a.png,46"], "no heading 'file'"),
        (["file"], "no pictures"),
        (["file,patient-comments", 'a.png,"open', "b.png,x"], "quotation mark"),
        (["file,Remarks", 'a.png,"open', 'b.png,size 2"'], "quotation mark"),
        (["file,view", "a.png,fmx"], "only as --view fmx"),
    ],
)
def test_a_bad_manifest(cli, lines, words):
    picture()
    done = cli(manifest(*lines), flags(tooth=None), "--dry-run")
    assert done.code == 2
    assert words in done.err


def test_a_foreign_column_is_reported_and_ignored(cli):
    picture()
    done = cli(manifest("file,Invoice", "a.png,12"), flags(), "--dry-run")
    assert done.code == 0
    assert "column Invoice is unknown and ignored; the nearest known name is" in done.err


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Тест^Иван", "cp1251"), ("山田^太郎", "gbk"), ("Test^Łukasz", "cp1250"), ("Müller^X", "utf-8")],
)
def test_another_code_page_is_not_taken_for_windows_1252(cli, name, encoding):
    Path("list.csv").write_bytes(
        f"file,patient-name,Remarks\n{picture()},{name},".encode(encoding) + b"caf\xe9"
    )
    done = cli("--manifest", "list.csv", flags(), "--dry-run")
    assert done.code == 2
    assert "line 2 is in neither UTF-8 nor Windows-1252" in done.err
    Path("list.csv").write_bytes(
        "file,patient-name,Remarks\na.png,Friðþóra D\u2019Niçsägé,5 \xb5m".encode("cp1252")
    )
    assert cli("--manifest", "list.csv", flags(), "--dry-run").code == 0


@pytest.mark.parametrize(
    ("id_format", "shown"),
    [('"P"0000', "P1234"), ("000\\-000", "001-234"), ("00", "1234"), ("General", "1234"), ("#,##0", "1234")],
)
def test_an_xlsx_id_is_what_excel_shows(cli, id_format, shown):
    cli(workbook("scans/a.png", 1234, "", 46, 0.03, "", id_format=id_format), "--output", "out")
    assert pydicom.dcmread(*Path("out").iterdir()).PatientID == shown


def test_an_xlsx_id_that_became_a_date(cli):
    done = cli(
        workbook("scans/a.png", datetime(2015, 3, 1), "", 46, 0.03, "", id_format="d-mmm"), "--dry-run"
    )
    assert "column patient-id: the spreadsheet has turned it into the date" in done.err


def test_a_comment_may_have_several_lines(cli):
    done = cli(
        manifest("file,patient-comments", f'{picture()},"one, two', 'three, four"'),
        flags(),
        "--output",
        "out",
    )
    assert (done.code, pydicom.dcmread(*Path("out").iterdir()).PatientComments) == (
        0,
        "one, two\nthree, four",
    )


def test_everyday_headings_are_facts_too(cli):
    listed = manifest("file,Pixel size,Laterality,Tooth number,Gender", f"{picture()},0.05,R,46,F")
    assert cli(listed, "--patient-id", "T1", "--output", "out").code == 0
    image = pydicom.dcmread(*Path("out").iterdir())
    assert (image.ImagerPixelSpacing, image.ImageLaterality, image.PatientSex) == ([0.05, 0.05], "R", "F")


@pytest.mark.parametrize(("heading", "fact"), [("Pixel size (mm)", "pixel-spacing"), ("Mirrored", "flip")])
def test_a_heading_near_an_everyday_one_is_not_ignored(cli, heading, fact):
    done = cli(manifest(f"file,{heading}", f"{picture()},1"), flags(), "--dry-run")
    assert (done.code, f"did you mean {fact}?" in done.err) == (2, True)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_filter_in_a_workbook_leaves_out_no_row_and_says_so(cli, hidden):
    book = openpyxl.Workbook()
    for cell in ("file", picture(), picture("b.png", 1)):
        book.active.append([str(cell)])
    book.active.row_dimensions[2].hidden = hidden
    book.save("list.xlsx")
    done = cli("--manifest", "list.xlsx", flags(), "--dry-run", "--json")
    assert (files(done), "hides or filters rows" in done.err) == (["a.png", "b.png"], hidden)
