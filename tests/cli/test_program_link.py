"""Values as practice software passes them. tests/windows runs the same recipes through Windows' parsing."""

import shlex

import pydicom
import pytest

from support.pictures import flags, picture
from support.program_link import LOCAL_RECIPE, RECIPE, filled
from support.settings import server, write_config

BY_PACS_XML = LOCAL_RECIPE.replace("--date-order=mdy", "")


@pytest.fixture
def link(cli, pacs):
    def start(line, *more):
        return cli(picture(), flags(patient_id=None), shlex.split(line), "--to", pacs.to, *more)

    return start


@pytest.mark.parametrize("recipe", [RECIPE, LOCAL_RECIPE])
def test_the_recipes(link, pacs, recipe):
    assert link(filled(recipe)).code == 0
    arrived = pydicom.dcmread(*pacs.files)
    patient = (arrived.PatientID, arrived.PatientName, arrived.PatientBirthDate, arrived.PatientSex)
    assert patient == ("1042", "O'Phantom^Mary Zoë", "19800304", "F")


@pytest.mark.parametrize(
    ("values", "keyword", "expected"),
    [
        ({"Gender": "Male"}, "PatientSex", "M"),
        ({"Gender": "Other"}, "PatientSex", "O"),
        ({"Gender": "Unknown"}, "PatientSex", ""),
        ({"Gender": ""}, "PatientSex", ""),
        ({"LName": "van der Phantom, Jr.", "FName": "Dr"}, "PatientName", "van der Phantom, Jr.^Dr"),
        ({"LName": "-Phantom", "FName": ""}, "PatientName", "-Phantom"),
        ({"LName": "", "FName": "Jo"}, "PatientName", "^Jo"),
        ({"LName": "", "FName": ""}, "PatientName", ""),
        ({"Birthdate_yyyyMMdd": "00010101"}, "PatientBirthDate", ""),
        ({"Birthdate_yyyyMMdd": ""}, "PatientBirthDate", ""),
    ],
)
def test_each_kind_of_value(link, pacs, values, keyword, expected):
    assert link(filled(RECIPE, **values)).code == 0
    assert str(pydicom.dcmread(*pacs.files).get(keyword)).rstrip("^") == expected


@pytest.mark.parametrize(
    ("order", "born", "none"),
    [
        ("mdy", "4/3/1980", "1/1/0001"),
        ("dmy", "03/04/1980", "01/01/0001"),
        ("dmy", "03.04.1980", "01.01.0001"),
        ("dmy", "3-4-1980", "1-1-0001"),
        ("dmy", "3. 4. 1980.", "1. 1. 0001."),
        ("dmy", "1980-04-03", "0001-01-01"),
        ("mdy", "1980/04/03", "0001/01/01"),
        ("dmy", "1980. 04. 03.", "0001. 01. 01."),
        ("mdy", "4/3/1980 12:00:00 AM", "1/1/0001 12:00:00 AM"),
    ],
)
def test_local_dates(link, pacs, order, born, none):
    write_config(server(pacs.port), f'<Station DateOrder="{order}"/>')
    for number, (date, expected) in enumerate([(born, "19800403"), (none, "")]):
        done = link(filled(BY_PACS_XML, Birthdate=date, PatNum=str(number)), "--json", "--reassign")
        assert pacs.dataset(done.line["sop_instance_uid"]).PatientBirthDate == expected


def test_no_birth_date_leaves_room_for_a_sidecars(link, pacs):
    picture(**{"birth-date": "1975-06-07"})
    assert link(filled(RECIPE, Birthdate_yyyyMMdd="00010101")).code == 0
    assert pydicom.dcmread(*pacs.files).PatientBirthDate == "19750607"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (filled(BY_PACS_XML, Birthdate="03/04/1980"), "is ambiguous (4 March or 3 April)"),
        (filled(LOCAL_RECIPE, Birthdate="25/04/1980"), "the date order is set to mdy"),
        (filled(RECIPE, Birthdate_yyyyMMdd="00010102"), "not a possible date"),
        (filled(RECIPE, PatNum=""), "--patient-id is empty"),
        (filled(RECIPE, PatNum="[PatNum]"), "select the patient"),
        (filled(RECIPE, LName="[LName]"), "select the patient"),
    ],
)
def test_what_could_be_the_wrong_patient_is_refused(link, pacs, line, words):
    done = link(line)
    assert (done.code, words in done.err, pacs.files) == (2, True, []), done.err
