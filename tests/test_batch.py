"""Folders, manifests and views."""

import gc
import os
import tracemalloc
from datetime import datetime
from pathlib import Path

import openpyxl
import pydicom
import pytest
import tifffile

from progeny_publish import publish
from progeny_publish.publishing import consistency, preparing

from support import peer
from support.pictures import FACTS, flags, large_picture, noise, picture
from support.programs import assert_valid
from support.settings import write_config

HEADER = "file,patient-id,tooth,pixel-spacing"
ROWS = [
    ["file", "patient-id", "patient-name", "tooth", "pixel-spacing", "taken"],
    ["scans/a.png", "007", "Müller^Zoë", "46,47", "0.03", "2015-04-25"],
]
FMX = [
    *(
        f"{jaw}-{place}"
        for jaw in ("upper", "lower")
        for place in (
            "right-molar",
            "right-premolar",
            "right-canine",
            "incisor",
            "left-canine",
            "left-premolar",
            "left-molar",
        )
    ),
    *(f"{place}-bitewing" for place in ("right-molar", "right-premolar", "left-premolar", "left-molar")),
]


def manifest(*lines):
    Path("list.csv").write_text("\n".join(lines))
    return ["--manifest", "list.csv"]


def files(done):
    return [line["file"] for line in done.lines]


def test_folders_go_in_natural_order_without_litter(cli):
    for number, name in enumerate(
        [
            "in/10.png",
            "in/2.png",
            "in/sub/IMG",
            "in/2 (2).png",
            "in/._2.png",
            "in/.hidden/3.png",
            "in/4.png.part",
        ]
    ):
        picture(name, number)
    for name in ("Thumbs.db", "desktop.ini", "notes.txt", "letter.pdf"):
        Path("in", name).write_text("x")
    Path("in/2.json").write_text("{}")
    Path("in/sub/loop").symlink_to("..")
    done = cli("in", "in/2.png", flags(), "--dry-run", "--json")
    assert files(done) == ["in/2.png", "in/2 (2).png", "in/10.png", "in/sub/IMG"]
    assert "skipped 2 files" in done.err
    assert "--tooth 46 applies to all 4 pictures" in done.err


def test_wildcards_are_expanded_for_shells_that_do_not(cli):
    for number in (10, 9):
        picture(f"scan [old]/{number}.png", number)
    assert files(cli("scan [old]/*.png", flags(), "--dry-run", "--json")) == [
        "scan [old]/9.png",
        "scan [old]/10.png",
    ]
    assert (cli("*.bmp", flags(), "--dry-run").code, cli("absent.png", flags(), "--dry-run").code) == (2, 2)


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
    ("column", "values", "faulty"),
    [
        ("patient-name", ["One^Pat", "Two^Pat", "One^Pat"], 3),
        ("birth-date", ["1990-01-01", "", "1990-01-02"], 2),
        ("study-id", ["1", "2", ""], 2),
        ("patient-name", ["One^Pat", "ONE^PAT", ""], 0),
    ],
)
def test_one_patient_has_one_name_and_birth_date(cli, column, values, faulty):
    rows = [f"{picture(f'{n}.png', n)},{value}" for n, value in enumerate(values)]
    done = cli(manifest(f"file,{column}", *rows), flags(), "--dry-run")
    assert (done.code, done.err.count(f"column {column}: ")) == (2 * bool(faulty), faulty)


@pytest.mark.parametrize(
    ("decoded", "second", "code", "stored"), [(100, "b.tif", 2, 0), (1, "b.png", 2, 0), (1, "b.tif", 1, 2)]
)
def test_one_picture_for_two_patients_is_refused(cli, pacs, monkeypatch, decoded, second, code, stored):
    monkeypatch.setattr(consistency, "MOST_DECODED", decoded)
    picture("a.png"), picture("b.png"), picture("c.png", 1), tifffile.imwrite("b.tif", noise())
    listed = manifest(HEADER, "a.png,ONE,46,0.03", f"{second},TWO,46,0.03", "c.png,THREE,46,0.03")
    done = cli(listed, "--to", pacs.to)
    assert (done.code, len(pacs.files)) == (code, stored)
    assert "patient 'ONE'" in done.err
    assert (cli(listed, "--to", pacs.to, "--reassign").code, len(pacs.files)) == (0, 3)


@pytest.mark.parametrize("order", [FMX, FMX[::-1]])
def test_a_full_mouth_series(cli, pacs, order):
    if order != FMX:
        write_config(f'<Station FmxOrder="{", ".join(order)}"/>')
    for number in range(1, 19):
        picture(f"fmx/{number}.png", number)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--to", pacs.to, "--json")
    assert "warning" not in done.err
    for view, line in zip(order, done.lines, strict=True):
        arrived = pacs.dataset(line["sop_instance_uid"])
        (jaw,) = arrived.AnatomicRegionSequence
        assert arrived.ImageComments == view
        assert arrived.ImageLaterality == ("R" if "right" in view else "L" if "left" in view else "B")
        assert jaw.CodeMeaning == {"upper": "Maxilla", "lower": "Mandible"}.get(view[:5], "Jaw region")
        assert jaw.AnatomicRegionModifierSequence[0].CodeMeaning.lower().split()[-2] in view.split("-")
        assert "PrimaryAnatomicStructureSequence" not in arrived
    assert_valid(*pacs.files)
    Path("fmx/7.png").unlink()
    assert "exactly 18 pictures, and got 17" in cli("fmx", flags(tooth=None, view="fmx"), "--dry-run").err


def test_a_file_that_changes_after_the_check_is_not_sent(monkeypatch):
    prepare = preparing.prepare

    def swap_then_prepare(job):
        os.utime(picture(seed=1), (1, 1))
        return prepare(job)

    monkeypatch.setattr(preparing, "prepare", swap_then_prepare)
    (outcome,) = publish(picture(), FACTS, output="out")
    assert "changed after it was checked" in outcome.message


def test_look_ahead_is_bounded(monkeypatch):
    started, prepare = [], preparing.prepare
    monkeypatch.setattr(preparing, "prepare", lambda job: started.append(job) or prepare(job))
    Path("out").write_text("a file, so the first write fails and ends the batch")
    with pytest.warns(UserWarning, match="applies to all 60"):
        outcomes = publish([picture(f"{n}.png", n) for n in range(60)], FACTS, output="out")
    assert len(outcomes) == 60
    assert 0 < len(started) <= 17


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


def test_a_series_out_of_order_is_noticed_where_pictures_state_their_view(cli):
    for number, view in enumerate([*FMX[1:], FMX[0]]):
        picture(f"fmx/{number}.png", number, view=view)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--dry-run")
    assert (done.code, done.err.count("by its place in the series")) == (2, 18)


@pytest.mark.parametrize("status", [0x0000, 0xA700])
def test_no_image_waits_for_the_cycle_collector(cli, status):
    """The command lets it run seldom, so a cycle that held pixels would cost gigabytes over an archive."""

    def forgetful(call):
        peer.storing(status)(call)
        call.dataset = b""

    with peer.Peer(forgetful) as scripted:
        arguments = [large_picture(), *flags(with_source=True, invert=True), "--to", scripted.to]
        cli(arguments)
        gc.disable()
        tracemalloc.start()
        cli(arguments)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    gc.enable()
    assert held < Path("large.pgm").stat().st_size / 4


@pytest.mark.parametrize(
    "order", [str, lambda name: name.replace(".", "")], ids=["C locale", "English locale"]
)
def test_a_shells_wildcard_does_not_shuffle_a_series(cli, order):
    names = [str(picture(f"{number}.png", number)) for number in range(1, 19)]
    assert files(cli(sorted(names, key=order), flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names
    assert files(cli(names[::-1], flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names[::-1]


def test_a_wildcard_is_not_shuffled_when_a_manifest_completes_the_series(cli):
    names = [str(picture(f"{number}.png", number)) for number in range(1, 19)]
    rest = manifest("file", *names[14:])
    assert files(cli(sorted(names[:14]), rest, flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names


@pytest.mark.parametrize("first", [1, 8])
def test_several_wildcards_do_not_shuffle_a_series(cli, first):
    periapicals = [str(picture(f"pa{number}.png", number)) for number in range(first, first + 14)]
    bitewings = [str(picture(f"bw{number}.png", 50 + number)) for number in range(1, 5)]
    series = [*flags(tooth=None, view="fmx"), "--dry-run", "--json"]
    done = cli(sorted(periapicals), bitewings, series)
    assert (done.code, done.out) == (2, "")
    assert "the order of the series is in doubt" in done.err
    assert files(cli("pa*.png", "bw*.png", series)) == periapicals + bitewings


@pytest.mark.parametrize("name", ["upper-left-molar", "Lower Right", "UpperLeft", "LEFT_1"])
def test_a_file_named_for_the_other_side_or_jaw_is_not_mounted(cli, name):
    for number in range(1, 19):
        picture(f"fmx/{number} {name if number == 1 else 'scan'}.png", number)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--dry-run")
    assert done.code == 2
    assert f"1 {name}.png: its name contradicts its place, upper-right-molar" in done.err


def test_names_that_agree_with_the_series_or_name_the_patient_are_mounted(cli):
    for number, name in enumerate(["upper right", "left to right", "bright", *["scan"] * 15], 1):
        picture(f"fmx/Lower {number} {name}.png", number)
    assert cli("fmx", flags(tooth=None, view="fmx"), "--dry-run").code == 0


@pytest.mark.parametrize(
    ("pattern", "numbers", "words"),
    [
        ("{}", [1, 2, *range(4, 20)], "4.png follows 2.png"),
        ("IMG_2015_{:04}", [*range(41, 50), *range(52, 61)], "0052.png follows IMG_2015_0049.png"),
        ("{}", [*range(1, 18), "5 (2)"], "5 (2).png follows 5.png"),
    ],
)
def test_a_retake_does_not_shift_a_series(cli, pattern, numbers, words):
    for seed, number in enumerate(numbers):
        picture(f"fmx/{pattern.format(number)}.png", seed)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--dry-run")
    assert (done.code, done.out) == (2, "")
    assert f"{words}, so a retake may be out of place" in done.err
    names = [f"fmx/{pattern.format(number)}.png" for number in numbers]
    assert files(cli(manifest("file", *names), flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names


@pytest.mark.parametrize(
    "numbers",
    [[1, 2, 4, 3, *range(5, 19)], [*range(11, 18), *range(21, 28), *range(31, 35)], range(103000, 103036, 2)],
    ids=["arranged by hand", "numbered by row", "times of day"],
)
def test_other_numberings_are_a_series(cli, numbers):
    names = [str(picture(f"{number}.png", number)) for number in numbers]
    assert files(cli(names, flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names


def test_a_file_named_for_the_other_side_gets_a_warning(cli):
    assert "LeftBW.png is named left, but goes as" in cli(picture("LeftBW.png"), flags(), "--dry-run").err
    for name, facts in (("right.png", {}), ("cleft.png", {}), ("left.png", {"patient_name": "Left^Pat"})):
        assert "warning" not in cli(picture(name), flags(**facts), "--dry-run").err


def test_what_may_be_meant_gets_a_warning(cli):
    listed = manifest("file,tooth,patient-name", f"{picture()},46,Test^Pat", f"{picture('copy.png')},36,")
    done = cli(listed, flags(tooth=None), "--dry-run")
    assert done.code == 0
    assert "listed for different sides: list.csv row 2 (a.png), list.csv row 3" in done.err
    assert "only some pictures of patient 'T1' have the name" in done.err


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
