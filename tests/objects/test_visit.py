"""A whole visit: panoramics, cephalograms, exposure, order and the mount."""

import json
import random
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import uid

from progeny_publish import ConfigError, FactsError, build_dataset, load_config

from support import peer, servers
from support.dicom import foreign, valid
from support.pictures import flags, noise, picture, write_png
from support.programs import assert_valid, complaints
from support.settings import server, write_config
from support.worklists import write_worklist

DX = uid.DigitalXRayImageStorageForPresentation
PANORAMIC = {"kind": "panoramic", "tooth": None, "pixel_spacing": 0.1}
CEPHALOGRAM = {**PANORAMIC, "kind": "cephalometric"}


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        (PANORAMIC, ("PX", "PANORAMIC", "JAW", "661005", "B", ["L", "F"], [])),
        (
            {**CEPHALOGRAM, "view": "lateral-facing-right"},
            ("DX", "CEPHALOSTAT", "SKULL", "89546000", "U", ["A", "F"], ["399067008"]),
        ),
        (
            {**CEPHALOGRAM, "view": "lateral, face to the left"},
            ("DX", "CEPHALOSTAT", "SKULL", "89546000", "U", ["P", "F"], ["399067008"]),
        ),
        (
            {**CEPHALOGRAM, "kind": None, "view": "frontal"},
            ("DX", "CEPHALOSTAT", "SKULL", "89546000", "U", ["L", "F"], ["272479007"]),
        ),
    ],
)
@pytest.mark.parametrize("edits", [{}, {"rotate": 90, "flip": "horizontal"}])
def test_an_extra_oral_picture_with_its_source_and_marks(cli, pacs, facts, expected, edits):
    Path("marks.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1.5, 2.5]]}]}')
    done = cli(
        picture(), flags(**facts, **edits, with_source=True, marks="marks.json"), "--to", pacs.to, "--json"
    )
    source, image, marks = (pacs.dataset(line["sop_instance_uid"]) for line in done.lines)
    assert (image.SOPClassUID, source.SOPClassUID, "warning" in done.err) == (
        DX,
        uid.DigitalXRayImageStorageForProcessing,
        False,
    )
    assert expected == (
        image.Modality,
        image.PositionerType,
        image.BodyPartExamined,
        image.AnatomicRegionSequence[0].CodeValue,
        image.ImageLaterality,
        image.PatientOrientation,
        [code.CodeValue for code in image.get("ViewCodeSequence", [])],
    )
    assert np.array_equal(image.pixel_array, noise().T if edits else noise())
    assert list(source.PatientOrientation) == (expected[5][::-1] if edits else expected[5])
    (link,) = image.SourceImageSequence
    assert (link.ReferencedSOPClassUID, link.ReferencedSOPInstanceUID) == (
        source.SOPClassUID,
        source.SOPInstanceUID,
    )
    drawn = marks.FiducialSetSequence[0].FiducialSequence[0].GraphicCoordinatesDataSequence[0].GraphicData
    assert drawn == ([2.5, 1.5] if edits else [1.5, 2.5])
    assert_valid(*pacs.files)
    assert complaints("dcentvfy", *pacs.files) == []


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        (CEPHALOGRAM, "missing the view"),
        ({**CEPHALOGRAM, "view": "right lateral"}, "lateral-facing-right or lateral-facing-left"),
        ({**CEPHALOGRAM, "view": "left-bitewing"}, "no view of a cephalometric"),
        ({**CEPHALOGRAM, "view": "lateral-facing-left", "source_orientation": "A,F"}, "contradicts"),
        ({"kind": "xray", "view": "frontal"}, "is a view for --kind cephalometric"),
        ({**PANORAMIC, "pixel_spacing": None}, "missing the pixel size"),
    ],
)
def test_a_view_is_never_guessed(build, facts, words):
    with pytest.raises(FactsError, match=words):
        build(picture(), **facts)


def test_a_sensor_gives_the_kind_by_its_size(build):
    write_config(
        '<Sensor PixelSpacing="0.02"/>', '<Sensor Kind="panoramic" PixelSpacing="0.1" Width="13" Height="9"/>'
    )
    image = build(picture(), tooth=None, pixel_spacing=None)
    assert (image.Modality, image.ImagerPixelSpacing) == ("PX", [0.1, 0.1])
    assert build(write_png("b.png", noise(5, 5)), pixel_spacing=None).Modality == "IO"
    write_config('<Sensor Kind="panoramic" PixelSpacing="0.1"/>')
    assert build(picture()).Modality == "IO"


@pytest.mark.parametrize(
    ("header", "modality", "orientation"),
    [
        ({"Modality": "PX"}, "PX", ["L", "F"]),
        ({"Modality": "DX", "PositionerType": "PANORAMIC"}, "PX", ["L", "F"]),
        (
            {"Modality": "PX", "PositionerType": "CEPHALOSTAT", "PatientOrientation": ["P", "F"]},
            "DX",
            ["P", "F"],
        ),
        ({"PositionerType": "CEPHALOSTAT", "ViewPosition": "PA"}, "DX", ["L", "F"]),
        (
            {
                "BodyPartExamined": "SKULL",
                "Rows": 34,
                "PatientOrientation": ["H", "A"],
                "PositionerType": "CEPHALOSTAT",
            },
            "DX",
            ["H", "A"],
        ),
    ],
)
def test_dicom_input_stays_what_it_says_it_is(header, modality, orientation):
    image = valid(build_dataset(foreign(**header)))
    assert (image.SOPClassUID, image.Modality, image.PatientOrientation) == (DX, modality, orientation)
    assert build_dataset("checked.dcm").SOPInstanceUID == image.SOPInstanceUID
    assert valid(build_dataset("checked.dcm", {"flip": "vertical"})).SOPInstanceUID != image.SOPInstanceUID


def test_an_intra_oral_picture_from_a_cephalostat_stays_intra_oral():
    assert build_dataset(foreign(Modality="IO", PositionerType="CEPHALOSTAT"), {"tooth": 46}).Modality == "IO"


@pytest.mark.parametrize(
    ("size", "warns"), [((260, 126), True), ((70, 70), True), ((57, 76), False), ((76, 57), False)]
)
def test_a_size_that_no_intra_oral_receptor_has(cli, size, warns):
    file = write_png("a.png", noise(size[0] * 10, size[1] * 10))
    err = cli(file, flags(pixel_spacing=0.1), "--dry-run").err
    assert all(
        (words in err) == warns
        for words in (f"{size[0]} x {size[1]} mm", "--kind panoramic", "--pixel-spacing")
    )
    assert cli(file, flags(**PANORAMIC), "--dry-run").err == ""


@pytest.mark.parametrize(
    ("fact", "texts", "written"),
    [
        ("kvp", ["70", "70 kV", "70kVp", "70,0 KV"], {"KVP": 70}),
        ("tube_current", ["7", "7mA", "7000 \u00b5A"], {"XRayTubeCurrent": 7, "XRayTubeCurrentInuA": 7000}),
        ("tube_current", ["6,3 mA"], {"XRayTubeCurrent": None, "XRayTubeCurrentInuA": 6300}),
        (
            "exposure_time",
            ["0,12 s", "120 ms", "0.12sec", "3/25 s"],
            {"ExposureTime": 120, "ExposureTimeInuS": 120000},
        ),
        (
            "dose_area_product",
            [
                "35 mGy\u00b7cm\u00b2",
                "35mGycm2",
                "3,5 \u00b5Gy*m^2",
                "0.35 dGy cm2",
                "0.035 Gy x cm2",
                "3.5 cGy.cm2",
            ],
            {"ImageAndFluoroscopyAreaDoseProduct": 0.35},
        ),
        ("operator", ["Pat Test"], {"OperatorsName": "Test^Pat"}),
    ],
)
def test_exposure_and_operator(build, fact, texts, written):
    plain = build(picture())
    assert not any(keyword in plain for keyword in written)
    images = [valid(build(picture(), **{fact: text})) for text in texts]
    assert all({keyword: image.get(keyword) for keyword in written} == written for image in images)
    assert len({image.SOPInstanceUID for image in images} - {plain.SOPInstanceUID}) == 1
    assert (images[0].SeriesInstanceUID != plain.SeriesInstanceUID) == (fact == "operator")


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"exposure_time": "12"}, "could be in several units"),
        ({"dose_area_product": "35"}, "could be in several units"),
        ({"exposure_time": "120 s"}, "not possible"),
        ({"exposure_time": "1.200 ms"}, "thousands separator"),
        ({"tube_current": "7 mAs"}, "is not a tube current"),
        ({"tube_current": "7000"}, "not possible"),
        ({"kvp": "0"}, "not possible"),
    ],
)
def test_a_doubtful_exposure_is_refused(build, facts, words):
    with pytest.raises(FactsError, match=words):
        build(picture(), **facts)


def test_a_corrected_time_does_not_stand_beside_the_sources_product():
    image = build_dataset(
        foreign(KVP=60, ExposureTime=100, ExposureInuAs=700), {"tooth": 46, "exposure-time": "62.5ms"}
    )
    assert (image.KVP, image.ExposureTimeInuS, "ExposureTime" in image, "ExposureInuAs" in image) == (
        60,
        62500,
        False,
        False,
    )


def views_of(cli, count, series):
    files = [picture(f"{number}.png", number) for number in range(1, count + 1)]
    done = cli(files, flags(tooth=None, view=series), "--output", "out", "--json")
    images = [pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm") for line in done.lines]
    return [(image.ImageComments, image.ImageLaterality) for image in images] or done.err


def test_the_four_bitewings(cli):
    assert views_of(cli, 4, "Bitewings") == [
        ("right-molar-bitewing", "R"),
        ("right-premolar-bitewing", "R"),
        ("left-premolar-bitewing", "L"),
        ("left-molar-bitewing", "L"),
    ]
    assert "takes exactly 4 pictures, and got 3" in views_of(cli, 3, "bitewings")


@pytest.mark.parametrize("views", ["left-bitewing right-bitewing", "BW left, BW right", "LBW RBW"])
def test_a_clinics_own_series(cli, views):
    write_config(f'<Series Name="Child recall" Views="{views}"/>')
    assert views_of(cli, 2, "child-recall") == [("left-bitewing", "L"), ("right-bitewing", "R")]


@pytest.mark.parametrize(
    "settings", ['Name="RBW" Views="LBW"', 'Name="a" Views="frontal"', 'Name="a" Views=","', 'Views="LBW"']
)
def test_a_bad_series_is_refused(settings):
    write_config(f"<Series {settings}/>")
    with pytest.raises(ConfigError, match="line 2"):
        load_config()


def test_instance_numbers_follow_the_mount_whatever_else_is_sent(build):
    places = ["17", "15,16", "13", "11,21", "24", "27", "48", "46", "42", "33", "36", "16,46", "25,35"]
    numbers = [build(picture(), tooth=teeth, notation="fdi").InstanceNumber for teeth in places]
    assert numbers == sorted(set(numbers))


VISIT = {
    "upper-right-molar": {"view": "upper-right-molar"},
    "upper-left-molar": {"view": "upper-left-molar"},
    "right-bitewing": {"view": "right-bitewing"},
    "lower-right": {"tooth": 46},
    "lower-left": {"tooth": 36},
    "panoramic": {"kind": "panoramic"},
    "frontal": {"view": "frontal"},
    "photo": {"kind": "photo"},
}


def write_visit():
    """Each picture is one shade of grey, by which it can be found in a preview."""
    names = list(VISIT)
    random.Random(1).shuffle(names)
    for number, name in enumerate(names):
        write_png(f"in/{number}.png", np.full((20, 20), 31 + 20 * list(VISIT).index(name), "u1"))
        Path(f"in/{number}.json").write_text(json.dumps(VISIT[name]))
    return names, ["in", *flags(tooth=None), "--with-mount", "--json"]


def boxes_of(display):
    return {
        box.ReferencedImageSequence[0].ReferencedSOPInstanceUID: box.DisplayEnvironmentSpatialPosition
        for box in display.StructuredDisplayImageBoxSequence
    }


def test_the_mount_hangs_a_visit_as_the_preview_does(cli, pacs):
    names, command = write_visit()
    *images, last = cli(command, "--to", pacs.to).lines
    assert_valid(*pacs.files)
    assert complaints("dcentvfy", *pacs.files) == []
    assert len({pydicom.dcmread(file).StudyInstanceUID for file in pacs.files}) == 1
    assert len({pydicom.dcmread(file).SeriesInstanceUID for file in pacs.files}) == 5
    boxes = boxes_of(pacs.dataset(last["sop_instance_uid"]))
    box = {name: boxes[line["sop_instance_uid"]] for name, line in zip(names, images, strict=True)}
    # A position is left, top, right and bottom, with the origin at the bottom left.
    assert all(0 <= left < right <= 1 and 0 <= bottom < top <= 1 for left, top, right, bottom in box.values())
    assert box["upper-right-molar"][2] <= 0.5 <= box["upper-left-molar"][0]
    assert box["lower-right"][2] <= 0.5 <= box["lower-left"][0]
    tops = [
        box[name][1] for name in ("upper-right-molar", "right-bitewing", "lower-right", "photo", "panoramic")
    ]
    assert (tops[0], tops) == (1, sorted(set(tops), reverse=True))

    cli(command, "--preview", "preview.png")
    preview = np.asarray(Image.open("preview.png"))[76:]
    for index, name in enumerate(VISIT):
        rows, columns = np.nonzero((preview == 31 + 20 * index).all(axis=2))
        left, top, right, bottom = box[name]
        assert left < np.median(columns) / preview.shape[1] < right, name
        assert bottom < 1 - np.median(rows) / preview.shape[0] < top, name
    assert {line["status"] for line in cli(command, "--to", pacs.to, "--resume").lines} == {"skipped"}


def test_the_mount_refers_only_to_stored_images(cli, pacs):
    _, command = write_visit()
    cli("in/0.png", flags(tooth=None, patient_id="T2"), "--to", pacs.to)
    refused, *stored, last = cli(command, "--to", pacs.to).lines
    assert refused["status"] == "failed"
    assert set(boxes_of(pacs.dataset(last["sop_instance_uid"]))) == {
        line["sop_instance_uid"] for line in stored
    }
    done = cli(command, "--to", f"A@127.0.0.1:{servers.free_port()}")
    assert (done.lines[-1]["status"], done.lines[-1]["sop_instance_uid"]) == ("failed", None)


def test_each_patients_visit_has_its_mount_and_may_span_two_studies(cli, pacs):
    (
        picture("a.png", 1, **{"patient-id": "007", "patient-name": "Phantom^Demo"}),
        picture("b.png", 2, **{"patient-id": "008"}),
    )
    done = cli("a.png", foreign(), "b.png", flags(patient_id=None), "--with-mount", "--to", pacs.to, "--json")
    first, second = (pacs.dataset(line["sop_instance_uid"]) for line in done.lines[3:])
    assert [(display.PatientID, len(boxes_of(display))) for display in (first, second)] == [
        ("007", 2),
        ("008", 1),
    ]
    assert first.StudiesContainingOtherReferencedInstancesSequence[0].StudyInstanceUID == "1.2.3.6"


def test_a_refused_mount_leaves_the_images_safe(cli):
    with peer.Peer(peer.storing(), peer.storing(0xA800)) as scripted:
        done = cli(picture(), flags(), "--with-mount", "--to", scripted.to)
    assert (done.code, "a.png (mount)" in done.err, "are safe" in done.err) == (1, True, True)


def test_orthanc_stores_a_visit_from_the_worklist_and_the_guard_holds(cli, tmp_path):
    _, command = write_visit()
    us = {"us": ["PROGENYIMAGING", "127.0.0.1", 104]}
    with servers.orthanc(
        tmp_path / "orthanc", write_worklist(tmp_path / "list"), DicomModalities=us
    ) as orthanc:
        write_config(
            server(orthanc.port, title="ORTHANC"), server(orthanc.port, title="ORTHANC", element="Worklist")
        )
        done = cli("in", flags(tooth=None, patient_id="1001"), "--worklist", "--with-mount")
        tags = orthanc.tags()
        assert (done.code, len(tags), {each["AccessionNumber"] for each in tags}) == (
            0,
            len(VISIT) + 1,
            {"A1"},
        )
        assert {line["status"] for line in cli(command).lines} == {"failed"}


def test_a_frontal_view_says_nothing_of_the_sides():
    file = foreign(PositionerType="CEPHALOSTAT", PatientOrientation=["R", "F"], ViewPosition="AP")
    image = valid(build_dataset(file, {"view": "frontal"}))
    assert (image.PatientOrientation, image.ViewCodeSequence[0].CodeValue) == (["R", "F"], "399348003")


def test_a_dicom_file_without_an_issuer_is_the_clinics_own_patient(cli):
    write_config('<Station Issuer="Example"/>')
    batch = [
        picture(**{"patient-id": "007", "patient-name": "Phantom^Demo"}),
        foreign(),
        *flags(patient_id=None),
    ]
    assert len(cli(batch, "--with-mount", "--dry-run", "--json").lines) == 3
    picture(**{"patient-id": "007", "patient-name": "Other^Demo"})
    assert "correct the wrong one" in cli(batch, "--dry-run").err


def test_a_panoramic_with_an_intra_oral_pixel_size_or_without_its_kind(cli):
    file = write_png("a.png", noise(2900, 40))
    assert (
        "55 x 1 mm, which is too small"
        in cli(file, flags(kind="panoramic", tooth=None, pixel_spacing=0.019), "--dry-run").err
    )
    assert "--kind panoramic" in cli(file, flags(tooth=None, pixel_spacing=0.09), "--dry-run").err
