"""A series' shapes and turns in PACS.xml, at the command line."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image

from support.dicom import VALUES, foreign
from support.pictures import flags, noise, picture, write_png
from support.settings import write_config

WIDE, TALL = noise(40, 30), noise(30, 40)
FRONT = 'Name="front" Views="upper-incisor"'


@pytest.fixture
def sent(cli):
    """The pixels that are written, and the notes on them."""

    def publish(*arguments, **facts):
        done = cli(*arguments, flags(**{"tooth": None, **facts}), "--output", "out", "--json")
        assert done.code == 0, done.err
        dataset = pydicom.dcmread(f"out/{done.lines[0]['sop_instance_uid']}.dcm")
        return dataset.pixel_array, " ".join(done.lines[0]["notes"])

    return publish


@pytest.mark.parametrize(
    ("values", "facts", "words"),
    [
        (WIDE, {"view": "upper-incisor"}, "too wide"),
        (WIDE, {"view": "lower-left-canine"}, "too wide"),
        (TALL, {"view": "upper-right-premolar"}, "too tall"),
        (WIDE, {"view": "left-bitewing", "rotate": 90}, "too tall"),
        (noise(30, 30), {"view": "left-bitewing", "pixel_spacing": "0.04,0.03"}, "too tall"),
        (WIDE, {"view": "upper-incisor", "rotate": 90}, None),
        (WIDE, {"view": "upper-incisor", "source_orientation": "H,L"}, None),
        (WIDE, {"view": "left-bitewing", "crop": "0,0,10,30"}, None),
        (noise(32, 30), {"view": "upper-incisor"}, None),
        (WIDE, {"tooth": "11", "notation": "fdi"}, None),
    ],
)
def test_a_picture_that_lies_across_its_place_is_warned_of(sent, values, facts, words):
    notes = sent(write_png("a.png", values), **facts)[1]
    assert words in notes if words else "on its side" not in notes


@pytest.mark.parametrize(
    ("view", "values", "is_warned"),
    [
        ("perio", TALL, False),
        ("perio", WIDE, True),
        ("other", TALL, True),
        ("left-bitewing", TALL, False),
        ("left-bitewing", WIDE, False),
        ("right-bitewing", TALL, True),
    ],
)
def test_a_clinic_can_take_vertical_bitewings(sent, view, values, is_warned):
    write_config(
        '<Series Name="Perio" Views="left-bitewing" Vertical="Bitewings"/>',
        '<Series Name="other" Views="left-bitewing"/>',
    )
    assert ("on its side" in sent(write_png("a.png", values), view=view)[1]) == is_warned


@pytest.mark.parametrize(
    ("setting", "values", "quarters"), [("TurnRight", WIDE, -1), ("TurnLeft", WIDE, 1), ("TurnHalf", TALL, 2)]
)
def test_a_series_turns_its_pictures_and_says_so(sent, cli, setting, values, quarters):
    write_config(f'<Series {FRONT} {setting}="upper-incisor"/>')
    pixels, notes = sent(write_png("a.png", values), view="front")
    assert np.array_equal(pixels, np.rot90(values, quarters))
    assert ("turned as its series in PACS.xml says" in notes, "warning" in notes) == (True, False)
    assert cli("a.png", flags(tooth=None, view="front"), "--write-manifest", "list.csv").code == 0
    assert cli("--manifest", "list.csv", "--output", "out").code == 0
    assert len(list(Path("out").iterdir())) == 1


@pytest.mark.parametrize(
    "stated", [{"rotate": "0"}, {"flip": "none"}, {"as-mounted": True}, {"source-orientation": "H,L"}]
)
def test_a_picture_whose_facts_say_how_it_lies_is_not_turned(sent, stated):
    write_config(f'<Series {FRONT} TurnRight="upper-incisor"/>')
    assert np.array_equal(sent(picture(**stated), view="front")[0], noise())


def test_a_picture_that_its_software_turned_or_described_is_not_turned(sent):
    write_config(f'<Series {FRONT} TurnRight="upper-incisor"/>')
    assert np.array_equal(sent(write_png("a.png", TALL), view="front")[0], TALL)
    file = foreign(PatientOrientation=["L", "F"], ImageLaterality="B")
    assert np.array_equal(sent(file, view="front", patient_id=None)[0], VALUES)
    exif = Image.Exif()
    exif[0x0112] = 3
    Image.fromarray(WIDE).save("b.png", exif=exif)
    assert np.array_equal(sent("b.png", view="front")[0], np.rot90(WIDE, 2))


def test_a_built_in_series_needs_no_views(sent):
    write_config('<Series Name="Two bitewings" TurnHalf="right-bitewing"/>')
    assert np.array_equal(sent(picture(), picture("b.png", 1), view="two-bitewings")[0], np.rot90(noise(), 2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ('Name="own" TurnLeft="upper-incisor"', "needs Views"),
        (f'{FRONT} TurnLeft="lower-incisor"', "lower-incisor is not among the series' Views"),
        (f'{FRONT} TurnLeft="upper-incisor" TurnHalf="upper incisor"', "in both TurnHalf and TurnLeft"),
        (f'{FRONT} Vertical="true"', "'true' is not a view"),
        ('Name="own" Views="upper-occlusal" TurnHalf="upper-occlusal"', "no usual shape or turn"),
    ],
)
def test_a_mistake_in_a_series_is_named_with_its_line(cli, settings, words):
    write_config(f"<Series {settings}/>")
    done = cli(picture(), flags(), "--dry-run")
    assert (done.code, "line 2" in done.err, words in done.err) == (2, True, True), done.err
