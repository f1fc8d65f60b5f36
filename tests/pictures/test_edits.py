"""Edits, and what the object says about them."""

import json
from pathlib import Path

import numpy as np
import pydicom
import pytest

from progeny_publish import FactsError, InputError, map_points

from support.pictures import TURNS, flags, noise, picture, write_png
from support.programs import assert_valid, call


def preserved(dataset):
    return dataset.SourceImageSequence[0].SpatialLocationsPreserved


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ({"invert": True}, "YES"),
        ({"window": "100,50"}, "YES"),
        ({"rotate": 180, "flip": "horizontal,vertical"}, "YES"),
        ({"crop": "0,0,13,9"}, "YES"),
        ({"rotate": 90, "invert": True}, "REORIENTED_ONLY"),
        ({"crop": "0,0,12,9"}, "NO"),
        ({"scale": 2, "rotate": 90}, "NO"),
        ({"crop": "0,0,6,4", "scale": 2.2}, "NO"),
    ],
)
def test_spatial_locations_preserved_follows_the_net_edit(build, edits, expected):
    dataset = build(picture(), **edits)
    assert preserved(dataset) == expected
    assert ("PatientOrientation" in dataset.SourceImageSequence[0]) == (expected == "REORIENTED_ONLY")
    assert dataset.ImageType[0] == "DERIVED"
    assert dataset.DerivationDescription
    dataset.save_as("a.dcm", enforce_file_format=True)
    assert_valid("a.dcm")


def test_edits_apply_in_the_documented_order(build):
    values = noise(bits=12)
    dataset = build(
        write_png("a.png", values),
        invert=True,
        flip="vertical",
        rotate=90,
        crop="1,2,5,6",
        window="2000,3000",
    )
    assert np.array_equal(dataset.pixel_array, 4095 - np.flipud(np.rot90(values[2:8, 1:6], -1)))
    assert (dataset.WindowCenter, dataset.WindowWidth, dataset.PixelIntensityRelationshipSign) == (
        2000,
        3000,
        1,
    )


@pytest.mark.parametrize("factor", [0.37, 0.5, 1.5, 3])
def test_millimetres_stay_true(build, factor):
    dataset = build(
        write_png("a.png", noise(101, 57, 12)), scale=factor, rotate=270, pixel_spacing="0.02,0.03"
    )
    vertical, horizontal = dataset.ImagerPixelSpacing
    assert (dataset.Rows * vertical, dataset.Columns * horizontal) == pytest.approx((101 * 0.03, 57 * 0.02))
    assert dataset.Rows == round(101 * factor)
    assert dataset.pixel_array.max() < 2**dataset.BitsStored


def test_the_source_orientation_is_worked_out_backwards(build):
    dataset = build(picture(), rotate=270)
    assert dataset.PatientOrientation == ["A", "F"]
    assert dataset.SourceImageSequence[0].PatientOrientation == ["H", "A"]


@pytest.mark.parametrize(("edits", "turn", "lying"), TURNS)
@pytest.mark.parametrize("tooth", [46, 43])
def test_upright_restores_standard_mounting(build, edits, turn, lying, tooth):
    values = noise()
    dataset = build(write_png("a.png", turn(values)), source_orientation=lying, upright=True, tooth=tooth)
    assert np.array_equal(dataset.pixel_array, values)
    assert dataset.PatientOrientation == ["A", "F"]


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"crop": "5,5,9,4"}, "outside the 13 x 9"),
        ({"scale": 0.01}, "no pixels"),
        ({"rotate": 45}, "not 90, 180 or 270"),
        ({"window": "5,0"}, "width of 1 or more"),
        ({"upright": True}, "add --source-orientation"),
        ({"upright": True, "source_orientation": "H,A", "rotate": 90}, "leave out --rotate"),
        ({"upright": True, "source_orientation": "L,A"}, "no turn brings"),
        ({"source_orientation": "A,P"}, "one body axis twice"),
        ({"tooth": "36,46"}, "occlusal"),
        ({"kind": "photo", "with_source": True}, "only an X-ray"),
    ],
)
def test_impossible_edits_are_refused(build, facts, words):
    with pytest.raises(FactsError, match=words):
        build(picture(), **facts)


def rendered(dataset):
    dataset.save_as("shown.dcm", enforce_file_format=True)
    data = call("dcmj2pnm", "+Wi", 1, "shown.dcm")
    return np.frombuffer(data[-dataset.Rows * dataset.Columns :], "u1").reshape(dataset.Rows, -1)


def test_an_8_bit_export_looks_as_it_did(build):
    values = np.arange(40, 200, dtype="u1").reshape(10, 16)
    assert np.array_equal(rendered(build(write_png("a.png", values))), values)


@pytest.mark.parametrize("hot_pixels", [0, 3])
def test_12_bits_in_a_16_bit_file_do_not_look_black(build, hot_pixels):
    values = noise(60, 60, 12)
    values[7, :hot_pixels] = 65535
    dataset = build(write_png("a.png", values))
    assert np.array_equal(dataset.pixel_array, values)
    assert 120 < rendered(dataset).mean() < 136


def test_an_inverted_picture_looks_inverted(build):
    file = write_png("a.png", noise(bits=12) // 3 + 500)
    assert np.abs(rendered(build(file, invert=True)).astype(int) + rendered(build(file)) - 255).max() <= 1


def bright_spot():
    values = np.zeros((30, 40), "u1")
    values[7, 31] = 255
    Path("marks.json").write_text(
        json.dumps({"marks": [{"id": "spot", "shape": "POINT", "points": [[31.5, 7.5]]}]})
    )
    return write_png("a.png", values)


def published(cli, *arguments):
    done = cli(*arguments, "--output", "out", "--json")
    assert done.code == 0, done.err
    return [pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm") for line in done.lines]


@pytest.mark.parametrize("turn", [edits for edits, _, _ in TURNS])
@pytest.mark.parametrize(
    "others", [{}, {"crop": "20,3,15,20"}, {"scale": 3}, {"crop": "21,2,14,20", "scale": 0.5, "invert": True}]
)
def test_a_mark_stays_on_its_pixel(cli, turn, others):
    image, marks = published(cli, bright_spot(), flags(marks="marks.json", **turn, **others))
    (graphic,) = marks.FiducialSetSequence[0].FiducialSequence[0].GraphicCoordinatesDataSequence
    x, y = graphic.GraphicData
    pixels = 255 - image.pixel_array if "invert" in others else image.pixel_array
    assert np.unravel_index(pixels.argmax(), pixels.shape) == (int(y), int(x))
    assert graphic.ReferencedImageSequence[0].ReferencedSOPInstanceUID == image.SOPInstanceUID


@pytest.mark.parametrize("turn", [edits for edits, _, _ in TURNS])
def test_map_points_needs_only_the_headers(cli, turn):
    source, image = published(cli, bright_spot(), flags(with_source=True, tooth=43, **turn))
    pixels = image.pixel_array
    del source.PixelData, image.PixelData
    ((x, y),) = map_points([(31.5, 7.5)], source, image)
    assert (x % 1, y % 1, pixels[int(y), int(x)]) == (0.5, 0.5, 255)


def test_map_points_refuses_what_it_cannot_know(cli, build):
    source, image = published(cli, bright_spot(), flags(with_source=True, scale=2))
    with pytest.raises(InputError, match="Spatial Locations Preserved is NO"):
        map_points([(1, 1)], source, image)
    with pytest.raises(InputError, match="does not name this source"):
        map_points([(1, 1)], source, build(picture("other.png")))
