"""Spatial Fiducials."""

import json
from pathlib import Path

import pydicom
import pytest

from support import peer
from support.pictures import flags, noise, write_png
from support.programs import assert_valid

CODE = {"value": "X1", "scheme": "DCM", "meaning": "A test shape"}
SHAPES = {
    "POINT": [[1.5, 2.5]],
    "LINE": [[0, 0], [100, 80]],
    "PLANE": [[0, 0], [10, 0], [0, 10]],
    "SURFACE": [[0, 0], [10, 1], [20, 5], [30, 12]],
    "RULER": [[0, 0], [10, 10], [20, 20]],
    "L-SHAPE": [[10, 50], [10, 10], [30, 10]],
    "t_shape": [[10, 10], [30, 10], [20, 50]],
    "SHAPE": [[1, 1], [5, 9], [9, 1]],
}


@pytest.fixture(autouse=True)
def source(isolated):
    write_png("a.png", noise(100, 80))


def write_marks(*marks):
    Path("marks.json").write_text(json.dumps({"marks": marks}))


def test_all_eight_shapes_arrive_valid(cli, pacs):
    write_marks(
        *(
            {"id": shape, "shape": shape, "points": points, "code": CODE, "description": "d"}
            for shape, points in SHAPES.items()
        )
    )
    image, marks = (
        pacs.dataset(line["sop_instance_uid"])
        for line in cli("a.png", flags(marks="marks.json"), "--to", pacs.to, "--json").lines
    )
    drawn = marks.FiducialSetSequence[0].FiducialSequence
    assert [mark.ShapeType for mark in drawn] == [shape.upper().replace("-", "_") for shape in SHAPES]
    assert [mark.GraphicCoordinatesDataSequence[0].GraphicData for mark in drawn] == [
        [value for point in points for value in point] for points in SHAPES.values()
    ]
    assert marks.ReferencedSeriesSequence[0].SeriesInstanceUID == image.SeriesInstanceUID
    assert_valid(*pacs.files)


@pytest.mark.parametrize(
    ("shape", "points", "words"),
    [
        ("POINT", [[1, 1], [2, 2]], "takes 1, not 2"),
        ("LINE", [[1, 1]], "takes 2, not 1"),
        ("LINE", [[1, 1], [1, 1]], "repeats a point"),
        ("PLANE", [[0, 0], [1, 1], [2, 2]], "one line"),
        ("SURFACE", [[0, 0], [1, 1]], "takes 3 to"),
        ("RULER", [[0, 0], [10, 0], [30, 0]], "evenly spaced"),
        ("RULER", [[0, 0], [10, 5], [20, 0]], "evenly spaced"),
        ("L_SHAPE", [[10, 10], [10, 50], [30, 10]], "perpendicular"),
        ("T_SHAPE", [[10, 10], [30, 10], [10, 50]], "middle of the bar"),
        ("SHAPE", SHAPES["SHAPE"], 'needs a "code"'),
        ("CIRCLE", [[1, 1]], "not one of: POINT"),
        ("POINT", [[80, 100]], "outside the 100 x 80"),
        ("POINT", [[99, 1]], "cut off by the crop"),
        ("POINT", [1, 1], "list of [x, y] pairs"),
        ("POINT", [[float("nan"), 1]], "not a number"),
    ],
)
def test_wrong_marks_stop_everything(cli, pacs, shape, points, words):
    write_marks({"id": "m", "shape": shape, "points": points})
    done = cli("a.png", flags(marks="marks.json", crop="0,0,90,80"), "--to", pacs.to)
    assert (done.code, pacs.files) == (2, [])
    assert words in done.err


def test_ids_are_unique_and_keys_are_known(cli):
    write_marks(*[{"id": "m", "shape": "POINT", "points": [[1, 1]]}] * 2)
    assert "same id" in cli("a.png", flags(marks="marks.json"), "--dry-run").err
    write_marks({"id": "m", "shape": "POINT", "pionts": [[1, 1]]})
    assert "did you mean points" in cli("a.png", flags(marks="marks.json"), "--dry-run").err


def test_marks_wait_for_their_image(cli):
    write_marks({"id": "m", "shape": "POINT", "points": [[1, 1]]})
    with peer.Peer(peer.storing(0xA700)) as scripted:
        done = cli("a.png", flags(marks="marks.json"), "--to", scripted.to, "--json")
    assert (done.code, len(scripted.calls)) == (1, 1)
    assert done.lines[1]["message"] == "not sent: the PACS did not confirm its image"


@pytest.mark.parametrize("source_kind", ["picture", "dicom"])
def test_marks_from_a_fiducials_file(cli, source_kind):
    write_marks({"id": "m", "shape": "POINT", "points": [[10.5, 20.5]]})
    image, drawn = (
        f"out/{line['sop_instance_uid']}.dcm"
        for line in cli("a.png", flags(marks="marks.json"), "--output", "out", "--json").lines
    )
    done = cli(
        "a.png" if source_kind == "picture" else image,
        flags(marks=drawn, rotate=90),
        "--output",
        "out",
        "--json",
    )
    carried = (
        pydicom.dcmread(f"out/{done.lines[1]['sop_instance_uid']}.dcm")
        .FiducialSetSequence[0]
        .FiducialSequence[0]
    )
    assert carried.GraphicCoordinatesDataSequence[0].GraphicData == [80 - 20.5, 10.5]

    write_png("other.png", noise(100, 80, seed=1))
    assert "drawn on another image" in cli("other.png", flags(marks=drawn), "--dry-run").err
    assert "different patient" in cli("a.png", flags(marks=drawn, patient_id="T2"), "--dry-run").err
    assert "not Spatial Fiducials" in cli("a.png", flags(marks=image), "--dry-run").err
