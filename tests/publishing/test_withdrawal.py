"""`withdraw`, against archives that honour rejection notes and archives that only store them."""

import json
import os
import random
import shlex
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import pydicom
import pytest

from support import servers
from support.archives import use
from support.dicom import conformant
from support.documents import pdf, stl
from support.pictures import flags, picture
from support.programs import assert_valid
from support.settings import server, write_config
from support.volumes import ct_series, ct_slice

NOTE = pydicom.uid.KeyObjectSelectionDocumentStorage
JANE = flags(patient_id="1001", patient_name="Phantom, Jane")
BOB = flags(patient_id="1002", patient_name="Sample, Bob")
COMPANIONS = ["--with-source", "--with-mount", "--marks", "marks.json"]


@pytest.fixture
def honouring(tmp_path):
    with servers.honouring_orthanc(tmp_path / "archive") as running:
        use(running)
        yield running


@pytest.fixture(autouse=True)
def marks(isolated):
    Path("marks.json").write_text(
        json.dumps({"marks": [{"id": "apex", "shape": "POINT", "points": [[1, 2]]}]})
    )


@pytest.fixture
def withdraw(cli):
    def run(*arguments, reason="wrong-patient", wait=0.01):
        return cli("withdraw", *arguments, "--reason", reason, "--no-input", "--json", "--wait", wait)

    return run


def statuses(result):
    return [line["status"] for line in result.lines]


def uids(result):
    return {line["sop_instance_uid"] for line in result.lines}


def images_in(orthanc):
    return {tags["SOPInstanceUID"]: tags for tags in orthanc.tags() if tags["SOPClassUID"] != NOTE}


def notes_in(pacs):
    return [file for file in pacs.files if pydicom.dcmread(file).SOPClassUID == NOTE]


def named_by(note):
    (study,) = note.CurrentRequestedProcedureEvidenceSequence
    return {
        (series.SeriesInstanceUID, item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID)
        for series in study.ReferencedSeriesSequence
        for item in series.ReferencedSOPSequence
    }


@pytest.mark.parametrize(
    ("reason", "title"),
    [
        ("wrong-patient", "113037"),
        ("wrong-facts", "113037"),
        ("wrong-order", "113038"),
        ("quality", "113001"),
    ],
)
def test_the_note_is_valid_and_names_the_image_with_its_companions(cli, pacs, withdraw, reason, title):
    who = flags(patient_name="Müller, Zoë", birth_date="1990-06-01", sex="F", accession="A1")
    assert cli(picture(), who, COMPANIONS, "--to", pacs.to).code == 0
    sent = list(map(pydicom.dcmread, pacs.files))
    done = withdraw("a.png", "--to", pacs.to, reason=reason)
    assert (done.code, statuses(done)) == (1, ["flagged"] * 4)  # storescp answers no query.
    (file,) = notes_in(pacs)
    assert_valid(file)
    note = pydicom.dcmread(file)
    for keyword in ("PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID", "AccessionNumber"):
        assert note[keyword] == sent[0][keyword]
    assert (note.ConceptNameCodeSequence[0].CodeValue, note.PatientName) == (title, "Müller^Zoë")
    assert named_by(note) == {
        (each.SeriesInstanceUID, each.SOPClassUID, each.SOPInstanceUID) for each in sent
    }


def test_a_second_run_repeats_the_note_to_the_byte(cli, pacs, withdraw):
    cli(picture(), JANE, "--to", pacs.to)
    withdraw("a.png", "--to", pacs.to)
    (note,) = notes_in(pacs)
    first = note.read_bytes()
    note.unlink()
    assert withdraw("a.png", "--to", pacs.to).code == 1
    assert [file.read_bytes() for file in notes_in(pacs)] == [first]


def test_an_archive_that_keeps_the_image_gives_flagged_and_what_to_remove(cli, archive, withdraw):
    sent = cli(picture(), JANE, "--json").line
    done = withdraw("a.png")
    assert (done.code, done.line["status"]) == (1, "flagged")
    for word in ("still lists it", sent["sop_instance_uid"], sent["study_instance_uid"], "'1001'"):
        assert word in done.line["message"]
    assert statuses(cli("a.png", JANE, "--verify", "--json")) == ["flagged"]
    assert cli("a.png", BOB).code == 0


def test_flagged_becomes_withdrawn_once_the_administrator_has_removed_it(cli, orthanc, withdraw):
    cli(picture(), JANE)
    (instance,) = orthanc.ask("/instances")
    withdraw("a.png")
    orthanc.ask(f"/instances/{instance}", "DELETE")
    assert (withdraw("a.png").code, statuses(cli("history", "--json"))) == (0, ["withdrawn"])


def test_orthanc_with_the_script_drops_just_what_was_named(cli, honouring, withdraw):
    wrong = cli(picture(), JANE, COMPANIONS, "--json")
    kept = cli(picture("b.png", 1), JANE, "--json")
    for _ in range(2):
        done = withdraw("a.png", wait=60)
        assert (done.code, statuses(done), uids(done)) == (0, ["withdrawn"] * 4, uids(wrong))
        assert set(images_in(honouring)) == uids(kept)
    assert withdraw("b.png", wait=60).code == 0
    assert honouring.ask("/patients") == []


def test_the_script_ignores_a_station_that_it_does_not_trust(cli, tmp_path, withdraw):
    script = tmp_path / "notes.lua"
    script.write_text(servers.REJECTION_SCRIPT.read_text().replace("TITLES = {}", "TITLES = {'OTHER'}"))
    with servers.honouring_orthanc(tmp_path / "archive", script) as orthanc:
        use(orthanc)
        cli(picture(), JANE)
        assert statuses(withdraw("a.png")) == ["flagged"]
    # Orthanc has run its scripts by the time that it has stopped.
    with servers.queryable_orthanc(tmp_path / "again", IndexDirectory=str(tmp_path / "archive")) as orthanc:
        assert len(orthanc.ask("/instances")) == 2


def test_a_withdrawn_object_is_not_sent_again_or_missed(cli, honouring, withdraw):
    arguments = [picture(), *JANE, *COMPANIONS, "--json"]
    first = cli(arguments)
    withdraw("a.png", reason="quality", wait=60)
    resumed, verified, again = cli(arguments, "--resume"), cli(arguments, "--verify"), cli(arguments)
    assert (resumed.code, set(statuses(resumed))) == (0, {"skipped"})
    assert (verified.code, set(statuses(verified)) <= {"withdrawn", "skipped"}) == (0, True)
    assert (again.code, "--revision 2" in again.err, images_in(honouring)) == (1, True, {})
    revised = cli(arguments, "--revision", "2")
    assert (revised.code, uids(revised) & uids(first)) == (0, set())
    assert set(images_in(honouring)) == uids(revised)


@pytest.mark.parametrize(
    ("make", "facts"),
    [
        (conformant, []),
        (conformant, ["--former-id", "007", "--patient-id", "P1"]),
        (lambda: ct_slice("slice.dcm"), []),
        (lambda: pdf("letter.pdf"), ["--patient-id", "P1"]),
        (lambda: stl("upper.stl"), ["--patient-id", "P1"]),
    ],
    ids=["passed on", "under a new ID", "forwarded", "document", "model"],
)
def test_a_revision_changes_only_the_instance_uid(cli, honouring, withdraw, make, facts):
    file = make()
    cli(file, facts)
    (first,) = images_in(honouring).values()
    assert statuses(withdraw(file, reason="quality", wait=60)) == ["withdrawn"]
    assert cli(file, facts).code == 1
    again = [file, *facts, "--revision", "2", "--json"]
    assert [statuses(cli(again, more)) for more in ("--resume", "--resume", "--verify-pixels")] == [
        ["stored"],
        ["skipped"],
        ["verified"],
    ]
    (second,) = images_in(honouring).values()
    changed = {key for key in {*first, *second} if first.get(key) != second.get(key)}
    assert changed - {"OriginalAttributesSequence"} == {"SOPInstanceUID"}


def test_a_revision_brings_back_a_dicom_source_too(cli, honouring, withdraw):
    arguments = [conformant(), "--invert", "--with-source", "--json"]
    first = cli(arguments)
    withdraw(arguments[0], reason="quality", wait=60)
    source, image = (line["sop_instance_uid"] for line in cli(arguments, "--revision", "2").lines)
    held = images_in(honouring)
    assert set(held) == {source, image} - uids(first)
    assert held[image]["SourceImageSequence"][0]["ReferencedSOPInstanceUID"] == source


def test_a_folder_gives_every_kind_of_file_that_went(cli, honouring, withdraw):
    ct_series("in/ct"), pdf("in/letter.pdf"), stl("in/upper.stl")
    sent = cli("in", "--patient-id", "007", "--everything", "--json")
    picture("in/later.png")
    Path("in").rename("moved")
    done = withdraw("moved", wait=60)
    assert (done.code, len(uids(done)), uids(done), images_in(honouring)) == (0, 5, uids(sent), {})
    assert "from 1 file in moved, such as later.png" in done.err


def test_a_folder_does_not_withdraw_another_patients_copy_of_a_form(cli, honouring, withdraw):
    picture("jane/a.png"), pdf("jane/form.pdf"), pdf("bob/form.pdf")
    janes, bobs = cli("jane", JANE, "--json"), cli("bob/form.pdf", "--patient-id", "1002", "--json")
    assert uids(withdraw("jane", wait=60)) == uids(janes)
    assert set(images_in(honouring)) == uids(bobs)


def test_a_series_is_named_by_its_uid_or_its_disc(cli, honouring, withdraw):
    ct_series("in/a"), ct_series("in/b", series="1.2.4.2")
    cli("in/b", "--media", "disc")
    cli("in/a", "disc/DICOMDIR")
    assert statuses(withdraw("disc/DICOMDIR", wait=60)) == ["withdrawn"] * 3
    assert statuses(withdraw("--uid", "1.2.4.1.2", wait=60)) == ["withdrawn"]
    assert set(images_in(honouring)) == {"1.2.4.1.1", "1.2.4.1.3"}
    cli("in/a", "--revision", "2")
    assert "--uid 1.2.4.1  every copy" in withdraw("in/a").err
    assert (withdraw("--uid", "1.2.4.1", wait=60).code, images_in(honouring)) == (0, {})


def test_the_right_patient_needs_no_reassign_afterwards(cli, honouring, withdraw):
    cli(picture(), JANE)
    refused = cli("a.png", BOB)
    assert (refused.code, "'1001' (Phantom, Jane)" in refused.err) == (1, True)
    withdraw("a.png", wait=60)
    done = cli("a.png", BOB)
    assert (done.code, "warning" in done.err) == (0, False)
    # The correction is not taken back by a repeat of the command.
    unclear = withdraw("a.png")
    assert (unclear.code, unclear.err.count("--uid 2.25.")) == (2, 2)
    assert [tags["PatientID"] for tags in images_in(honouring).values()] == ["1002"]


@pytest.mark.parametrize("reason", ["quality", "wrong-facts"])
def test_another_reason_leaves_the_guard_on(cli, honouring, withdraw, reason):
    cli(picture(), JANE)
    withdraw("a.png", reason=reason, wait=60)
    assert cli("a.png", BOB).code == 1


def test_reassign_prints_the_command_that_withdraws_the_first_copy(cli, honouring):
    cli(picture(), JANE, "--with-source")
    done = cli("a.png", BOB, "--with-source", "--reassign")
    (command,) = (line for line in done.err.splitlines() if "progeny-publish withdraw" in line)
    assert (done.code, cli(shlex.split(command)[1:], "--no-input", "--wait", 60).code) == (0, 0)
    assert [tags["PatientID"] for tags in images_in(honouring).values()] == ["1002", "1002"]


def test_a_patient_and_a_day_choose_a_note_for_each_study(cli, pacs, withdraw):
    write_config(server(pacs.port))
    janes = cli(picture(), JANE, "--json").lines
    janes += cli(picture("b.png", 1), flags(patient_id="1001", taken="2016-01-01"), "--json").lines
    cli(picture("c.png", 2), BOB)
    nothing = withdraw("--patient-id", "1001", "--since", date.today() + timedelta(days=2))
    assert (nothing.code, "shows nothing sent" in nothing.err) == (2, True)
    done = withdraw("--patient-id", "1001", "--since", date.today() - timedelta(days=1))
    assert uids(done) == {line["sop_instance_uid"] for line in janes}
    assert len({pydicom.dcmread(file).StudyInstanceUID for file in notes_in(pacs)}) == 2


def test_a_file_is_found_by_its_bytes_and_never_by_a_reused_name(cli, pacs, withdraw):
    write_config(server(pacs.port))
    first = cli(picture(), JANE, "--json")
    Path("a.png").rename("moved.png")
    picture(seed=1)
    reused = withdraw("a.png")
    assert (reused.code, "no longer the file that was sent" in reused.err, notes_in(pacs)) == (2, True, [])
    second = cli("a.png", BOB, "--json")
    assert uids(withdraw("a.png", "--dry-run")) == uids(second)
    assert uids(withdraw("moved.png", "--dry-run")) == uids(first)


@pytest.mark.parametrize(
    ("arguments", "view_publish", "code", "words"),
    [
        (["a.png", "--dry-run"], "true", 0, "Phantom, Jane"),
        (["a.png"], "true", 2, "add --no-input"),
        (["a.png", "--no-input"], "false", 2, "ViewPublish"),
        (["--patient-id", "1001", "--no-input"], "true", 2, "--since"),
        (["a.png", "--patient-id", "", "--no-input"], "true", 2, "empty"),
        (["a.png", "--patient-id", "1002", "--no-input"], "true", 2, "nothing sent"),
        (["--uid", "1.2.3", "--no-input"], "true", 2, "nothing sent"),
    ],
)
def test_nothing_goes_unless_all_is_clear(cli, pacs, arguments, view_publish, code, words):
    cli(picture(), JANE, "--to", pacs.to)
    write_config(server(pacs.port), view_publish=view_publish)
    done = cli("withdraw", arguments, "--reason", "quality")
    assert (done.code, words in done.err, notes_in(pacs)) == (code, True, []), done.err
    assert statuses(cli("history", "--json")) == ["stored"]


def test_a_pacs_that_is_down_leaves_the_journal_as_it_was(cli, tmp_path, withdraw):
    with servers.storescp(tmp_path / "received") as pacs:
        cli(picture(), JANE, "--to", pacs.to)
    done = withdraw("a.png", "--to", pacs.to)
    assert (done.code, statuses(done), statuses(cli("history", "--json"))) == (1, ["failed"], ["stored"])


def test_rows_of_an_earlier_release_take_their_series_from_the_pacs(cli, honouring, withdraw):
    cli(picture(), JANE, "--accession", "A1")
    kept = cli(picture("b.png", 1), JANE, "--accession", "A1", "--json")
    with closing(sqlite3.connect(Path(os.environ["PROGENY_STATE_DIR"], "journal.sqlite3"))) as database:
        database.executescript(
            "UPDATE attempts SET series_instance_uid = '', study_attributes = '', file_digest = '';"
            "DELETE FROM files;"
        )
    assert (withdraw("a.png", wait=60).code, set(images_in(honouring))) == (0, uids(kept))
    assert {tags["AccessionNumber"] for tags in honouring.tags()} == {"A1"}


@pytest.mark.parametrize("seed", range(3))
def test_no_picture_enters_another_patients_record_unannounced(cli, honouring, withdraw, monkeypatch, seed):
    """Two computers send, mistype, correct and withdraw. The PACS already knows each patient."""
    chance = random.Random(seed)
    names = {"1001": "Phantom, Jane", "1002": "Sample, Bob", "1003": "Example, Kim"}
    for patient_id, name in names.items():
        cli(picture(f"{patient_id}.png", int(patient_id)), flags(patient_id=patient_id, patient_name=name))
    owners = {picture(f"{number}.png", number): chance.choice(list(names)) for number in range(4)}
    mistakes = 0
    for _ in range(16):
        monkeypatch.setenv("PROGENY_STATE_DIR", chance.choice(["front", "back"]))
        file, owner = chance.choice(list(owners.items()))
        before = images_in(honouring)
        if chance.random() < 0.3:
            done = withdraw(file, "--patient-id", chance.choice(list(names)), wait=60)
            assert set(images_in(honouring)) == set(before) - uids(done)
            assert set(statuses(done)) <= {"withdrawn"}
            continue
        typed = chance.choice([owner, *names])
        who = flags(patient_id=typed, patient_name=chance.choice([names[owner], None]))
        done = cli(file, who, chance.choice([[], ["--resume"], ["--reassign"]]), "--json")
        arrived = set(images_in(honouring)) - set(before)
        assert done.code == 0 or not arrived
        if typed != owner:
            mistakes += 1
            assert not arrived or ("warning" in done.err and names[typed] in done.err), done
    assert mistakes


def test_resuming_asks_no_commitment_for_what_was_withdrawn(cli, honouring, withdraw):
    cli(picture(), JANE)
    withdraw("a.png", reason="quality")
    done = cli("a.png", JANE, "--resume", "--commit", "--json")
    assert (done.code, done.line["status"], done.line["committed"]) == (0, "skipped", None)


def test_only_wrong_patient_frees_a_picture_and_no_later_reason_undoes_it(cli, honouring, withdraw):
    cli(picture(), JANE)
    withdraw("a.png", reason="quality")
    assert "again, with --reason wrong-patient" in cli("a.png", BOB).err
    withdraw("a.png")
    withdraw("a.png", reason="quality")
    assert cli("a.png", BOB).code == 0


@pytest.mark.parametrize("knower", ["the PACS", "the journal"])
def test_joining_another_patients_study_is_never_silent(cli, honouring, monkeypatch, knower):
    study = ["--study-uid", "1.2.3.4"]
    assert "study UID" not in cli(picture(), JANE, study).err + cli(picture("b.png", 1), JANE, study).err
    if knower == "the PACS":
        monkeypatch.setenv("PROGENY_STATE_DIR", "another")
    done = cli(picture("c.png", 2), BOB, study, [] if knower == "the PACS" else ["--reassign", "--no-query"])
    assert "warning: its study UID went to the PACS for patient '1001'" in done.err


def test_a_missing_reason_is_named_in_one_plain_line(cli):
    done = cli("withdraw", "a.png")
    assert (done.code, "one of wrong-patient, wrong-facts, wrong-order, quality" in done.err) == (2, True)
