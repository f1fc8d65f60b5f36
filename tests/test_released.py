"""What each release promised. A failure here breaks users' programs or duplicates their images.

Do not update the recorded values.
"""

import csv
import dataclasses
import inspect
import io
import json
import os
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import click
import pytest

import progeny_publish
from progeny_publish.cli.main import program

from support import released_1_1, servers
from support.misread import misread_commands
from support.pictures import FACTS, flags, picture
from support.programs import call
from support.released import CASES, RELEASED, publish_all, worklist_server
from support.settings import server, write_config


class Release(NamedTuple):
    version: str
    folder: Path
    journal: str
    cases: dict

    def recorded(self, name):
        return json.loads((self.folder / f"{name}.json").read_text("utf-8"))


V1_0 = Release("1.0.0", RELEASED, "journal-3.sql", CASES)
V1_1 = Release("1.1.0", released_1_1.FOLDER, "journal-5.sql", released_1_1.CASES)
RELEASES = (V1_0, V1_1)
MISREAD = RELEASED / "journal-3-misread.sql"


def each_released(part):
    """The names and values of this part of every release's interface."""
    return [
        pytest.param(name, value, id=f"{release.version}-{name}")
        for release in RELEASES
        for name, value in release.recorded("interface")[part].items()
    ]


@pytest.fixture(params=RELEASES, ids=lambda release: release.version)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return release.recorded("interface")


@pytest.fixture
def worklist_port(tmp_path):
    with worklist_server(tmp_path / "worklist") as port:
        yield port


def open_journal():
    folder = Path(os.environ["PROGENY_STATE_DIR"])
    folder.mkdir(exist_ok=True)
    return closing(sqlite3.connect(folder / "journal.sqlite3"))


def test_uids_and_fingerprints_are_as_released(release, cli, pacs, worklist_port):
    lines = publish_all(release.cases, cli, pacs, worklist_port)
    with open_journal() as journal:
        rows = journal.execute("SELECT sop_instance_uid, pixels, fingerprint FROM attempts")
        digests = {uid: {"pixels": pixels, "fingerprint": fingerprint} for uid, pixels, fingerprint in rows}

    def identity(uid):
        arrived = pacs.dataset(uid)
        uids = {"study": arrived.StudyInstanceUID, "series": arrived.SeriesInstanceUID, "instance": uid}
        return uids | digests[uid]

    found = {name: [identity(line["sop_instance_uid"]) for line in lines[name]] for name in lines}
    assert found == release.recorded("uids")


def test_a_released_journal_resumes_everything(release, cli, pacs, worklist_port):
    script = load_journal(release.folder / release.journal, pacs)
    lines = publish_all(release.cases, cli, pacs, worklist_port, "--resume")
    assert {line["status"] for case in lines.values() for line in case} == {"skipped"}
    assert pacs.files == []
    assert len(cli("history", "--json").lines) == script.count('INSERT INTO "attempts"') > len(lines)


def assert_same_history(today, released):
    """New keys may follow the released ones. A time may be written in any zone."""
    for row, old in zip(today, released, strict=True):
        assert list(row)[: len(old)] == list(old)
        assert datetime.fromisoformat(row["time"]) == datetime.fromisoformat(old["time"])
        assert {key: row[key] for key in old} | {"time": old["time"]} == old


def test_history_gives_the_released_rows(cli):
    with open_journal() as journal:
        journal.executescript((V1_1.folder / V1_1.journal).read_text("utf-8"))
    lines = (V1_1.folder / "history.jsonl").read_text("utf-8").splitlines()
    assert_same_history(cli("history", "--json").lines, map(json.loads, lines))
    tables = cli("history", "--csv").out, (V1_1.folder / "history.csv").read_text("utf-8")
    assert [table[0] for table in tables] == ["\ufeff"] * 2  # Excel needs the byte-order mark.
    assert_same_history(*(csv.DictReader(io.StringIO(table[1:])) for table in tables))


def parameters_of(function):
    return [
        [parameter.name, parameter.kind.name, repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def test_every_released_name_is_exported(interface):
    assert set(interface["exports"]) <= set(progeny_publish.__all__)
    assert all(hasattr(progeny_publish, name) for name in interface["exports"])


@pytest.mark.parametrize(("name", "released"), each_released("signatures"))
def test_a_released_call_still_fits(name, released):
    """A new parameter must be optional, and must not move a positional one."""
    today = parameters_of(getattr(progeny_publish, name))
    names = [parameter[0] for parameter in released]
    if name == "Config":  # Its default station has a repr that any new setting changes.
        today, released = ([parameter[:2] for parameter in both] for both in (today, released))
    positional = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
    assert today[: len(positional)] == positional
    assert [parameter for parameter in today if parameter[0] in names] == released
    for added in inspect.signature(getattr(progeny_publish, name)).parameters.values():
        assert added.name in names or added.default is not added.empty


@pytest.mark.parametrize(("name", "bases"), each_released("errors"))
def test_errors_keep_their_bases(name, bases):
    assert set(bases) <= {base.__name__ for base in getattr(progeny_publish, name).__mro__}


def released_objects():
    write_config(
        server(104, 'TLS="true" User="room2" Colour="red"'), '<Sensor Kind="photo" PixelSpacing="0.02"/>'
    )
    config = progeny_publish.load_config()
    with pytest.raises(progeny_publish.FactsError) as caught:
        progeny_publish.build_dataset(picture(), config=progeny_publish.Config())
    (outcome,) = progeny_publish.publish(picture(), FACTS, config=progeny_publish.Config(), dry_run=True)
    return {
        "Outcome": outcome,
        "Fault": caught.value.faults[0],
        "Config": config,
        "Server": config.server(),
        "Tls": config.server().tls,
        "Login": config.server().login,
        "Station": config.station,
        "Sensor": config.sensors[0],
        "Equipment": config.sensors[0].equipment,
    }


def test_released_attributes_are_still_there(interface):
    objects = released_objects()
    for name, attributes in interface["attributes"].items():
        assert [attribute for attribute in attributes if not hasattr(objects[name], attribute)] == []
    assert objects["Sensor"].kind == objects["Sensor"].kind.value == "photo"
    (warning,) = objects["Config"].warnings[:1]
    assert (type(warning), warning.startswith("warning: PACS.xml, line 2: 'Colour'")) == (str, True)
    assert set(interface["statuses"].items()) <= {(each.name, each.value) for each in progeny_publish.Status}


def test_an_outcomes_notes_are_text_and_its_trouble_is_named(interface):
    facts = {**FACTS, "pixel-spacing": 0.5, "invert": True, "with-source": True}
    source, image = progeny_publish.publish(picture(), facts, to=f"A@127.0.0.1:{servers.free_port()}")
    assert image.notes == ("warning: pixels of 0.5 mm are unusual for an intra-oral X-ray", "inverted")
    assert {type(note) for note in image.notes} == {str}
    assert [(each.role, each.label, each.trouble.name, each.ok) for each in (source, image)] == [
        ("source", "a.png (source)", "UNREACHABLE", False),
        ("", "a.png", "NOT_TRIED", False),
    ]
    assert set(interface["troubles"]) <= set(type(image.trouble).__members__)
    assert dataclasses.replace(image, notes=("changed",)).as_json()["notes"] == ["changed"]


def options_of(name):
    command = program.get_command(click.Context(program), name)
    return {
        flag: "switch" if parameter.is_flag else "values" if parameter.multiple else "value"
        for parameter in command.params
        if isinstance(parameter, click.Option)
        for flag in parameter.opts
    }


@pytest.mark.parametrize(("command", "released"), each_released("options"))
def test_released_options_are_still_there(command, released):
    assert released.items() <= options_of(command).items()


def json_keys(cli, pacs, worklist_port):
    write_config(server(pacs.port), server(worklist_port, element="Worklist"))
    commands = {"publish": [picture(), *flags()], "history": ["history"], "worklist": ["worklist"]}
    return {name: list(cli(words, "--json").lines[0]) for name, words in commands.items()}


def test_released_json_keys_come_first(interface, cli, pacs, worklist_port):
    for command, keys in json_keys(cli, pacs, worklist_port).items():
        assert keys[: len(interface["json"][command])] == interface["json"][command]


def test_released_exit_codes(cli, pacs, monkeypatch):
    nobody = f"A@127.0.0.1:{servers.free_port()}"
    runs = ([*flags(), "--to", pacs.to], [*flags(), "--to", nobody], ["--to", pacs.to])
    assert [cli(picture(), options).code for options in runs] == [0, 1, 2]

    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(program, "invoke", interrupt)
    assert cli("a.png").code == 130


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A PACS that answers queries and commits, with the port to which it reports."""
    port = servers.free_port()
    us = {"us": ["PROGENYIMAGING", "127.0.0.1", port]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TCP_NODELAY", "1")  # Otherwise each answer waits for a delayed acknowledgement.
        with servers.orthanc(tmp_path_factory.mktemp("modes") / "orthanc", DicomModalities=us) as orthanc:
            yield orthanc, port


def effect_of(words, cli, orthanc, report_port):
    """What these options do with a picture that the PACS lacks."""
    write_config(server(orthanc.port, title="ORTHANC"), f'<Station Port="{report_port}"/>')
    if "--review" in words:
        # The options are judged before the paths, so a missing file ends the run before a page is served.
        done = cli("absent.png", flags(), words)
        assert done.code == 2
        return "accepted" if "absent.png" in done.err else "refused"
    for patient in orthanc.ask("/patients"):
        orthanc.ask(f"/patients/{patient}", "DELETE")
    file = picture()
    before = set(Path().iterdir())
    code = cli(file, flags(), words).code
    effect = {
        "exit": code,
        "stored": len(orthanc.ask("/instances")),
        "written": sorted(path.name for path in set(Path().iterdir()) - before),
    }
    return "refused" if effect == {"exit": 2, "stored": 0, "written": []} else effect


@pytest.mark.parametrize(("pair", "released"), V1_1.recorded("modes").items(), ids=V1_1.recorded("modes"))
def test_a_pair_of_modes_does_what_it_did(cli, archive, pair, released):
    assert effect_of(pair.split(), cli, *archive) == released


def load_journal(file, pacs):
    script = file.read_text("utf-8").replace("'/pictures/", f"'{Path.cwd()}/")
    with open_journal() as journal:
        journal.executescript(script.replace("127.0.0.1:104", f"127.0.0.1:{pacs.port}"))
    return script


def test_resume_sends_no_second_copy_of_what_was_misread(cli, pacs):
    script = load_journal(MISREAD, pacs)
    commands = misread_commands()
    for name, arguments in commands.items():
        done = cli(arguments, "--to", pacs.to, "--resume", "--json")
        assert (done.code, {line["status"] for line in done.lines}) == (0, {"skipped"}), name
        assert all(line["sop_instance_uid"] in script for line in done.lines), name
        assert "an earlier version of this program sent this picture" in done.err, name
    assert pacs.files == []
    assert cli(commands["a name"], "--to", pacs.to, "--json").line["status"] == "stored"


@pytest.mark.parametrize("case", ["the pixel size", "the sensor's pixel size", "a name", "the pixels"])
def test_resume_still_sends_a_users_own_correction(cli, pacs, case):
    load_journal(MISREAD, pacs)
    arguments = [str(word).replace("46", "47") for word in misread_commands()[case]]
    done = cli(arguments, "--to", pacs.to, "--resume", "--json")
    assert ({line["status"] for line in done.lines}, "the PACS keeps both" in done.err) == ({"stored"}, True)


def test_resume_sends_a_misread_picture_that_was_never_acknowledged(cli, pacs):
    load_journal(MISREAD, pacs)
    with open_journal() as journal, journal:
        journal.execute("UPDATE attempts SET status = 'unknown'")
    assert cli(misread_commands()["a name"], "--to", pacs.to, "--resume", "--json").line["status"] == "stored"


def test_resume_sends_another_picture_under_a_misread_files_name(cli, pacs):
    load_journal(MISREAD, pacs)
    arguments = misread_commands()["the pixels"]
    call("dcmodify", "-nb", "-m", "SOPInstanceUID=1.2.7", arguments[0])
    os.utime(arguments[0], (1.5e9, 1.5e9))
    assert cli(arguments, "--to", pacs.to, "--resume", "--json").line["status"] == "stored"


def test_resume_knows_a_picture_whose_exposure_column_was_ignored(cli, pacs):
    load_journal(MISREAD, pacs)
    arguments = misread_commands()["a name"]
    Path(arguments[0]).with_suffix(".json").write_text('{"kvp": "70", "operator": "Phantom, Demo"}')
    assert cli(arguments, "--to", pacs.to, "--resume", "--json").line["status"] == "skipped"
