"""Orders as real worklists hold them: several steps, codes, national text and values that are too long."""

from datetime import date
from io import BytesIO
from pathlib import Path

import pydicom
import pytest
from pydicom.filereader import read_dataset

from progeny_publish.inputs.pacs_xml import read_config
from progeny_publish.model.timeout import Timeout
from progeny_publish.publishing.worklist import Worklist

from support import peer, servers
from support.peer import Peer, element, sequence
from support.pictures import flags, picture
from support.programs import assert_valid, program
from support.settings import server, write_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TODAY = f"{date.today():%Y%m%d}"
LONG = "0123456789ABCDEFGHIJ"


def dataset(**attributes):
    made = pydicom.Dataset()
    made.update(attributes)
    return made


def code(value, meaning="Test code"):
    return dataset(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def order(modality="IO", step_id="S1", step=None, **changes):
    usual_step = {
        "Modality": modality,
        "ScheduledStationAETitle": "PROGENYIMAGING",
        "ScheduledProcedureStepStartDate": TODAY,
        "ScheduledProcedureStepStartTime": "100000",
        "ScheduledProcedureStepID": step_id,
        "ScheduledProcedureStepDescription": f"Step {step_id}",
    }
    usual = {
        "SpecificCharacterSet": "ISO_IR 100",
        "PatientID": "T1",
        "PatientName": "Test^Pat",
        "AccessionNumber": "A1",
        "StudyInstanceUID": "1.2.3.1",
        "RequestedProcedureID": "R1",
        "RequestedProcedureDescription": "Check-up",
        "ScheduledProcedureStepSequence": [dataset(**{**usual_step, **(step or {})})],
    }
    return dataset(**{**usual, **changes})


@pytest.fixture
def schedule(stack, tmp_path):
    def start(*orders, by="wlmscpfs", options=("-csk",), setting=""):
        folder = tmp_path / "worklist/ORTHANC"
        folder.mkdir(parents=True)
        (folder / "lockfile").touch()
        for number, entry in enumerate(orders):
            entry.save_as(folder / f"{number}.wl", implicit_vr=False, little_endian=True)
        if by == "orthanc":
            settings = {"DicomAlwaysAllowFindWorklist": True, "DefaultEncoding": "Utf8"}
            port = stack.enter_context(servers.orthanc(tmp_path / "orthanc", folder, **settings)).port
        else:
            port = servers.free_port()
            command = [program("wlmscpfs"), "-s", *options, "-dfp", folder.parent, port]
            stack.enter_context(servers.running(command, port))
        write_config(server(port, setting, "ORTHANC", "Worklist"))

    return start


@pytest.fixture
def publish(cli):
    """Gives the run, and the valid image that it wrote or None."""

    def run(*options, **key):
        facts = {"patient_id": None, "taken": None, **(key or {"accession": "A1"})}
        done = cli(picture(), flags(**facts), *options, "--worklist", "--output", "out", "--json")
        if done.code:
            return done, None
        file = Path(f"out/{done.line['sop_instance_uid']}.dcm")
        assert_valid(file)
        return done, pydicom.dcmread(file)

    return run


both_servers = pytest.mark.parametrize("by", ["orthanc", "wlmscpfs"])


@both_servers
@pytest.mark.parametrize("study_uid", ["1.2.3.1", "1.2.3.2"])
def test_the_picture_chooses_its_step(schedule, publish, by, study_uid):
    schedule(order("PX", "S1", StudyInstanceUID=study_uid), order("IO", "S2"), order("XC", "S3"), by=by)
    for key in ({"accession": "A1"}, {"patient_id": "T1"}):
        done, image = publish(**key)
        assert (image.RequestAttributesSequence[0].ScheduledProcedureStepID, image.StudyInstanceUID) == (
            "S2",
            "1.2.3.1",
        )
        assert "warning" not in done.err


@pytest.mark.parametrize("modalities", [("IO", "IO"), ("PX", "DX")])
def test_steps_that_fit_alike_give_the_order_and_no_step(schedule, publish, modalities):
    schedule(order(modalities[0], "S1"), order(modalities[1], "S2"))
    done, image = publish()
    (request,) = image.RequestAttributesSequence
    assert (image.StudyInstanceUID, image.AccessionNumber, request.RequestedProcedureID) == (
        "1.2.3.1",
        "A1",
        "R1",
    )
    assert "ScheduledProcedureStepID" not in request
    assert "ScheduledProcedureStepDescription" not in request
    assert "names no step" in done.err


@pytest.mark.parametrize(
    ("other", "key", "advice"),
    [
        ({"modality": "PX", "AccessionNumber": "A2"}, {"patient_id": "T1"}, "choose one with --accession"),
        ({"modality": "PX", "PatientID": "T2"}, {"accession": "A1"}, "choose one with --patient-id"),
        ({"modality": "PX", "PatientName": "Other^Pat"}, {"accession": "A1"}, "pick one at a terminal"),
        ({"StudyInstanceUID": "1.2.3.2"}, {"accession": "A1"}, "pick one at a terminal"),
    ],
)
def test_other_orders_patients_and_studies_stay_ambiguous(schedule, publish, other, key, advice):
    schedule(order(), order(step_id="S2", **other))
    done, _ = publish(**key)
    assert done.code == 2
    assert "has 2 entries" in done.err
    assert advice in done.err


def test_a_person_is_asked_once_and_only_among_the_fitting_steps(schedule):
    def pick(entries):
        offers.append(sorted(entry.request.step_id for entry in entries))
        return max(entries, key=lambda entry: entry.request.step_id)

    schedule(order("IO", "S1"), order("IO", "S2"), order("XC", "S3"))
    offers, worklist = [], Worklist(read_config(Path("PACS.xml")), Timeout(), pick)
    steps = [worklist.find("", "A1", modality).request.step_id for modality in ("IO", "XC", "IO")]
    assert (steps, offers) == (["S2", "S3", "S2"], [["S1", "S2"]])


@both_servers
def test_codes_are_copied(schedule, publish, by):
    protocols = {"ScheduledProtocolCodeSequence": [code("P1", "Bißflügel"), code("P2")]}
    coded = order(step=protocols, RequestedProcedureCodeSequence=[code("C1")])
    schedule(coded, order(AccessionNumber="A2"), by=by)
    done, image = publish()
    (request,) = image.RequestAttributesSequence
    assert list(request.ScheduledProtocolCodeSequence) == [code("P1", "Bißflügel"), code("P2")]
    assert list(image.ProcedureCodeSequence) == [code("C1")]
    assert "warning" not in done.err
    done, image = publish(accession="A2")
    assert "ProcedureCodeSequence" not in image
    assert "warning" not in done.err


def test_a_code_that_cannot_be_copied_is_named(schedule, publish):
    schedule(order(step={"ScheduledProtocolCodeSequence": [code("P1", "m" * 65), code("P2")]}), by="orthanc")
    done, image = publish()
    assert list(image.RequestAttributesSequence[0].ScheduledProtocolCodeSequence) == [code("P2")]
    assert "protocol code is left out: 'P1'" in done.err


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"RequestedProcedureID": LONG}, "requested procedure ID"),
        ({"step_id": LONG}, "step ID"),
        ({"AccessionNumber": LONG}, "accession number"),
        ({"IssuerOfPatientID": LONG * 4}, "issuer of the patient ID"),
        ({"RequestedProcedureDescription": LONG * 4}, "requested procedure description"),
        ({"RequestedProcedureID": "R1\\R2"}, "requested procedure ID"),
    ],
)
def test_a_value_that_breaks_its_vr_is_quoted_and_never_cut(schedule, publish, changes, name):
    schedule(order(**changes), by="orthanc")
    done, image = publish(patient_id="T1")
    (value,) = changes.values()
    assert f"warning: the worklist's {name} is left out: '{value}'" in done.err
    assert done.err.count("left out") == 1
    assert image.StudyInstanceUID == "1.2.3.1"
    assert value[:16] not in [element.value for element in image.iterall()]


def test_a_patient_id_that_is_too_long_stops_the_picture(schedule, publish):
    schedule(order(PatientID=LONG * 4), by="orthanc")
    done, _ = publish()
    assert done.code == 2
    assert f"'{LONG * 4}' has 80 characters" in done.err


@pytest.mark.parametrize(
    ("character_set", "text", "options", "setting"),
    [
        ("ISO_IR 144", "Прикус", ["-csk"], ""),
        ("ISO_IR 192", "咬翼法", ["-csk"], ""),
        (["", "ISO 2022 IR 87"], "咬翼法", ["-csk"], ""),
        ("ISO_IR 144", "Прикус", [], 'CharacterSet="ISO_IR 144"'),
        ("ISO_IR 192", "咬翼法", [], ""),
    ],
)
def test_text_that_stands_only_in_the_step(schedule, publish, character_set, text, options, setting):
    step = {
        "ScheduledProcedureStepDescription": text,
        "ScheduledPerformingPhysicianName": f"{text}^{text}",
        "ScheduledProtocolCodeSequence": [code("P1", text)],
    }
    schedule(order(step=step, SpecificCharacterSet=character_set), options=options, setting=setting)
    _, image = publish()
    (request,) = image.RequestAttributesSequence
    assert (request.ScheduledProcedureStepDescription, image.PerformingPhysicianName) == (
        text,
        f"{text}^{text}",
    )
    assert request.ScheduledProtocolCodeSequence[0].CodeMeaning == text


def answering(*answers):
    """All the answers, and the final status, share one PDU."""

    def script(call):
        call.accept(syntaxes=[peer.IMPLICIT])
        call.hear_message()
        with call.in_one_pdu():
            for answer in answers:
                call.answer(0xFF00, dataset=answer)
            call.answer()
        call.finish()

    return script


def undefined_length_sequence(group, number, content):
    start = element(group, number, b"")[:4] + b"\xff" * 4 + b"\xfe\xff\x00\xe0" + b"\xff" * 4
    return start + content + element(0xFFFE, 0xE00D, b"") + element(0xFFFE, 0xE0DD, b"")


@pytest.mark.parametrize("wrap", [sequence, undefined_length_sequence])
@pytest.mark.parametrize(
    ("declared", "setting", "encoding"),
    [
        (b"ISO_IR 144", "", "iso8859-5"),
        (b"ISO_IR144 ", "", "iso8859-5"),
        (b"", 'CharacterSet="ISO_IR 144"', "iso8859-5"),
        (b"", "", "utf-8"),
    ],
)
def test_a_step_of_either_length_form_takes_the_character_set(cli, wrap, declared, setting, encoding):
    step = wrap(0x40, 0x100, element(0x40, 7, "Прикус".encode(encoding)))
    with Peer(answering(element(8, 5, declared) + element(0x10, 0x20, b"T1") + step)) as scripted:
        write_config(server(scripted.port, setting, element="Worklist"))
        assert cli("worklist", "--any-date", "--json").line["description"] == "Прикус"


def test_every_answer_in_one_pdu_counts(cli, publish):
    answers = [
        element(8, 0x50, accession) + element(0x10, 0x20, b"T1") for accession in (b"A1", b"A2", b"A3")
    ]
    with Peer(answering(*answers)) as scripted:
        write_config(server(scripted.port, element="Worklist"))
        assert [line["accession"] for line in cli("worklist", "--any-date", "--json").lines] == [
            "A1",
            "A2",
            "A3",
        ]
        assert "has 3 entries" in publish(patient_id="T1")[0].err


@pytest.mark.parametrize(
    ("setting", "patient_id", "declared", "encoding"),
    [
        ("", "T1", None, "ascii"),
        ("", "Ü1", "ISO_IR 100", "latin-1"),
        ("", "Ж1", "ISO_IR 192", "utf-8"),
        ("ISO_IR 144", "T1", "ISO_IR 144", "ascii"),
        ("ISO_IR 144", "Ж1", "ISO_IR 144", "iso8859-5"),
        ("ISO_IR 192", "Ü1", "ISO_IR 192", "utf-8"),
        ("GB18030", "山1", "GB18030", "gb18030"),
        ("\\ISO 2022 IR 87", "山", ["", "ISO 2022 IR 87"], "iso2022_jp"),
        ("ISO_IR 144", "山1", "ISO_IR 192", "utf-8"),
        ("ISO_IR 13", "山1", "ISO_IR 192", "utf-8"),
        ("ISO_IR 6", "Ü1", "ISO_IR 100", "latin-1"),
    ],
)
def test_the_query_is_in_the_servers_character_set_if_it_fits(cli, setting, patient_id, declared, encoding):
    with Peer(answering()) as scripted:
        write_config(server(scripted.port, setting and f'CharacterSet="{setting}"', element="Worklist"))
        assert cli("worklist", "--patient-id", patient_id).code == 0
    query = scripted.calls[0].dataset
    assert dict(peer.elements(query))[0x10, 0x20].rstrip() == patient_id.encode(encoding)
    assert read_dataset(BytesIO(query), True, True).get("SpecificCharacterSet") == declared


def test_a_server_that_compares_bytes_finds_a_national_id(schedule, publish):
    schedule(
        order(PatientID="Ж1", SpecificCharacterSet="ISO_IR 144"),
        options=[],
        setting='CharacterSet="ISO_IR 144"',
    )
    assert publish(patient_id="Ж1")[1].PatientID == "Ж1"
