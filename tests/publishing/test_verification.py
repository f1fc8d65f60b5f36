"""`--verify` and `--verify-pixels`."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pydicom
import pytest

from progeny_publish import publish

from support import servers
from support.archives import seed, store, use
from support.dicom import code
from support.misread import misread_commands
from support.peer import ABORT, Peer, answering_queries, identifier
from support.pictures import FACTS, flags, noise, picture, write_png
from support.programs import call
from support.released import RELEASED


def delete(orthanc, uid):
    (found,) = [
        each for each in orthanc.ask("/instances?expand") if each["MainDicomTags"]["SOPInstanceUID"] == uid
    ]
    orthanc.ask(f"/instances/{found['ID']}", "DELETE")


def statuses(done):
    return [line["status"] for line in done.lines]


def uids(done):
    return [line["sop_instance_uid"] for line in done.lines]


def forget_the_journal():
    shutil.rmtree(os.environ["PROGENY_STATE_DIR"])


def visit():
    """The arguments for two images with their sources, marks and mount."""
    Path("marks.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}')
    picture("in/1.png", 1, tooth="46")
    picture("in/2.png", 2, tooth="36")
    facts = flags(tooth=None, patient_name="Doe, Jane", with_source=True, marks="marks.json")
    return ["in", *facts, "--with-mount", "--json"]


def written(cli, *arguments):
    """The file that the product would send."""
    assert cli(*arguments, "--output", "out").code == 0
    (file,) = Path("out").rglob("*.dcm")
    return file


def test_every_kind_of_object_is_found_from_another_computer(cli, archive):
    before = cli(visit(), "--verify")
    assert (before.code, statuses(before)) == (1, ["missing"] * 7)
    sent = cli(visit())
    assert (sent.code, uids(sent)) == (0, uids(before))
    forget_the_journal()
    for option in ("--verify", "--verify-pixels"):
        done = cli(visit(), option)
        assert (done.code, statuses(done), uids(done)) == (0, ["verified"] * 7, uids(sent)), done.err
    assert sum("same pixels" in line["message"] for line in done.lines) == 4
    assert not os.path.exists(os.environ["PROGENY_STATE_DIR"])


def test_a_file_that_goes_as_it_is_and_a_photo_are_verified(cli, archive):
    file = written(cli, picture(), flags())
    photo = [write_png("photo.png", noise(samples=3)), *flags(kind="photo", pixel_spacing=None, tooth=None)]
    for arguments in ([file], photo):
        assert cli(arguments).code == 0
        assert "with the same pixels" in cli(arguments, "--verify", "--verify-pixels").out


def test_what_was_lost_is_named_and_resume_restores_it(cli, orthanc):
    command = [*visit(), "--resume"]
    sent = uids(cli(command))
    lost = [sent[1], sent[5]]
    for uid in lost:
        delete(orthanc, uid)

    assert cli(command, "--verify", "--dry-run").code == 1
    assert cli("history", "--status", "missing", "--json").lines == []
    done = cli(command, "--verify")
    assert (done.code, uids(done), len(orthanc.tags())) == (1, sent, 5)
    assert statuses(done) == ["missing" if uid in lost else "verified" for uid in sent]
    assert "--resume" in done.err
    assert uids(cli("history", "--status", "missing", "--json")) == lost
    assert statuses(cli(command)) == ["stored" if uid in lost else "skipped" for uid in sent]
    assert (cli(command, "--verify-pixels").code, len(orthanc.tags())) == (0, 7)


@pytest.mark.parametrize("change", ["PatientID=T2", "PatientName=Smith^John", "PatientBirthDate=19900101"])
def test_an_object_under_another_patient_is_different(cli, archive, change):
    arguments = [picture(), *flags(patient_name="Doe, Jane", birth_date="1980-04-25")]
    file = written(cli, arguments)
    call("dcmodify", "-nb", "-m", change, file)
    store(archive, file)
    done = cli(arguments, "--verify", "--json")
    assert (done.code, done.line["status"]) == (1, "different")
    assert "not the ID 'T1' ('Doe, Jane', born 1980-04-25)" in done.line["message"]


def test_a_picture_in_someone_elses_record_is_different(cli, orthanc):
    seed(orthanc, "T1", "Doe^Jane")
    arguments = [picture(), *flags(patient_name="Smith, John")]
    assert cli(arguments, "--no-query").code == 0
    done = cli(arguments, "--verify", "--json")
    assert (done.line["status"], "Doe, Jane" in done.line["message"]) == ("different", True)


def test_an_id_that_the_answer_cannot_spell_is_not_taken_for_another(cli, orthanc):
    arguments = [picture(), *flags(patient_id="Ж3")]
    file = written(cli, arguments)
    call("dcmodify", "-nb", "-m", "PatientID=3", file)
    store(orthanc, file)
    assert cli(arguments, "--verify", "--json").line["status"] == "different"


def test_a_study_in_two_records_is_judged_image_by_image(cli, orthanc):
    assert cli(picture("1.png", 1), flags()).code == 0
    file = written(cli, picture("2.png", 2), flags())
    call("dcmodify", "-nb", "-m", "PatientID=T2", file)
    store(orthanc, file)
    assert statuses(cli("1.png", "2.png", flags(), "--verify", "--json")) == ["verified", "different"]


@pytest.mark.parametrize("damage", ["one value", "inverted", "size"])
def test_other_pixels_are_found_only_by_fetching(cli, archive, damage):
    file = written(cli, picture(), flags())
    dataset = pydicom.dcmread(file)
    if damage == "one value":
        dataset.PixelData = bytes([dataset.PixelData[0] ^ 1]) + dataset.PixelData[1:]
    elif damage == "inverted":
        dataset.PhotometricInterpretation = "MONOCHROME1"
    else:
        dataset.Rows, dataset.Columns = dataset.Columns, dataset.Rows
    dataset.save_as(file)
    store(archive, file)
    assert publish("a.png", FACTS, verify=True)[0].status == "verified"
    (outcome,) = publish("a.png", FACTS, verify_pixels=True)
    assert (outcome.status, outcome.ok) == ("different", False)


@pytest.mark.parametrize(
    ("conversion", "proposal", "status"),
    [
        (["dcmconv", "+ti"], "-xi", "verified"),
        (["dcmconv", "+tb"], "-xb", "verified"),
        (["dcmconv", "+td"], "-xd", "verified"),
        (["dcmcrle"], "-xr", "verified"),
        (["dcmcjpeg", "+e1"], "-xs", "verified"),
        (["dcmcjpls"], "-xt", "verified"),
        (["dcmcjpeg", "+ee", "+un"], "-xx", "different"),
    ],
)
@pytest.mark.parametrize("program", ["orthanc", "dcmqrscp"])
def test_values_are_compared_and_not_encodings(cli, tmp_path, program, conversion, proposal, status):
    arguments = [write_png("a.png", noise(40, 34, 16)), *flags()]
    call(*conversion, written(cli, arguments), "coded.dcm")
    if program == "orthanc":
        starting = servers.queryable_orthanc(tmp_path / "archive")
    else:
        starting = servers.dcmqrscp(tmp_path / "archive", proposal.replace("-", "+"))
    with starting as archive:
        use(archive)
        store(archive, "coded.dcm", proposal)
        line = cli(arguments, "--verify-pixels", "--json").line
    # dcmqrscp sends only in the first context, where no lossy syntax is offered.
    expected = "unknown" if (program, status) == ("dcmqrscp", "different") else status
    assert line["status"] == expected, line["message"]


def test_a_pacs_that_will_not_return_images_leaves_the_pixels_unknown(cli, tmp_path):
    with servers.dcmqrscp(tmp_path / "archive", "--disable-get") as archive:
        use(archive)
        assert cli(picture(), flags()).code == 0
        done = cli(picture(), flags(), "--verify-pixels", "--json")
    assert (done.code, done.line["status"], "GET" in done.line["message"]) == (1, "unknown", True)


@pytest.mark.parametrize(
    ("limit", "expected"), [("LimitFindInstances", "unknown"), ("LimitFindResults", "verified")]
)
def test_a_list_that_orthanc_cuts_short_proves_nothing(cli, tmp_path, limit, expected):
    files = [picture(f"{number}.png", number) for number in range(4)]
    with servers.queryable_orthanc(tmp_path / "archive", **{limit: 2}) as orthanc:
        use(orthanc)
        assert cli(files, flags()).code == 0
        assert statuses(cli(files, flags(), "--verify", "--json")) == [expected] * 4
        assert statuses(cli(files, flags(), "--resume", "--json")) == ["skipped"] * 4


def test_a_pacs_that_cannot_be_asked_leaves_everything_unknown(cli, pacs):
    use(pacs, "")
    assert cli(visit()).code == 0
    for to in (pacs.to, f"GONE@127.0.0.1:{servers.free_port()}"):
        done = cli(visit(), "--verify", "--to", to)
        assert (done.code, statuses(done)) == (1, ["unknown"] * 7)
    assert statuses(cli(visit(), "--resume")) == ["skipped"] * 7


def verify_against(cli, list_images, *options):
    """Verifies three images of one series against a peer that has their study. Gives the levels asked too."""
    files = [picture(f"{number}.png", number) for number in range(3)]
    held = [uid.encode() for uid in uids(cli(files, flags(), "--dry-run", "--json"))]
    asked = []

    def reply(call, level, keys):
        if level == "STUDY":
            call.answer(0xFF00, dataset=identifier(patient=b"T1", study=keys[0x0020, 0x000D]))
            call.answer()
        else:
            list_images(call, [uid for uid in held if keys[0x0008, 0x0018] in (b"", uid)])

    with Peer(answering_queries(reply, asked)) as peer:
        done = cli(files, flags(), "--verify", "--json", "--to", peer.to, "--timeout", "1", *options)
    return statuses(done), asked


def listing(end=lambda call: call.answer(), most=3):
    def list_images(call, matches):
        if call.command[0x0100] == b"\x10\0":  # This is a C-GET, which the peer answers without the image.
            matches = []
        for uid in matches[:most]:
            call.answer(0xFF00, dataset=identifier(instance=uid))
        end(call)

    return list_images


def test_a_series_is_asked_about_once(cli):
    assert verify_against(cli, listing()) == (["verified"] * 3, ["STUDY", "IMAGE"])


def test_a_list_that_is_cut_in_silence_makes_nothing_missing(cli):
    assert verify_against(cli, listing(most=1))[0] == ["verified"] * 3


@pytest.mark.parametrize("most", [3, 1])
def test_an_object_that_the_pacs_cannot_retrieve_is_not_verified(cli, most):
    files = [picture(f"{number}.png", number) for number in range(4)]
    held = [uid.encode() for uid in uids(cli(files, flags(), "--dry-run", "--json"))]
    states = dict(zip(held, (b"ONLINE", b"UNAVAILABLE", b"OFFLINE", b"NEARLINE"), strict=True))

    def reply(call, level, keys):
        if level == "STUDY":
            call.answer(0xFF00, dataset=identifier(patient=b"T1", study=keys[0x0020, 0x000D]))
        else:
            assert (0x0008, 0x0056) in keys
            for uid in [uid for uid in held if keys[0x0008, 0x0018] in (b"", uid)][:most]:
                call.answer(0xFF00, dataset=identifier(instance=uid, availability=states[uid]))
        call.answer()

    with Peer(answering_queries(reply)) as peer:
        done = cli(files, flags(), "--verify", "--json", "--to", peer.to)
    assert (done.code, statuses(done)) == (1, ["verified", "unknown", "verified", "verified"])
    assert "lists it as UNAVAILABLE" in done.lines[1]["message"]
    assert ["OFFLINE" in "".join(line["notes"]) for line in done.lines] == [False, False, True, False]
    assert "warning: the PACS lists it as OFFLINE" in done.err


def test_a_retrieval_that_brings_nothing_is_unknown(cli):
    assert verify_against(cli, listing(), "--verify-pixels")[0] == ["unknown"] * 3


@pytest.mark.parametrize(
    "end",
    [
        lambda call: call.answer(0xFE00),
        lambda call: call.answer(0xA700),
        lambda call: call.answer(0xB001),
        lambda call: call.answer(0xFF00, dataset=identifier(patient=b"T1")),
        lambda call: call.send(ABORT),
        lambda call: call.connection.close(),
        lambda call: call.listen_in_silence(),
    ],
)
def test_a_broken_answer_is_unknown_even_for_what_it_listed(cli, end):
    def stop(call):
        end(call)
        raise EOFError

    assert verify_against(cli, listing(stop, most=2)) == (["unknown"] * 3, ["STUDY", "IMAGE"])


def send_as_the_first_release(cli, orthanc):
    """Gives the journal and the PACS what that version made of "a name". Returns the copy's UID."""
    script = (RELEASED / "journal-3-misread.sql").read_text("utf-8")
    (state := Path(os.environ["PROGENY_STATE_DIR"])).mkdir()
    with closing(sqlite3.connect(state / "journal.sqlite3")) as journal:
        journal.executescript(script.replace("ARCHIVE@127.0.0.1:104", orthanc.to))
    earlier = cli("history", "--patient-id", "T3", "--json").line
    instance, study = earlier["sop_instance_uid"], earlier["study_instance_uid"]
    seed(orthanc, "T3", earlier["patient_name"], SOPInstanceUID=instance, StudyInstanceUID=study)
    return instance


def test_an_earlier_versions_copy_counts_until_it_is_lost(cli, tmp_path):
    arguments = [*misread_commands()["a name"], "--json"]
    with servers.queryable_orthanc(tmp_path / "archive") as orthanc:
        arguments += ["--to", orthanc.to]
        elsewhere = cli(arguments, "--verify")
        assert (elsewhere.line["status"], "makes a second copy" in elsewhere.err) == ("missing", True)

        instance = send_as_the_first_release(cli, orthanc)
        done = cli(arguments, "--verify")
        assert (done.code, uids(done), "earlier version" in done.err) == (0, [instance], True)
        assert cli(arguments, "--resume").line["status"] == "skipped"

        delete(orthanc, instance)
        assert cli(arguments, "--verify").line["status"] == "missing"
        assert cli(arguments, "--resume").line["status"] == "stored"
        assert len(orthanc.tags()) == 1


def test_verifying_needs_a_pacs(cli):
    assert (
        "--verify only asks the PACS, so it cannot go with --output"
        in cli(picture(), flags(), "--verify", "--output", "out").err
    )
    assert "no PACS.xml was found" in cli(picture(), flags(), "--verify-pixels").err


@pytest.mark.parametrize("source", ["pattern", "our manifest"])
def test_a_correction_that_the_first_release_could_not_read_is_the_users(cli, orthanc, source):
    file = misread_commands()["a name"][0]
    use(orthanc, "")
    send_as_the_first_release(cli, orthanc)
    Path("export/Phantom_John_70").mkdir(parents=True)
    shutil.copy(file, "export/Phantom_John_70/36.pgm")
    arguments = ["export", "--pattern", "{family-name}_{given-name}_{kvp}/{tooth}.pgm"]
    arguments += flags(patient_id="T3", tooth=None)
    if source == "our manifest":
        assert cli(arguments, "--write-manifest", "list.csv").code == 0
        arguments = ["--manifest", "list.csv"]
    done = cli(arguments, "--verify", "--json")
    assert (done.line["status"], "1.0.0" in done.err) == ("missing", False)
    assert cli(arguments, "--resume", "--json").line["status"] == "stored"


def test_an_earlier_copy_that_cannot_be_retraced_says_what_was_not_compared(cli, orthanc):
    file = misread_commands()["a name"][0]
    use(orthanc, "")
    Path(file).with_suffix(".json").write_text('{"family-name": "Phantom"}')
    elsewhere = cli(file, flags(patient_id="T3", taken=None), "--verify")
    assert ("version 1.0.0 misread" in elsewhere.err, "If copying has changed" in elsewhere.err) == (
        True,
        True,
    )
    send_as_the_first_release(cli, orthanc)
    line = cli(file, flags(patient_id="T3"), "--verify", "--json").line
    assert (line["status"], "its facts were not compared" in line["message"]) == ("verified", True)


def changed(file, **attributes):
    dataset = pydicom.dcmread(file)
    dataset.update(attributes)
    dataset.save_as("changed.dcm")
    return "changed.dcm"


def test_a_file_that_was_refused_for_its_uid_is_different(cli, orthanc):
    first = written(cli, picture(), flags(pixel_spacing="0.04"))
    second = changed(first, ImagerPixelSpacing=["0.02", "0.02"], PixelSpacing=["0.02", "0.02"])
    assert (cli(first).code, cli(second).code) == (0, 1)
    for option in ("--verify", "--verify-pixels"):
        done = cli(second, option, "--json")
        assert (done.code, done.line["status"]) == (1, "different")
    assert cli(first, "--verify-pixels").code == 0
    forget_the_journal()
    assert cli(second, "--verify-pixels", "--json").line["status"] == "different"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ImagerPixelSpacing": ["0.02", "0.02"]}, "states the imager pixel spacing"),
        ({"PixelSpacing": ["0.04", "0.02"]}, "states the pixel spacing"),
        ({"ImageLaterality": "L"}, "states the laterality 'L', where ours has 'R'"),
        ({"PatientOrientation": ["P", "H"]}, "states the orientation"),
        ({"PrimaryAnatomicStructureSequence": [code("T-54500", "SNM3")]}, "states the teeth"),
        ({"ImagerPixelSpacing": ["4.0E-2", "0.0400"], "PixelSpacing": ["0.04", "0.04"]}, ""),
        ({"PrimaryAnatomicStructureSequence": [], "AccessionNumber": "A1", "StudyID": "9"}, ""),
    ],
)
def test_a_fetched_copy_must_state_the_same_scale_and_side(cli, orthanc, change, words):
    arguments = [picture(), *flags(pixel_spacing="0.04", tooth="16", notation="fdi")]
    store(orthanc, changed(written(cli, arguments), **change))
    line = cli(arguments, "--verify-pixels", "--json").line
    assert (line["status"], words in line["message"]) == ("different" if words else "verified", True), line


def test_a_name_that_the_answer_has_lost_is_not_passed_in_silence(cli, orthanc):
    arguments = [picture(), *flags(patient_name="Иванов^Иван"), "--no-query"]
    assert cli(arguments).code == 0
    done = cli(arguments, "--verify")
    assert (done.code, "gave no readable name" in done.err) == (0, True)


def test_verifying_an_archive_repeats_that_a_date_is_in_doubt(cli, orthanc):
    picture("old/7/a.png")
    archive = ["old", "--pattern", "{patient-id}/*", flags(patient_id=None, taken=None)]
    cli(*archive)
    done = cli(*archive, "--verify")
    assert (done.code, "warning: the time taken is the file's modification time" in done.err) == (0, True)
