"""`--write-manifest`, and the way back through `--manifest`."""

import csv
import os
import random
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pydicom
import pytest
import tifffile

from progeny_publish import InputError, publish
from progeny_publish.inputs.spreadsheets import guarded, unguarded
from progeny_publish.publishing.actions import manifest

from support.pictures import noise, picture
from support.programs import run_with_full_disk
from support.servers import free_port
from support.settings import server, write_config

PATTERN = ["--pattern", "{family-name}_{given-name}_{patient-id}/{taken}/PA_{tooth}.*"]
SIZE = ["--pixel-spacing", "0.03"]
MARKS = '{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}'
FORMULA = re.compile(r"""(^|[;\t\r\n])["\s]*[-=+@]""")


@pytest.fixture(params=["list.csv", "elsewhere/deep/list.xlsx"])
def name(request):
    return request.param


def rows(name):
    if name.endswith(".csv"):
        with Path(name).open(encoding="utf-8-sig", newline="") as stream:
            return list(csv.DictReader(stream))
    headings, *cells = openpyxl.load_workbook(name).active.values
    return [dict(zip(headings, (cell or "" for cell in row), strict=True)) for row in cells]


def save_mended(name, mended):
    target = Path(name).with_name("mended.csv")
    with target.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list(mended[0]))
        writer.writeheader()
        writer.writerows(mended)
    return target


def uids(done):
    assert done.code == 0, done.err
    return [(line["study_instance_uid"], line["sop_instance_uid"]) for line in done.lines]


def assert_same_uids(cli, name, arguments, count):
    direct = uids(cli(arguments, "--dry-run", "--json"))
    assert cli(arguments, "--write-manifest", name).code == 0
    again = cli("--manifest", name, "--dry-run", "--json")
    assert (uids(again), len(set(direct))) == (direct, count)
    assert "column" not in again.err


def test_options_sidecars_marks_and_pages_give_the_same_uids(cli, name):
    visit = "export/Phantom_Zoë_007/03.04.2015"
    picture(f"{visit}/PA_3-5.png")
    picture(f"{visit}/PA_14.png", 1, notation="fdi", tooth="14,15", marks="../m.json", with_source=True)
    picture(f"{visit}/PA_15.png", 2, date_order="mdy", taken="03/04/2015 10:30:15")
    picture(f"{visit}/PA_16.png", 3, patient_name="Phantom^Zoë^Ann", patient_comments="a\r\n=b; -c")
    picture("export/Model_Max_8/2015-04-25/PA_2.png", 4, family_name="Model")
    Path(visit, "../m.json").write_text(MARKS)
    tifffile.imwrite(f"{visit}/PA_17.tif", np.stack([noise(seed=5), noise(seed=6)]), photometric="minisblack")
    options = ["--notation", "universal", "--date-order", "dmy", "--rotate", "180", "--kvp", "70", "--invert"]
    assert_same_uids(cli, name, ["export", *PATTERN, *SIZE, *options], 9)
    assert [row["page"] for row in rows(name) if row["file"].endswith(".tif")] == ["1", "2"]


def test_headers_file_times_and_odd_names_give_the_same_uids(cli, build, name):
    for seed, file in enumerate(["=1+1", " a", "b\u202fc", "Mu\u0308ller", "'-x", "d_x0041_", "e;@f"]):
        os.utime(picture(f"export/7/{file}.png", seed, tooth="46", pixel_spacing="0.03"), (1e9, 1e9))
    for seed, who in enumerate(["Phantom^Jane", "M?ller^Max"], 10):
        dataset = build(picture(seed=seed), patient_id=str(seed), patient_name=who, source_orientation="H,A")
        dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = f"2.25.{seed}"
        dataset.save_as(f"export/{seed}.dcm", enforce_file_format=True)
    assert_same_uids(cli, name, ["export", "--pattern", "{patient-id}/*", "--pattern", "*.dcm"], 9)
    assert {row["taken"] for row in rows(name)} == {""}
    assert rows(name)[-2]["patient-name"] == "Phantom^Jane"


def test_a_series_gives_the_same_uids(cli, name):
    for number in range(1, 19):
        picture(f"export/7/{number}.png", number)
    assert_same_uids(cli, name, ["export", "--pattern", "{patient-id}/*", "--view", "fmx", *SIZE], 18)
    assert rows(name)[0]["view"] == "upper-right-molar"


def test_a_faulty_row_is_refused_until_it_is_mended(cli, name):
    picture("export/Good_Guy_1/2015-04-25/PA_46.png")
    picture("export/Mary_Ann_Phantom_2/2015-04-25/PA_46.png", 1)
    picture("export/Other_Id_3/2015-04-25/PA_46.png", 2, patient_id="33")
    picture("export/Wrong_Tooth_4/2015-04-25/PA_99.png", 3)
    picture("export/Yet_Overruled_5/2015-04-25/PA_99.png", 4, tooth="46")
    picture("export/z.png", 5, patient_id="6", tooth="46")
    done = cli("export", PATTERN, SIZE, "--write-manifest", name)
    assert (done.code, "6 rows. Mend the 5 with faults" in done.err) == (1, True)
    table = rows(name)
    expected = ["", "in 3 ways", "different patient", "not a tooth", "not a tooth", "no pattern"]
    assert [words in row["faults"] for words, row in zip(expected, table, strict=True)] == [True] * 6
    assert (table[0]["faults"], table[1]["tooth"]) == ("", "46")
    assert "patient's right, lower jaw" in table[0]["read-as"]

    unmended = cli("--manifest", name, "--dry-run", "--skip-invalid", "--json")
    assert [line["status"] for line in unmended.lines] == ["checked", *["skipped"] * 5]
    assert "warning" not in unmended.err
    assert cli("--manifest", name, "--write-manifest", "again.csv").code == 1
    assert cli("--manifest", "again.csv", "--dry-run", "--skip-invalid", "--json").out.count("invalid") == 5

    table[1].update({"family-name": "Phantom", "given-name": "Mary Ann", "patient-id": "2"})
    table[2]["patient-id"], table[5]["patient-id"] = "33", "6"
    table[3]["tooth"] = table[4]["tooth"] = "46"
    assert len(uids(cli("--manifest", save_mended(name, table), "--dry-run", "--json"))) == 6


def test_a_picture_out_of_place_in_a_series_stays_refused(cli):
    for number in range(1, 19):
        picture(f"export/{number}.png", number, **({"view": "upper-left-molar"} if number == 1 else {}))
    assert cli("export", "--patient-id", "7", "--view", "fmx", SIZE, "--write-manifest", "a.csv").code == 1
    done = cli("--manifest", "a.csv", "--dry-run")
    assert (done.code, "row 2, column view: it still says FILL IN" in done.err) == (2, True)


def test_a_tooth_that_is_wrong_in_its_own_notation_stays_refused(cli):
    picture("export/universal/46.png", patient_id="7", notation="fdi")
    assert cli("export", "--pattern", "{notation}/{tooth}.png", SIZE, "--write-manifest", "a.csv").code == 1
    assert rows("a.csv")[0]["tooth"] == "FILL IN"


def test_missing_facts_get_columns_and_unreadable_files_get_rows(cli, name):
    picture("export/a.png")
    Path("export/b.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    picture(os.fsdecode(b"export/c\xff\x01.png"), 1)
    assert cli("export", "--write-manifest", name).code == 1
    assert {"patient-id", "tooth", "pixel-spacing"} <= set(rows(name)[0])
    assert [bool(row["faults"]) for row in rows(name)] == [True] * 3


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", '="007"', "'=a", "a;=b", "#N/A x", "''-"])
def test_no_cell_is_a_formula_and_each_reads_back(cli, name, text):
    arguments = [
        picture("=a.png"),
        "--patient-id",
        "7",
        "--tooth",
        "46",
        *SIZE,
        f"--study-description={text}",
    ]
    assert_same_uids(cli, name, arguments, 1)
    if name.endswith(".csv"):
        assert [cell for cell in rows(name)[0].values() if FORMULA.search(cell)] == []
    else:
        assert b"<f" not in zipfile.ZipFile(name).read("xl/worksheets/sheet1.xml")


def test_guarding_can_always_be_undone():
    rng = random.Random(3)
    for _ in range(5000):
        text = "".join(rng.choices("a'\";=-\n ", k=rng.randint(0, 7)))
        assert unguarded(guarded(text)) == text
        assert not FORMULA.search(guarded(text))


def test_a_workbook_holds_only_text_and_csv_spells_what_excel_would_convert(cli):
    picture("export/Phantom_Jane_007/2015-04-25/PA_3-5.png")
    assert "Excel" not in cli("export", PATTERN, SIZE, "--write-manifest", "a.xlsx").err
    sheet = openpyxl.load_workbook("a.xlsx").active
    assert {(cell.data_type, cell.number_format) for cell in sheet[2] if cell.value} == {("s", "@")}
    assert {column.number_format for column in sheet.column_dimensions.values()} == {"@"}
    assert [rows("a.xlsx")[0][key] for key in ("patient-id", "taken", "tooth")] == [
        "007",
        "2015-04-25",
        "3-5",
    ]
    assert "Excel changes IDs such as '007'" in cli("export", PATTERN, SIZE, "--write-manifest", "a.csv").err
    assert [rows("a.csv")[0][key] for key in ("patient-id", "taken", "tooth")] == ["007", "20150425", "#3-5"]


def test_a_manifest_can_move_with_its_pictures(cli):
    picture("old/export/Phantom_Jane_7/2015-04-25/PA_46.png")
    assert cli("old/export", PATTERN, SIZE, "--write-manifest", "old/a.csv").code == 0
    Path("old").rename("new")
    assert cli("--manifest", "new/a.csv", "--dry-run").code == 0


def test_nothing_is_sent_and_nothing_is_overwritten(cli, pacs):
    picture("export/Phantom_Jane_7/2015-04-25/PA_46.png")
    arguments = ["export", *PATTERN, *SIZE, "--to", pacs.to, "--write-manifest"]
    assert cli(arguments, "a.csv", "--json").line["status"] == "checked"
    Path("a.csv").write_text("mended")
    done = cli(arguments, "a.csv")
    assert (done.code, "exists already" in done.err, Path("a.csv").read_text()) == (2, True, "mended")
    assert "must end in .xlsx or .csv" in cli(arguments, "a.xls").err
    assert "only writes the list" in cli(arguments, "b.csv", "--output", "out").err
    assert pacs.files == []


def test_no_pacs_is_needed_even_where_patients_are_looked_up(cli):
    write_config(server(free_port(), 'Query="true"'))
    picture("export/Phantom_Jane_7/2015-04-25/PA_46.png")
    assert cli("export", PATTERN, SIZE, "--dry-run").code != 0
    assert cli("export", PATTERN, SIZE, "--write-manifest", "a.csv").code == 0


def test_a_full_disk_leaves_no_file(cli, monkeypatch, name):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    picture("export/a.png")
    monkeypatch.setattr(os, "fsync", full)
    done = cli("export", "--write-manifest", name)
    assert (done.code, "No space left" in done.err) == (2, True)
    assert [file.name for file in Path().rglob("*") if file.is_file()] == ["a.png"]


def test_a_file_that_appears_during_the_check_is_kept(cli, monkeypatch):
    picture("export/a.png")
    monkeypatch.setattr(manifest, "as_csv", lambda *given: bytes(Path("a.csv").write_text("theirs")))
    assert (cli("export", "--write-manifest", "a.csv").code, Path("a.csv").read_text()) == (2, "theirs")


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_full_disk_gives_one_plain_line(name):
    for number in range(60):
        picture(f"export/{number}.png")
    done = run_with_full_disk("export", "--write-manifest", name)
    assert (done.code, done.err) == (2, f"error: cannot write {name}: File too large\n")
    assert list(Path().iterdir()) == [Path("export")]


@pytest.mark.filterwarnings("ignore:a.xlsx has 2 rows")
def test_from_python():
    picture("export/7/46.png"), picture("export/x.png", 1)
    outcomes = publish(
        "export", {"pixel-spacing": 0.03}, pattern="{patient-id}/{tooth}.png", write_manifest="a.xlsx"
    )
    assert [outcome.ok for outcome in outcomes] == [True, False]
    assert [row["patient-id"] for row in rows("a.xlsx")] == ["7", "FILL IN"]


CHOICES = {
    "patient-id": ["7", "7", "7", "8"],
    "patient-name": ["Phantom", "Phantom, Jane"],
    "family-name": ["Phantom", "PHANTOM"],
    "given-name": ["Jane"],
    "birth-date": ["03.04.1980", "1980-04-03"],
    "taken": ["03.04.2015", "20150425 1030"],
    "date-order": ["dmy", "mdy"],
    "tooth": ["14", "46", "14-16", "UR6", "99"],
    "notation": ["fdi", "universal"],
    "view": ["right-molar-bitewing", "upper-left-molar"],
    "region": ["canine"],
    "side": ["left", "right"],
    "jaw": ["upper"],
    "rotate": ["90", "180"],
    "invert": ["true", "false"],
}


@pytest.mark.filterwarnings("ignore")
def test_any_mix_of_sources_gives_the_same_object_or_is_refused_again(build):
    rng, sent = random.Random(7), 0

    def some_facts(most):
        return {fact: rng.choice(CHOICES[fact]) for fact in rng.sample(list(CHOICES), rng.randint(0, most))}

    def result(*files, **options):
        try:
            return [outcome.sop_instance_uid for outcome in publish(*files, dry_run=True, **options)]
        except InputError:
            return None

    for case in range(300):
        in_path = {"patient-id": "7", "tooth": "46", **some_facts(3)}
        file = picture(Path(str(case), *in_path.values(), "a.png"), **some_facts(3))
        if case % 3 == 0:
            dataset = build(picture(), patient_id="7", patient_name="Phantom^Jane")
            dataset.save_as(file, enforce_file_format=True)
        pattern = "".join(f"{{{fact}}}/" for fact in in_path) + "*"
        options = {"facts": {"pixel-spacing": "0.03", **some_facts(2)}, "pattern": pattern}
        direct = result(str(case), **options)
        publish(str(case), write_manifest=f"{case}.csv", **options)
        assert result(manifest=f"{case}.csv") == direct, (file, options)
        sent += direct is not None
    assert 50 < sent < 250


def test_an_apostrophe_stays_in_a_manifest_that_someone_else_wrote(cli):
    Path("own.csv").write_text(f"file,patient-id,tooth,pixel-spacing\n{picture()},'-7,46,0.02\n")
    assert cli("--manifest", "own.csv", "--output", "out").code == 0
    assert [pydicom.dcmread(file).PatientID for file in Path("out").iterdir()] == ["'-7"]
