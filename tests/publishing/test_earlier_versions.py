"""`--resume` after an upgrade that gives a file other UIDs."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from progeny_publish.dicom import character_sets
from progeny_publish.objects import uids
from progeny_publish.pictures.dicom import header

from support import peer
from support.dicom import conformant, foreign, with_text
from support.pictures import flags, picture
from support.released import VALID
from support.settings import server, write_config

ADVICE = "an earlier version of this program sent this picture"
TOOTH = ["--tooth", "46"]


def rewrite_journal(assignments):
    file = Path(os.environ["PROGENY_STATE_DIR"], "journal.sqlite3")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(f"UPDATE attempts SET {assignments}")
        database.execute("DELETE FROM files")


@pytest.fixture(params=["with input digests", "as 1.1.0 wrote it"])
def upgrade(request, monkeypatch):
    """Makes the journal an earlier version's, and gives every built image another UID from then on."""

    def run():
        has_digests = request.param == "with input digests"
        rewrite_journal("written_by = '0.9'" if has_digests else "file_digest = '', facts_digest = ''")
        source = uids.source
        monkeypatch.setattr(uids, "source", lambda job, pixels: source(job, pixels) + "1")

    return run


def resume(cli, pacs, *arguments):
    return cli(*arguments, "--to", pacs.to, "--resume", "--json")


@pytest.mark.parametrize("more", [[], ["--with-source"]])
def test_the_same_bytes_and_facts_are_skipped_whatever_their_uids(cli, pacs, upgrade, more):
    arguments = [picture(), *flags(), *more]
    first = resume(cli, pacs, arguments).lines
    upgrade()
    done = resume(cli, pacs, arguments)
    assert (done.code, len(pacs.files), ADVICE in done.err) == (0, len(first), True)
    assert {(line["status"], line["sop_instance_uid"]) for line in done.lines} == {
        ("skipped", first[-1]["sop_instance_uid"])
    }
    assert cli(arguments, "--to", pacs.to).code == 0
    assert len(pacs.files) == 2 * len(first)


@pytest.mark.parametrize(
    "change",
    [
        {"tooth": "36"},
        {"flip": "horizontal"},
        {"invert": True},
        {"pixel_spacing": "0.02"},
        {"patient_name": "Phantom^Demo"},
        {"physician": "Test^Doc"},
    ],
    ids=str,
)
def test_a_users_own_correction_is_sent(cli, pacs, upgrade, change):
    resume(cli, pacs, picture(), flags())
    upgrade()
    assert resume(cli, pacs, "a.png", flags(**change)).line["status"] == "stored"


@pytest.mark.parametrize("mistake", [{"flip": "horizontal"}, {"rotate": 180}, {"invert": True}], ids=str)
def test_an_edit_that_is_taken_back_is_sent_after_1_1(cli, pacs, mistake):
    resume(cli, pacs, picture(), flags(**mistake))
    rewrite_journal("file_digest = '', facts_digest = ''")
    assert resume(cli, pacs, "a.png", flags()).line["status"] == "stored"


def test_another_picture_under_the_same_name_is_sent(cli, pacs, upgrade):
    resume(cli, pacs, picture(), flags())
    upgrade()
    os.utime(picture("a.png", 1), (1.5e9, 1.5e9))
    assert resume(cli, pacs, "a.png", flags()).line["status"] == "stored"


def test_a_moved_file_is_known_by_its_bytes(cli, pacs):
    resume(cli, pacs, picture(), flags())
    rewrite_journal("written_by = '0.9', sop_instance_uid = '1.2.9', pixels = 'decoded otherwise'")
    line = resume(cli, pacs, shutil.move("a.png", "b.png"), flags()).line
    assert (line["status"], line["sop_instance_uid"]) == ("skipped", "1.2.9")


def test_a_file_that_1_1_passed_on_is_skipped_now_that_it_is_built(cli, pacs):
    file = foreign(**{**VALID, "PresentationIntentType": None})
    assert resume(cli, pacs, file).line["sop_instance_uid"] != "1.2.3.4"
    rewrite_journal("file_digest = '', facts_digest = '', sop_instance_uid = '1.2.3.4'")
    line = resume(cli, pacs, shutil.move(file, "moved.dcm"), "--patient-id", "007").line
    assert (line["status"], line["sop_instance_uid"]) == ("skipped", "1.2.3.4")
    assert resume(cli, pacs, "moved.dcm", "--physician", "Other^Doc").line["status"] == "stored"


@pytest.mark.parametrize("edits", [[], ["--rotate", "90"], ["--kind", "capture"]], ids=str)
def test_an_animal_that_1_1_sent_as_a_human_makes_no_second_copy(cli, pacs, edits):
    human = {**VALID, "PatientOrientation": None}
    first = resume(cli, pacs, foreign(**human), edits).line
    rewrite_journal("file_digest = '', facts_digest = ''")
    dog = {"PatientSpeciesDescription": "Dog", "AnatomicalOrientationType": "QUADRUPED"}
    line = resume(cli, pacs, foreign(**{**VALID, **dog, "PatientOrientation": ["R", "V"]}), edits).line
    assert (line["status"], line["sop_instance_uid"]) == ("skipped", first["sop_instance_uid"])


def test_a_name_that_1_1_could_not_read_makes_no_second_copy(cli, pacs):
    first = resume(cli, pacs, foreign(PatientName=None), TOOTH, "--kvp", "70").line
    rewrite_journal("file_digest = '', facts_digest = ''")
    os.utime(foreign(), (1.5e9, 1.5e9))
    line = resume(cli, pacs, "in.dcm", TOOTH, "--kvp", "70").line
    assert (line["status"], line["sop_instance_uid"]) == ("skipped", first["sop_instance_uid"])
    assert resume(cli, pacs, "in.dcm", TOOTH, "--kvp", "60").line["status"] == "stored"


@pytest.fixture
def sent_by_1_1(cli, pacs, monkeypatch):
    """Sends as 1.1.0 did, which left text to pydicom and checked only the mandatory attributes."""

    def send(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(character_sets, "_read_as", lambda dataset, terms: False)
            patch.setattr(header, "find_violations", lambda dataset: [])
            assert resume(cli, pacs, *arguments).code == 0
        rewrite_journal("file_digest = '', facts_digest = ''")
        return pacs.files

    return send


CHINESE = b"\x1b$)A" + "测试".encode("gb2312")


@pytest.mark.parametrize("options", [[], ["--rotate", 90], ["--rotate", 90, "--with-source"]], ids=str)
@pytest.mark.parametrize("keyword", ["PatientName", "InstitutionName", "PerformingPhysicianName"])
def test_a_header_that_1_1_misread_makes_no_second_copy(cli, pacs, sent_by_1_1, keyword, options):
    held = sent_by_1_1(with_text(conformant(), "\\ISO 2022 IR 58", **{keyword: CHINESE}), options)
    done = resume(cli, pacs, shutil.move("in.dcm", "moved.dcm"), options)
    assert (done.code, {line["status"] for line in done.lines}, pacs.files) == (0, {"skipped"}, held)
    assert resume(cli, pacs, "moved.dcm", options, "--tooth", 36).lines[-1]["status"] == "stored"


@pytest.mark.parametrize("options", [[], ["--with-source"]], ids=str)
@pytest.mark.parametrize("fault", [{"FieldOfViewRotation": 90}, {"PlanarConfiguration": 0}], ids=str)
def test_a_faulty_file_that_1_1_passed_on_makes_no_second_copy(cli, pacs, sent_by_1_1, fault, options):
    held = sent_by_1_1(conformant(**fault), options)
    done = resume(cli, pacs, "in.dcm", options)
    assert (done.code, {line["status"] for line in done.lines}, pacs.files) == (0, {"skipped"}, held)


@pytest.mark.parametrize("others", [[], ["b.dcm"]], ids=["alone", "beside a sound file"])
def test_a_visit_that_1_1_misread_gets_no_second_mount(cli, pacs, sent_by_1_1, others):
    conformant("b.dcm", SOPInstanceUID="1.2.3.44")
    visit = [conformant(FieldOfViewRotation=90), *others, "--with-mount"]
    held = sent_by_1_1(visit)
    done = resume(cli, pacs, visit)
    assert (done.code, {line["status"] for line in done.lines}, pacs.files) == (0, {"skipped"}, held)


def test_an_order_that_1_1_misread_makes_no_second_copy(cli, pacs, sent_by_1_1):
    def script(call):
        call.accept(syntaxes=[peer.IMPLICIT])
        call.hear_message()
        entry = peer.identifier(charset=b"\\ISO 2022 IR 58 ", name=CHINESE, patient=b"T1", study=b"1.2.9")
        call.answer(0xFF00, dataset=entry + peer.element(0x32, 0x1060, CHINESE))
        call.answer()
        call.finish()

    arguments = [picture(), *flags(rotate=90), "--worklist"]
    with peer.Peer(script) as scripted:
        write_config(server(scripted.port, element="Worklist"))
        held = sent_by_1_1(arguments)
        done = resume(cli, pacs, arguments)
    assert (done.line["status"], ADVICE in done.err, pacs.files) == ("skipped", True, held)


def test_the_input_digests_are_a_stored_format(cli, pacs):
    Path("a.pgm").write_bytes(b"P5 2 2 255 \x01\x02\x03\x04")
    resume(cli, pacs, "a.pgm", flags())
    with closing(sqlite3.connect(Path(os.environ["PROGENY_STATE_DIR"], "journal.sqlite3"))) as database:
        digests = database.execute("SELECT file_digest, facts_digest FROM attempts").fetchall()
    assert digests == [("15-6a85322d-417b3713987e28d886427d3db59265f2", "13632709b39a064ba3bb98d340b942ac")]
