"""`--with-overview`: a visit as one picture, judged by what Orthanc draws of it."""

import io
import json
import os
import random
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image, ImageDraw

from progeny_publish import publish
from progeny_publish.pictures.render import preview

from support import servers
from support.archives import use
from support.dicom import sensor_file
from support.peer import Peer, storing
from support.pictures import FACTS, flags, write_png
from support.programs import assert_valid, complaints

SHADES = {"upper-right-molar": 61, "upper-left-molar": 101, "lower-right-molar": 141, "lower-left-molar": 181}
FILES = [f"in/{view}.png" for view in SHADES]
OPTIONS = [*flags(tooth=None, pixel_spacing=0.1, patient_name="Phantom, Jane"), "--with-overview", "--json"]
MARK_COLOUR = (0x38, 0xE0, 0xFF)


@pytest.fixture(autouse=True)
def visit(isolated):
    """Each picture is one shade of grey with a white top left corner. The first has a line of 25 mm."""
    for file, (view, shade) in zip(FILES, SHADES.items(), strict=True):
        values = np.full((200, 300), shade, "u1")
        values[:20, :20], values[-1, -1] = 255, 0
        write_png(file, values).with_suffix(".json").write_text(json.dumps({"view": view}))
    mark([[50, 40], [250, 190]])


@pytest.fixture
def honouring(tmp_path):
    with servers.honouring_orthanc(tmp_path / "archive") as running:
        use(running)
        yield running


def mark(points):
    Path("marks.json").write_text(json.dumps({"marks": [{"id": "root", "shape": "LINE", "points": points}]}))
    sidecar = {"view": "upper-right-molar", "marks": "../marks.json"}
    Path(FILES[0]).with_suffix(".json").write_text(json.dumps(sidecar))


def overviews_in(orthanc):
    return {tags["SOPInstanceUID"]: tags for tags in orthanc.tags() if tags["Modality"] == "OT"}


def rendered_by(orthanc, uid):
    (instance,) = (
        each["ID"]
        for each in orthanc.ask("/instances?expand")
        if each["MainDicomTags"]["SOPInstanceUID"] == uid
    )
    image = Image.open(io.BytesIO(orthanc.bytes_of(f"/instances/{instance}/rendered")))
    if folder := os.environ.get("REVIEW_SCREENSHOTS"):
        image.save(Path(folder, "overview.png"))
    return np.asarray(image)


def extent(pixels, colour):
    """Left, top, right and bottom of the area in this colour, without the stray pixels of lettering."""
    found = (pixels == colour).all(axis=2)
    columns, rows = (np.flatnonzero(found.sum(axis) > 100) for axis in (0, 1))
    return columns[0], rows[0], columns[-1] + 1, rows[-1] + 1


def statuses(result):
    return [line["status"] for line in result.lines]


def uid_of_last(result):
    return result.lines[-1]["sop_instance_uid"]


def withdraw(cli, *what):
    return cli("withdraw", *what, "--reason", "quality", "--no-input", "--json")


def test_orthanc_shows_each_picture_in_its_place_with_its_mark(cli, orthanc, monkeypatch):
    written, write = [], ImageDraw.ImageDraw.text
    monkeypatch.setattr(
        ImageDraw.ImageDraw, "text", lambda *given, **more: (written.append(given[2]), write(*given, **more))
    )
    done = cli("in", OPTIONS)
    pixels = rendered_by(orthanc, uid_of_last(done))
    height, width, _ = pixels.shape
    for view, shade in SHADES.items():
        left, top, right, bottom = extent(pixels, shade)
        assert (right - left, bottom - top) == (600, 400)
        assert (right < width / 2, top < height / 2) == ("right" in view, "upper" in view)
        assert pixels[top + 5, left + 5].tolist() == [255] * 3
    left, top, *_ = extent(pixels, SHADES["upper-right-molar"])
    assert tuple(pixels[top + 2 * 115, left + 2 * 150]) == MARK_COLOUR
    assert {"root: 25.0 mm", "PATIENT'S RIGHT", "PATIENT'S LEFT", *SHADES} <= set(written)
    assert [words for words in written if words.endswith(" mm") or ".png" in words] == ["root: 25.0 mm"]
    assert "Phantom, Jane  ID T1   taken 2015-04-03" in written


def test_it_is_valid_names_its_sources_and_claims_no_scale(cli):
    Image.new("RGB", (60, 90), "pink").save("in/face.jpg")
    Path("in/face.json").write_text('{"view": "face-smiling"}')
    done = cli("in", OPTIONS, "--with-mount", "--output", "out")
    files = list(Path("out").iterdir())
    assert complaints("dcentvfy", *files) == []
    file = Path("out", f"{uid_of_last(done)}.dcm")
    assert_valid(file)
    overview = pydicom.dcmread(file)
    others = [pydicom.dcmread(each) for each in files if each != file]
    assert overview.SOPClassUID == pydicom.uid.SecondaryCaptureImageStorage
    assert (overview.ImageType[:2], overview.ConversionType) == (["DERIVED", "SECONDARY"], "WSD")
    assert overview.SeriesInstanceUID not in {each.SeriesInstanceUID for each in others}
    assert {each.StudyInstanceUID for each in others} == {overview.StudyInstanceUID}
    assert {
        (
            each.ReferencedSOPClassUID,
            each.ReferencedSOPInstanceUID,
            each.PurposeOfReferenceCodeSequence[0].CodeValue,
        )
        for each in overview.SourceImageSequence
    } == {(each.SOPClassUID, each.SOPInstanceUID, "121329") for each in others if "PixelData" in each}
    assert [each for each in overview.iterall() if "Spacing" in each.keyword] == []
    assert (overview.BurnedInAnnotation, overview.RecognizableVisualFeatures) == ("YES", "YES")
    assert overview.LossyImageCompression == "01"


def test_its_uid_follows_what_it_shows_and_not_the_order_of_the_files(cli):
    chance = random.Random(1)
    (uid,) = {uid_of_last(cli(chance.sample(FILES, 4), OPTIONS, "--dry-run")) for _ in range(4)}
    fewer = uid_of_last(cli(FILES[:3], OPTIONS, "--dry-run"))
    mark([[50, 40], [250, 180]])
    assert len({uid, fewer, uid_of_last(cli(FILES, OPTIONS, "--dry-run"))}) == 3


def test_resuming_draws_nothing_and_verifying_finds_it(cli, orthanc, monkeypatch):
    cli("in", OPTIONS[:-2])
    assert statuses(cli("in", OPTIONS, "--verify")) == ["verified"] * 5 + ["missing"]
    assert statuses(cli("in", OPTIONS, "--resume")) == ["skipped"] * 5 + ["stored"]
    assert "with the same pixels" in cli("in", OPTIONS, "--verify-pixels").lines[-1]["message"]

    monkeypatch.setattr(preview, "_font", lambda size: preview.ImageFont.load_default(size))
    elsewhere = cli("in", OPTIONS, "--verify-pixels")
    assert (elsewhere.code, "same pixels" in elsewhere.lines[-1]["message"]) == (0, False)
    assert "its pixels are not confirmed" in elsewhere.lines[-1]["notes"][0]
    monkeypatch.setattr(preview, "panel", None)
    assert statuses(cli("in", OPTIONS, "--resume")) == ["skipped"] * 6
    assert len(overviews_in(orthanc)) == 1


@pytest.mark.parametrize("file", [FILES[0], FILES[3]])
def test_it_is_withdrawn_with_any_source_and_made_anew_without_it(cli, honouring, file):
    first = uid_of_last(cli(FILES, OPTIONS))
    withdrawn = withdraw(cli, file)
    assert (withdrawn.code, uid_of_last(withdrawn), overviews_in(honouring)) == (0, first, {})
    assert len([tags for tags in honouring.tags() if tags["Modality"] == "IO"]) == 3

    again = cli(FILES, OPTIONS, "--resume")
    assert (again.code, statuses(again)[-1]) == (0, "stored")
    assert "leaves out 1 picture" in again.lines[-1]["notes"][0]
    pixels = rendered_by(honouring, uid_of_last(again))
    shown = [(pixels == shade).all(axis=2).sum() > 100_000 for shade in SHADES.values()]
    assert shown == [each != file for each in FILES]
    verified = cli(FILES, OPTIONS, "--verify")
    assert (uid_of_last(verified), statuses(verified)[-1]) == (uid_of_last(again), "verified")


def test_it_is_withdrawn_with_its_marks_which_are_not_drawn_again(cli, honouring):
    withdraw(cli, "--uid", cli(FILES, OPTIONS).lines[1]["sop_instance_uid"])
    assert overviews_in(honouring) == {}
    pixels = rendered_by(honouring, uid_of_last(cli(FILES, OPTIONS, "--resume")))
    assert not (pixels == MARK_COLOUR).all(axis=2).any()


def test_a_visit_in_two_runs_is_warned_of_and_can_be_made_whole(cli, honouring):
    first, second = cli(FILES[:3], OPTIONS), cli(FILES[3], OPTIONS)
    assert first.lines[-1]["notes"] == []
    lacks, keeps = second.lines[-1]["notes"]
    assert "lacks 3 pictures" in lacks
    assert f"withdraw --uid {uid_of_last(first)}" in keeps
    whole = cli(FILES, OPTIONS, "--resume")
    assert len(whole.lines[-1]["notes"]) == 2
    assert len(withdraw(cli, "--uid", uid_of_last(first), "--uid", uid_of_last(second)).lines) == 2
    (tags,) = overviews_in(honouring).values()
    assert (tags["SeriesDescription"], len(honouring.tags())) == ("Overview of 4 pictures", 7)


def test_it_waits_for_a_source_that_the_pacs_refused(cli):
    with Peer(storing(), storing(0xA700), storing(), storing()) as peer:
        failed = cli(FILES[1:3], OPTIONS, "--to", peer.to)
        assert (statuses(failed), uid_of_last(failed)) == (["stored", "failed", "failed"], None)
        assert "would lack 1 picture" in failed.lines[-1]["message"]
        assert statuses(cli(FILES[1:3], OPTIONS, "--to", peer.to, "--resume")) == [
            "skipped",
            "stored",
            "stored",
        ]


def test_it_waits_for_a_source_that_cannot_be_decoded(cli, pacs):
    Path(FILES[2]).write_bytes(Path(FILES[2]).read_bytes()[:-100])
    assert statuses(cli(FILES[1:], OPTIONS, "--to", pacs.to)) == ["stored", "failed", "stored", "failed"]
    assert len(pacs.files) == 2


def test_a_medium_lists_it_and_it_is_not_published_from_there_as_a_picture(cli):
    uid = uid_of_last(cli("in", OPTIONS, "--media", "disc"))
    records = pydicom.dcmread("disc/DICOMDIR").DirectoryRecordSequence
    (record,) = (each for each in records if each.get("ReferencedSOPInstanceUIDInFile") == uid)
    assert record.DirectoryRecordType == "IMAGE"
    assert_valid("disc/DICOMDIR", Path("disc", *record.ReferencedFileID))
    for source in ("disc", "disc/DICOMDIR"):
        assert len(cli(source, "--dry-run", "--json").lines) == 4


def test_python_gives_each_patient_an_overview(pacs):
    files = [
        sensor_file(1),
        sensor_file(2, PatientID="9", StudyInstanceUID="1.2.9", SeriesInstanceUID="1.2.8"),
    ]
    outcomes = publish(files, to=pacs.to, with_overview=True)
    assert [outcome.role for outcome in outcomes] == ["", "", "overview", "overview"]
    overviews = [pacs.dataset(outcome.sop_instance_uid) for outcome in outcomes[2:]]
    assert [
        (
            each.PatientID,
            each.StudyInstanceUID,
            *(item.ReferencedSOPInstanceUID for item in each.SourceImageSequence),
        )
        for each in overviews
    ] == [("000123", "1.2.3.6", "1.2.3.4.1"), ("9", "1.2.9", "1.2.3.4.2")]
    assert_valid(*pacs.files)


@pytest.mark.parametrize(("count", "status"), [(25, "written"), (100, "failed")])
def test_a_large_visit_is_drawn_smaller_or_refused(count, status):
    files = [write_png(f"many/{number}.png", np.full((4, 8), number, "u1")) for number in range(count)]
    facts = {**FACTS, "tooth": None, "kind": "panoramic"}
    *images, overview = publish(files, facts, output="out", with_overview=True)
    assert (all(image.ok for image in images), overview.status) == (True, status)
    assert overview.ok or "too many for one overview" in overview.message
