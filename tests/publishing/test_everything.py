"""Documents, models, and the captures that `--everything` makes of pictures that lack their facts."""

import csv
import json
import random
from pathlib import Path

import pydicom
import pytest

from progeny_publish import build_dataset, publish
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Source
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.hot_folder.watcher import HotFolder
from progeny_publish.publishing.settings import Settings

from support import servers
from support.archives import store, use
from support.dicom import foreign
from support.documents import pdf, stl
from support.pictures import flags, noise, picture, write_png
from support.programs import assert_valid, call, complaints
from support.settings import write_config

FACTS = {"patient-id": "T1", "patient-name": "Phantom^Demo", "taken": "2015-04-03 10:30"}
WHO = [word for name, value in FACTS.items() for word in (f"--{name}", value)]


def written(cli, *arguments):
    """The files that the command writes, by their modality."""
    done = cli(*arguments, "--output", "out")
    assert done.code == 0, done.err
    return {pydicom.dcmread(file).Modality: file for file in Path("out").iterdir()}


def statuses(done):
    return [line["status"] for line in done.lines]


def mixed_folder():
    pdf("in/referral.pdf"), stl("in/scans/upper.stl"), picture("in/a.png")
    Path("in/notes.txt").write_text("solid advice")
    return "in"


@pytest.mark.parametrize("words", ["odd", "even"])
def test_dcmtk_gives_a_documents_bytes_back(cli, pacs, words):
    assert cli(pdf("Überweisung 山田.pdf", words), WHO, "--to", pacs.to).code == 0
    (file,) = pacs.files
    assert_valid(file)
    call("dcm2pdf", file, "back.pdf")
    assert Path("back.pdf").read_bytes() == Path("Überweisung 山田.pdf").read_bytes()
    dataset = pydicom.dcmread(file)
    assert (dataset.SOPClassUID.name, dataset.Modality) == ("Encapsulated PDF Storage", "DOC")
    assert (dataset.DocumentTitle, dataset.BurnedInAnnotation) == ("Überweisung 山田", "YES")
    assert dataset.EncapsulatedDocumentLength == Path("back.pdf").stat().st_size


def test_a_model_holds_what_dcmtk_would_wrap(cli):
    file = written(cli, stl(header=b"solid upper\n facet "), WHO, "--kind", "model")["M3D"]
    assert_valid(file)
    call("stl2dcm", stl(), "theirs.dcm")
    ours, theirs = pydicom.dcmread(file), pydicom.dcmread("theirs.dcm")
    for keyword in ("SOPClassUID", "Modality", "MIMETypeOfEncapsulatedDocument"):
        assert ours[keyword] == theirs[keyword]
    assert ours.EncapsulatedDocument[80:] == theirs.EncapsulatedDocument[80:]
    assert ours.MeasurementUnitsCodeSequence[0].CodeValue == "mm"


def test_any_model_arrives_whole_in_a_frame_of_its_own():
    chance, seen = random.Random(1), []
    for seed in range(20):
        file = stl(
            chance.choice(["a.stl", "B.STL", "scan"]), chance.randint(1, 300), seed, chance.randbytes(80)
        )
        seen.append(build_dataset(file, FACTS))
        assert seen[-1].EncapsulatedDocument == file.read_bytes()
    for keyword in ("SOPInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        assert len({dataset[keyword].value for dataset in seen}) == 20
    assert len({dataset.StudyInstanceUID for dataset in seen}) == 1


def test_a_uid_follows_the_bytes_and_not_the_name():
    first, renamed, other = (
        build_dataset(file, FACTS).SOPInstanceUID for file in (pdf(), pdf("copy"), pdf("b.pdf", "Other"))
    )
    assert first == renamed != other


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.pdf", lambda: pdf().read_bytes()[:-20], "cut short"),
        ("a.pdf", lambda: pdf().read_bytes()[:300] + bytes(300), "cut short"),
        ("a.pdf", lambda: b"<html>Please log in</html>", "is not one"),
        ("a.pdf", lambda: b"", "empty"),
        ("a.stl", lambda: stl().read_bytes()[:-1], "cut short"),
        ("a.stl", lambda: stl().read_bytes()[:84] + bytes(200), "blank"),
        ("a.stl", lambda: stl(triangles=0, header=b"x").read_bytes(), "missing"),
        ("a.stl", lambda: b"solid a\n facet normal 0 0 1\n endfacet\nendsolid a\n", "export it as binary"),
    ],
)
def test_a_damaged_file_fails_with_its_cause(cli, name, content, words):
    Path("in").mkdir()
    Path("in", name).write_bytes(content())
    done = cli("in", WHO, "--everything", "--output", "out", "--json")
    assert (done.code, done.line["status"]) == (1, "failed")
    assert words in done.line["message"]


@pytest.mark.parametrize(
    ("make", "more"),
    [
        (pdf, ["--kind", "photo"]),
        (stl, ["--kind", "document"]),
        (pdf, ["--crop", "1,1,5,5"]),
        (stl, ["--with-source"]),
    ],
)
def test_a_file_that_was_taken_for_a_picture_fails(cli, make, more):
    done = cli(make(), WHO, more, "--output", "out", "--json")
    assert (done.code, done.line["status"], list(Path().glob("out/*"))) == (1, "failed", [])
    assert f"goes whole; send it without {more[0]}" in done.line["message"]


def test_a_pdf_among_named_photos_stops_none_of_them(cli):
    done = cli(picture(), pdf(), WHO, "--kind", "photo", "--output", "out", "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (1, ["written", "failed"])


def test_a_picture_is_no_document(cli):
    done = cli(picture(), WHO, "--kind", "document", "--output", "out")
    assert (done.code, "the file is a picture" in done.err) == (2, True)


@pytest.mark.parametrize("path", ["in", "in/**/*.*"])
def test_a_folder_gives_documents_only_on_request(cli, path):
    mixed_folder()
    pdf("in/misnamed.jpg", "Another")

    def names(*more):
        done = cli(path, flags(), *more, "--dry-run", "--json")
        assert done.code == 0
        return {Path(line["file"]).name for line in done.lines}

    assert names() == {"a.png"}
    assert names("--kind", "document") == {"referral.pdf", "misnamed.jpg"}
    assert names("--kind", "model") == {"upper.stl"}
    everything = {"a.png", "referral.pdf", "misnamed.jpg", "upper.stl"}
    assert names("--everything", "--kind", "photo", "--rotate", "90") == everything
    assert "--everything" in cli(path, flags(), "--dry-run").err


def test_a_series_and_its_mount_leave_documents_out(cli):
    for seed in range(4):
        picture(f"in/{seed + 1}.png", seed)
    pdf("in/0.pdf")
    files = written(cli, "in", flags(tooth=None, view="bitewings", everything=True, with_mount=True))
    assert set(files) == {"IO", "DOC", "PR"}
    assert len(pydicom.dcmread(files["PR"]).StructuredDisplayImageBoxSequence) == 4


def test_resuming_verifying_and_the_guard(cli, archive):
    command = [mixed_folder(), *WHO, "--everything", "--json"]
    assert statuses(cli(command, "--verify")) == ["missing"] * 3
    assert statuses(cli(command)) == ["stored"] * 3
    assert statuses(cli(command, "--resume")) == ["skipped"] * 3
    assert statuses(cli(command, "--verify")) == ["verified"] * 3
    assert statuses(cli(command, "--verify-pixels")) == ["verified"] * 3
    refused = cli("in", "--patient-id", "T2", "--everything", "--json")
    assert ["another patient" in line["message"] for line in refused.lines] == [True] * 3


def test_one_document_for_two_patients_stops_the_batch(cli):
    pdf("in/1/a.pdf"), pdf("in/2/b.pdf")
    done = cli("in", "--pattern", "{patient-id}/*", "--everything", "--dry-run")
    assert (done.code, "listed for patient" in done.err) == (2, True)


def test_verifying_notices_other_bytes(cli, tmp_path):
    dataset = build_dataset(pdf(), FACTS)
    dataset.EncapsulatedDocument = dataset.EncapsulatedDocument.replace(b"referral", b"reversal")
    dataset.save_as("changed.dcm", enforce_file_format=True)
    with servers.queryable_orthanc(tmp_path / "archive") as orthanc:
        use(orthanc)
        store(orthanc, "changed.dcm")
        assert statuses(cli("referral.pdf", WHO, "--verify-pixels", "--json")) == ["different"]


def test_a_medium_lists_them_and_its_page_links_them(cli):
    pdf("in/<b>&.pdf", "Another")
    assert cli(mixed_folder(), WHO, "--everything", "--media", "stick").code == 0
    assert complaints("dciodvfy", "stick/DICOMDIR") == []
    records = pydicom.dcmread("stick/DICOMDIR").DirectoryRecordSequence
    listed = [each.DocumentTitle for each in records if each.DirectoryRecordType == "ENCAP DOC"]
    assert sorted(listed) == ["<b>&", "referral", "upper"]
    page, views = Path("stick/index.html").read_text(), list(Path("stick/VIEWS").iterdir())
    assert ("&lt;b&gt;&amp;.pdf" in page, "<b>" in page) == (True, False)
    assert all(f'href="VIEWS/{view.name}"' in page for view in views)
    originals = {Path(name).read_bytes() for name in ("in/referral.pdf", "in/scans/upper.stl")}
    assert originals < {view.read_bytes() for view in views}


def test_a_preview_and_a_written_manifest_keep_every_file(cli):
    command = [mixed_folder(), *WHO, "--everything", "--json"]
    drawn = cli(command, "--preview", "preview.png")
    assert "3 pictures drawn" in drawn.err
    assert cli(command, "--write-manifest", "list.csv").code == 0
    with Path("list.csv").open(encoding="utf-8-sig") as stream:
        assert [row["faults"] for row in csv.DictReader(stream)] == [""] * 3
    listed = cli("--manifest", "list.csv", "--dry-run", "--json")
    uids = [[line["sop_instance_uid"] for line in done.lines] for done in (drawn, listed)]
    assert uids[0] == uids[1]


def test_python_takes_everything():
    outcomes = publish(mixed_folder(), FACTS, everything=True, output="out")
    assert [outcome.status for outcome in outcomes] == ["written"] * 3


@pytest.mark.parametrize(("more", "stored"), [({}, 0), ({"everything": "true"}, 2)])
def test_a_hot_folder_takes_them_on_request_once_they_are_whole(pacs, more, stored):
    whole = pdf("in/a.pdf").read_bytes()
    Path("in/a.pdf").write_bytes(whole[:200])
    stl("in/b.stl", triangles=1)
    settings = Settings(Config(), Send(), pacs.to)
    folder = HotFolder(Path("in"), Source("--", FACTS | more), settings, print, settle=3, give_up=60)
    for now in range(20):
        if now == 10:
            Path("in/a.pdf").write_bytes(whole)
        list(folder.look(lambda now=now: now))
    assert (len(pacs.files), len(list(Path("in").glob("sent/*")))) == (stored, stored)


SIZED = '<Sensor PixelSpacing="0.02" Width="13" Height="9"/>'
PANORAMIC = '<Sensor Kind="panoramic" Width="13" Height="9"/>'


@pytest.mark.parametrize(
    ("sensor", "facts", "modality", "spacing"),
    [
        ("", {}, "OT", None),
        ("", {"tooth": "46"}, "OT", None),
        ("", {"pixel-spacing": "0.03"}, "OT", [0.03, 0.03]),
        ("", {"view": "left-bitewing", "with-source": True}, "IO", None),
        ("", {"kind": "panoramic"}, "PX", None),
        ("", {"view": "lateral-facing-left"}, "DX", None),
        ("", {"kind": "cephalometric", "pixel-spacing": "0.1"}, "DX", [0.1, 0.1]),
        (SIZED, {}, "IO", [0.02, 0.02]),
        (SIZED.replace("13", "14"), {}, "OT", None),
        ('<Sensor PixelSpacing="0.02"/>', {}, "OT", [0.02, 0.02]),
        (PANORAMIC, {}, "PX", None),
    ],
)
def test_a_capture_claims_only_what_is_stated(cli, sensor, facts, modality, spacing):
    write_config(sensor)
    assert cli(picture("IMG 1.png", **facts), WHO, "--dry-run").code == 2
    (file,) = written(cli, "IMG 1.png", WHO, "--everything").values()
    assert_valid(file)
    dataset = pydicom.dcmread(file)
    assert dataset.SOPClassUID.name == "Secondary Capture Image Storage"
    assert (dataset.Modality, dataset.get("PixelSpacing")) == (modality, spacing)
    assert dataset.ImageComments.endswith("File name: IMG 1.png")
    assert (dataset.pixel_array == noise()).all()


def test_a_photo_does_not_get_the_scale_of_the_only_sensor():
    write_config('<Sensor PixelSpacing="0.02"/>')
    dataset = build_dataset(write_png("a.png", noise(samples=3)), FACTS | {"everything": True})
    assert ("PixelSpacing" in dataset, dataset.PhotometricInterpretation) == (False, "RGB")


def test_a_dicom_file_keeps_its_modality_and_each_modality_has_a_series():
    datasets = [
        build_dataset(foreign(Modality=modality), {"everything": True}) for modality in ("CR", "IO", None)
    ]
    assert [dataset.Modality for dataset in datasets] == ["CR", "IO", "OT"]
    assert len({dataset.SeriesInstanceUID for dataset in datasets}) == 3


def test_everything_changes_no_picture_that_has_its_facts_and_hides_no_other_fault(cli, build):
    assert build(picture(), everything=True) == build("a.png")
    assert "--everything" in cli("a.png", WHO, "--dry-run").err
    Path("a.json").write_text(json.dumps({"tooth": "99"}))
    assert cli("a.png", WHO, "--everything", "--dry-run").code == 2
    assert cli(picture("b.png"), "--everything", "--dry-run").code == 2
