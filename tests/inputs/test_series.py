"""A full-mouth series: its views, and its order."""

from pathlib import Path

import pytest

from support.manifests import files, manifest
from support.pictures import flags, full_mouth, picture
from support.programs import assert_valid
from support.settings import write_config

FMX = [
    *(
        f"{jaw}-{place}"
        for jaw in ("upper", "lower")
        for place in (
            "right-molar",
            "right-premolar",
            "right-canine",
            "incisor",
            "left-canine",
            "left-premolar",
            "left-molar",
        )
    ),
    *(f"{place}-bitewing" for place in ("right-molar", "right-premolar", "left-premolar", "left-molar")),
]


@pytest.mark.parametrize("order", [FMX, FMX[::-1]])
def test_a_full_mouth_series(cli, pacs, order):
    if order != FMX:
        write_config(f'<Station FmxOrder="{", ".join(order)}"/>')
    full_mouth("fmx", order)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--to", pacs.to, "--json")
    assert "warning" not in done.err
    for view, line in zip(order, done.lines, strict=True):
        arrived = pacs.dataset(line["sop_instance_uid"])
        (jaw,) = arrived.AnatomicRegionSequence
        assert arrived.ImageComments == view
        assert arrived.ImageLaterality == ("R" if "right" in view else "L" if "left" in view else "B")
        assert jaw.CodeMeaning == {"upper": "Maxilla", "lower": "Mandible"}.get(view[:5], "Jaw region")
        assert jaw.AnatomicRegionModifierSequence[0].CodeMeaning.lower().split()[-2] in view.split("-")
        assert "PrimaryAnatomicStructureSequence" not in arrived
    assert_valid(*pacs.files)
    Path("fmx/7.png").unlink()
    assert "exactly 18 pictures, and got 17" in cli("fmx", flags(tooth=None, view="fmx"), "--dry-run").err


def test_a_series_out_of_order_is_noticed_where_pictures_state_their_view(cli):
    for number, view in enumerate([*FMX[1:], FMX[0]]):
        picture(f"fmx/{number}.png", number, view=view)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--dry-run")
    assert (done.code, done.err.count("by its place in the series")) == (2, 18)


@pytest.mark.parametrize(
    "order", [str, lambda name: name.replace(".", "")], ids=["C locale", "English locale"]
)
def test_a_shells_wildcard_does_not_shuffle_a_series(cli, order):
    names = [str(picture(f"{number}.png", number)) for number in range(1, 19)]
    assert files(cli(sorted(names, key=order), flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names
    assert files(cli(names[::-1], flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names[::-1]


def test_a_wildcard_is_not_shuffled_when_a_manifest_completes_the_series(cli):
    names = [str(picture(f"{number}.png", number)) for number in range(1, 19)]
    rest = manifest("file", *names[14:])
    assert files(cli(sorted(names[:14]), rest, flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names


@pytest.mark.parametrize("first", [1, 8])
def test_several_wildcards_do_not_shuffle_a_series(cli, first):
    periapicals = [str(picture(f"pa{number}.png", number)) for number in range(first, first + 14)]
    bitewings = [str(picture(f"bw{number}.png", 50 + number)) for number in range(1, 5)]
    series = [*flags(tooth=None, view="fmx"), "--dry-run", "--json"]
    done = cli(sorted(periapicals), bitewings, series)
    assert (done.code, done.out) == (2, "")
    assert "the order of the series is in doubt" in done.err
    assert files(cli("pa*.png", "bw*.png", series)) == periapicals + bitewings


@pytest.mark.parametrize("name", ["upper-left-molar", "Lower Right", "UpperLeft", "LEFT_1"])
def test_a_file_named_for_the_other_side_or_jaw_is_not_mounted(cli, name):
    for number in range(1, 19):
        picture(f"fmx/{number} {name if number == 1 else 'scan'}.png", number)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--dry-run")
    assert done.code == 2
    assert f"1 {name}.png: its name contradicts its place, upper-right-molar" in done.err


def test_names_that_agree_with_the_series_or_name_the_patient_are_mounted(cli):
    for number, name in enumerate(["upper right", "left to right", "bright", *["scan"] * 15], 1):
        picture(f"fmx/Lower {number} {name}.png", number)
    assert cli("fmx", flags(tooth=None, view="fmx"), "--dry-run").code == 0


@pytest.mark.parametrize(
    ("pattern", "numbers", "words"),
    [
        ("{}", [1, 2, *range(4, 20)], "4.png follows 2.png"),
        ("IMG_2015_{:04}", [*range(41, 50), *range(52, 61)], "0052.png follows IMG_2015_0049.png"),
        ("{}", [*range(1, 18), "5 (2)"], "5 (2).png follows 5.png"),
    ],
)
def test_a_retake_does_not_shift_a_series(cli, pattern, numbers, words):
    for seed, number in enumerate(numbers):
        picture(f"fmx/{pattern.format(number)}.png", seed)
    done = cli("fmx", flags(tooth=None, view="fmx"), "--dry-run")
    assert (done.code, done.out) == (2, "")
    assert f"{words}, so a retake may be out of place" in done.err
    names = [f"fmx/{pattern.format(number)}.png" for number in numbers]
    assert files(cli(manifest("file", *names), flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names


@pytest.mark.parametrize(
    "numbers",
    [[1, 2, 4, 3, *range(5, 19)], [*range(11, 18), *range(21, 28), *range(31, 35)], range(103000, 103036, 2)],
    ids=["arranged by hand", "numbered by row", "times of day"],
)
def test_other_numberings_are_a_series(cli, numbers):
    names = [str(picture(f"{number}.png", number)) for number in numbers]
    assert files(cli(names, flags(tooth=None, view="fmx"), "--dry-run", "--json")) == names
