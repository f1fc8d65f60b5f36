"""`--patients`: the patient list."""

import csv
import random
from datetime import date
from pathlib import Path

import pydicom
import pytest
from openpyxl import Workbook

from progeny_publish import InputError, publish
from progeny_publish.inputs import patient_list
from progeny_publish.inputs.patient_list import PatientList
from progeny_publish.model.entries import Source

from support import archives, servers
from support.dicom import sensor_file
from support.pictures import flags, picture
from support.programs import assert_valid

LIST = (
    "ID;Last name;First name;DOB;New ID\n000123;Phantom;Demo;1990-01-01;P5001\n7;Test;Zoë;25/12/1975;P5002\n"
)
PATIENTS = ["--patients", "patients.csv"]
BY_PATTERN = ["export", "--pattern", "{patient-id}/{taken}/**", "--tooth", "46", "--pixel-spacing", "0.03"]
ZOE = ("P5002", "Test^Zoë", "19751225")
DEMO = ("P5001", "Phantom^Demo", "19900101")


def write_list(text=LIST, encoding="utf-8"):
    Path("patients.csv").write_text(text, encoding, newline="")


def written(done):
    assert done.code == 0, done
    return [pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm") for line in done.lines]


def who(dataset):
    return dataset.PatientID, dataset.PatientName, dataset.PatientBirthDate


@pytest.fixture
def run(cli):
    return lambda *arguments: cli(*arguments, "--output", "out", "--json")


def move(file, target):
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    Path(file).rename(target)


def test_an_export_goes_into_a_pacs_under_its_new_ids(cli, stack):
    archive = stack.enter_context(servers.queryable_orthanc(Path("archive").absolute()))
    archives.use(archive)
    write_list()
    move(sensor_file(), "export/000123/2015-04-03/sensor/IO000001")
    picture("export/000123/2015-04-03/a.png", seed=5)
    picture("export/7/2016-01-02/a/b/c.png", seed=6)
    picture("export/999/2016-01-02/a.png", seed=7)
    refused = cli(BY_PATTERN, PATIENTS)
    assert (refused.code, archive.tags()) == (2, [])
    assert "a.png: the patient ID '999' is not in patients.csv" in refused.err

    for option, status in (("--resume", "stored"), ("--resume", "skipped"), ("--verify-pixels", "verified")):
        done = cli(BY_PATTERN, PATIENTS, "--skip-invalid", option, "--json")
        assert (done.code, [line["status"] for line in done.lines]) == (1, [status] * 3 + ["skipped"])
    arrived = [(tags["PatientID"], tags["PatientName"], tags["PatientBirthDate"]) for tags in archive.tags()]
    assert sorted(arrived) == [DEMO, DEMO, ZOE]


def test_a_dicom_file_becomes_what_the_two_ids_as_options_make_of_it(run):
    write_list()
    (expected,) = written(run(sensor_file(), "--patient-id", "P5001", "--former-id", "000123"))
    found = written(run("1.dcm", PATIENTS))
    found += written(run("1.dcm", PATIENTS, "--former-id", "000123"))
    found += written(run("1.dcm", PATIENTS, "--former-id", "000123", "--patient-id", "P5001"))
    move("1.dcm", "export/000123/2015-04-03/1.dcm")
    found += written(run("export", "--pattern", "{patient-id}/{taken}/**", PATIENTS))
    found += written(run("export", "--pattern", "{former-id}/**", PATIENTS))
    assert {each.SOPInstanceUID for each in found} == {expected.SOPInstanceUID}
    assert "SourceImageSequence" not in expected
    assert_valid(found[0].filename)


def test_a_sensors_own_id_must_still_be_given_as_the_former_one(run):
    write_list()
    options = [sensor_file(PatientID="20150403103000"), "--patient-id", "000123", *PATIENTS]
    assert "give the file's as --former-id" in run(options).err
    (sent,) = written(run(options, "--former-id", "20150403103000"))
    assert (who(sent), sent.OtherPatientIDsSequence[0].PatientID) == (DEMO, "20150403103000")


def test_the_id_may_come_from_any_source(run):
    write_list()
    Path("list.csv").write_text(f"file,patient-id\n{picture()},7\n")
    rest = flags(patient_id=None) + PATIENTS
    found = written(run("a.png", "--patient-id", "7", rest)) + written(run("--manifest", "list.csv", rest))
    found += written(run(picture(**{"patient-id": "7"}), rest))
    by_hand = flags(patient_id="P5002", patient_name="Test, Zoë", birth_date="1975-12-25")
    Path("a.json").unlink()
    assert found == written(run("a.png", by_hand)) * 3


def test_a_list_with_one_id_keeps_it_and_completes_the_name_in_a_path(run):
    write_list('Patient ID,Name,Gender\n4001,"Phantom, Demo",female\n000123,Phantom^Demo,F\n')
    picture("export/Phantom 4001/a.png")
    pattern = ["--pattern", "{family-name} {patient-id:digits}/**"]
    (sent,) = written(run("export", pattern, flags(patient_id=None), PATIENTS))
    assert (*who(sent), sent.PatientSex) == ("4001", "Phantom^Demo", "", "F")
    assert written(run(sensor_file(), PATIENTS)) == [pydicom.dcmread("1.dcm")]


@pytest.mark.parametrize(
    "text",
    [
        "Old ID,Patient ID,Surname,Forename,Date of birth\n7,P5002,Test,Zoë,1975-12-25",
        "NEW_PATIENT_ID\tOLD_PATIENT_ID\tPATIENT_NAME\tBIRTHDATE\nP5002\t7\tTest, Zoë\t19751225\n",
        "PatNum|LName|FName|Birthdate|New Pat. No.\r\n7|Test|Zoë|12/25/1975 12:00:00 AM|P5002\r\n",
        "Pat.-Nr.;Name;Vorname;Geburtsdatum;ID (new)\n7;Test;Zoë;25.12.1975;P5002\n",
        "No,Chart #,Name,Last,First,DOB,New ID\n1,7,Test Zoë,Test,Zoë,25 Dec 1975,P5002\n",
        "Alte ID;Neue ID;Name;DOB;New insurance ID\n7;P5002;Test^Zoë;19751225;X9\n",
        *(
            f"ID,New ID,DOB,Name,{part}\n7,P5002,19751225,{cells}"
            for part, rows in {
                "Last name": ("Zoë,Test", "Zoë TEST,Test", "Test Zoë,Test", '"Test, Zoë",Test'),
                "First name": ("Test,Zoë", "Zoë Test,Zoë", "Test Zoë,Zoë", "Test^Zoë,Zoë"),
            }.items()
            for cells in rows
        ),
        "Former ID,ID,Full name,First name,Born\n7,P5002,Zoë Test,Zoë,1975-12-25\n",
        "\ufeffsep=;\nAll patients\n\nID; Last name; First name; DOB; New ID;\n\n"
        '="7"; Test ;Zoë;25/12/1975;P5002;\nTotal: 1',
        LIST + "7;TEST;Zoë;1975-12-25;P5002\n7;Test;;;P5002\n8;Test;Zoë;25/12/1975;P5002\n",
        LIST + "8;Bad;Row;never;P1;surplus\n9;Twice;A;;P2\n9;Twice;B;;P3\n;New;Patient;;P4\n10\n",
        'ID,Address,Name,DOB,New ID\n7,"1 Example Street,\nExampleton",Test^Zoë,1975-12-25,P5002\n',
    ],
)
def test_lists_as_programs_and_people_write_them(run, text):
    write_list(text)
    assert who(*written(run(picture(), flags(patient_id="7"), PATIENTS))) == ZOE


@pytest.mark.parametrize(
    ("encoding", "options", "name"),
    [("utf-16", [], "Zoë"), ("cp1252", [], "Zoë"), ("cp1251", ["--encoding", "windows-1251"], "Иван")],
)
def test_encodings(run, encoding, options, name):
    write_list(LIST.replace("Zoë", name), encoding)
    assert written(run(picture(), flags(patient_id="7"), PATIENTS, options))[0].PatientName == f"Test^{name}"


@pytest.mark.parametrize(
    "heading", ["Alt #", "Alternate ID", "Alternate phone number", "New mobile no", "Previous phone number"]
)
def test_another_number_is_no_second_id(run, heading):
    write_list(f"ID,{heading},Name\n6,7,Other^Bob\n7,8,Test^Zoë\n")
    done = run(picture(), flags(patient_id="7"), PATIENTS)
    assert who(*written(done)) == ("7", "Test^Zoë", "")
    assert f"ignored: '{heading}'" in done.err


def test_a_note_says_once_how_two_ids_and_a_bare_name_are_read(cli):
    write_list("ID,Legacy ID,Name,First name\nP5002,7,Zoë Ann Test,Zoë\n")
    done = cli(picture(), picture("b.png", seed=3), flags(patient_id="7"), PATIENTS, "--output", "out")
    assert {str(pydicom.dcmread(file).PatientName) for file in Path("out").iterdir()} == {"Test^Zoë Ann"}
    assert done.err.count("'Legacy ID' is the old ID, and pictures go under the new ID in 'ID'") == 1
    assert done.err.count("'Name' is the whole name in a row where it repeats 'First name'") == 1


def test_a_workbook_from_python():
    workbook = Workbook()
    workbook.active.append(["ID", "Last name", "First name", "DOB", "New ID", "Patient age", "Last visit"])
    workbook.active.append([7, "Test", "Zoë", date(1975, 3, 4), 5002, 40, date(2015, 4, 3)])
    workbook.active["A2"].number_format = "0000"
    workbook.save("patients.xlsx")
    with pytest.warns(UserWarning, match="is the old ID|ignored: 'Patient age', 'Last visit'") as told:
        publish(picture(), {"patient-id": "0007", "kind": "photo"}, patients="patients.xlsx", output="out")
    assert len(told) == 2
    assert who(pydicom.dcmread(*Path("out").iterdir())) == ("5002", "Test^Zoë", "19750304")
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        publish("a.png", patients="gone.csv", output="out")


def test_an_ambiguous_birth_date_needs_the_date_order(run):
    write_list(LIST.replace("25/12", "03/04"))
    options = [picture(), *flags(patient_id="7"), *PATIENTS]
    assert "patients.csv row 3, column DOB: '03/04/1975' is ambiguous" in run(options).err
    assert written(run(options, "--date-order", "dmy"))[0].PatientBirthDate == "19750403"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no heading such as 'ID' was found"),
        ("No,Name\n7,Test\n", "no heading such as 'ID' was found"),
        ("ID,Patient ID\n7,8\n", "'ID' and 'Patient ID' both give the ID; keep only the one that the"),
        ("PatNum,ChartNumber\n7,A7\n", "every picture is filed under the New ID in place of"),
        ("ID,Alt ID\n6,7\n7,8\n", "'Alt ID' is unclear; did you mean Old ID?"),
        ("ID (alt),ID\n7,8\n6,7\n", "'ID (alt)' is unclear"),
        ("ID,Previous number\n6,7\n", "'Previous number' is unclear"),
        ("ID,New #\n7,5551234\n", "'New #' is unclear"),
        ("Key,New ID\n7,8\n", "it is not clear which ID the pictures have"),
        ("ID,Old ID,New ID\n7,8,9\n", "it is not clear which ID the pictures have"),
        ("ID,Nw ID\n7,8\n", "did you mean New ID?"),
        ("ID,New PACS ID\n7,8\n", "did you mean New ID?"),
        ("ID,Birht date\n7,1975-12-25\n", "did you mean Birth date?"),
        ("ID,Name\n007,Test\n", "'7' is not in patients.csv, which has '007'"),
        ("ID,New ID\n6,7\n", "as an old ID, but only as the new one in row 2"),
        ("ID,Name,New ID\n7,Test,\n", "row 2, column New ID is empty"),
        ("ID,New ID\n7,1.23E+11\n", "a spreadsheet has rounded"),
        ("ID,Name,New ID\n7,Test, Zoë,8\n", "'8' has no heading above it"),
        ('ID,Nickname,New ID\n7,"Bud,P7\n8,Al",P8\n', "row 2 has a stray quotation mark"),
        (
            LIST + "7;Test;Bob;;P5002",
            "'7' stands twice in patients.csv, with 'Zoë' in row 3 and 'Bob' in row 4",
        ),
        (LIST + "7;Test;Zoë;26/12/1975;P5002", "'7' stands twice"),
        (LIST + "7;Test;Zoë;25/12/1975;P5003", "'7' stands twice"),
        (LIST + "8;Other;Bob;;P5002", "'P5002' stands twice"),
        ("ID,Sex\n7,F\n7,M\n", "'7' stands twice"),
    ],
)
def test_a_list_that_leaves_the_patient_in_doubt_sends_nothing(run, text, words):
    write_list(text)
    done = run(picture(), flags(patient_id="7"), PATIENTS)
    assert (done.code, Path("out").exists()) == (2, False)
    assert words in done.err


@pytest.mark.parametrize(
    ("sidecar", "words"),
    [
        ({"patient-name": "Other, Bob"}, "is a different patient from 'Other^Bob'"),
        ({"birth-date": "1975-12-26"}, "is a different patient from '1975-12-26'"),
        ({"patient-id": "P5002"}, "'P5002' is a different patient from '7'"),
    ],
)
def test_the_list_never_overrules_another_patient(run, sidecar, words):
    write_list()
    done = run(picture(**sidecar), flags(patient_id="7"), PATIENTS)
    assert (done.code, words in done.err) == (2, True), done


def test_a_header_with_another_name_than_the_lists_is_a_fault(run):
    write_list()
    done = run(sensor_file(PatientID="7"), PATIENTS)
    assert (done.code, "a different patient from 'P5002' (Test, Zoë" in done.err) == (2, True)


def test_a_written_manifest_has_the_new_ids_and_never_an_unlisted_old_one(cli, run):
    write_list()
    move(sensor_file(), "export/000123/2015-04-03/1.dcm")
    picture("export/7/2016-01-02/a.png", seed=6)
    picture("export/999/2016-01-02/a.png", seed=7)
    assert cli(BY_PATTERN, PATIENTS, "--write-manifest", "list.csv").code == 1
    rows = csv.DictReader(Path("list.csv").read_text("utf-8-sig").splitlines())
    assert sorted(row["patient-id"] for row in rows) == ["FILL IN", "P5001", "P5002"]

    def uids(*options):
        return [line["sop_instance_uid"] for line in run(*options, "--skip-invalid").lines]

    expected = uids(BY_PATTERN, PATIENTS)
    assert len(list(filter(None, expected))) == 2
    assert uids("--manifest", "list.csv") == uids("--manifest", "list.csv", PATIENTS) == expected


def test_overlapping_numberings_give_each_picture_its_own_rows_patient():
    rng = random.Random(21)
    for _ in range(30):
        new_ids = {
            str(old): str(new) for old, new in zip(*(rng.sample(range(12), 8) for _ in "ab"), strict=True)
        }
        write_list("ID,New ID\n" + "".join(f"{old},{new}\n" for old, new in new_ids.items()))
        patients = PatientList(Path("patients.csv"))
        for patient_id in map(str, range(12)):
            given = [Source("", {"patient-id": patient_id})]
            if patient_id in new_ids:
                (row,) = patients.find(given, None).rows
                assert row.values == {"former-id": patient_id, "patient-id": new_ids[patient_id]}
            else:
                with pytest.raises(InputError, match="is not in"):
                    patients.find(given, None)


def test_a_long_list_is_read_once_and_only_the_needed_rows_are_judged(run, monkeypatch):
    write_list(LIST + "".join(f"X{number};Phantom;Demo;1990-01-01;N{number}\n" for number in range(100_000)))
    for number in range(3):
        picture(f"export/X9999{number}/2016-01-02/a.png", seed=number)
    calls = []
    for name in ("read_table", "read_row"):
        real = getattr(patient_list, name)
        monkeypatch.setattr(patient_list, name, lambda *given, real=real: calls.append(real) or real(*given))
    assert [each.PatientID for each in written(run(BY_PATTERN, PATIENTS))] == ["N99990", "N99991", "N99992"]
    assert [call.__name__ for call in calls] == ["read_table", *["read_row"] * 6]  # By old and by new ID.


def test_a_hot_folder_refuses_a_bad_list_at_its_start(cli, pacs):
    Path("in").mkdir()
    write_list("Name\nTest\n")
    done = cli("watch", "in", PATIENTS, "--to", pacs.to)
    assert (done.code, "patients.csv: " in done.err) == (2, True)
