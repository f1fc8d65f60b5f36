"""At a terminal, the PACS says who has an ID."""

from pathlib import Path

import pytest
from test_terminal import converse

from support import servers
from support.archives import seed, use
from support.peer import Peer, answering_queries
from support.pictures import flags, picture


@pytest.fixture
def orthanc(tmp_path):
    with servers.queryable_orthanc(tmp_path / "archive") as running:
        use(running)
        seed(running, "1001", "Doe^Jane", PatientBirthDate="19800425", PatientSex="F")
        seed(running, "1010", "Smith^John")
        yield running


def test_a_typed_id_shows_the_patient_and_offers_the_rest(orthanc):
    code, screen = converse(
        [picture(), *flags(patient_id=None)],
        ("Patient ID", "1010"),
        ("'1010' is 'Smith, John'", "n"),
        ("Patient ID", "1001"),
        ("'1001' is 'Doe, Jane', born 1980-04-25, F", ""),
        ("Name [Doe^Jane]", ""),
        ("Birth date [1980-04-25]", ""),
        ("no undo", "y"),
    )
    (sent,) = [tags for tags in orthanc.tags() if "PixelData" in tags]
    who = [sent[f"Patient{keyword}"] for keyword in ("ID", "Name", "BirthDate", "Sex")]
    assert (code, who) == (0, ["1001", "Doe^Jane", "19800425", "F"]), screen


def test_a_typed_id_is_found_in_the_patient_list(orthanc):
    Path("patients.csv").write_text("ID,New ID,Name\n1010,1001,Doe^Jane\n")
    options = [picture(), *flags(patient_id=None), "--patients", "patients.csv"]
    code, screen = converse(options, ("Patient ID", "1010"), ("no undo", "y"))
    (sent,) = [tags for tags in orthanc.tags() if "PixelData" in tags]
    assert (code, sent["PatientID"], sent["PatientName"]) == (0, "1001", "Doe^Jane"), screen
    assert "Smith" not in screen


def test_an_id_without_a_name_is_shown_before_the_confirmation(orthanc):
    assert converse([picture(), *flags(patient_id="1010")], ("'1010' is 'Smith, John'", "n"))[0] == 2


def test_the_summary_names_the_holder_once(orthanc):
    files = [picture(f"{number}.png", number) for number in range(3)]
    _, screen = converse([*files, *flags(patient_id="1010")], ("no undo", "n"))
    assert screen.count("'1010' is 'Smith, John'") == 1


def test_checking_again_asks_the_pacs_nothing_new():
    asked = []
    with Peer(answering_queries(lambda call, level, keys: call.answer(), asked)) as peer:
        use(peer)
        code, _ = converse(
            [picture(), *flags(patient_id=None, pixel_spacing=None), "--dry-run"],
            ("Patient ID", "7"),
            ("has no patient '7' yet", "Doe, Jane"),
            ("Birth date", ""),
            ("Pixel size", "0.03"),
        )
    assert (code, asked) == (0, ["PATIENT"])
