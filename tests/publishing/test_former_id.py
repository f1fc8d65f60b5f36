"""A DICOM file that has another program's patient ID, published under the clinic's own."""

import csv
import json
from pathlib import Path

import pydicom
import pytest
from pydicom import uid

from progeny_publish import FactsError, build_dataset, publish
from progeny_publish.model.job import Patient
from progeny_publish.objects.reidentification import reidentify

from support import archives, servers
from support.dicom import code, foreign, item, sensor_file
from support.pictures import flags, picture
from support.programs import assert_valid, call, complaints
from support.settings import server, write_config
from support.worklists import write_worklist

IDS = ["--patient-id", "P5001", "--former-id", "000123"]
FACTS = {"patient-id": "P5001", "former-id": "000123"}
UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")
ROUTES = pytest.mark.parametrize("edit", [[], ["--invert"]], ids=["passed-on", "built"])
IO = uid.DigitalIntraOralXRayImageStorageForPresentation


def written(cli, *arguments):
    """The objects that the command writes, in which dciodvfy finds nothing."""
    done = cli(*arguments, "--output", "out", "--json")
    assert done.code == 0, done
    files = [f"out/{line['sop_instance_uid']}.dcm" for line in done.lines]
    assert_valid(*files)
    return list(map(pydicom.dcmread, files))


def differing(one, other):
    return {each.keyword for each in (*one, *other) if one.get(each.tag) != other.get(each.tag)}


def previous(dataset):
    return dataset.OriginalAttributesSequence[-1].ModifiedAttributesSequence[0]


def reference(instance_uid, sop_class=IO):
    return item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=instance_uid)


def test_only_the_patient_and_the_uids_change_and_the_object_says_so(cli):
    before = pydicom.dcmread(sensor_file(IssuerOfPatientID="Sensor", PatientWeight="70"))
    write_config('<Station Issuer="Clinic"/>')
    (after,) = written(cli, "1.dcm", IDS)
    changed = {"PatientID", "IssuerOfPatientID", *UIDS}
    assert differing(before, after) == {*changed, "OtherPatientIDsSequence", "OriginalAttributesSequence"}
    assert (after.PatientID, after.IssuerOfPatientID) == ("P5001", "Clinic")
    assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID
    former = item(PatientID="000123", IssuerOfPatientID="Sensor", TypeOfPatientID="TEXT")
    assert list(after.OtherPatientIDsSequence) == [former]
    assert previous(after) == item(**{keyword: before.get(keyword) for keyword in changed})
    assert after.OriginalAttributesSequence[0].ReasonForTheAttributeModification == "COERCE"
    assert pydicom.dcmread("1.dcm") == before


def test_a_folder_that_is_named_for_the_day_does_not_have_the_file_rebuilt(cli):
    (expected,) = written(cli, sensor_file(), IDS)
    (same_day,) = written(cli, "1.dcm", IDS, "--taken", expected.StudyDate)
    assert differing(same_day, expected) <= {"OriginalAttributesSequence"}
    (corrected,) = written(cli, "1.dcm", IDS, "--taken", "2016-01-02")
    assert corrected.ContentDate == "20160102"


def test_the_uids_are_those_of_the_conformance_statement():
    text = '["progeny-publish", 1, "reidentified", {"original": "1.2.3.4.1", "patient": "P5001"}]'
    Path("key").write_text(text)
    digits = call("sha256sum", "key").decode()[:32]
    as_uuid = f"{digits[:12]}8{digits[13:16]}{int(digits[16], 16) & 3 | 8:x}{digits[17:]}"
    assert build_dataset(sensor_file(), FACTS).SOPInstanceUID == f"2.25.{int(as_uuid, 16)}"


def test_a_series_stays_whole_and_each_patient_gets_other_uids(cli):
    sensor_file(2, ReferencedImageSequence=[reference("1.2.3.4.1")])
    first, second = written(cli, sensor_file(1), "2.dcm", IDS)
    assert (first.StudyInstanceUID, first.SeriesInstanceUID) == (
        second.StudyInstanceUID,
        second.SeriesInstanceUID,
    )
    assert second.ReferencedImageSequence[0].ReferencedSOPInstanceUID == first.SOPInstanceUID
    assert list(previous(second).ReferencedImageSequence) == [reference("1.2.3.4.1")]
    others = [build_dataset("1.dcm", {**FACTS, **more}) for more in ({"patient-id": "P2"}, {"issuer": "B"})]
    copies = [first, *others, pydicom.dcmread("1.dcm")]
    assert len({copy.get(keyword) for copy in copies for keyword in UIDS}) == 12


@pytest.mark.parametrize("is_implicit", [False, True])
def test_references_change_at_any_depth_and_other_uids_do_not(is_implicit):
    own = "1.2.840.10008.99.1"  # Some devices number their images under the standard's root.
    scheme = code("1", "99EXAMPLE")
    scheme.CodingSchemeUID = "1.2.3.7"
    source = reference(own, uid.CTImageStorage)
    source.PurposeOfReferenceCodeSequence = [scheme]
    kept = {
        "SOPClassUID": uid.EnhancedCTImageStorage,
        "FrameOfReferenceUID": "1.2.3.8",
        "IrradiationEventUID": "1.2.3.9",
        "InstanceCreatorUID": "1.2.3.10",
        "ReferencedPerformedProcedureStepSequence": [reference("1.2.3.11", "1.2.840.10008.3.1.2.3.3")],
        "ReferencedInstanceSequence": [reference("1.2.840.10008.1.5.1", uid.ColorPaletteStorage)],
    }
    earlier = item(ModifiedAttributesSequence=[item(SOPInstanceUID="1.2.3.12")])
    volume = item(
        **kept,
        PatientID="000123",
        SOPInstanceUID=own,
        StudyInstanceUID="1.2.3.6",
        RequestAttributesSequence=[item(StudyInstanceUID="1.2.3.6")],
        PerFrameFunctionalGroupsSequence=[item(DerivationImageSequence=[item(SourceImageSequence=[source])])],
        OriginalAttributesSequence=[earlier],
    )
    volume.private_block(0x0009, "Example", create=True).add_new(1, "SQ", [reference(own)])
    volume[0x00091001].is_undefined_length = True
    volume.save_as("volume.dcm", implicit_vr=is_implicit)
    volume = pydicom.dcmread("volume.dcm", force=True)

    reidentify(volume, Patient("P5001"), is_same_person=True)
    assert volume.SOPInstanceUID != own
    (deep,) = volume.PerFrameFunctionalGroupsSequence[0].DerivationImageSequence[0].SourceImageSequence
    assert differing(deep, source) == {"ReferencedSOPInstanceUID"}
    assert deep.ReferencedSOPInstanceUID == volume.SOPInstanceUID
    assert volume[0x00091001][0].ReferencedSOPInstanceUID == volume.SOPInstanceUID
    assert previous(volume)[0x00090010].value == "Example"
    assert volume.RequestAttributesSequence[0].StudyInstanceUID == volume.StudyInstanceUID != "1.2.3.6"
    assert not differing(volume, item(**kept)) & kept.keys()
    assert volume.OriginalAttributesSequence[0] == earlier


def test_a_new_image_its_source_its_marks_and_its_mount_belong_together(cli):
    Path("marks.json").write_text(json.dumps({"marks": [{"id": "a", "shape": "POINT", "points": [[1, 1]]}]}))
    (alone,) = written(cli, sensor_file(), IDS)
    options = ["--invert", "--with-source", "--marks", "marks.json", "--with-mount"]
    source, image, *_ = objects = written(cli, "1.dcm", IDS, options)
    assert len(objects) == 4
    assert {(each.PatientID, each.StudyInstanceUID) for each in objects} == {
        ("P5001", alone.StudyInstanceUID)
    }
    assert differing(source, alone) <= {"OriginalAttributesSequence"}
    assert image.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
    assert image.RelatedSeriesSequence[0].SeriesInstanceUID == source.SeriesInstanceUID
    assert image.OtherPatientIDsSequence == source.OtherPatientIDsSequence
    assert (previous(image).PatientID, previous(image).SOPInstanceUID) == ("000123", "1.2.3.4.1")
    assert written(cli, "1.dcm", IDS, "--invert")[0].SOPInstanceUID == image.SOPInstanceUID


def test_marks_that_were_drawn_under_the_former_id_still_fit(cli):
    Path("marks.json").write_text(json.dumps({"marks": [{"id": "a", "shape": "POINT", "points": [[1, 1]]}]}))
    drawn = written(cli, sensor_file(), "--marks", "marks.json")[1]
    image, marks = written(cli, "1.dcm", IDS, "--marks", drawn.filename)
    assert marks.FiducialSetSequence[0].ReferencedImageSequence[0] == reference(image.SOPInstanceUID)


def test_only_the_files_own_study_is_renamed():
    facts = {"patient-id": "P5001", "former-id": "007", "tooth": 46}
    studies = [build_dataset(foreign(), {**facts, "study-uid": given}) for given in ("", "1.2.3.6", "1.2.9")]
    assert studies[0].StudyInstanceUID == studies[1].StudyInstanceUID != "1.2.3.6"
    assert studies[2].StudyInstanceUID == "1.2.9"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--patient-id", "P5001"], "give the file's as --former-id"),
        (["--patient-id", "P5001", "--reassign"], "give the file's as --former-id"),
        (["--patient-id", "P5001", "--former-id", "123", "--reassign"], "from the former ID '123'"),
        (["--patient-id", "000123", "--former-id", "P5001"], "from the former ID 'P5001'"),
        (["--former-id", "999"], "from the former ID '999'"),
        (["--former-id", "000123"], "missing the patient's ID"),
        ([*IDS, "--patient-name", "Other, Bob"], "(Other, Bob); check whose picture it is"),
        ([*IDS, "--birth-date", "1991-02-03"], "born 1991-02-03); check whose picture it is"),
    ],
)
def test_any_other_patient_is_a_fault(cli, options, words):
    done = cli(sensor_file(), options, "--output", "out")
    assert (done.code, Path("out").exists()) == (2, False)
    assert words in done.err


def test_a_former_id_changes_nothing_where_there_is_nothing_to_replace(build):
    assert build(picture(), former_id="000123") == build("a.png")
    same = build_dataset(sensor_file(), {"patient-id": "000123", "former-id": "000123"})
    assert same == pydicom.dcmread("1.dcm")


@ROUTES
def test_reassigning_leaves_nothing_of_the_other_person_outside_the_record(cli, edit):
    other_ids = [item(PatientID="X9", TypeOfPatientID="TEXT")]
    sensor_file(
        PatientAddress="1 Example Street", PatientComments="nervous", OtherPatientIDsSequence=other_ids
    )
    options = [*IDS, "--patient-name", "Other, Bob", "--reassign", *edit]
    (after,) = written(cli, "1.dcm", options)
    stated = {each.keyword: each.value for each in after.group_dataset(0x0010) if not each.is_empty}
    assert stated == {"PatientID": "P5001", "PatientName": "Other^Bob"}
    assert (previous(after).PatientName, previous(after).PatientBirthDate) == ("Phantom^Demo", "19900101")
    assert "a different patient from 'P5001' (Other, Bob)" in cli("1.dcm", options, "--dry-run").err


@pytest.mark.parametrize("name", ["Other^Bob", "Müller^Zoë", "山田^太郎"])
@pytest.mark.parametrize(
    ("character_set", "text"),
    [
        ("ISO_IR 100", "Jörg"),
        ("ISO_IR 144", "Иван"),
        ("ISO_IR 192", "Иван"),
        (["", "ISO 2022 IR 87"], "鈴木"),
    ],
)
def test_old_and_new_text_both_stay_readable(character_set, text, name):
    request = [item(RequestedProcedureDescription=text)]
    texts = {"PatientName": f"{text}^A", "OperatorsName": f"{text}^B", "RequestAttributesSequence": request}
    sensor_file(SpecificCharacterSet=character_set, **texts)
    with pytest.raises(FactsError, match="--reassign"):
        publish("1.dcm", {**FACTS, "patient-name": name}, output="out")
    (outcome,) = publish("1.dcm", {**FACTS, "patient-name": name}, output="out", reassign=True)
    after = pydicom.dcmread(f"out/{outcome.sop_instance_uid}.dcm")
    assert "SourceImageSequence" not in after
    assert (after.PatientName, previous(after).PatientName) == (name, f"{text}^A")
    assert after.OperatorsName == f"{text}^B"
    assert after.RequestAttributesSequence[0].RequestedProcedureDescription == text


def test_a_sidecar_a_pattern_and_a_manifest_give_the_same_object(cli):
    (expected,) = written(cli, sensor_file(), IDS)
    Path("export/P5001").mkdir(parents=True)
    Path("export/P5001/000123.dcm").write_bytes(Path("1.dcm").read_bytes())
    Path("list.csv").write_text("File,Patient ID,Former ID\n1.dcm,P5001,000123\n")
    found = written(cli, "export", "--pattern", "{patient-id}/{former-id}.dcm")
    found += written(cli, "--manifest", "list.csv")
    Path("1.json").write_text(json.dumps(FACTS))
    found += written(cli, "1.dcm")
    assert [each.SOPInstanceUID for each in found] == [expected.SOPInstanceUID] * 3


@pytest.mark.parametrize("name", [[], ["--patient-name", "Other, Bob"]])
def test_a_written_manifest_gives_the_same_object(cli, name):
    (expected,) = written(cli, sensor_file(), IDS, name, "--reassign")
    assert cli("1.dcm", IDS, name, "--reassign", "--write-manifest", "list.csv").code == 0
    (again,) = written(cli, "--manifest", "list.csv", "--reassign")
    assert differing(again, expected) <= {"OriginalAttributesSequence"}


@pytest.mark.parametrize(
    ("options", "patient_id", "words"),
    [
        (["--former-id", "007"], "", "missing the patient's ID"),
        (["--former-id", "007", *IDS[:2]], "P5001", "teeth"),
    ],
)
def test_a_written_manifest_keeps_the_faults_and_adds_none(cli, options, patient_id, words):
    cli(foreign(), options, "--write-manifest", "list.csv")
    (row,) = csv.DictReader(Path("list.csv").read_text("utf-8-sig").splitlines())
    assert (row["patient-id"], row["former-id"]) == (patient_id, "007")
    assert words in cli("--manifest", "list.csv", "--dry-run").err


def test_a_medium_has_one_patient_with_the_new_id(cli):
    pictures = [sensor_file(1), sensor_file(2), picture()]
    Path("a.json").write_text(json.dumps({"tooth": 46, "pixel-spacing": 0.03, "taken": "2015-04-03"}))
    who = ["--patient-name", "Phantom, Demo", "--birth-date", "1990-01-01", "--sex", "F"]
    assert cli(pictures, IDS, who, "--media", "disc").code == 0
    assert_valid("disc/DICOMDIR", *Path("disc/DICOM").iterdir())
    records = pydicom.dcmread("disc/DICOMDIR").DirectoryRecordSequence
    assert [record.PatientID for record in records if "PatientID" in record] == ["P5001"]
    assert "000123" not in Path("disc/index.html").read_text()
    assert [line for line in complaints("dcentvfy", *Path("disc/DICOM").iterdir()) if "Error" in line] == []


@ROUTES
@pytest.mark.parametrize("start", [servers.queryable_orthanc, servers.dcmqrscp])
def test_sending_resuming_and_verifying_beside_a_copy_under_the_former_id(cli, stack, start, edit):
    archive = stack.enter_context(start(Path("archive").absolute()))
    archives.use(archive)
    files = [sensor_file(1), sensor_file(2), *edit]

    def statuses(*options):
        return [line["status"] for line in cli(files, *options, "--json").lines]

    assert statuses() == ["stored"] * 2
    assert statuses(IDS, "--verify") == ["missing"] * 2
    done = cli(files, IDS, "--resume")
    assert done.code == 0
    assert "under its former ID, '000123'; the PACS keeps both" in done.err
    assert statuses(IDS, "--resume") == ["skipped"] * 2
    assert statuses(IDS) == ["stored"] * 2
    for options in ([*IDS, "--verify"], [*IDS, "--verify-pixels"], ["--verify-pixels"]):
        assert statuses(options) == ["verified"] * 2
    for wrong in (["--patient-id", "P5002", "--former-id", "000123"], []):
        assert "for another patient, 'P5001'" in cli(files, wrong, "--json").lines[0]["message"]
    if start is servers.queryable_orthanc:
        assert sorted(tags["PatientID"] for tags in archive.tags()) == ["000123"] * 2 + ["P5001"] * 2
        assert [len(archive.ask(level)) for level in ("/patients", "/studies", "/series")] == [2, 2, 2]


def test_the_new_id_is_the_one_that_is_looked_up(cli, stack):
    archive = stack.enter_context(servers.queryable_orthanc(Path("archive").absolute()))
    archives.use(archive)
    archives.seed(archive, "P5001", "Other^Bob")
    done = cli(sensor_file(), IDS)
    assert (done.code, len(archive.tags())) == (2, 1)
    assert "Other, Bob" in done.err


def test_the_worklist_can_give_the_new_id(cli, stack):
    orthanc = stack.enter_context(
        servers.queryable_orthanc(
            Path("archive").absolute(), worklists=write_worklist(Path("list").absolute())
        )
    )
    write_config(server(orthanc.port, title="ORTHANC", element="Worklist"))
    options = [sensor_file(), "--worklist", "--former-id", "000123", "--accession"]
    assert written(cli, options, "A1")[0].PatientID == "1001"
    assert "a different patient from '1002'" in cli(options, "A2", "--dry-run").err


def test_a_correction_is_not_sent_under_a_uid_that_the_pacs_would_drop(cli, pacs):
    assert cli(sensor_file(), IDS, "--to", pacs.to).code == 0
    done = cli("1.dcm", IDS, "--sex", "M", "--to", pacs.to, "--json")
    assert "the same SOP Instance UID" in done.line["message"]


def test_a_study_of_the_former_id_cannot_be_joined(cli, pacs):
    study = cli(picture(), flags(patient_id="000123"), "--to", pacs.to, "--json").line["study_instance_uid"]
    done = cli(sensor_file(), IDS, "--study-uid", study, "--to", pacs.to, "--json")
    assert "this study was stored" in done.line["message"]


@ROUTES
def test_reassigning_drops_the_other_persons_diagnosis_and_warns_of_the_order(cli, edit):
    sensor_file(AccessionNumber="A77", AdmissionID="V77", AdmittingDiagnosesDescription="Caries")
    options = [*IDS, "--patient-name", "Other, Bob", "--reassign", *edit]
    (after,) = written(cli, "1.dcm", options)
    assert ("AdmissionID" in after, "AdmittingDiagnosesDescription" in after) == (False, False)
    assert after.AccessionNumber == "A77"
    assert "It keeps the accession number 'A77'" in cli("1.dcm", options, "--dry-run").err


def test_reassigning_a_file_that_has_gone_to_its_headers_patient_names_the_copy_to_withdraw(cli, pacs):
    first = cli(sensor_file(), "--to", pacs.to, "--json").line["sop_instance_uid"]
    done = cli("1.dcm", IDS, "--patient-name", "Other, Bob", "--reassign", "--to", pacs.to)
    assert (done.code, f"withdraw --uid {first} --reason wrong-patient" in done.err) == (0, True)


@pytest.mark.parametrize(
    ("in_header", "given", "code"),
    [
        ("ONEIL^MARY", "O'Neil, Mary", 0),
        ("MULLER^ZOE", "Müller, Zoë", 0),
        ("BERG TOM", "Berg, Tom", 0),
        ("Wang^XiaoMing=王^小明", "王^小明", 0),
        ("Wang^XiaoMing=王^小明", "王^小红", 2),
        ("BERG^TOM", "Berg, Tim", 2),
        ("Hong^An", "Hoàng, An", 2),
    ],
)
def test_a_name_that_another_program_spelt_is_the_same_persons(cli, in_header, given, code):
    file = sensor_file(SpecificCharacterSet="ISO_IR 192", PatientName=in_header)
    assert cli(file, IDS, "--patient-name", given, "--dry-run").code == code
