"""What version 1.0.0 promised. A failure here breaks users' programs or duplicates their images.

Do not update the recorded values.
"""

import dataclasses
import inspect
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import click
import pytest

import progeny_publish
from progeny_publish.cli.main import program

from support import servers
from support.misread import misread_commands
from support.pictures import FACTS, flags, picture
from support.programs import call
from support.released import RELEASED, publish_all, worklist_server
from support.settings import server, write_config

INTERFACE = json.loads((RELEASED / "interface.json").read_text("utf-8"))


@pytest.fixture
def worklist_port(tmp_path):
    with worklist_server(tmp_path / "worklist") as port:
        yield port


def open_journal():
    folder = Path(os.environ["PROGENY_STATE_DIR"])
    folder.mkdir(exist_ok=True)
    return closing(sqlite3.connect(folder / "journal.sqlite3"))


def test_uids_and_fingerprints_are_as_released(cli, pacs, worklist_port):
    lines = publish_all(cli, pacs, worklist_port)
    with open_journal() as journal:
        rows = journal.execute("SELECT sop_instance_uid, pixels, fingerprint FROM attempts")
        digests = {uid: {"pixels": pixels, "fingerprint": fingerprint} for uid, pixels, fingerprint in rows}

    def identity(uid):
        arrived = pacs.dataset(uid)
        uids = {"study": arrived.StudyInstanceUID, "series": arrived.SeriesInstanceUID, "instance": uid}
        return uids | digests[uid]

    found = {name: [identity(line["sop_instance_uid"]) for line in lines[name]] for name in lines}
    assert found == json.loads((RELEASED / "uids.json").read_text("utf-8"))


def test_a_released_journal_resumes_everything(cli, pacs, worklist_port):
    script = load_journal("journal-3.sql", pacs)
    lines = publish_all(cli, pacs, worklist_port, "--resume")
    assert {line["status"] for case in lines.values() for line in case} == {"skipped"}
    assert pacs.files == []
    assert len(cli("history", "--json").lines) == script.count("INSERT INTO") > len(lines)


def parameters_of(function):
    return [
        [parameter.name, parameter.kind.name, repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def test_every_released_name_is_exported():
    assert set(INTERFACE["exports"]) <= set(progeny_publish.__all__)
    assert all(hasattr(progeny_publish, name) for name in INTERFACE["exports"])


@pytest.mark.parametrize(("name", "released"), INTERFACE["signatures"].items())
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


@pytest.mark.parametrize(("name", "bases"), INTERFACE["errors"].items())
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


def test_released_attributes_are_still_there():
    objects = released_objects()
    for name, attributes in INTERFACE["attributes"].items():
        assert [attribute for attribute in attributes if not hasattr(objects[name], attribute)] == []
    assert objects["Sensor"].kind == objects["Sensor"].kind.value == "photo"
    (warning,) = objects["Config"].warnings[:1]
    assert (type(warning), warning.startswith("warning: PACS.xml, line 2: 'Colour'")) == (str, True)
    assert set(INTERFACE["statuses"].items()) <= {(each.name, each.value) for each in progeny_publish.Status}


def test_an_outcomes_notes_are_text_and_its_trouble_is_named():
    facts = {**FACTS, "pixel-spacing": 0.5, "invert": True, "with-source": True}
    source, image = progeny_publish.publish(picture(), facts, to=f"A@127.0.0.1:{servers.free_port()}")
    assert image.notes == ("warning: pixels of 0.5 mm are unusual for an intra-oral X-ray", "inverted")
    assert {type(note) for note in image.notes} == {str}
    assert [(each.role, each.label, each.trouble.name, each.ok) for each in (source, image)] == [
        ("source", "a.png (source)", "UNREACHABLE", False),
        ("", "a.png", "NOT_TRIED", False),
    ]
    assert set(INTERFACE["troubles"]) <= set(type(image.trouble).__members__)
    assert dataclasses.replace(image, notes=("changed",)).as_json()["notes"] == ["changed"]


def options_of(name):
    command = program.get_command(click.Context(program), name)
    return {
        flag: "switch" if parameter.is_flag else "values" if parameter.multiple else "value"
        for parameter in command.params
        if isinstance(parameter, click.Option)
        for flag in parameter.opts
    }


@pytest.mark.parametrize(("command", "released"), INTERFACE["options"].items())
def test_released_options_are_still_there(command, released):
    assert released.items() <= options_of(command).items()


def json_keys(cli, pacs, worklist_port):
    write_config(server(pacs.port), server(worklist_port, element="Worklist"))
    commands = {"publish": [picture(), *flags()], "history": ["history"], "worklist": ["worklist"]}
    return {name: list(cli(words, "--json").lines[0]) for name, words in commands.items()}


def test_released_json_keys_come_first(cli, pacs, worklist_port):
    for command, keys in json_keys(cli, pacs, worklist_port).items():
        assert keys[: len(INTERFACE["json"][command])] == INTERFACE["json"][command]


def test_released_exit_codes(cli, pacs, monkeypatch):
    nobody = f"A@127.0.0.1:{servers.free_port()}"
    runs = ([*flags(), "--to", pacs.to], [*flags(), "--to", nobody], ["--to", pacs.to])
    assert [cli(picture(), options).code for options in runs] == [0, 1, 2]

    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(program, "invoke", interrupt)
    assert cli("a.png").code == 130


def load_journal(name, pacs):
    script = (RELEASED / name).read_text("utf-8").replace("'/pictures/", f"'{Path.cwd()}/")
    with open_journal() as journal:
        journal.executescript(script.replace("127.0.0.1:104", f"127.0.0.1:{pacs.port}"))
    return script


def test_resume_sends_no_second_copy_of_what_was_misread(cli, pacs):
    script = load_journal("journal-3-misread.sql", pacs)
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
    load_journal("journal-3-misread.sql", pacs)
    arguments = [str(word).replace("46", "47") for word in misread_commands()[case]]
    done = cli(arguments, "--to", pacs.to, "--resume", "--json")
    assert ({line["status"] for line in done.lines}, "the PACS keeps both" in done.err) == ({"stored"}, True)


def test_resume_sends_a_misread_picture_that_was_never_acknowledged(cli, pacs):
    load_journal("journal-3-misread.sql", pacs)
    with open_journal() as journal, journal:
        journal.execute("UPDATE attempts SET status = 'unknown'")
    assert cli(misread_commands()["a name"], "--to", pacs.to, "--resume", "--json").line["status"] == "stored"


def test_resume_sends_another_picture_under_a_misread_files_name(cli, pacs):
    load_journal("journal-3-misread.sql", pacs)
    arguments = misread_commands()["the pixels"]
    call("dcmodify", "-nb", "-m", "SOPInstanceUID=1.2.7", arguments[0])
    os.utime(arguments[0], (1.5e9, 1.5e9))
    assert cli(arguments, "--to", pacs.to, "--resume", "--json").line["status"] == "stored"


def test_resume_knows_a_picture_whose_exposure_column_was_ignored(cli, pacs):
    load_journal("journal-3-misread.sql", pacs)
    arguments = misread_commands()["a name"]
    Path(arguments[0]).with_suffix(".json").write_text('{"kvp": "70", "operator": "Phantom, Demo"}')
    assert cli(arguments, "--to", pacs.to, "--resume", "--json").line["status"] == "skipped"
