"""`--report`, and the closing line's count of the files that were left."""

import csv
import json
import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import openpyxl
import pytest
import tifffile
from lxml import html

from progeny_publish import FactsError, InputError, PublishError, publish
from progeny_publish.publishing.flow import Planner

from support.dicom import foreign
from support.peer import Peer, storing
from support.pictures import FACTS, flags, noise, picture, write_png
from support.programs import COMMAND, call, run_with_full_disk
from support.settings import write_config
from support.volumes import ct_slice

FORMATS = ["r.csv", "r.xlsx", "r.html"]


def table(name="r.csv"):
    """The report's rows, each with at least its file, status and reason."""
    if name.endswith(".html"):
        found = html.parse(name).xpath("//table[@class='files']/tr[td]")
        keys = ("file", "status", "patient", "reason")
        return [dict(zip(keys, (cell.text_content() for cell in row), strict=True)) for row in found]
    if name.endswith(".xlsx"):
        headings, *cells = openpyxl.load_workbook(name).active.values
        return [dict(zip(headings, (cell or "" for cell in row), strict=True)) for row in cells]
    with Path(name).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def rows(name="r.csv"):
    listed = table(name)
    by_file = {row["file"]: row for row in listed}
    assert len(by_file) == len(listed)
    return by_file


def statuses(name="r.csv"):
    return {file: row["status"] for file, row in rows(name).items()}


def put(name, text="not a picture"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def files_beneath(folder):
    return set(call("find", folder, "-not", "-xtype", "d", "-print0").decode().split("\0")[:-1])


@pytest.mark.parametrize("name", FORMATS)
def test_every_kind_of_file_has_one_row(cli, pacs, name):
    picture("in/a.png", 1, physician="Who")
    picture("in/marked.png", 2, marks="points.json")
    put("in/points.json", '{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}')
    picture("in/faulty.png", 3, rotate="45")
    picture("in/.old/b.png", 4)
    picture("in/c.png.part", 5)
    tifffile.imwrite("in/pages.tif", noise(samples=2).transpose(2, 0, 1), photometric="minisblack")
    for other in ("old.vendor", "stray.json", "Thumbs.db", "@eaDir/x/y", "disc/DICOMDIR"):
        put(f"in/{other}")
    put("in/empty.png", "")
    Path("in/same.png").symlink_to("pages.tif")
    Path("in/broken.png").symlink_to("nowhere")
    Path("in/loop").symlink_to(".")
    os.mkfifo("in/pipe")
    done = cli("in", flags(), "--to", pacs.to, "--skip-invalid", "--report", name, "-q")
    assert statuses(name) == {
        **dict.fromkeys(("in/a.png", "in/marked.png", "in/pages.tif", "in/same.png"), "stored"),
        **dict.fromkeys(("in/a.json", "in/marked.json", "in/faulty.json", "in/points.json"), "used"),
        **dict.fromkeys(("in/.old/b.png", "in/c.png.part", "in/old.vendor", "in/stray.json"), "left"),
        **dict.fromkeys(("in/Thumbs.db", "in/@eaDir/x/y", "in/disc/DICOMDIR", "in/pipe"), "left"),
        **dict.fromkeys(("in/empty.png", "in/broken.png"), "failed"),
        "in/faulty.png": "skipped",
    }
    assert set(statuses(name)) == files_beneath("in")
    assert (done.code, len(pacs.files)) == (1, 5)
    assert f", but 8 files left out (see {name})." in done.err
    reasons = {file: row["reason"] for file, row in rows(name).items()}
    assert reasons["in/pages.tif"].startswith("page 1; page 2: stored")
    assert reasons["in/same.png"].startswith("the same file as in/pages.tif")
    assert "format is unknown" in reasons["in/old.vendor"]
    assert "hidden" in reasons["in/.old/b.png"]


@pytest.mark.parametrize("seed", range(8))
def test_any_tree_is_accounted_for_and_the_closing_line_agrees(cli, seed):
    chance = random.Random(seed)
    folders = ["in", "in/a", "in/a/b", "in/.h", "in/.h/c", "in/__MACOSX", "in/x.png", "in/y.tmp"]
    names = ["1.png", "1.json", "2.png", "2.png.json", ".3.png", "4.png~", "DICOMDIR", "5.txt", "6", "~$7"]
    made = [picture("in/0.png")]
    for number in range(1, 30):
        path = Path(chance.choice(folders), chance.choice(names))
        path.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path):
            continue
        if chance.random() < 0.2:
            path.symlink_to(chance.choice(made).absolute())
        elif ".png" in path.name and path.suffix != ".json":
            made.append(picture(path, number))
        else:
            path.write_text("{}")
    # The same files, named more than once and in several ways.
    paths = ["in", *chance.sample(["in/a", "./in", "in/*.png", "in/0.png", Path("in").absolute()], 2)]
    Path("in/a").mkdir(exist_ok=True)
    done = cli(paths, flags(), "--dry-run", "--skip-invalid", "--report", "r.csv", "--json")
    assert set(rows()) == files_beneath("in")
    assert {line["file"] for line in done.lines} <= set(rows())
    assert f"but {list(statuses().values()).count('left')} files left out" in done.err


def test_verifying_never_reads_as_complete_while_files_are_left(cli, orthanc):
    picture("in/1.png", 1)
    picture("in/2.png", 2)
    assert "2 objects" not in cli("in", flags(), "-q").err
    assert cli("in", flags(), "--verify").err.endswith("\n2 objects: 2 verified.\n")
    put("in/scan.vendor")
    picture("in/.hidden/3.png", 3)
    done = cli("in", flags(), "--verify", "-q", "--json")
    closing_line = done.err.splitlines()[-1]
    assert closing_line == "2 objects: 2 verified, but 2 files left out (--report FILE lists every file)."
    assert (done.code, [line["status"] for line in done.lines]) == (0, ["verified"] * 2)
    picture("in/4.png", 4)
    assert cli("in", flags(), "--verify", "--report", "r.csv").code == 1
    assert [(row["status"], row["cause"]) for row in table()] == [
        ("verified", ""),
        ("verified", ""),
        ("missing", "Not in the PACS"),
        ("left", "Hidden files"),
        ("left", "Unknown format"),
    ]


def test_one_picture_gets_a_closing_line_if_a_file_is_left(cli):
    picture("in/1.png")
    put("in/b.vendor")
    assert cli("in", flags(), "--dry-run", "-q").err.startswith("1 object: 1 checked, but 1 file left out")


def test_a_file_takes_the_status_of_its_worst_page(cli):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", noise(samples=2).transpose(2, 0, 1), photometric="minisblack")
    with Peer(storing(), storing(0xA900)) as peer:
        cli("in", flags(), "--to", peer.to, "--report", "r.csv")
    (row,) = table()
    assert (row["status"], row["cause"]) == ("failed", "Refused by the PACS")
    assert [part[:7] for part in row["reason"].split(" | ")] == ["page 1:", "page 2:"]
    cli("in", flags(page=2), "--dry-run", "--report", "r.csv")
    assert table()[0]["reason"].endswith("only 1 of its 2 pages")


def test_a_manifest_and_a_named_dicomdir_are_accounted_for(cli):
    picture("a.png")
    put("list.csv", "file,tooth\na.png,46\ngone.png,36\n")
    cli("--manifest", "list.csv", flags(tooth=None), "--dry-run", "--skip-invalid", "--report", "r.csv")
    assert statuses() == {"a.png": "checked", "gone.png": "skipped"}
    assert cli("a.png", flags(), "--media", "disc").code == 0
    cli("disc/DICOMDIR", "--dry-run", "--report", "r.csv")
    assert set(rows()) == files_beneath("disc")
    assert list(statuses().values()) == ["checked", "used", "left", "left"]


def test_files_that_are_not_sent_have_the_patient_of_their_path(cli):
    picture("in/7/a.png", patient_name="Doe, Jane")
    put("in/7/empty.png", "")
    put("in/7/b.vendor")
    put("in/8/c.vendor")
    put("in/notes.txt")
    cli("in", "--pattern", "{patient-id}/*", flags(patient_id=None), "--dry-run", "--report", "r.csv")
    patients = [(row["patient-id"], row["patient-name"]) for row in table()]
    assert patients == [("7", "Doe^Jane")] * 4 + [("8", ""), ("", "")]


@pytest.mark.parametrize("sidecar", ["{}", "{"])
def test_a_strangers_file_does_not_lend_its_name_to_the_folders_id(cli, pacs, sidecar):
    put("export/007/2.json", sidecar)
    ct_slice("export/007/1.dcm", 1, PatientName="Phantom^Ann")
    ct_slice("export/007/2.dcm", 2, PatientID="008", PatientName="Dummy^Bob", PatientBirthDate="19700203")
    cli("export", "--pattern", "{patient-id}/**", "--skip-invalid", "--to", pacs.to, "--report", "r.csv")
    listed = [(row["status"], row["patient-id"], row["patient-name"]) for row in table()[:2]]
    assert listed == [("stored", "007", "Phantom^Ann"), ("skipped", "007", "Phantom^Ann")]
    refused = cli("history", "--status", "refused", "--json").line
    assert (refused["patient_id"], refused["patient_name"], refused["birth_date"]) == ("007", "", "")


def test_an_export_with_a_patient_list_a_document_and_a_disc(cli):
    picture("in/7/a.png")
    put("in/7/letter.pdf", "%PDF-1.4\n%%EOF\n")
    put("in/7/disc/DICOMDIR")
    picture("in/7/disc/viewer/logo.png", 1)
    put("in/8/b.vendor")
    picture("in/9/c.png", 2)
    put("in/list.csv", "ID,New ID,Last name\n7,P7,Doe\n8,P8,Roe\n")
    arguments = [
        "in",
        "--pattern",
        "{patient-id}/**",
        "--patients",
        "in/list.csv",
        "--skip-invalid",
        "--dry-run",
    ]
    cli(arguments, "--everything", "--report", "r.csv")
    assert [(row["file"], row["status"], row["patient-id"], row["cause"]) for row in table()] == [
        ("in/7/a.png", "checked", "P7", ""),
        ("in/7/disc/DICOMDIR", "left", "P7", ""),
        ("in/7/disc/viewer/logo.png", "left", "P7", "Other files on a disc"),
        ("in/7/letter.pdf", "checked", "P7", ""),
        ("in/8/b.vendor", "left", "P8", "Unknown format"),
        ("in/9/c.png", "skipped", "9", "Patients whom the list lacks, or has twice"),
        ("in/list.csv", "used", "", ""),
    ]
    cli(arguments, "--everything", "--report", "r.html")
    assert html.parse("r.html").xpath("//figcaption/text()")[0] == "in/7/a.png"
    cli(arguments, "--report", "r.csv")
    assert "add --everything" in rows()["in/7/letter.pdf"]["reason"]


def test_a_withdrawn_picture_does_not_count_as_in_the_pacs(cli, pacs):
    picture("in/a.png")
    uid = cli("in", flags(), "--to", pacs.to, "--json").line["sop_instance_uid"]
    cli("withdraw", "--uid", uid, "--reason", "wrong-patient", "--to", pacs.to, "--no-input")
    cli("in", flags(), "--to", pacs.to, "--resume", "--report", "r.csv")
    assert table()[0]["cause"] == "Withdrawn pictures"


def test_a_run_that_faults_stop_is_reported(cli, pacs):
    picture("in/a.png", 1)
    picture("in/b.png", 2, tooth="46")
    done = cli("in", flags(tooth=None), "--to", pacs.to, "--report", "r.csv")
    assert (done.code, pacs.files) == (2, [])
    assert statuses() == {"in/a.png": "skipped", "in/b.json": "used", "in/b.png": "left"}
    assert rows()["in/a.png"]["cause"] == "Missing the teeth"
    assert "--skip-invalid" in rows()["in/b.png"]["reason"]


def test_a_folder_without_pictures_is_reported(cli):
    put("in/a.vendor")
    assert (cli("in", "--dry-run", "--report", "r.csv").code, statuses()) == (2, {"in/a.vendor": "left"})
    assert cli("mistyped", "--dry-run", "--report", "r.csv").code == 2
    assert statuses() == {"in/a.vendor": "left"}


def test_a_folder_that_cannot_be_listed_has_a_row():
    picture("in/a.png")
    picture("in/locked/b.png")
    Path("in/locked").chmod(0)
    as_mortal = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.getuid() == 0 else []
    command = [*as_mortal, *COMMAND, "in", *flags(), "--dry-run", "--report", "r.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    Path("in/locked").chmod(0o700)
    assert (done.returncode, statuses()) == (2, {"in/a.png": "left", "in/locked": "left"})
    assert "cannot be listed" in rows()["in/locked"]["reason"]
    assert "cannot list the folder in/locked" in rows()["in/a.png"]["reason"]


def test_ctrl_c_while_sending():
    def stall(call):
        call.accept()
        call.hear_message()
        call.listen_in_silence()

    for number in range(3):
        picture(f"in/{number}.png", number)
    with Peer(storing(), stall) as peer:
        command = [*COMMAND, "in", *flags(), "--to", peer.to, "--json", "--report", "r.csv"]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        peer.stalled.wait()
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate()
    assert (process.returncode, list(statuses().values())) == (130, ["stored", "unknown", "failed"])
    assert statuses() == {line["file"]: line["status"] for line in map(json.loads, out.splitlines())}


def test_a_second_ctrl_c_leaves_the_rest_unknown(cli):
    def press_twice(call):
        call.accept()
        call.hear_message()
        os.kill(os.getpid(), signal.SIGINT)
        os.kill(os.getpid(), signal.SIGTERM)
        call.listen_in_silence()

    for number in range(3):
        picture(f"in/{number}.png", number)
    with Peer(storing(), press_twice) as peer:
        done = cli("in", flags(), "--to", peer.to, "--report", "r.csv")
    assert (done.code, list(statuses().values())[:2]) == (130, ["stored", "unknown"])


def test_ctrl_c_while_checking(cli, monkeypatch):
    picture("in/a.png")
    monkeypatch.setattr(Planner, "check", lambda *given: signal.raise_signal(signal.SIGINT))
    assert cli("in", flags(), "--dry-run", "--report", "r.csv").code == 130
    assert (table()[0]["status"], table()[0]["reason"]) == ("left", "not sent: the run was interrupted")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("r.pdf", "must end in .html, .xlsx or .csv"),
        ("in/a.png/r.csv", "cannot write the report"),
        ("x" * 300 + ".csv", "cannot write the report"),
        ("folder.html", "no report of this program"),
        ("in/index.html", "no report of this program"),
        ("in/fees.xlsx", "no report of this program"),
        ("list.csv", "this run reads that file"),
        ("link.csv", "this run reads that file"),
    ],
)
def test_a_bad_path_is_found_before_anything_is_sent(cli, pacs, name, words):
    picture("in/a.png")
    put("in/index.html")
    put("list.csv", "file\nin/a.png\n")
    openpyxl.Workbook().save("in/fees.xlsx")
    Path("link.csv").symlink_to("list.csv")
    Path("folder.html").mkdir()
    before = {file: Path(file).read_bytes() for file in files_beneath(".")}
    done = cli("--manifest", "list.csv", flags(), "--to", pacs.to, "--report", name)
    assert (done.code, pacs.files) == (2, [])
    assert words in done.err
    assert {file: Path(file).read_bytes() for file in files_beneath(".")} == before


@pytest.mark.parametrize("name", FORMATS)
def test_an_earlier_report_is_replaced_even_inside_the_folder(cli, name):
    picture("in/a.png")
    arguments = ["in", *flags(), "--dry-run", "-q", "--report", f"in/{name}"]
    assert cli(arguments) == cli(arguments) == (0, "", "")
    assert statuses(f"in/{name}") == {"in/a.png": "checked", f"in/{name}": "used"}


def test_an_earlier_report_that_serves_as_the_manifest_is_kept(cli):
    cli(picture(), flags(), "--dry-run", "--report", "r.csv")
    assert "this run reads" in cli("--manifest", "r.csv", "--dry-run", "--report", "r.csv").err


@pytest.mark.parametrize("other", [["--review"], ["--preview", "p.png"], ["--write-manifest", "m.csv"]])
def test_what_a_report_cannot_go_with(cli, other):
    done = cli(picture(), flags(), other, "--report", "r.csv")
    assert (done.code, done.err.endswith("cannot go with --report\n")) == (2, True)


@pytest.mark.parametrize("name", FORMATS)
def test_a_full_disk_gives_one_plain_line_and_keeps_the_earlier_report(cli, name):
    picture(f"in/{'long' * 30}.png")
    arguments = ["in", *flags(), "--dry-run", "-q", "--report", name]
    cli(arguments)
    earlier = Path(name).read_bytes()
    done = run_with_full_disk(*arguments)
    (line,) = done.err.splitlines()
    assert line.startswith(f"error: cannot write the report {name}: File too large")
    assert (done.code, Path(name).read_bytes(), len(list(Path().iterdir()))) == (1, earlier, 2)


def test_names_stay_text(cli):
    odd = [
        "=1+1.vendor",
        "<img src=x onerror=alert(1)>.vendor",
        "a_x0041_&amp;.vendor",
        os.fsdecode(b"\xff\x07.v"),
    ]
    for name in odd:
        put(name)
    picture("@a.png")
    facts = flags(patient_id="007", patient_name="=cmd|<b>^Jane")
    for name in FORMATS:
        assert cli(".", facts, "--dry-run", "--report", f"../{name}").code == 0
    spelt = {"@a.png", *odd[:3], "\\udcff\\x07.v"}
    assert set(rows("../r.html")) == spelt
    assert html.parse("../r.html").xpath("//img | //td/b | //script") == []
    assert {"'@a.png", "'=1+1.vendor"} < set(rows("../r.csv"))
    assert rows("../r.csv")["'@a.png"]["patient-name"] == "'=cmd|<b>^Jane"
    # openpyxl leaves the escape of an underscore in place, where Excel undoes it.
    assert {file.replace("_x005F_", "_") for file in rows("../r.xlsx")} == spelt
    assert rows("../r.xlsx")["@a.png"]["patient-id"] == "007"
    sheet = openpyxl.load_workbook("../r.xlsx").active
    assert {cell.data_type for row in sheet.rows for cell in row if cell.value} == {"s"}


def test_python_offers_the_report(monkeypatch):
    picture("in/a.png")
    (outcome,) = publish(iter(["in"]), FACTS, dry_run=True, report="r.xlsx")
    assert rows("r.xlsx")["in/a.png"]["sop-instance-uid"] == outcome.sop_instance_uid
    with pytest.raises(FactsError):
        publish("in", dry_run=True, report=Path("r.xlsx"))
    assert statuses("r.xlsx") == {"in/a.png": "skipped"}
    with pytest.raises(InputError, match="must end in"):
        publish("in", FACTS, dry_run=True, report="")
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.write(os.open("/dev/full", os.O_WRONLY), b"x"))
    with pytest.raises(PublishError, match="No space left on device"):
        publish("in", FACTS, dry_run=True, report="r.xlsx")


def test_the_page_in_a_browser_and_its_sensor_line(cli, chromium):
    for number in range(6):
        write_png(f"in/7/{number}.png", noise(*((40, 30) if number else (30, 40)), bits=16, seed=number))
    write_png("in/8/wide.png", noise(90, 40, samples=3))
    picture("in/8/known.png", tooth="46", pixel_spacing="0.03")
    Path("in/8/cut.png").write_bytes(Path("in/8/wide.png").read_bytes()[:2000])
    shutil.move(foreign(PatientID="8"), "in/8")
    for number in range(1100):
        put(f"in/9/{number}.vendor")
    arguments = ["in", "--pattern", "{patient-id}/*", "--dry-run", "--skip-invalid", "--report", "r.html"]
    cli(arguments)
    page, asked = chromium.new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(Path("r.html").absolute().as_uri())
    assert [url for url in asked if not url.startswith("data:")] == [page.url]
    assert page.locator(".tiles b").all_inner_texts() == ["1,111", "1", "1,109", "1"]
    assert page.locator(".cause h3").first.inner_text() == "Unknown format 1,100 files"
    assert page.locator(".patients tr").nth(2).inner_text().split("\t")[2:] == ["5", "1", "3", "1"]
    assert page.locator(".size h3 small").all_inner_texts() == ["6 pictures", "2 pictures"]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [30, 40, 40, 40, 90]
    assert (page.locator(".files tr:visible").count(), page.locator(".files td:first-child").count()) == (
        0,
        1111,
    )
    line = page.locator(".line").first.inner_text()
    page.close()
    write_config(line.replace('Kind=""', 'Kind="panoramic"').replace('Spacing=""', 'Spacing="0.1"'))
    cli(arguments)
    assert [statuses("r.html")[f"in/7/{number}.png"] for number in range(6)] == ["checked"] * 6
