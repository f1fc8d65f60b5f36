"""No file goes as it is if dciodvfy finds an error in it, and no UID is lost without need."""

import struct
from pathlib import Path

import pydicom
import pytest
from pydicom import uid

from progeny_publish import build_dataset

from support import peer
from support.dicom import VALUES, code, conformant, foreign, item, look_up_table
from support.pictures import flags, noise, picture
from support.programs import assert_valid, complaints
from support.settings import server, write_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OWN_UID = "1.2.3.4"
PANORAMIC = {
    "sop_class": uid.DigitalXRayImageStorageForPresentation,
    "Modality": "PX",
    "PositionerType": None,
    "ImageLaterality": "B",
    "PatientOrientation": ["L", "F"],
    "PrimaryAnatomicStructureSequence": None,
    "ImagerPixelSpacing": [0.9, 0.9],
}


def errors(file):
    return [line for line in complaints("dciodvfy", file) if line.startswith("Error")]


def sent(cli, pacs, file, *options):
    line = cli(file, *options, "--to", pacs.to, "--json").line
    assert errors(pacs.file(line["sop_instance_uid"])) == []
    return pacs.dataset(line["sop_instance_uid"]), " ".join(line["notes"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({**PANORAMIC, "EstimatedRadiographicMagnificationFactor": 1.25}, "lacks Positioner Type"),
        ({"FrameOfReferenceUID": "1.2.9"}, "lacks Position Reference Indicator"),
        ({"PatientSpeciesDescription": "Dog"}, "lacks Responsible Person"),
        ({"ReferencedStudySequence": []}, "Referenced Study Sequence is empty"),
        ({"PixelSpacing": ""}, "Pixel Spacing is empty"),
        ({"PlanarConfiguration": 0}, "Planar Configuration is not allowed"),
    ],
)
def test_a_fault_that_can_be_mended_leaves_the_uid_and_every_value(cli, pacs, changes, words):
    source = pydicom.dcmread(file := conformant(**changes))
    assert errors(file)
    image, notes = sent(cli, pacs, file)
    assert (words in notes, "already valid" in notes) == (True, False)
    lost = [each.keyword for each in source if not each.is_empty and image.get(each.tag) != each]
    assert set(lost) <= {"PlanarConfiguration"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"StationName": "More than sixteen letters"}, "Station Name is not valid"),
        ({"BodyPartExamined": "jaw"}, "Body Part Examined is not valid"),
        ({"SeriesDate": "2015-04-03"}, "Series Date is not valid"),
        ({"DeviceSerialNumber": ["1", "2"]}, "Device Serial Number is not valid"),
        ({"QualityControlImage": "BOTH"}, "Quality Control Image has a value"),
        ({"PixelSpacing": [0, 0]}, "Pixel Spacing is zero"),
        ({"WindowWidth": None, "VOILUTSequence": [look_up_table(range(4096), 0, 12)]}, "lacks Window Width"),
        ({"VOILUTSequence": [look_up_table(range(256), 0, 8)]}, "wrong length or depth"),
        ({"VOILUTSequence": [look_up_table(range(4096), 0, 10)]}, "wrong length or depth"),
        ({"VOILUTSequence": [look_up_table(range(4096), 0, 16)]}, "wrong length or depth"),
        ({"AnatomicalOrientationType": "QUADRUPED"}, "Patient Orientation is not valid"),
        ({"FieldOfViewRotation": 90}, "lacks Field of View Origin"),
        ({"CollimatorShape": "CIRCULAR"}, "lacks Center of Circular Collimator"),
        ({"PatientIdentityRemoved": "YES"}, "lacks De-identification Method"),
        ({"ProcedureCodeSequence": [code("1", meaning="")]}, "lacks Code Meaning"),
        ({"ReferencedImageSequence": [item(ReferencedSOPInstanceUID="1.2.8")]}, "lacks Referenced SOP Class"),
    ],
)
def test_any_other_fault_makes_a_new_image(cli, pacs, changes, words):
    file = conformant(**changes)
    assert errors(file)
    image, notes = sent(cli, pacs, file)
    assert (words in notes, image.SourceImageSequence[0].ReferencedSOPInstanceUID) == (True, OWN_UID)
    assert image.pixel_array.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {**PANORAMIC, "EstimatedRadiographicMagnificationFactor": 1.25, "PositionerType": ""},
        {"FieldOfViewOrigin": [0, 0], "FieldOfViewRotation": "90", "FieldOfViewHorizontalFlip": "NO"},
        {"StationName": "Sixteen letters.", "ImageComments": "Two\r\nlines\\", "SeriesDate": ""},
        {
            "CollimatorShape": "CIRCULAR",
            "CenterOfCircularCollimator": [9, 9],
            "RadiusOfCircularCollimator": 8,
        },
    ],
)
def test_a_file_without_an_error_goes_as_it_is(cli, pacs, changes):
    file = conformant(**changes)
    assert errors(file) == []
    image, notes = sent(cli, pacs, file)
    assert (image, "already valid" in notes) == (pydicom.dcmread(file), True)


@pytest.mark.parametrize("vr", ["OB", "UN", "US", "OF", "UT"])
def test_pixel_data_with_the_wrong_vr(cli, pacs, vr):
    length = "H" if vr == "US" else "2xI"
    wrong = struct.pack(f"<2s{length}", vr.encode(), VALUES.nbytes)
    for file in (conformant(), foreign("other.dcm", SOPInstanceUID="1.2.7")):
        data = Path(file).read_bytes()
        Path(file).write_bytes(data[: -VALUES.nbytes - 8] + wrong + VALUES.tobytes())
    image, notes = sent(cli, pacs, "in.dcm")
    assert (image.SOPInstanceUID, image["PixelData"].VR, image.PixelData) == (OWN_UID, "OW", VALUES.tobytes())
    assert "Pixel Data has the wrong VR" in notes
    assert cli("other.dcm", "--tooth", 46, "--with-source", "--to", pacs.to).code == 0
    arrived = map(pydicom.dcmread, pacs.files)
    assert [(each["PixelData"].VR, each.PixelData) for each in arrived] == [("OW", VALUES.tobytes())] * 3


# Python's uuid.uuid5(uuid.NAMESPACE_OID, "1.2.03"), as PS3.5 B.2 writes a UUID.
INVALID, REPLACEMENT = "1.2.03", "2.25.166960019556832713496571508681513193381"


@pytest.mark.parametrize("invalid", [INVALID, "1.2..3", "1.2.3.", "1." + "2" * 70, "STUDY-7"])
def test_an_invalid_study_uid_has_one_replacement(cli, invalid):
    headers = [(invalid, "1.02"), (invalid, "1.02"), (invalid, "1.03"), ("0" + invalid, "1.02")]
    images = []
    for seed, (study, series) in enumerate(headers):
        uids = {"SOPInstanceUID": f"1.2.{seed}", "StudyInstanceUID": study, "SeriesInstanceUID": series}
        file = conformant(values=noise(bits=12, seed=seed), **uids)
        done = cli(file, "--output", "out", "--json")
        assert " ".join(done.line["notes"]).count("is not valid, and is replaced") == 2
        images.append(pydicom.dcmread(f"out/{done.line['sop_instance_uid']}.dcm"))
    assert_valid(*Path("out").iterdir())
    studies, series = (
        [image[key].value for image in images] for key in ("StudyInstanceUID", "SeriesInstanceUID")
    )
    assert studies[0] == studies[1] == studies[2] != studies[3]
    assert (series[0] == series[1], len(set(series))) == (True, 3)


def test_a_header_and_a_worklist_entry_get_the_same_replacement(cli):
    def script(call):
        call.accept(syntaxes=[peer.IMPLICIT])
        call.hear_message()
        entry = peer.identifier(name=b"Test^Pat", patient=b"T1", study=INVALID.encode())
        call.answer(0xFF00, dataset=entry)
        call.answer()
        call.finish()

    with peer.Peer(script) as scripted:
        write_config(server(scripted.port, element="Worklist"))
        done = cli(picture(), flags(), "--worklist", "--output", "out", "--json")
    assert (done.line["study_instance_uid"], f"replaced by {REPLACEMENT}" in done.err) == (REPLACEMENT, True)
    file = conformant(StudyInstanceUID=INVALID)
    assert build_dataset(file).StudyInstanceUID == REPLACEMENT
    assert build_dataset(file, {"study-uid": "1.2.9"}).StudyInstanceUID == "1.2.9"
    assert cli(picture(), flags(study_uid=INVALID), "--dry-run").code == 2
