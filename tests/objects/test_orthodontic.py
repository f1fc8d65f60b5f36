"""The eight orthodontic photographs. The expected codes are those of CP-1570."""

from pathlib import Path

import numpy as np
import pydicom
import pytest

from progeny_publish import FactsError, build_dataset

from support.dicom import valid
from support.pictures import flags, noise, write_png
from support.programs import assert_valid, complaints
from support.settings import write_config

PHOTO = {"kind": "photo", "tooth": None, "pixel_spacing": None}
FACE, MOUTH, RIGHT, LEFT = ["774007", "89545001"], ["123851003"], "24028007", "7771000"
# The orientation, the region and the structure with their modifiers, and the view code.
STANDARD = {
    "right-profile": ("AF", ["774007", RIGHT, "89545001"], "399198007"),
    "face-at-rest": ("LF", FACE, "399033003"),
    "face-smiling": ("LF", FACE, "399033003"),
    "upper-occlusal-photo": ("LP", [*MOUTH, "39481002"], "260499007"),
    "lower-occlusal-photo": ("LA", [*MOUTH, "88176008"], "260499007"),
    "right-buccal": ("AF", [*MOUTH, "261063000", RIGHT], "399198007"),
    "frontal-teeth": ("LF", [*MOUTH, "74262004"], "399033003"),
    "left-buccal": ("PF", [*MOUTH, "261063000", LEFT], "399173006"),
}


def codes(dataset, *sequences):
    items = (item for keyword in sequences for item in dataset.get(keyword, ()))
    return [each.value for item in items for each in item.iterall() if each.keyword == "CodeValue"]


def described(photo):
    anatomy = codes(photo, "AnatomicRegionSequence", "PrimaryAnatomicStructureSequence")
    return "".join(photo.PatientOrientation), anatomy, *codes(photo, "ViewCodeSequence")


def colour_picture(path="a.png", seed=0):
    return write_png(path, noise(samples=3, seed=seed))


def test_the_series_gets_its_codes_its_order_and_its_mount(cli, pacs):
    for number in range(8):
        colour_picture(f"in/{number}.png", number)
    done = cli("in", flags(**PHOTO, view="orthodontic"), "--with-mount", "--to", pacs.to, "--json")
    *photos, mount = (pacs.dataset(line["sop_instance_uid"]) for line in done.lines)
    assert_valid(*pacs.files)
    assert complaints("dcentvfy", *pacs.files) == []
    assert list(map(described, photos)) == list(STANDARD.values())
    assert [photo.BodyPartExamined for photo in photos] == ["HEADNECK"] * 3 + ["MOUTH"] * 5
    assert [photo.InstanceNumber for photo in photos] == list(range(1, 9))
    assert {photo.ImageLaterality for photo in photos} == {"U"}
    contexts = [codes(photo, "AcquisitionContextSequence") for photo in photos]
    assert contexts == [[], [], ["130325", "225583004"], [], [], [], [], []]
    corners = {
        box.ReferencedImageSequence[0].ReferencedSOPInstanceUID: box.DisplayEnvironmentSpatialPosition[:2]
        for box in mount.StructuredDisplayImageBoxSequence
    }
    cells = [(round(3 * x), round(3 - 3 * y)) for x, y in (corners[photo.SOPInstanceUID] for photo in photos)]
    assert cells == [(0, 0), (1, 0), (2, 0), (0, 1), (2, 1), (0, 2), (1, 2), (2, 2)]


@pytest.mark.parametrize(("view", "expected"), STANDARD.items())
def test_a_view_is_read_again_from_our_own_file(build, view, expected):
    first = valid(build(colour_picture(), **PHOTO, view=view))
    Path("checked.dcm").rename("first.dcm")
    again = valid(build_dataset("first.dcm", {"physician": "Example^Eve"}))
    assert again.SOPInstanceUID != first.SOPInstanceUID
    assert (described(again), again.BodyPartExamined) == (expected, first.BodyPartExamined)
    assert again.AcquisitionContextSequence == first.AcquisitionContextSequence


def test_a_corrected_view_keeps_nothing_of_the_wrong_one(build):
    valid(build(colour_picture(), **PHOTO, view="face-smiling"))
    Path("checked.dcm").rename("first.dcm")
    corrected = valid(build_dataset("first.dcm", {"view": "frontal-teeth"}))
    assert (described(corrected), corrected.BodyPartExamined) == (STANDARD["frontal-teeth"], "MOUTH")
    assert list(corrected.AcquisitionContextSequence) == []


@pytest.mark.parametrize(
    ("view", "edits", "turned", "is_correction"),
    [
        ("upper-occlusal-photo", {"flip": "vertical"}, np.flipud, True),
        ("lower-occlusal-photo", {"flip": "horizontal"}, np.fliplr, True),
        ("lower-occlusal-photo", {"rotate": 180}, lambda pixels: np.rot90(pixels, 2), False),
        ("right-buccal", {"flip": "horizontal"}, np.fliplr, False),
    ],
)
def test_only_the_flip_of_an_occlusal_view_corrects_a_mirror(cli, view, edits, turned, is_correction):
    done = cli(colour_picture(), flags(**PHOTO, view=view, **edits), "--output", "out")
    photo = valid(pydicom.dcmread(*Path("out").iterdir()))
    assert described(photo) == STANDARD[view] + ("787610003",) * is_correction
    assert (photo.pixel_array == turned(noise(samples=3))).all()
    assert ("correction of a mirror" in done.err) == is_correction
    assert ("shows a mirror image" in done.err) == (view == "right-buccal")


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"view": "face-smiling", "kind": "xray"}, "for --kind photo"),
        ({"view": "frontal"}, "frontal-teeth"),
        ({"view": "face-at-rest", "tooth": "41"}, "no particular teeth"),
        ({"view": "right-buccal", "tooth": "36"}, "contradict"),
        ({"view": "left-buccal", "side": "right"}, "contradict"),
    ],
)
def test_a_contradiction_is_refused(build, facts, words):
    with pytest.raises(FactsError, match=words):
        build(colour_picture(), **{**PHOTO, **facts})


def test_a_clinics_own_series_of_that_name_still_counts(cli):
    write_config('<Station><Series Name="orthodontic" Views="right-bitewing, left-bitewing"/></Station>')
    files = [colour_picture(f"{number}.png", number) for number in (1, 2)]
    assert cli(files, flags(**PHOTO, view="orthodontic"), "--output", "out").code == 0
    comments = {pydicom.dcmread(file).ImageComments for file in Path("out").iterdir()}
    assert comments == {"right-bitewing", "left-bitewing"}
