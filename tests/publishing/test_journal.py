"""The journal: resuming, the wrong-patient guard, and `history`."""

import csv
import hashlib
import io
import json
import os
import random
import select
import signal
import socket
import sqlite3
import stat
import subprocess
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import pytest

from progeny_publish.publishing.journal import Journal

from support import peer, servers
from support.journals import SECRET_ROWS
from support.peer import Peer, storing
from support.pictures import flags, noise, picture, write_pgm
from support.programs import COMMAND

# A journal as version 1 wrote it. Every later version must open it whole.
VERSION_1 = """
CREATE TABLE attempts (id INTEGER PRIMARY KEY, started TEXT NOT NULL, pacs TEXT NOT NULL, file TEXT NOT NULL,
    patient_id TEXT NOT NULL, patient_name TEXT NOT NULL, pixels TEXT NOT NULL, sop_class_uid TEXT NOT NULL,
    sop_instance_uid TEXT NOT NULL, study_instance_uid TEXT NOT NULL, status TEXT NOT NULL, dicom_status TEXT,
    message TEXT NOT NULL, committed INTEGER);
CREATE INDEX by_instance ON attempts (sop_instance_uid);
CREATE INDEX by_pixels ON attempts (pixels);
CREATE INDEX by_patient ON attempts (patient_id);
CREATE INDEX by_study ON attempts (study_instance_uid);
INSERT INTO attempts VALUES (1, '2020-06-15T12:00:00+00:00', 'A@127.0.0.1:104', 'old.png', '007',
    'Phantom^Old', 'digest', '1.2', '1.2.3', '1.2.4', 'stored', '0000', 'stored', 1);
PRAGMA user_version = 1;
"""


def journal():
    return Path(os.environ["PROGENY_STATE_DIR"], "journal.sqlite3")


def write_journal(script):
    journal().parent.mkdir()
    with closing(sqlite3.connect(journal())) as database:
        database.executescript(script)


def columns_after(database, name):
    names = [column[1] for column in database.execute("PRAGMA table_info(attempts)")]
    return names[names.index(name) + 1 :]


def statuses(done):
    return [line["status"] for line in done.lines]


def test_resume_skips_only_what_that_pacs_acknowledged(cli, pacs):
    def never_answering(call):
        call.accept()
        call.hear_message()

    batch = [*(picture(f"{n}.png", n) for n in range(4)), *flags(), "--json"]
    with Peer(storing(), storing(0xA700), storing(0xB000), never_answering, storing()) as scripted:
        first = cli(batch, "--to", scripted.to)
        assert statuses(first) == ["stored", "failed", "warning", "unknown"]
        assert statuses(cli(batch, "--to", scripted.to, "--resume", "--dry-run")) == [
            "skipped",
            *["checked"] * 3,
        ]
        resumed = cli(batch, "--to", scripted.to.replace("127.0.0.1", "localhost"), "--resume")
        assert (resumed.code, statuses(resumed)) == (0, ["skipped", *["stored"] * 3])
        again = cli(batch, "--to", scripted.to)
    assert statuses(again) == statuses(cli(batch, "--to", pacs.to, "--resume")) == ["stored"] * 4
    assert [line["sop_instance_uid"] for line in again.lines] == [
        line["sop_instance_uid"] for line in first.lines
    ]


def test_the_guard_says_when_and_for_whom(cli, pacs):
    assert cli(picture(), flags(patient_name="First^Pat"), "--to", pacs.to).code == 0
    second = [write_pgm("copy.pgm", noise(), 255), *flags(patient_id="T2", rotate=90), "--to", pacs.to]
    for rehearsal in ([], ["--dry-run"]):
        done = cli(second, rehearsal)
        assert (done.code, len(pacs.files)) == (1, 1)
        assert all(words in done.err for words in (str(date.today()), "'T1' (First, Pat)", "--reassign"))
    with Peer(storing()) as another_pacs:
        assert cli(second, "--to", another_pacs.to).code == 0
    assert [cli(second, more).code for more in (["--reassign"], [])] == [0, 0]
    assert cli(picture(), flags(patient_name="First^Pat"), "--to", pacs.to).code == 1


def test_resuming_is_not_offered_as_the_cure_for_a_refusal(cli, pacs):
    cli(picture(), flags(), "--to", pacs.to)
    batch = ["a.png", picture("b.png", 1), *flags(patient_id="T2"), "--to"]
    assert "To finish the job, put right what failed and run" in cli(batch, pacs.to).err
    assert "To finish the job, run" in cli(batch, f"A@127.0.0.1:{servers.free_port()}").err


def test_a_refused_image_does_not_arm_the_guard(cli):
    with Peer(storing(0xA700), storing()) as scripted:
        assert [cli(picture(), flags(patient_id=who), "--to", scripted.to).code for who in ("T1", "T2")] == [
            1,
            0,
        ]


def test_an_attempt_is_on_record_before_it_starts(cli):
    with Peer(peer.Call.listen_in_silence) as scripted:
        process = subprocess.Popen([*COMMAND, picture(), *flags(), "--to", scripted.to])
        scripted.stalled.wait()
        process.kill()
        process.wait()
    assert cli("history", "--json").line["status"] == "unknown"
    assert [
        stat.S_IMODE(path.stat().st_mode) & 0o77 for path in (journal().parent, *journal().parent.iterdir())
    ] == [0] * 2


def test_several_processes_share_a_new_journal(cli, pacs):
    processes = []
    for who in range(4):
        for number in range(6):
            picture(f"{who}/{number}.png", 10 * who + number)
        command = [*COMMAND, str(who), "0/0.png", *flags(patient_id=who), "--to", pacs.to]
        processes.append(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        )
    assert not any("journal" in process.communicate()[1] for process in processes)
    assert len(cli("history", "--json", "--status", "stored").lines) == len(pacs.files) == 24
    assert len(cli("history", "--json", "--status", "failed").lines) == 3


@pytest.mark.parametrize("obstacle", ["not a folder", "newer"])
def test_an_unusable_journal_warns_and_does_not_block(cli, pacs, obstacle):
    if obstacle == "newer":
        write_journal(VERSION_1 + "PRAGMA user_version = 99;")
    else:
        journal().parent.write_text("")
    before = obstacle == "not a folder" or journal().read_bytes()
    done = cli(picture(), picture("b.png", 1), flags(), "--to", pacs.to, "--resume")
    assert (done.code, len(pacs.files), done.err.count("Publishing goes on without it")) == (0, 2, 1)
    assert before is True or journal().read_bytes() == before
    checked = cli("check", "--to", pacs.to)
    assert (checked.code, "FAILED  journal" in checked.out) == (1, True)


DAMAGES = {
    "garbage": lambda data: b"garbage" * 100,
    "cut short": lambda data: data[: len(data) // 2],
    "pages overwritten": lambda data: data[:4096] + b"\xff" * (len(data) - 4096),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_journal_fails_the_check_and_is_set_aside(cli, pacs, damage):
    cli(picture("old.png", 9), flags(), "--to", pacs.to)
    assert "ok      journal" in cli("check", "--to", pacs.to).out
    damaged = DAMAGES[damage](journal().read_bytes())
    journal().write_bytes(damaged)
    checked = cli("check", "--to", pacs.to)
    assert (checked.code, "FAILED  journal" in checked.out, "is damaged" in checked.out) == (1, True, True)

    batch = [picture(), picture("b.png", 1), *flags(), "--to", pacs.to]
    assert "cannot see what was sent" in cli(batch, "--dry-run").err
    assert journal().read_bytes() == damaged
    done = cli(batch)
    assert (done.code, done.err.count("cannot see what was sent"), "backup" in done.err) == (0, 1, True)
    (aside,) = journal().parent.glob("*damaged*.sqlite3")
    assert (aside.read_bytes(), aside.name in done.err) == (damaged, True)

    assert statuses(cli("history", "--json")) == ["stored", "stored"]
    assert cli("a.png", flags(patient_id="T2"), "--to", pacs.to).code == 1
    checked = cli("check", "--to", pacs.to)
    assert (checked.code, "note    journal" in checked.out) == (0, True)
    assert aside.name in cli("history", "--prune-before", date.today()).err
    cli("history", "--prune-before", date.today() + timedelta(days=1))
    assert not aside.exists()


def test_history_lists_what_was_refused_or_unreadable(cli, pacs):
    to = ["--to", pacs.to]
    cli(picture(), flags(), to)
    released_forms = [cli("history", form).out for form in ("--json", "--csv")]
    Path("empty.png").write_bytes(b"")
    Path("cut.png").write_bytes(Path(picture("whole.png", 3)).read_bytes()[:-40])
    cli(picture("rehearsed.png", 1), flags(tooth=None), to, "--dry-run")
    for _ in range(2):
        assert cli(picture("toothless.png", 2), flags(tooth=None, patient_id="T2"), to).code == 2
    assert cli("empty.png", "cut.png", flags(), to).code == 1
    assert [cli("history", form).out for form in ("--json", "--csv")] == released_forms
    cli("a.png", flags(patient_id="T3"), to)

    refused = cli("history", "--status", "refused", "--json").lines
    assert [(Path(line["file"]).name, line["status"], line["patient_id"]) for line in refused] == [
        ("toothless.png", "refused", "T2"),
        ("empty.png", "refused", "T1"),
        ("cut.png", "refused", "T1"),
        ("a.png", "refused", "T3"),
    ]
    assert "missing the teeth" in refused[0]["message"]
    assert "for another patient" in cli("history", "--status", "refused", "--patient-id", "T3").out
    assert "4 refusals not shown" in cli("history").out


def test_nothing_pruned_stays_in_the_folder_though_another_process_has_the_journal_open(cli, pacs):
    with closing(Journal(journal())) as other:
        other._database.execute("PRAGMA secure_delete = OFF")  # As 1.1.0 wrote on Windows.
        other._database.executescript(SECRET_ROWS)
        cli(picture(), flags(patient_id="SECRET-REFUSED", tooth=None), "--to", pacs.to)
        cli("a.png", flags(patient_id="SECRET-SENT"), "--to", pacs.to)
        assert b"SECRET" in b"".join(file.read_bytes() for file in journal().parent.iterdir())
        assert "501 attempts" in cli("history", "--prune-before", date.today() + timedelta(days=1)).out
        assert b"SECRET" not in b"".join(file.read_bytes() for file in journal().parent.iterdir())


def test_history_filters_and_prunes_a_version_1_journal(cli, pacs):
    write_journal(VERSION_1)
    cli(picture(), flags(patient_name="Test^Pat"), "--to", pacs.to)
    old = cli("history", "--json", "--patient-id", "007").line
    assert (old["file"], old["sop_instance_uid"], old["committed"], old["time"][:7]) == (
        "old.png",
        "1.2.3",
        True,
        "2020-06",
    )
    for options, patients in (
        ([], ["007", "T1"]),
        (["--patient-id", "7"], []),
        (["--patient-id", "%"], []),
        (["--patient-name", "pat test"], ["T1"]),
        (["--since", "today", "--until", "today"], ["T1"]),
        (["--until", date.today() - timedelta(1)], ["007"]),
        (["--until", "9999-12-31"], ["007", "T1"]),
        (["--status", "failed"], []),
    ):
        assert [line["patient_id"] for line in cli("history", "--json", options).lines] == patients
    assert "Phantom, Old" in cli("history").out
    assert "Deleted 1 attempt" in cli("history", "--prune-before", "2021-01-01").out
    assert cli("history", "--json").line["patient_id"] == "T1"
    assert b"Phantom^Old" not in journal().read_bytes()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "a;=1+1"])
def test_no_csv_cell_can_become_a_formula(cli, pacs, text):
    cli(picture(), flags(patient_id=text, patient_name="Müller^X"), "--to", pacs.to)
    out = cli("history", "--csv").out
    (row,) = csv.DictReader(io.StringIO(out.removeprefix("\ufeff")))
    assert (row["patient_id"].replace("'", ""), row["patient_name"]) == (text, "Müller^X")
    for delimiter in ",;":
        assert not [
            cell
            for cells in csv.reader(io.StringIO(out), delimiter=delimiter)
            for cell in cells
            if cell.startswith(tuple("=+-@"))
        ]


class Relay:
    """Passes bytes on to a server, and kills the sender after a given number of transfers either way."""

    def __init__(self, port):
        self.port, self.fuse, self.victim = port, None, None

    def __call__(self, call):
        with socket.create_connection(("127.0.0.1", self.port)) as upstream:
            upstream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            call.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            other = {call.connection: upstream, upstream: call.connection}
            while True:
                for end in select.select(list(other), [], [])[0]:
                    if not (data := end.recv(16384)):
                        return
                    other[end].sendall(data)
                    self.fuse -= 1
                    if self.fuse == 0:
                        self.victim.kill()


def test_a_batch_that_is_killed_again_and_again_arrives_exactly_once(tmp_path):
    rows, expected = ["file,patient-id,taken,tooth,pixel-spacing"], set()
    for number in range(40):
        who, day = f"00{number % 5}", f"2015040{1 + number % 3}"
        write_pgm(f"{number}.pgm", noise(100 + number, 200, 16, seed=number), 65535)
        rows.append(f"{number}.pgm,{who},{day},46,0.03")
        expected.add((str(100 + number), who, day))
    Path("list.csv").write_text("\n".join(rows))
    chance, kills = random.Random(4), 0
    with servers.orthanc(tmp_path / "orthanc") as orthanc, Peer(relay := Relay(orthanc.port)) as door:
        command = [
            *COMMAND,
            "--manifest",
            "list.csv",
            "--to",
            f"ORTHANC@127.0.0.1:{door.port}",
            "--resume",
            "--json",
        ]
        while True:
            relay.fuse = chance.randint(1, 45)
            relay.victim = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            out, _ = relay.victim.communicate()
            if relay.victim.returncode != -signal.SIGKILL:
                break
            kills += 1
        arrived, studies = orthanc.tags(), orthanc.ask("/studies")
    assert (relay.victim.returncode, kills >= 10) == (0, True)
    assert sorted((tags["Columns"], tags["PatientID"], tags["StudyDate"]) for tags in arrived) == sorted(
        expected
    )
    assert (
        len(studies)
        == len({(tags["StudyInstanceUID"], tags["PatientID"], tags["StudyDate"]) for tags in arrived})
        == 15
    )
    assert {json.loads(line)["sop_instance_uid"] for line in out.splitlines()} == {
        tags["SOPInstanceUID"] for tags in arrived
    }


def test_a_change_of_name_or_facts_gets_a_warning(cli, pacs):
    def notes(seed, **facts):
        return " ".join(
            cli(picture(seed=seed), flags(with_source=True, **facts), "--to", pacs.to, "--json").err.split()
        )

    assert "warning" not in notes(0, patient_name="First^Pat") + notes(0, patient_name="First^Pat") + notes(1)
    assert "with other facts or edits" in notes(1, tooth=36)
    assert "under another name, 'First, Pat'" in notes(2, patient_name="Second^Pat")


def test_a_namesake_with_another_birth_date_gets_a_warning(cli, pacs):
    write_journal(VERSION_1)
    runs = [
        cli(picture(seed=seed), flags(patient_id="007", birth_date=born), "--to", pacs.to).err
        for seed, born in enumerate(["1980-04-25", "25 Apr 1980", None, "2011-04-25"])
    ]
    assert ["with another birth date, 1980-04-25" in err for err in runs] == [False, False, False, True]
    births = [line["birth_date"] for line in cli("history", "--json").lines]
    assert births == ["", "1980-04-25", "1980-04-25", "", "2011-04-25"]


def test_resuming_from_a_copy_of_an_archive_duplicates_nothing(cli, pacs):
    batch = [picture(), *flags(taken=None), "--to", pacs.to, "--resume", "--json"]
    os.utime("a.png", (1.5e9, 1.5e9))
    assert statuses(cli(batch)) + statuses(cli(batch)) == ["stored", "skipped"]
    os.utime("a.png")
    done = cli(batch)
    assert (done.code, len(pacs.files), "which copying changes" in done.line["message"]) == (1, 1, True)
    assert statuses(cli(batch, "--taken", "2015-04-03")) == ["stored"]


def test_an_entry_without_a_fingerprint_is_still_resumed(cli, pacs):
    batch = [picture(), *flags(), "--to", pacs.to, "--resume", "--json"]
    cli(batch)
    with closing(sqlite3.connect(journal())) as database:
        database.executescript(
            "DROP TABLE refusals; DROP TABLE companions; DROP INDEX by_file; DROP INDEX by_file_digest;"
            "DROP TABLE files; DROP INDEX of_first_release; DROP INDEX with_name; DROP INDEX with_birth_date;"
            + ";".join(
                f"ALTER TABLE attempts DROP COLUMN {name}" for name in columns_after(database, "birth_date")
            )
            + "; PRAGMA user_version = 2;"
        )
    assert statuses(cli(batch)) == ["skipped"]


def test_the_fingerprint_is_a_stored_format(cli, pacs):
    facts = flags(
        patient_name="Test^Pat", birth_date="1980-04-25", sex="F", study_uid="1.2.3", accession="A1"
    )
    cli(picture(), facts, "--to", pacs.to)
    stated = (
        '[["T1", "Test^Pat", "19800425", "F", "1.2.3", "A1", "20150403", "20150403", "20150403", '
        r'"R", "", "A\\F", "0.03\\0.03", ""], [["91609006"], ["866005003"]]]'
    )
    with closing(sqlite3.connect(journal())) as database:
        (kept,) = database.execute("SELECT fingerprint FROM attempts").fetchone()
    assert kept == hashlib.sha256(stated.encode()).hexdigest()


def test_one_study_never_gets_two_patients(cli, pacs):
    runs = [cli(picture(seed=n), flags(patient_id=n, study_uid="1.2.3"), "--to", pacs.to) for n in (1, 2)]
    assert ([done.code for done in runs], len(pacs.files)) == ([0, 1], 1)
    assert "this study was stored" in runs[1].err
