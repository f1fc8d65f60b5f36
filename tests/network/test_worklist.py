"""Modality Worklist, against Orthanc and dcmtk's wlmscpfs."""

import logging
from pathlib import Path

import pydicom
import pytest

from support import peer, servers
from support.pictures import flags, picture
from support.programs import assert_valid, program
from support.settings import server, write_config
from support.worklists import write_worklist

NOBODY = {"patient_id": None, "taken": None}


def wlmscpfs(stack, folder, *options):
    port = servers.free_port()
    write_worklist(folder / "ORTHANC")
    stack.enter_context(servers.running([program("wlmscpfs"), "-s", *options, "-dfp", folder, port], port))
    return port


@pytest.fixture(params=["orthanc", "wlmscpfs"])
def worklist(request, stack, tmp_path, pacs):
    if request.param == "orthanc":
        folder = write_worklist(tmp_path / "worklist")
        port = stack.enter_context(
            servers.orthanc(
                tmp_path / "orthanc", folder, DicomAlwaysAllowFindWorklist=True, DefaultEncoding="Utf8"
            )
        ).port
    else:
        port = wlmscpfs(stack, tmp_path / "worklist", "-csk")
    write_config(server(pacs.port), server(port, title="ORTHANC", element="Worklist"))


@pytest.mark.usefixtures("worklist")
def test_listing_and_filters(cli, caplog):
    caplog.set_level(logging.DEBUG)
    names = ["Phantom^Demo", "Müller^Zoë", "Star^Test", "Тест^Иван", "山田^太郎"]
    assert [line["patient_name"] for line in cli("worklist", "--json").lines] == names
    assert "Phantom" not in caplog.text
    for options, accessions in (
        (["--patient-id", "1002", "--any-date"], ["A2", "A3"]),
        (["--patient-id", "10*"], ["A4"]),
        (["--patient-id", "100?"], []),
        (["--accession", "a1"], []),
        (["--patient-name", "MÜLLER"], ["A2"]),
        (["--modality", "xc"], ["A6"]),
        (["--station", "OTHER"], []),
        (["--date", "2001-01-01"], []),
    ):
        assert [line["accession"] for line in cli("worklist", "--json", options).lines] == accessions
    assert "Müller, Zoë" in cli("worklist").out
    assert "lists 5 for today" in cli("check").out


@pytest.mark.usefixtures("worklist")
def test_an_entry_fills_patient_study_and_request(cli, pacs):
    for seed, (key, name, number) in enumerate(
        [
            ({"patient_id": "1001"}, "Phantom^Demo", 1),
            ({"accession": "A5"}, "Тест^Иван", 5),
            ({"patient_id": "10*"}, "Star^Test", 4),
        ]
    ):
        done = cli(picture(seed=seed), flags(**{**NOBODY, **key}), "--worklist", "--json")
        arrived = pacs.dataset(done.line["sop_instance_uid"])
        assert (arrived.PatientName, arrived.PatientBirthDate, arrived.ReferringPhysicianName) == (
            name,
            "19900101",
            "Test^Doc",
        )
        assert (arrived.StudyInstanceUID, arrived.AccessionNumber) == (f"1.2.3.{number}", f"A{number}")
        (request,) = arrived.RequestAttributesSequence
        assert (request.RequestedProcedureID, request.ScheduledProcedureStepID) == (
            f"R{number}",
            f"S{number}",
        )
    assert_valid(*pacs.files)
    assert (
        "the worklist entry is for"
        in cli(picture(), flags(**NOBODY, accession="A3"), "--worklist", "--dry-run").err
    )


@pytest.mark.usefixtures("worklist")
def test_it_never_guesses(cli, pacs):
    for key, words in (
        ({"patient_id": "1002"}, "has 2 entries"),
        ({"patient_id": "9"}, "no entry"),
        ({"patient_id": "1?01"}, "no entry"),
        ({"accession": "*1"}, "no entry"),
        ({"patient_id": "1001", "accession": "A2"}, "no entry"),
        ({"accession": "A1", "patient_name": "Other^Pat"}, "different patient"),
        ({}, "needs --accession or --patient-id"),
    ):
        done = cli(picture(), flags(**{**NOBODY, **key}), "--worklist")
        assert (done.code, pacs.files) == (2, [])
        assert words in done.err


@pytest.mark.parametrize(
    ("accession", "setting", "name", "warned"),
    [
        ("A2", "", "Müller^Zoë", True),
        ("A6", "", "山田^太郎", False),
        ("A5", 'CharacterSet="ISO_IR 144"', "Тест^Иван", False),
    ],
)
def test_answers_that_declare_no_character_set(cli, stack, tmp_path, accession, setting, name, warned):
    write_config(server(wlmscpfs(stack, tmp_path / "worklist"), setting, "ORTHANC", "Worklist"))
    done = cli(picture(), flags(**NOBODY, accession=accession), "--worklist", "--output", "out", "--json")
    assert pydicom.dcmread(f"out/{done.line['sop_instance_uid']}.dcm").PatientName == name
    assert ("declares no character set" in done.err) == warned


def test_a_worklist_that_is_absent_down_or_closed_to_us(cli, stack, tmp_path):
    assert (done := cli("worklist")).code == 2
    assert "<Worklist" in done.err
    closed = stack.enter_context(servers.orthanc(tmp_path / "orthanc", write_worklist(tmp_path / "worklist")))
    for port, words in ((servers.free_port(), "refused the connection"), (closed.port, "administrator")):
        write_config(server(port, title="ORTHANC", element="Worklist"))
        for done in (cli("worklist"), cli(picture(), flags(), "--worklist", "--dry-run")):
            assert done.code == 1
            assert words in done.err


def answering(*attributes):
    def script(call):
        call.accept(syntaxes=[peer.IMPLICIT])
        call.hear_message()
        call.answer(0xFF00, dataset=b"".join(attributes))
        call.answer()
        call.finish()

    return script


ACCESSION, PATIENT = peer.element(8, 0x50, b"A1"), peer.element(0x10, 0x20, b"12345678")


def named(character_set, name):
    return peer.element(8, 5, character_set), ACCESSION, peer.element(0x10, 0x10, name), PATIENT


@pytest.mark.parametrize(
    ("attributes", "name", "words"),
    [
        ((ACCESSION, PATIENT[:-4]), None, "damaged answer"),
        (named(b"WIN1251 ", "Тест^Иван ".encode("cp1251")), None, "unknown character set 'WIN1251'"),
        (named(b"ISO_IR192 ", "Müller^Zoë".encode()), "Müller^Zoë", ""),
        (named(b"iso-ir-144", "Тест^Иван ".encode("iso8859-5")), "Тест^Иван", ""),
        (named(b"\\ISO 2022 IR 87 ", "山田^太郎".encode("iso2022_jp")), "山田^太郎", ""),
        ((*named(b"", b"A^Bc"), peer.element(0x10, 0x30, b"00000000")), "A^Bc", "birth-date is not valid"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_faulty_server_never_gives_a_wrong_patient(cli, attributes, name, words):
    with peer.Peer(answering(*attributes)) as scripted:
        write_config(server(scripted.port, element="Worklist"))
        done = cli(picture(), flags(**NOBODY, accession="A1"), "--worklist", "--output", "out")
    assert words in done.err
    assert [pydicom.dcmread(file).PatientName for file in Path().glob("out/*")] == [name] * bool(name)


def test_another_departments_order_is_taken_only_by_its_accession(cli, stack, tmp_path):
    write_config(server(wlmscpfs(stack, tmp_path / "worklist"), title="ORTHANC", element="Worklist"))
    entry = pydicom.dcmread(file := tmp_path / "worklist/ORTHANC/1.wl", force=True)
    entry.ScheduledProcedureStepSequence[0].Modality = "CT"
    entry.save_as(file)
    for key, code in (({"patient_id": "1001"}, 2), ({"accession": "A1"}, 0)):
        done = cli(picture(), flags(**{**NOBODY, **key}), "--worklist", "--dry-run")
        assert (done.code, "is for the modality 'CT'" in done.err) == (code, True)
