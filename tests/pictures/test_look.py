"""A picture looks as dcmtk draws it: in our renderer, and as a new image, whatever the edits."""

import random
from io import BytesIO
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import uid

from progeny_publish import build_dataset
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.kinds import Colour
from progeny_publish.pictures.conversion import to_picture
from progeny_publish.pictures.formats import DICOM
from progeny_publish.pictures.render.viewer import rendered

from support.dicom import VALUES, add_overlay, foreign, look_up_table, valid
from support.pictures import noise
from support.programs import call

TOOTH = {"tooth": 46}
TURNS = [
    ({}, lambda a: a),
    ({"rotate": 90}, lambda a: np.rot90(a, -1)),
    ({"rotate": 180}, lambda a: np.rot90(a, 2)),
    ({"rotate": 270, "flip": "horizontal"}, lambda a: np.fliplr(np.rot90(a))),
    ({"flip": "vertical"}, np.flipud),
]


def by_dcmtk(file, *options):
    """With the first window, or else the first curve, as a viewer starts."""
    dataset = pydicom.dcmread(file)
    voi = ["+Wi", 1] if "WindowCenter" in dataset else ["+Wl", 1] if "VOILUTSequence" in dataset else []
    return np.asarray(Image.open(BytesIO(call("dcmj2pnm", *voi, *options, file)))).astype(int)


def by_us(file):
    picture = to_picture(DICOM.decode(Path(file).read_bytes(), 0), Colour.AS_IN_FILE, Turn.NONE, None)
    return np.asarray(rendered(picture)).astype(int)


def random_table(dice, lowest, highest):
    span, bits = highest - lowest, dice.choice([8, 10, 12, 16])
    first = lowest + dice.choice([0, span // 8])
    count = min(65536, dice.choice([span + 1, span // 2 + 1]))
    shares = np.linspace(0, 1, count) ** dice.uniform(0.5, 2)
    return look_up_table(shares[:: dice.choice([1, 1, -1])] * (2**bits - 1), first, bits), 2**bits - 1


def random_source(dice):
    """An image of any depth, sign and polarity, with any of the standard's ways to ask for a look."""
    bits, is_signed = dice.choice([8, 10, 12, 16]), dice.random() < 0.25
    lowest = -(2 ** (bits - 1)) if is_signed else 0
    highest = lowest + 2**bits - 1
    values = np.random.default_rng(dice.randrange(999)).integers(lowest, highest + 1, (31, 45))
    values = values.astype(f"{'i' if is_signed else 'u'}{1 if bits == 8 else 2}")
    header = {"BitsStored": bits, "HighBit": bits - 1}
    header["PhotometricInterpretation"] = dice.choice(["MONOCHROME1", "MONOCHROME2"])
    modality = dice.choice(["none", "none", "rescale", "table"])
    if modality == "rescale" and bits < 16:
        slope, intercept = dice.choice([2, 3, -1, -2]), dice.choice([-1000, 0, 50])
        header |= {"RescaleSlope": slope, "RescaleIntercept": intercept}
        lowest, highest = sorted([lowest * slope + intercept, highest * slope + intercept])
    elif modality == "table":
        table, highest = random_table(dice, lowest, highest)
        header["ModalityLUTSequence"], lowest = [table], 0
    voi = dice.choice(["LINEAR", "SIGMOID", "table", "table", *(["none"] * (modality == "table"))])
    if voi == "table":
        header["VOILUTSequence"] = [random_table(dice, lowest, highest)[0]]
    elif voi != "none":
        span = highest - lowest
        centre, width = lowest + span * dice.uniform(0.3, 0.7), span * dice.uniform(0.4, 1.2)
        header |= {"WindowCenter": round(centre, 1), "WindowWidth": round(width, 1), "VOILUTFunction": voi}
    dataset = pydicom.dcmread(foreign(sop_class=uid.ComputedRadiographyImageStorage, values=values, **header))
    for group in dice.sample(range(0x6000, 0x6020, 2), dice.choice([0, 1, 2])):
        bits_of_plane = noise(dice.randint(5, 50), dice.randint(5, 35), 1, seed=group)
        origin = dice.randint(-3, 12), dice.randint(-3, 12)
        add_overlay(dataset, bits_of_plane, origin, group, dice.choice("GGR"))
    dataset.save_as("made.dcm")
    call("dcmconv", dice.choice(["+te", "+ti", "+tb"]), "made.dcm", "source.dcm")
    return "source.dcm"


@pytest.mark.parametrize("seed", range(60))
def test_the_renderer_and_a_new_image_look_as_the_source_does_in_dcmtk(seed):
    dice = random.Random(seed)
    source = random_source(dice)
    expected = by_dcmtk(source)
    assert np.ptp(expected) > 100
    assert np.abs(by_us(source) - expected).max() <= 3

    facts, turn = dice.choice(TURNS)
    facts = {**TOOTH, **facts, "kind": dice.choice(["xray", "capture"])}
    if dice.random() < 0.5:
        facts["crop"], expected = "3,2,30,25", expected[2:27, 3:33]
    valid(build_dataset(source, facts))
    assert np.abs(by_dcmtk("checked.dcm") - turn(expected)).max() <= 3
    assert np.abs(by_us("checked.dcm") - by_dcmtk("checked.dcm")).max() <= 3

    valid(build_dataset(source, {**TOOTH, "invert": True}))
    assert np.abs(by_dcmtk("checked.dcm", "-O") - (255 - by_dcmtk(source, "-O"))).max() <= 3


def test_an_exact_window_and_further_windows_and_curves_are_carried():
    file = foreign(
        PhotometricInterpretation="MONOCHROME1",
        WindowCenter=[1000, 2000],
        WindowWidth=[10, 400],
        WindowCenterWidthExplanation=["Enamel", "Bone"],
        VOILUTFunction="LINEAR_EXACT",
        VOILUTSequence=[look_up_table(np.arange(4096), 0, 12, LUTExplanation="Soft")],
    )
    image = valid(build_dataset(file, TOOTH))
    assert (image.WindowCenter, image.WindowWidth) == ([3095, 2095], [10, 400])
    assert (image.VOILUTFunction, image.WindowCenterWidthExplanation) == ("LINEAR_EXACT", ["Enamel", "Bone"])
    assert image.VOILUTSequence[0].LUTExplanation == "Soft"
    shown = 255 - np.clip((VALUES - 1000.0) / 10 + 0.5, 0, 1) * 255  # PS3.3 C.11.2.1.3.2
    assert np.abs(by_us("checked.dcm") - shown).max() <= 1

    windowed = valid(build_dataset(file, {**TOOTH, "window": "500,300"}))
    assert (windowed.WindowCenter, "VOILUTSequence" in windowed, "VOILUTFunction" in windowed) == (
        500,
        False,
        False,
    )


@pytest.mark.parametrize("top", [1, 0.3])
def test_a_curve_holds_where_the_values_use_few_of_their_bits(top):
    curve = look_up_table(np.linspace(0, 1, 8192) ** 0.5 * 65535 * top, 0, 16)
    file = foreign(BitsStored=16, HighBit=15, VOILUTSequence=[curve])
    for facts, expected in (({}, by_dcmtk(file)), ({"invert": True}, 255 - by_dcmtk(file))):
        valid(build_dataset(file, {**TOOTH, **facts}))
        assert np.abs(by_dcmtk("checked.dcm") - expected).max() <= 2


@pytest.mark.parametrize("recode", [("dcmconv", "+tb"), ("dcmcrle",), ("dcmconv", "+ti")])
@pytest.mark.parametrize("bit", [12, 15])
def test_an_overlay_in_a_spare_bit_becomes_a_plane(recode, bit):
    letter = noise(40, 34, 1, seed=1)
    dataset = pydicom.dcmread(
        foreign(values=VALUES | letter.astype("u2") << bit, WindowCenter=2048, WindowWidth=4096)
    )
    add_overlay(dataset, letter)
    del dataset[0x6000, 0x3000]
    dataset[0x6000, 0x0100].value, dataset[0x6000, 0x0102].value = 16, bit
    dataset.save_as("embedded.dcm")
    call(*recode, "embedded.dcm", "source.dcm")
    image = valid(build_dataset("source.dcm", {**TOOTH, "rotate": 90}))
    assert np.array_equal(image.overlay_array(0x6000), np.rot90(letter, -1))
    assert np.array_equal(image.pixel_array, np.rot90(VALUES, -1))
    assert np.abs(by_dcmtk("checked.dcm") - np.rot90(by_dcmtk("embedded.dcm"), -1)).max() <= 1


@pytest.mark.parametrize(("scale", "rows"), [(0.25, [2]), (2, [18, 19])])
@pytest.mark.parametrize("kind", ["xray", "photo"])
def test_a_thin_line_in_an_overlay_survives_scaling(kind, scale, rows):
    dataset = pydicom.dcmread(foreign(values=noise(40, 32, 12)))
    add_overlay(dataset, np.arange(32).repeat(40).reshape(32, 40) == 9)
    dataset.add_new((0x6000, 0x1500), "LO", "Side")
    dataset.save_as("line.dcm")
    image = valid(build_dataset("line.dcm", {**TOOTH, "kind": kind, "scale": scale}))
    assert np.flatnonzero(image.overlay_array(0x6000).all(axis=1)).tolist() == rows
    assert (image.overlay_array(0x6000).sum(), image[0x6000, 0x1500].value) == (
        len(rows) * 40 * scale,
        "Side",
    )


def test_an_overlay_that_is_cut_short_or_cropped_away_gets_a_warning(cli):
    dataset = pydicom.dcmread(foreign())
    add_overlay(dataset, np.ones((8, 8)), group=0x6004)
    dataset.save_as("corner.dcm")
    add_overlay(dataset, np.ones((8, 8)))  # The sound plane will take this one's group.
    dataset[0x6000, 0x3000].value = b"\1\1"
    dataset.save_as("short.dcm")
    assert "Overlay" not in cli("corner.dcm", "--tooth", 46, "--dry-run").err
    for arguments in (["short.dcm"], ["corner.dcm", "--crop", "10,10,20,20"]):
        done = cli(arguments, "--tooth", 46, "--dry-run", "--quiet")
        assert (done.code, "Overlay Data" in done.err) == (0, True)


def open_part(dataset):
    """The pixels that a shutter leaves open, by PS3.3 C.7.6.11, and the corners of its polygon."""
    rows, columns = np.mgrid[1 : dataset.Rows + 1, 1 : dataset.Columns + 1]
    rectangle = (dataset.ShutterLeftVerticalEdge <= columns) & (columns <= dataset.ShutterRightVerticalEdge)
    rectangle &= (dataset.ShutterUpperHorizontalEdge <= rows) & (rows <= dataset.ShutterLowerHorizontalEdge)
    (row, column), (height, width) = dataset.CenterOfCircularShutter, dataset.ImagerPixelSpacing
    distances = np.hypot((rows - row) * height / width, columns - column)
    corners = np.zeros(rows.shape, int)
    for number, (row, column) in enumerate(np.reshape(dataset.VerticesOfThePolygonalShutter, (-1, 2)), 1):
        corners[row - 1, column - 1] = number
    return np.dstack([rectangle, distances <= dataset.RadiusOfCircularShutter + 1e-6, corners])


SHUTTER = {
    "ShutterShape": ["RECTANGULAR", "CIRCULAR", "POLYGONAL"],
    "ShutterLeftVerticalEdge": 2,
    "ShutterRightVerticalEdge": 30,
    "ShutterUpperHorizontalEdge": 7,
    "ShutterLowerHorizontalEdge": 20,
    "CenterOfCircularShutter": [12, 17],
    "RadiusOfCircularShutter": 8,
    "VerticesOfThePolygonalShutter": [5, 6, 9, 30, 25, 11],
    "ShutterPresentationValue": 0,
}


@pytest.mark.parametrize(("facts", "turn"), TURNS)
def test_a_shutter_follows_the_edits(facts, turn):
    source = pydicom.dcmread(foreign(**SHUTTER))
    image = valid(build_dataset("in.dcm", {**TOOTH, **facts, "crop": "3,2,30,25"}))
    assert np.array_equal(open_part(image), turn(open_part(source)[2:27, 3:33]))
    assert image.ShutterPresentationValue == 0


def test_a_shutter_is_scaled_or_else_named(cli):
    image = valid(build_dataset(foreign(**SHUTTER), {**TOOTH, "scale": 3}))
    assert (image.ShutterLeftVerticalEdge, image.ShutterRightVerticalEdge) == (4, 90)
    assert (image.CenterOfCircularShutter, image.RadiusOfCircularShutter) == ([35, 50], 24)
    assert "Shutter Shape" in cli("in.dcm", "--kind", "capture", "--dry-run", "--quiet").err
    incomplete = foreign(**{**SHUTTER, "RadiusOfCircularShutter": None})
    assert "Shutter Shape" in cli(incomplete, "--tooth", 46, "--dry-run", "--quiet").err


def test_the_padding_value_follows_the_values():
    dataset = pydicom.dcmread(foreign(PhotometricInterpretation="MONOCHROME1"))
    dataset.add_new("PixelPaddingValue", "US", 4095)
    dataset.add_new("PixelPaddingRangeLimit", "US", 4090)
    dataset.save_as("padded.dcm")
    for facts, ends in (({}, (0, 5)), ({"invert": True}, (4090, 4095))):
        image = valid(build_dataset("padded.dcm", {**TOOTH, **facts}))
        assert (image.PixelPaddingValue, image.PixelPaddingRangeLimit) == ends


@pytest.mark.parametrize("kind", ["capture", "photo"])
def test_oblong_pixels_without_a_size_keep_their_shape(cli, kind):
    file = foreign(ImagerPixelSpacing=None, PixelAspectRatio=[2, 1])
    assert valid(build_dataset(file, {"kind": kind, "rotate": 90})).PixelAspectRatio == [1, 2]
    assert cli(file, "--kind", kind, "--media", "disc").code == 0
    assert Image.open(next(Path("disc/VIEWS").iterdir())).size == (40, 68)
    assert "look stretched" in cli(file, "--tooth", 46, "--pixel-spacing", 0.02, "--dry-run").err


def test_the_preview_and_a_medium_show_the_curve_and_the_overlay_of_a_file_that_goes_as_it_is(cli):
    ramp = np.tile(np.linspace(0, 4095, 760).astype("u2"), (400, 1))
    dataset = build_dataset(foreign(values=ramp, ImagerPixelSpacing=[0.03, 0.03]), TOOTH)
    del dataset.WindowCenter, dataset.WindowWidth
    dataset.VOILUTSequence = [look_up_table(np.linspace(0, 1, 4096) ** 2 * 4095, 0, 12)]
    add_overlay(dataset, np.ones((64, 64)), (33, 33))
    valid(dataset)
    expected = by_dcmtk("checked.dcm")

    assert "as it is" in cli("checked.dcm", "--preview", "preview.png").err
    preview = np.asarray(Image.open("preview.png")).astype(int)
    top, left = np.argwhere((preview == (0x3A, 0x42, 0x50)).all(axis=2))[0] + 1  # inside the frame
    assert np.abs(preview[top : top + 400, left : left + 760, 0] - expected).max() <= 1
    assert cli("checked.dcm", "--media", "disc").code == 0
    assert np.abs(np.asarray(Image.open(next(Path("disc/VIEWS").iterdir()))) - expected).max() <= 3
