"""Help, completion, the demo, the receiver and the installed package."""

import os
import re
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pydicom
import pytest

import progeny_publish
from progeny_publish import load_config
from progeny_publish.model import facts as fact_table

from support.pictures import FACTS, flags, picture
from support.programs import COMMAND, assert_valid, call, complaints

PROJECT = Path(__file__).parents[2]


def test_help_is_one_screen_with_the_rest_one_step_away(cli):
    short, done = cli("--help").out, cli("--help-all")
    assert len(short.splitlines()) <= 24
    assert "progeny-publish --help-all" in short
    assert all(f"--{fact} " in done.out for fact in fact_table.FACTS)
    assert all(
        words in short
        for words in ("progeny-publish image.png", "--patient-id", "--tooth", "--preview", "init", "receive")
    )
    assert "Examples:" in done.out
    assert max(map(len, (short + done.out).splitlines())) <= 80


@pytest.mark.parametrize(
    "command", ["publish", "init", "check", "demo", "history", "worklist", "watch", "receive"]
)
def test_every_command_has_help(cli, command):
    assert f"Usage: progeny-publish {command}" in cli(command, "--help").out


def test_help_loads_no_heavy_library():
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    ).stderr
    assert " click" in log
    assert not [name for name in ("pydicom", "pynetdicom", "PIL", "lxml", "sqlite3") if f" {name}" in log]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("hi", "plain,history"),
        ("--patient-i", "plain,--patient-id"),
        ("a.png --view upper-i", "plain,upper-incisor"),
        ("a.png --notation u", "plain,universal"),
        ("sca", "file,sca"),
        ("history --cs", "plain,--csv"),
    ],
)
def test_shell_completion(typed, offered):
    request = {
        "_PROGENY_PUBLISH_COMPLETE": "bash_complete",
        "COMP_WORDS": f"progeny-publish {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert subprocess.run(
        COMMAND, env={**os.environ, **request}, capture_output=True, text=True
    ).stdout.split() == [offered]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Usage"),
        (["--dry-run"], "Name a picture"),
        (["histroy"], "progeny-publish history"),
        (["a.png", "--toth", "1"], "--tooth"),
        (["a.png", "--timeout", "nan"], "seconds"),
    ],
)
def test_usage_errors(cli, arguments, words):
    done = cli(*arguments)
    assert (done.code, done.out) == (2, "")
    assert words in done.err


def test_the_json_line(cli):
    done = cli(picture(), flags(), "--dry-run", "--json")
    assert list(done.line) == [
        "file",
        "status",
        "sop_class_uid",
        "sop_instance_uid",
        "study_instance_uid",
        "dicom_status",
        "message",
        "notes",
        "committed",
    ]
    assert (done.line["status"], done.line["dicom_status"], done.err) == ("checked", None, "")
    assert not Path(os.environ["PROGENY_STATE_DIR"]).exists()
    assert cli(picture(), flags(taken=None), "--dry-run", "-q") == (0, "", "")


def test_the_python_api(pacs):
    (outcome,) = progeny_publish.publish(picture(), FACTS, to=pacs.to)
    assert (outcome.ok, outcome.status) == (True, progeny_publish.Status.STORED)
    assert (
        pacs.dataset(outcome.sop_instance_uid).PixelData
        == progeny_publish.build_dataset("a.png", FACTS).PixelData
    )
    with pytest.raises(progeny_publish.FactsError) as caught:
        progeny_publish.publish(picture(), to=pacs.to)
    assert len(caught.value.faults) == 3
    assert all(getattr(progeny_publish, name) for name in progeny_publish.__all__)


def test_the_demo(cli):
    Path("PACS.xml").write_text("not even read")
    done = cli("demo", "--output", "demo")
    received = list(Path("demo/received").iterdir())
    assert (done.code, len(received), Path("demo/mount.png").exists()) == (0, 22, True)
    assert "demo/received" in done.out
    assert_valid(*received)
    assert {pydicom.dcmread(file).Modality for file in received} == {"IO", "PX", "DX", "XC", "PR"}
    assert complaints("dcentvfy", *received) == []
    assert cli("history", "--json").lines == []
    Path("PACS.xml").unlink()
    assert cli(done.out.rsplit("progeny-publish ", 1)[1].split()).code == 0
    assert cli("demo", "--output", "demo").code == 2


def test_receive_takes_objects_from_dcmtk_and_from_us(cli, build):
    process = subprocess.Popen(
        [*COMMAND, "receive", "--port", "0", "--output", "in"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        to = next(word for word in process.stderr.readline().split() if "@" in word)
        host, port = to.split("@")[1].split(":")
        build(picture()).save_as("a.dcm", enforce_file_format=True)
        call("echoscu", host, port)
        call("storescu", "-R", host, port, "a.dcm", "a.dcm")
        assert pydicom.dcmread(*Path("in").iterdir()) == pydicom.dcmread("a.dcm")
        assert cli(picture(seed=1), flags(), "--to", to).code == 0
        assert cli("receive", "--port", port).code == 2
    finally:
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate()
    assert (host, process.returncode, out.count("received")) == ("127.0.0.1", 0, 3)


def test_the_wheel_runs_outside_the_checkout_without_numpy(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=PROJECT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        wheel.extractall(tmp_path / "site")
    program = (
        "import sys; sys.modules['numpy'] = None; import progeny_publish as p; print(p.__file__);"
        "import progeny_publish.__main__"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "demo", "--output", "demo"],
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.startswith(str(tmp_path / "site"))) == (0, True)


def test_a_usage_error_points_to_the_help_of_its_command(cli):
    assert "See 'progeny-publish history --help'" in cli("history", "--since", "3/4/2026").err
    assert "See 'progeny-publish --help'" in cli("a.png", "--colour").err


CLINIC = """<PACS ViewPublish="true">
  <Server Title="OLD" IP="127.0.0.1" Port="{port}" RequireName="true"/>
  <Station Title="ROOM1" ToothNotation="fdi" Issuer="EXAMPLE"><Institution>A &amp; B</Institution></Station>
  <Sensor Name="small" Model="S1" PixelSpacing="0.02" Width="9" Height="13"/>
  <Sensor Name="camera" Kind="photo"/>
  <Series Name="recall" Views="right-molar-bitewing,left-molar-bitewing"/>
</PACS>"""


@pytest.mark.parametrize("old_port", ["104", "mistyped"])
def test_init_force_keeps_the_clinic_and_its_sensors(cli, pacs, old_port):
    Path("before.xml").write_text(CLINIC.format(port="104"))
    Path("new.xml").write_text(CLINIC.format(port=old_port))
    done = cli("init", "--config", "new.xml", "--to", pacs.to, "--force")
    before, after = load_config("before.xml"), load_config("new.xml")
    assert (done.code, after.station, after.sensors) == (0, before.station, before.sensors)
    assert (after.servers[0].port, "arrive twice" in done.err) == (pacs.port, False)
    assert ("has no RequireName" in done.err) == (old_port == "104")
    assert re.search("ROOM1, which Orthanc .* DicomModalities", done.err)


def test_init_force_changes_only_what_is_given(cli, pacs):
    Path("new.xml").write_text(CLINIC.format(port="104").replace('<Sensor Name="camera" Kind="photo"/>', ""))
    changes = ["--date-order", "dmy", "--pixel-spacing", "0.03"]
    cli("init", "--config", "new.xml", "--to", pacs.to, "--force", changes)
    text = Path("new.xml").read_text()
    assert '<Sensor Name="small" Model="S1" PixelSpacing="0.03" Width="9" Height="13"/>' in text
    assert 'Issuer="EXAMPLE" Institution="A &amp; B" DateOrder="dmy"/>' in text


def test_init_force_says_that_it_keeps_nothing_of_a_broken_file(cli, pacs):
    Path("new.xml").write_text("<PACS")
    done = cli("init", "--config", "new.xml", "--to", pacs.to, "--force")
    assert (done.code, "nothing is kept of the earlier file" in done.err) == (0, True)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("a.png --patient-name Jane Doe --tooth 46", '--patient-name "Jane Doe"'),
        ("--patient-name Jane Q. van Doe a.png", '--patient-name "Jane Q. van Doe"'),
        ("a.png --physician Doe, Jane", '--physician "Doe, Jane"'),
        ("init --institution Example Dental", '--institution "Example Dental"'),
        ("watch . --operator Jane Doe", '--operator "Jane Doe"'),
    ],
)
def test_a_name_without_quotes_is_shown_with_them(cli, line, advice):
    picture("a.png")
    done = cli(line.split())
    assert (done.code, advice in done.err) == (2, True)


def test_a_missing_picture_after_a_name_is_not_taken_for_a_part_of_it(cli, pacs):
    done = cli("--to", pacs.to, "--patient-name", "Doe^Jane", "gone.png")
    assert ("no such file" in done.err, "quotes" in done.err) == (True, False)


def test_init_says_which_settings_a_new_file_loses(cli, pacs):
    first = cli("init", "--to", pacs.to, "--institution", "Example Dental")
    same = cli("init", "--to", pacs.to, "--institution", "Example Dental", "--force")
    other = cli("init", "--to", pacs.to, "--institution", "Other Dental", "--force")
    assert ["may arrive twice" in done.err for done in (first, same, other)] == [False, False, True]
    assert "in the clinic's name" in other.err
