"""Looking a patient ID up in the PACS."""

import pytest

from progeny_publish.inputs.locations import load_config
from progeny_publish.model.errors import NetworkError
from progeny_publish.publishing.destinations.pacs import Pacs
from progeny_publish.publishing.lookup import look_up_patient
from progeny_publish.publishing.settings import Settings

from support import servers
from support.archives import seed, use
from support.settings import server, write_config


def look_up(patient_id, issuer=""):
    return look_up_patient(Settings(load_config(None), Pacs()), patient_id, issuer)


@pytest.fixture(params=["queryable_orthanc", "dcmqrscp"])
def archive(request, tmp_path):
    with getattr(servers, request.param)(tmp_path / "archive") as running:
        use(running)
        yield running


@pytest.fixture
def orthanc(tmp_path):
    with servers.queryable_orthanc(tmp_path / "archive") as running:
        use(running)
        yield running


def test_an_id_finds_its_own_patient_and_nobody_else(archive):
    seed(archive, "1001", "Doe^Jane", PatientBirthDate="19800425", PatientSex="F")
    seed(archive, "10?1", "Query^Quentin", PatientBirthDate="19000101")
    seed(archive, "7*", "Star^Stella")
    seed(archive, "Å-5", "Müller^Jörg")

    jane = look_up("1001")
    assert (jane.name, jane.birth_date, jane.sex) == ("Doe^Jane", "1980-04-25", "F")
    assert (look_up("10?1").name, look_up("10?1").birth_date) == ("Query^Quentin", "")
    assert look_up("7*").name == "Star^Stella"
    assert look_up("Å-5").name == "Müller^Jörg"
    for nobody in ("1002", "100", "*", "100?", "1*", "7?", "????"):
        assert look_up(nobody) is None, nobody


def test_issuers_tell_patients_apart_though_orthanc_files_them_as_one(orthanc):
    seed(orthanc, "1001", "Doe^Jane", IssuerOfPatientID="North")
    seed(orthanc, "1001", "Smith^John", IssuerOfPatientID="South")
    assert look_up("1001", "north").name == "Doe^Jane"
    assert look_up("1001", "South").name == "Smith^John"
    assert look_up("1001", "West") is None


def test_nothing_is_asked_unless_query_is_stated():
    write_config(server(servers.free_port()))
    assert look_up("1001") is None


def test_a_pacs_that_does_not_let_us_query_is_an_error(tmp_path):
    with servers.orthanc(tmp_path / "archive") as orthanc:
        use(orthanc)
        with pytest.raises(NetworkError, match=r"PROGENYIMAGING may query.*--no-query"):
            look_up("1001")
