"""Another device's DICOM: what goes over the wire, and what the terminal says."""

import json
import os
import random
import shutil
import subprocess
from concurrent.futures import wait
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
from pydicom import uid

from progeny_publish import build_dataset
from progeny_publish.network.store import SeriesStore
from progeny_publish.pictures.cache import LookAhead
from progeny_publish.publishing import recorder

from support import servers
from support.dicom import conformant, foreign, item
from support.peer import ABORT, IMPLICIT, RELEASE_RP, RELEASE_RQ, Peer
from support.pictures import flags, noise, picture
from support.programs import COMMAND, assert_valid, call, complaints, program
from support.settings import server, write_config
from support.volumes import ct_series, ct_slice, data_set_of, volume

NEW_ID = ["--former-id", "007", "--patient-id", "P1"]
RECODINGS = {
    uid.ExplicitVRLittleEndian: ("dcmconv", "+te", "+g"),
    uid.ImplicitVRLittleEndian: ("dcmconv", "+ti", "-e"),
    uid.ExplicitVRBigEndian: ("dcmconv", "+tb", "-e"),
    uid.DeflatedExplicitVRLittleEndian: ("dcmconv", "+td"),
    uid.JPEGLosslessSV1: ("dcmcjpeg", "+fs", "1"),
    uid.JPEGLSLossless: ("dcmcjpls",),
    uid.RLELossless: ("dcmcrle",),
}


def recoded(file, syntax):
    call(*RECODINGS[syntax], file, "recoded")
    return Path("recoded").replace(file)


def statuses(done):
    return [line["status"] for line in done.lines]


def serving(stored, *answers, **acceptance):
    """A peer's script that takes any number of objects, and answers with these statuses and then success."""
    answers = list(answers)

    def script(call):
        call.accept(**acceptance)
        try:
            while True:
                call.hear_message()
                stored.append((call, call.command, call.dataset))
                call.answer(answers.pop(0) if answers else 0)
        except EOFError:
            if call.kinds[-1] == RELEASE_RQ:
                call.send(RELEASE_RP)

    return script


@pytest.fixture
def exact_pacs(tmp_path):
    with servers.storescp(tmp_path / "received", "+xa", "+B") as running:
        yield running


@pytest.fixture
def orthanc(tmp_path):
    with servers.honouring_orthanc(tmp_path / "orthanc") as running:
        yield running


@pytest.fixture
def loaded_ahead(monkeypatch):
    """The next slices are always ready and the clock stands, so the journal begins as many as it can."""
    peek, clock = LookAhead.peek, SimpleNamespace(now=1.0)

    def patient_peek(look_ahead):
        wait(future for _, future in look_ahead._started)
        return peek(look_ahead)

    monkeypatch.setattr(LookAhead, "peek", patient_peek)
    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_each_transfer_syntax_arrives_byte_for_byte(cli, exact_pacs):
    files = [recoded(*each) for each in zip(ct_series(count=len(RECODINGS)), RECODINGS, strict=True)]
    done = cli("ct", "--to", exact_pacs.to, "--json")
    assert (done.code, statuses(done)) == (0, ["stored"] * len(files))
    assert cli("ct", "--output", "out").code == 0
    for file, syntax, line in zip(files, RECODINGS, done.lines, strict=True):
        sent = data_set_of(file)
        for copy in (exact_pacs.file(line["sop_instance_uid"]), f"out/{line['sop_instance_uid']}.dcm"):
            assert pydicom.dcmread(copy).file_meta.TransferSyntaxUID == syntax
            assert data_set_of(copy) == sent + bytes(len(sent) % 2)


@pytest.mark.parametrize("syntax", RECODINGS, ids=lambda syntax: syntax.keyword)
def test_a_new_id_changes_only_the_patient_and_the_uids(cli, exact_pacs, syntax):
    earlier = item(ReferencedSOPClassUID=uid.CTImageStorage, ReferencedSOPInstanceUID="1.2.4.1.1")
    for file in ct_series(
        count=2,
        ReferencedImageSequence=[earlier],
        InstitutionName="Zahnärzte",
        SpecificCharacterSet="ISO_IR 100",
        PatientName="",
    ):
        recoded(file, syntax)
    done = cli("ct", NEW_ID, "--patient-name", "Петров^Иван", "--to", exact_pacs.to, "--json")
    first, second = (exact_pacs.dataset(line["sop_instance_uid"]) for line in done.lines)
    call("dcmconv", "-g", "ct/2.dcm", "source.dcm")
    source = pydicom.dcmread("source.dcm")
    assert (second.PatientID, second.PatientName, second.InstitutionName) == (
        "P1",
        "Петров^Иван",
        "Zahnärzte",
    )
    assert second.file_meta.TransferSyntaxUID == syntax
    assert first.SeriesInstanceUID == second.SeriesInstanceUID != source.SeriesInstanceUID
    assert second.ReferencedImageSequence[0].ReferencedSOPInstanceUID == first.SOPInstanceUID
    changed = {each.keyword for each in source if each != second.get(each.tag)}
    assert changed == {
        *("SpecificCharacterSet", "PatientID", "PatientName", "ReferencedImageSequence"),
        *("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID"),
    }
    if syntax == uid.ExplicitVRLittleEndian:
        assert not [line for line in complaints("dciodvfy", exact_pacs.files[0]) if "Error" in line]


def test_each_series_has_one_association_and_one_line(cli):
    for number in range(6):
        ct_slice(
            f"mixed/{number}.dcm",
            number,
            series=f"1.2.4.{number % 2 + 1}",
            SeriesDescription=f"Scan {number % 2}",
        )
    conformant("mixed/3b.dcm")
    stored = []
    with Peer(serving(stored)) as peer:
        done = cli("mixed", "--to", peer.to)
    assert done.code == 0
    assert [line.partition(" in ")[0] for line in done.out.splitlines()] == [
        "stored   mixed (CT series 'Scan 0', 3 files)",
        "stored   mixed (CT series 'Scan 1', 3 files)",
        f"stored   {Path('mixed/3b.dcm')}",
    ]
    assert [peer.calls.index(call) for call, _, _ in stored] == [0, 0, 0, 1, 1, 1, 2]
    assert [command[0x0110] for _, command, _ in stored[:3]] == [b"\1\0", b"\2\0", b"\3\0"]
    assert list(peer.calls[0].contexts.values()) == [[uid.CTImageStorage, uid.ExplicitVRLittleEndian]]
    assert all(call.kinds[-1] == RELEASE_RQ for call in peer.calls)


def test_a_refused_syntax_fails_the_series_once_and_nothing_else(cli):
    ct_series(count=5)
    with Peer(serving([], syntaxes=[IMPLICIT])) as peer:
        done = cli("ct", conformant(), "--to", peer.to)
    assert (done.code, len(peer.calls), done.out.count("stored")) == (1, 2, 1)
    (line,) = [line for line in done.err.splitlines() if line.startswith("failed")]
    assert "ct (CT series, 5 files)" in line
    assert "does not accept CT Image Storage in Explicit VR Little Endian" in line


def test_storescp_that_refuses_one_syntax_gets_the_rest_of_the_series(cli, pacs):
    for file in ct_series(count=4)[1:3]:
        recoded(file, uid.RLELossless)
    done = cli("ct", "--to", pacs.to)
    assert "failed   ct (CT series, 2 of 4 files)" in done.err
    assert (done.code, len(pacs.files)) == (1, 2)


@pytest.mark.parametrize(
    ("answers", "expected", "calls"),
    [
        ([0, 0xC000], ["stored", "failed", "stored", "stored", "stored"], 2),
        ([0x0122], ["failed"] * 5, 1),
        ([0xA700] * 5, ["failed"] * 5, 3),
    ],
)
def test_a_failure_aborts_and_resuming_sends_only_the_rest(cli, answers, expected, calls):
    ct_series(count=5)
    stored = []
    with Peer(*[serving([], *answers)] * calls, serving(stored)) as peer:
        assert statuses(cli("ct", "--to", peer.to, "--json")) == expected
        assert (len(peer.calls), peer.calls[0].kinds[-1]) == (calls, ABORT)
        assert cli("ct", "--to", peer.to, "--resume").code == 0
    assert (len(stored), len(peer.calls)) == (expected.count("failed"), calls + 1)


@pytest.mark.parametrize(("seconds_a_slice", "in_doubt"), [(0, [1, 14, 6]), (1, [1, 1, 1])])
def test_a_kill_finds_every_answer_in_the_journal_and_few_slices_in_doubt(
    cli, loaded_ahead, seconds_a_slice, in_doubt
):
    ct_series(count=24)
    seen = []

    def script(call):
        call.accept()
        for number in range(1, 25):
            call.hear_message()
            if number in (1, 5, 19):
                history = subprocess.run([*COMMAND, "history", "--json"], capture_output=True, check=True)
                seen.append([json.loads(line)["status"] for line in history.stdout.splitlines()])
            loaded_ahead.now += seconds_a_slice
            call.answer()
        call.finish()

    with Peer(script) as peer:
        assert cli("ct", "--to", peer.to).code == 0
    assert seen == [
        ["stored"] * stored + ["unknown"] * count for stored, count in zip((0, 4, 18), in_doubt, strict=True)
    ]
    assert statuses(cli("history", "--json")) == ["stored"] * 24


def test_slices_whose_turn_never_comes_leave_no_attempt(cli, loaded_ahead):
    ct_series(count=8)
    with Peer(serving([], 0, 0, 0xA700), lambda call: call.hear_request()) as peer:
        done = cli("ct", "--to", peer.to, "--json")
    assert done.lines[-1]["message"] == "not sent: the PACS cannot be reached"
    assert statuses(cli("history", "--json")) == ["stored", "stored", "failed", "failed"]


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ((), ["stored", "stored", "skipped", "stored"]),
        ((0, 0xA700), ["stored", "failed", "stored", "stored"]),
    ],
)
def test_a_copy_of_a_slice_goes_only_if_the_slice_has_failed(cli, loaded_ahead, answers, expected):
    ct_series(count=4)
    shutil.copy("ct/2.dcm", "ct/3.dcm")
    with Peer(serving([], *answers), serving([])) as peer:
        assert statuses(cli("ct", "--to", peer.to, "--resume", "--json")) == expected


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"values": noise(24, 24, 12)}, "this picture was stored"),
        ({"StudyInstanceUID": "1.2.6"}, "this study was stored"),
        ({"SOPInstanceUID": "1.2.6.1.1"}, "the same SOP Instance UID"),
    ],
)
def test_the_guard_stops_one_slice_in_the_middle_of_a_series(cli, pacs, loaded_ahead, change, words):
    theirs = {"PatientID": "008", "StudyInstanceUID": "1.2.6", "values": noise(24, 24, 12)}
    assert cli(ct_slice("theirs.dcm", 1, "1.2.6.1", **theirs), "--to", pacs.to).code == 0
    ct_series(count=5), ct_slice("ct/3.dcm", 3, **change)
    done = cli("ct", "--to", pacs.to, "--json")
    assert statuses(done) == ["stored", "stored", "failed", "stored", "stored"]
    assert words in done.lines[2]["message"]
    assert statuses(cli("history", "--json"))[1:] == statuses(done)


def test_a_series_that_is_refused_for_its_study_is_refused_whole(cli, pacs, loaded_ahead):
    assert cli(ct_slice("theirs.dcm", 1, "1.2.6.1", PatientID="008"), "--to", pacs.to).code == 0
    ct_series(count=4)
    assert statuses(cli("ct", "--to", pacs.to, "--json")) == ["failed"] * 4


def during_the_second_slice(monkeypatch, clock, *arguments):
    """Run another command in a process of its own, once the second slice is on record."""
    store = SeriesStore.store

    def interrupted_store(series, instance):
        if instance.job.file.name == "2.dcm":
            subprocess.run([*COMMAND, *arguments], capture_output=True, check=True)
            clock.now += 1
        return store(series, instance)

    monkeypatch.setattr(SeriesStore, "store", interrupted_store)


def test_a_slice_that_is_withdrawn_before_its_turn_is_not_sent(cli, orthanc, loaded_ahead, monkeypatch):
    ct_series(count=5)
    withdrawal = ["withdraw", "--uid", "1.2.4.1.4", "--reason", "wrong-patient", "--no-input"]
    during_the_second_slice(monkeypatch, loaded_ahead, *withdrawal, "--to", orthanc.to)
    done = cli("ct", "--to", orthanc.to, "--json")
    assert statuses(done) == ["stored", "stored", "stored", "failed", "stored"]
    assert "it was withdrawn" in done.lines[3]["message"]


def test_slices_that_go_after_a_pruning_are_recorded(cli, pacs, loaded_ahead, monkeypatch):
    ct_series(count=5)
    during_the_second_slice(
        monkeypatch, loaded_ahead, "history", "--prune-before", str(date.today() + timedelta(days=2))
    )
    assert cli("ct", "--to", pacs.to).code == 0
    recorded = [(line["sop_instance_uid"], line["status"]) for line in cli("history", "--json").lines]
    assert recorded == [(f"1.2.4.1.{number}", "stored") for number in (3, 4, 5)]


def test_an_answer_after_a_pruning_leaves_another_runs_attempt_alone(cli, pacs):
    def script(call):
        call.accept()
        call.hear_message()
        later = str(date.today() + timedelta(days=2))
        for arguments in (["history", "--prune-before", later], ["2.dcm", "--to", pacs.to]):
            subprocess.run([*COMMAND, *arguments], capture_output=True, check=True)
        call.answer(0xA900)
        call.finish()

    ct_slice("1.dcm", 1), ct_slice("2.dcm", 2)
    with Peer(script) as peer:
        assert cli("1.dcm", "--to", peer.to).code == 1
    assert statuses(cli("history", "--json")) == ["stored"]


def test_a_warning_about_the_patient_reaches_the_first_slice_that_is_stored(cli, loaded_ahead):
    ct_slice("ct/0.dcm", 9, "1.2.6.1", PatientID="008", StudyInstanceUID="1.2.6")
    ct_series(count=3, PatientName="Phantom^Ann")
    with Peer(serving([]), serving([]), serving([], 0xA700), serving([])) as peer:
        assert cli(picture(), flags(patient_id="007", patient_name="Dummy^Bob"), "--to", peer.to).code == 0
        lines = cli("ct", "--to", peer.to, "--json").lines[1:]
    warned = ["under another name" in str(line["notes"]) for line in lines]
    assert (lines[1]["status"], warned) == ("stored", [True, True, False])


def test_a_mount_may_follow_a_series(cli, pacs, loaded_ahead):
    ct_series()
    done = cli(picture(), "ct", flags(patient_id="007"), "--with-mount", "--to", pacs.to, "--json")
    assert statuses(done) == ["stored"] * 5


def test_a_volume_that_changes_on_its_way_is_never_completed(cli):
    file, completed = volume(frames=48, side=256), []

    def script(call):
        call.accept()
        call.hear_message(each_pdu=lambda: os.utime(file, (1, 1)))
        completed.append(call)

    with Peer(script) as peer:
        done = cli(file, "--to", peer.to)
    assert (done.code, completed, peer.calls[0].kinds[-1]) == (1, [], ABORT)
    assert "the file changed after it was checked" in done.err


def test_the_guard_knows_a_slice_but_not_an_empty_one(cli, pacs):
    air = np.zeros((64, 64), np.uint16)
    air[8:56, 8:56] = 24
    theirs = {"PatientID": "008", "StudyInstanceUID": "1.2.6"}
    ct_slice("a/air.dcm", 1, values=air), ct_slice("a/jaw.dcm", 2, values=noise(64, 64, 12))
    ct_slice("b/air.dcm", 1, "1.2.6.1", values=air, **theirs)
    ct_slice("b/jaw.dcm", 2, "1.2.6.1", values=noise(64, 64, 12), **theirs)
    together = cli("a", "b", "--to", pacs.to)
    assert (together.code, "jaw.dcm: the same picture is listed" in together.err) == (2, True)
    assert "air.dcm" not in together.err
    assert cli("a", "--to", pacs.to).code == 0
    done = cli("b", "--to", pacs.to, "--json")
    assert statuses(done) == ["stored", "failed"]
    assert "for another patient, '007'" in done.lines[1]["message"]
    assert statuses(cli("a", NEW_ID, "--to", pacs.to, "--json")) == ["stored"] * 2
    assert statuses(cli("a", NEW_ID[:3], "P2", "--to", pacs.to, "--json")) == ["failed"] * 2


def test_another_patient_stops_the_series_with_one_line(cli):
    ct_series(count=9)
    done = cli("ct", "--patient-id", "8", "--dry-run")
    assert (done.code, len(done.err.splitlines())) == (2, 1)
    assert "(and 8 more of its CT series): '007' is a different patient" in done.err
    skipped = cli("ct", picture(), flags(), "--dry-run", "--skip-invalid")
    assert skipped.err.count("different patient") == 1


def test_slices_with_different_faults_get_a_line_each(cli, pacs):
    ct_series(count=4, PatientName="Phantom^Ann")
    ct_slice("ct/2.dcm", 2, PatientName="Dummy^Bob"), ct_slice("ct/3.dcm", 3, PatientID="008")
    ct_slice("ct/4.dcm", 4, PatientName="Sample^Cy")
    given = ["--patient-id", "007", "--patient-name", "Phantom^Ann"]
    done = cli("ct", given, "--skip-invalid", "--to", pacs.to)
    said = done.out + done.err
    assert "ct/2.dcm, DICOM header's patient-name" in said
    assert "ct/3.dcm, DICOM header's patient-id" in said
    assert "ct/4.dcm, DICOM header's patient-name" in said
    assert "3 things must be put right" in cli("ct", given, "--dry-run").err


def test_the_advice_to_revise_a_slice_warns_of_doubling_its_series(cli, pacs):
    assert cli(ct_series(), "--to", pacs.to).code == 0
    ct_slice("ct/2.dcm", 2, values=noise(24, 24, 12))
    assert "add --revision 2, and name only such files" in cli("ct", "--to", pacs.to, "--resume").err


def test_facts_for_pictures_leave_a_series_unchanged_and_edits_stop_it(cli):
    (file,) = ct_series(count=1)
    done = cli(
        file, "--tooth", "46", "--taken", "2020-01-01", "--with-mount", "--with-source", "--output", "out"
    )
    assert "without the given tooth" in done.err
    assert "warning: another device's DICOM is forwarded with its header's '2015-04-03'" in done.err
    assert [data_set_of(each) for each in Path("out").iterdir()] == [data_set_of(file)]
    edited = cli(file, "--flip", "horizontal", "--dry-run")
    assert (edited.code, "whole and unchanged" in edited.err) == (2, True)


def test_a_file_without_an_id_needs_one_and_takes_it():
    file = ct_slice("in.dcm", PatientID="")
    with pytest.raises(Exception, match="missing the patient's ID"):
        build_dataset(file)
    dataset = build_dataset(file, {"patient-id": "P1"})
    assert (dataset.PatientID, dataset.PixelData) == ("P1", pydicom.dcmread(file).PixelData)
    assert "OtherPatientIDsSequence" not in dataset


def test_a_server_that_takes_only_latin1_gets_no_other_text(cli, pacs):
    write_config(server(pacs.port, 'CharacterSet="ISO_IR 100"'))
    ct_slice("ct/1.dcm", 1, SpecificCharacterSet="ISO_IR 192")
    ct_slice("ct/2.dcm", 2, SpecificCharacterSet="ISO_IR 192", InstitutionName="Zahnärzte")
    assert statuses(cli("ct", "--json")) == ["stored", "failed"]


@pytest.mark.filterwarnings("ignore:Invalid value for VR UI")
def test_old_habits_of_devices_are_read_past(cli, exact_pacs):
    bare, padded, odd, zero = ct_series(count=4)
    whole = {
        file: data_set_of(recoded(file, uid.ImplicitVRLittleEndian) if file == bare else file)
        for file in (bare, padded, odd)
    }
    bare.write_bytes(whole[bare])
    padded.write_bytes(padded.read_bytes() + bytes(101))
    odd.write_bytes(odd.read_bytes().replace(b"LO\4\x00007 ", b"LO\3\x00007"))
    assert len(data_set_of(odd)) % 2
    zero.write_bytes(zero.read_bytes().replace(b"1.2.4.1.4", b"1.2.4.014"))
    done = cli("ct", "--to", exact_pacs.to, "--json")
    assert statuses(done) == ["stored"] * 4
    assert [data_set_of(exact_pacs.file(line["sop_instance_uid"])) for line in done.lines[:3]] == list(
        whole.values()
    )
    assert "SOP Instance UID is not valid" in done.err


@pytest.mark.filterwarnings("ignore:Invalid value for VR UI")
@pytest.mark.parametrize("keyword", ["StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"])
@pytest.mark.parametrize(("stated", "as_it_is"), [("1.2.3.abc", "failed"), ("1.02.3", "written")])
def test_an_invalid_uid_counts_only_if_it_is_not_replaced(cli, exact_pacs, keyword, stated, as_it_is):
    file = ct_slice("ct/1.dcm", **{keyword: stated})
    done = cli(file, "--output", "out", "--json")
    assert (done.line["status"], "Instance UID" in done.out) == (as_it_is, True)
    done = cli(file, NEW_ID, "--to", exact_pacs.to, "--json")
    assert (statuses(done), "not valid" in done.out + done.err) == (["stored"], False)
    assert exact_pacs.dataset(done.line["sop_instance_uid"])[keyword].value.is_valid


@pytest.mark.parametrize("syntax", RECODINGS, ids=lambda syntax: syntax.keyword)
def test_no_file_that_is_cut_short_goes(cli, syntax):
    data, chance = recoded(ct_slice("whole.dcm"), syntax).read_bytes(), random.Random(1)
    Path("cut").mkdir()
    lengths = {
        len(data) - 2,
        len(data) - 8,
        data.find(b"\xe0\x7f\x10\0") % 900,
        *chance.sample(range(140, len(data) - 1), 40),
    }
    for length in lengths:
        Path(f"cut/{length}.dcm").write_bytes(data[:length])
    assert set(statuses(cli("cut", "--dry-run", "--json", "--skip-invalid"))) == {"failed"}


def test_verifying_committing_and_withdrawing_in_orthanc(cli, tmp_path):
    port = servers.free_port()
    settings = {
        "DicomModalities": {"us": ["PROGENYIMAGING", "127.0.0.1", port]},
        "LuaScripts": [str(servers.REJECTION_SCRIPT)],
    }
    with servers.orthanc(tmp_path / "orthanc", **settings) as orthanc:
        write_config(server(orthanc.port, title="ORTHANC"), f'<Station Port="{port}"/>')
        for each in zip(ct_series(count=len(RECODINGS)), RECODINGS, strict=True):
            recoded(*each)
        count = len(RECODINGS)
        assert [line["committed"] for line in cli("ct", NEW_ID, "--commit", "--json").lines] == [True] * count
        assert {(tags["PatientID"], tags["Modality"]) for tags in orthanc.tags()} == {("P1", "CT")}
        verified = cli("ct", NEW_ID, "--verify-pixels")
        assert (verified.code, verified.out.count("\n")) == (0, 1), verified
        assert verified.out.endswith("with the same pixels\n")

        orthanc.ask(f"/instances/{orthanc.ask('/instances')[0]}", "DELETE")
        assert statuses(cli("ct", NEW_ID, "--verify", "--json")).count("missing") == 1
        assert statuses(cli("ct", NEW_ID, "--resume", "--json")).count("stored") == 1

        withdrawn = cli("withdraw", "ct", "--reason", "quality", "--no-input")
        assert (withdrawn.code, withdrawn.out.count("\n")) == (0, 1)
        assert "CT" not in {tags["Modality"] for tags in orthanc.tags()}
        assert "--revision 2" in cli("ct", NEW_ID).err
        assert cli("ct", NEW_ID, "--revision", "2").code == 0
        assert [tags["Modality"] for tags in orthanc.tags()].count("CT") == count
        assert cli("ct", NEW_ID, "--revision", "2", "--verify").code == 0


def test_verifying_pixels_finds_other_values_and_another_geometry(cli, orthanc):
    ct_series(count=3)
    recoded(ct_slice("held/1.dcm", 1, values=noise(24, 24, 12, seed=77)), uid.JPEGLSLossless)
    ct_slice("held/2.dcm", 2, ImageOrientationPatient=["-1", "0", "0", "0", "1", "0"])
    ct_slice("held/3.dcm", 3)
    recoded("ct/3.dcm", uid.RLELossless)
    call("storescu", "-xt", "-aec", "ORTHANC", "127.0.0.1", orthanc.port, *Path("held").iterdir())
    done = cli("ct", "--to", orthanc.to, "--verify-pixels", "--json")
    assert statuses(done) == ["different", "different", "verified"]
    assert "different pixel values" in done.lines[0]["message"]
    assert "Image Orientation (Patient)" in done.lines[1]["message"]


@pytest.mark.parametrize("target", ["medium", "medium.zip"])
def test_a_medium_lists_a_series_and_a_report(cli, target):
    files = ct_series(SeriesDescription="<b>Jaw</b>")
    recoded(files[0], uid.JPEGLosslessSV1)
    title = item(CodeValue="113701", CodingSchemeDesignator="DCM", CodeMeaning="X-Ray Radiation Dose Report")
    report = {
        "ContentDate": "20150403",
        "ContentTime": "1015",
        "CompletionFlag": "COMPLETE",
        "VerificationFlag": "UNVERIFIED",
    }
    foreign(
        "ct/dose.dcm",
        uid.XRayRadiationDoseSRStorage,
        PixelData=None,
        Modality="SR",
        ConceptNameCodeSequence=[title],
        **report,
    )
    assert cli("ct", "--media", target).code == 0
    if target.endswith(".zip"):
        shutil.unpack_archive(target, "medium")
    assert_valid("medium/DICOMDIR")
    records = [
        each
        for each in pydicom.dcmread("medium/DICOMDIR").DirectoryRecordSequence
        if "ReferencedFileID" in each
    ]
    assert [each.DirectoryRecordType for each in records] == ["IMAGE"] * 3 + ["SR DOCUMENT"]
    assert records[0].ReferencedTransferSyntaxUIDInFile == uid.JPEGLosslessSV1
    assert [data_set_of(Path("medium", *each.ReferencedFileID)) for each in records[:3]] == list(
        map(data_set_of, files)
    )
    assert "&lt;b&gt;Jaw&lt;/b&gt;&#x27;</bdi>, 3 files" in Path("medium/index.html").read_text()


def test_a_preview_leaves_a_series_out(cli):
    ct_series()
    done = cli("ct", conformant(), "--preview", "look.png")
    assert (done.code, "leaves out 3 files" in done.err, "1 picture drawn" in done.err) == (0, True, True)


def test_a_volume_takes_no_more_memory_than_a_slice(orthanc):
    def megabytes(file, *arguments):
        command = [program("time"), "-f", "%M", *COMMAND, file, *NEW_ID, "--reassign", *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stderr.split()[-1]) / 1024

    allowed = megabytes(ct_slice("slice.dcm", 2), "--to", orthanc.to) + 20
    file = volume(frames=128, side=512)  # 64 MB
    for action in (["--to", orthanc.to], ["--to", orthanc.to, "--verify-pixels"], ["--media", "medium"]):
        assert megabytes(file, *action) < allowed, action


def test_a_given_name_that_a_forwarded_file_does_not_get_is_not_taken_for_its_name(cli, pacs):
    named = [ct_slice("1.dcm", PatientName=""), "--patient-name", "Phantom, Demo"]
    write_config(server(pacs.port, 'RequireName="true"'))
    done = cli(named)
    assert (done.code, pacs.files, "export it again with the name" in done.err) == (2, [], True)
    assert cli(named, NEW_ID).code == 0
    assert pydicom.dcmread(pacs.files[0]).PatientName == "Phantom^Demo"
    write_config(server(pacs.port))
    assert "warning: its header has no name" in cli(named, "--reassign").err


@pytest.mark.parametrize("other", [{"PatientID": "008"}, {"PatientName": "Else^Someone"}, {"Rows": 48}])
def test_a_slice_is_never_taken_for_its_neighbours(cli, other):
    ct_series(count=2)
    ct_slice("ct/3.dcm", 3, **other)
    done = cli(
        "ct", "--patient-id", "007", "--patient-name", pydicom.dcmread("ct/1.dcm").PatientName, "--dry-run"
    )
    assert (done.code > 0, "3.dcm" in done.err, "2.dcm" in done.err) == (True, True, False), done.err
