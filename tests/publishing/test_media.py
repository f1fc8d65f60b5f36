"""`--media`: what other programs make of a medium, and that it is whole or absent."""

import errno
import json
import os
import random
import re
import resource
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import lxml.html
import numpy as np
import pydicom
import pytest
from PIL import Image, ImageCms
from pydicom import uid
from pydicom.fileset import FileSet

from progeny_publish import InputError, publish

from support.dicom import foreign
from support.manifests import HEADER, manifest
from support.pictures import FACTS, flags, noise, picture, write_png
from support.programs import COMMAND, assert_valid, call, complaints

BOTH_FORMS = pytest.mark.parametrize("target", ["disc", "disc.zip"])
EVERY_FORM = pytest.mark.parametrize("target", ["disc", "disc.zip", "stick"])
PATIENT = flags(tooth=None)
# FileSet leaves its staging folder to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:Implicitly cleaning up")


def unpacked(target):
    if not target.endswith(".zip"):
        return Path(target)
    with zipfile.ZipFile(target) as archive:
        archive.extractall("unpacked")
    return Path("unpacked")


def tree():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def records(root="disc", record_type=None):
    found = pydicom.dcmread(Path(root, "DICOMDIR")).DirectoryRecordSequence
    return [record for record in found if record_type in (None, record.DirectoryRecordType)]


def assert_sound(root):
    """pydicom and dcmtk follow the offsets to every file, and find each beneath its own records."""
    files = sorted(Path(root, "DICOM").iterdir())
    assert_valid(Path(root, "DICOMDIR"))
    assert complaints("dcentvfy", Path(root, "DICOMDIR"), *files) == []
    listed = list(FileSet(Path(root, "DICOMDIR")))
    assert sorted(Path(instance.path) for instance in listed) == [file.resolve() for file in files]
    for instance in listed:
        dataset = instance.load()
        assert all(re.fullmatch("[A-Z0-9_]{1,8}", part) for part in instance.ReferencedFileID)
        assert dataset.file_meta.TransferSyntaxUID == instance.TransferSyntaxUID == uid.ExplicitVRLittleEndian
        for keyword in (
            "PatientID",
            "StudyInstanceUID",
            "SeriesInstanceUID",
            "SOPInstanceUID",
            "SOPClassUID",
        ):
            assert instance[keyword].value == dataset[keyword].value

    # To add a file, dcmtk reads the whole tree and writes it anew.
    copy = shutil.copytree(root, "extended")
    more = {"PatientID": "MORE", "StudyID": "1", "SeriesNumber": 1, "InstanceNumber": 1, "Modality": "DX"}
    foreign("extended/MORE", SOPInstanceUID="1.2.9", StudyInstanceUID="1.2.8", ImageType="DERIVED", **more)
    call("dcmconv", "extended/MORE", "extended/MORE")
    call("dcmmkdir", "--append", "--input-directory", copy, "--output-file", "extended/DICOMDIR", "MORE")
    assert len(FileSet("extended/DICOMDIR")) == len(files) + 1
    shutil.rmtree(copy)


def page(root="disc"):
    return lxml.html.parse(Path(root, "index.html")).getroot()


def captions(root="disc"):
    return [[line.text for line in caption] for caption in page(root).iter("figcaption")]


def views(root="disc"):
    return [Path(root, image.get("src")) for image in page(root).iter("img")]


def pixels_of(file):
    with Image.open(file) as image:
        return np.asarray(image).astype(int)


def visit():
    """One of each object that a picture can become, but for the mount."""
    Path("marks.json").write_text(
        json.dumps({"marks": [{"id": "apex", "shape": "POINT", "points": [[2, 3]]}]})
    )
    picture("in/1.png", 1, tooth="46", marks="../marks.json", with_source=True)
    picture("in/2.png", 2, view="left-molar-bitewing")
    picture("in/3.png", 3, kind="photo")
    picture("in/4.png", 4, kind="capture")
    return ["in", *PATIENT, "--patient-name", "Phantom^Demo"]


def two_pictures(target):
    if target == "stick":
        Path("stick/System Volume Information").mkdir(parents=True)
    return [picture("a.png", 1, tooth="46"), picture("b.png", 2, tooth="36"), *PATIENT, "--media", target]


def own_xray(build, name, seed=0, **changes):
    """A file that goes as it is."""
    dataset = build(picture(seed=seed))
    dataset.update(changes)
    dataset.save_as(name, enforce_file_format=True)
    return name


@BOTH_FORMS
def test_a_visit_makes_a_medium_that_other_programs_read(cli, target):
    done = cli(visit(), "--media", target, "--json")
    assert (done.code, {line["status"] for line in done.lines}) == (0, {"written"})
    root = unpacked(target)
    assert sorted(child.name for child in root.iterdir()) == ["DICOM", "DICOMDIR", "VIEWS", "index.html"]
    assert_sound(root)
    assert_valid(*(root / "DICOM").iterdir())
    leaves = [record for record in records(root) if "ReferencedFileID" in record]
    assert sorted(record.DirectoryRecordType for record in leaves) == ["FIDUCIAL", *["IMAGE"] * 5]
    assert {record.ReferencedSOPInstanceUIDInFile for record in leaves} == {
        line["sop_instance_uid"] for line in done.lines
    }
    assert sorted(views(root)) == sorted((root / "VIEWS").iterdir())
    assert len(views(root)) == 4
    assert not list(Path().glob(".*"))


def test_a_whole_visit_is_listed_with_its_mount(cli):
    arguments = visit()
    picture("in/5.png", 5, kind="panoramic", with_source=True)
    picture("in/6.png", 6, kind="cephalometric", view="lateral-facing-left")
    assert cli(arguments, "--with-mount", "--media", "disc").code == 0
    assert_sound("disc")
    (record,) = records(record_type="PRESENTATION")
    listed = {
        (series.SeriesInstanceUID, image.ReferencedSOPInstanceUID)
        for series in record.ReferencedSeriesSequence
        for image in series.ReferencedImageSequence
    }
    shown = [pydicom.dcmread(Path("disc/DICOM", view.stem)) for view in views()]
    assert listed == {(image.SeriesInstanceUID, image.SOPInstanceUID) for image in shown}
    assert [image.Modality for image in shown] == ["IO", "IO", "PX", "DX", "XC", "IO"]
    assert "The patient's right is on the left." in captions()[2]
    assert "The patient faces left." in captions()[3]


def test_the_files_are_those_that_output_writes(cli):
    arguments = visit()
    assert cli(arguments, "--media", "new/disc").code == cli(arguments, "--output", "out").code == 0
    written, expected = (
        {file.read_bytes() for file in Path(at).iterdir()} for at in ("new/disc/DICOM", "out")
    )
    assert written == expected


@pytest.mark.parametrize("seed", range(3))
def test_any_batch_is_listed_beneath_its_patients_and_studies(cli, seed):
    chance = random.Random(seed)
    names = {"1": "Phantom^Demo", "2": "Phantöm^Zoë", "3": "模型^試験"}
    rows = [
        (picture(f"{n}.png", n), chance.choice("123"), chance.randint(1, 3), chance.choice(["xray", "photo"]))
        for n in range(14)
    ]
    lines = (f"{file},{who},46,0.03,{names[who]},2015-04-0{day},{kind}" for file, who, day, kind in rows)
    listed = manifest(f"{HEADER},patient-name,taken,kind", *lines)
    assert cli(listed, "--media", "disc", "--mix-patients").code == 0
    assert_sound("disc")
    patients = [(record.PatientID, record.PatientName) for record in records(record_type="PATIENT")]
    assert sorted(patients) == sorted({(row[1], names[row[1]]) for row in rows})
    assert len(records(record_type="STUDY")) == len({row[1:3] for row in rows})
    assert len(records(record_type="SERIES")) == len({row[1:] for row in rows})
    for article in page().iter("article"):
        shown = [Path("disc/DICOM", Path(image.get("src")).stem) for image in article.iter("img")]
        (patient,) = {pydicom.dcmread(file).PatientID for file in shown}
        assert article.find("h1").text_content() == names[patient].replace("^", ", ")


def test_a_file_that_lacks_keys_is_listed_validly_and_left_unchanged(cli, build):
    empty = dict.fromkeys(("StudyID", "StudyDate", "StudyTime", "SeriesNumber", "InstanceNumber"), "")
    file = own_xray(build, "in.dcm", SpecificCharacterSet="ISO_IR 144", PatientName="Фантом^Демо", **empty)
    done = cli(file, "--media", "disc")
    assert "goes as it is" in done.err
    assert_sound("disc")
    assert Path("disc/DICOM/00000001").read_bytes() == Path(file).read_bytes()
    patient, study, series, image = records()
    assert (patient.PatientName, study.StudyDate) == ("Фантом^Демо", "20150403")
    assert (series.SeriesNumber, image.InstanceNumber) == (1, 1)


@pytest.mark.filterwarnings("ignore:.*(VR|length)")
def test_a_source_with_faulty_keys_is_listed_validly_and_not_shown(cli):
    source = foreign(StudyID="longer than sixteen", StudyDate="20151345", Modality="dx")
    done = cli(source, "--tooth", "46", "--taken", "2015-04-03", "--with-source", "--media", "disc")
    assert done.code == 0, done.err
    assert_valid("disc/DICOMDIR")
    assert len(records(record_type="IMAGE")) == 2
    assert views() == [Path("disc/VIEWS/00000002.JPG")]


def test_an_object_that_comes_twice_is_on_the_medium_once(cli, build):
    shutil.copy(own_xray(build, "a.dcm"), "b.dcm")
    done = cli("a.dcm", "b.dcm", "--media", "disc", "--json")
    assert [line["message"] for line in done.lines] == ["written to disc as DICOM/00000001"] * 2
    assert_sound("disc")
    assert len(views()) == 1


@pytest.mark.parametrize("named", ["disc", "disc/DICOMDIR"])
def test_the_medium_is_published_again_with_the_same_uids(cli, pacs, named):
    first = cli(two_pictures("disc"), "--json")
    again = cli(named, "--to", pacs.to, "--json")
    assert again.code == 0
    assert [line["sop_instance_uid"] for line in again.lines] == [
        line["sop_instance_uid"] for line in first.lines
    ]


@pytest.mark.parametrize("named", ["disc", "disc/DICOMDIR"])
def test_marks_and_the_mount_do_not_stop_a_medium_from_being_published_again(cli, named):
    arguments = visit()
    picture("in/4.png", 4, kind="panoramic")
    assert cli(arguments, "--with-mount", "--media", "disc").code == 0
    again = cli(named, "--dry-run", "--json")
    assert (again.code, len(again.lines)) == (0, len(records(record_type="IMAGE")))


def test_a_view_is_never_taken_for_a_picture_even_with_a_colour_profile(cli):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.new("RGB", (30, 20), (200, 40, 90)).save("smile.png", icc_profile=profile)
    assert cli("smile.png", *flags(kind="photo"), "--media", "disc").code == 0
    (view,) = views()
    with Image.open(view) as image:
        assert image.info["icc_profile"] == profile
    assert np.abs(pixels_of(view) - (200, 40, 90)).max() <= 2
    assert "not a clinical picture" in cli(view, *flags(), "--dry-run").err
    assert len(cli("disc", "--dry-run", "--json").lines) == 1


def ramp():
    """Smooth, so that JPEG keeps it, and different under every turn and flip."""
    rows, columns = np.mgrid[:48, :64]
    return write_png("ramp.png", (50 * columns + 15 * rows).astype("u2"))


@pytest.mark.parametrize("edits", [{}, {"window": "1500,1200"}, {"rotate": 90, "invert": True}])
def test_a_view_is_what_dcmtk_shows(cli, edits):
    assert cli(ramp(), *flags(**edits), "--media", "disc").code == 0
    call("dcm2pnm", "--use-window", 1, "disc/DICOM/00000001", "expected.pgm")
    assert np.abs(pixels_of(*views()) - pixels_of("expected.pgm")).max() <= 4


def test_the_view_of_a_monochrome1_file_is_what_dcmtk_shows(cli, build):
    dataset = build(ramp(), window="1000,1500")
    dataset.update({"PhotometricInterpretation": "MONOCHROME1", "PresentationLUTShape": "INVERSE"})
    dataset.save_as("in.dcm", enforce_file_format=True)
    assert "goes as it is" in cli("in.dcm", "--media", "disc").err
    call("dcm2pnm", "--use-window", 1, "in.dcm", "expected.pgm")
    assert np.abs(pixels_of(*views()) - pixels_of("expected.pgm")).max() <= 4


def test_a_view_has_square_pixels(cli):
    assert cli(ramp(), *flags(pixel_spacing="0.04,0.02"), "--media", "disc").code == 0
    assert pixels_of(*views()).shape == (96, 64)


def test_the_page_hangs_pictures_as_a_mount_and_names_their_sides(cli):
    for seed, tooth in enumerate(["36", "16", "46", "26"]):
        picture(f"in/{seed}.png", seed, tooth=tooth)
    assert cli("in", *PATIENT, "--notation", "fdi", "--media", "disc").code == 0
    assert captions() == [
        ["FDI 16", "Patient's right, upper jaw", "3 April 2015"],
        ["FDI 26", "Patient's left, upper jaw", "3 April 2015"],
        ["FDI 46", "Patient's right, lower jaw", "3 April 2015"],
        ["FDI 36", "Patient's left, lower jaw", "3 April 2015"],
    ]
    assert [view.stem[-1] for view in views()] == ["2", "4", "3", "1"]
    assert [side.text for side in page().find_class("sides")[0]] == ["Patient's right", "Patient's left"]
    assert "not for diagnosis" in page().text_content()


def test_the_page_says_so_if_a_picture_is_mirrored(cli):
    assert cli(picture(), *flags(tooth="41,42", source_orientation="R,F"), "--media", "disc").code == 0
    assert "The patient's right is on the right." in captions()[0]


def test_names_stay_text_in_the_page(cli):
    name, identity, description = "<script>x</script>^&amp;", '"><img src=x>', "</p><a href=//b>"
    facts = flags(patient_name=name, patient_id=identity, study_description=description, accession="<b>")
    assert cli(picture(), *facts, "--media", "disc").code == 0
    document = page()
    for words in ("<script>x</script>, &amp;", identity, description, "<b>"):
        assert words in document.text_content()
    assert not document.xpath("//script | //b")
    assert {link for _, _, link, _ in document.iterlinks()} == {"VIEWS/00000001.JPG"}


@pytest.mark.parametrize("more", [[], ["--dry-run"]])
def test_patients_are_not_mixed_unasked(cli, more):
    listed = manifest(HEADER, f"{picture('a.png', 1)},1,46,0.03", f"{picture('b.png', 2)},2,46,0.03")
    before = tree()
    done = cli(listed, "--media", "disc", more)
    assert (done.code, tree()) == (2, before)
    assert "of 2 patients" in done.err
    assert "--mix-patients" in done.err


def test_two_patients_with_one_id_never_share_a_medium(cli):
    rows = (f"{picture(f'{n}.png', n)},1,46,0.03,{issuer}" for n, issuer in enumerate(["", "North", "South"]))
    done = cli(manifest(f"{HEADER},issuer", *rows), "--media", "disc", "--mix-patients")
    assert done.code == 2
    assert "one from 'North' and one from 'South'" in done.err


@pytest.mark.parametrize("more", [[], ["--dry-run"]])
@pytest.mark.parametrize(
    ("existing", "target", "words"),
    [
        ("disc.ZIP", "disc.ZIP", "disc.ZIP exists"),
        ("disc", "disc", "disc exists"),
        ("disc/letter.txt", "disc", "it holds letter.txt"),
        ("disc/.hidden", "disc", "it holds .hidden"),
        ("file", "file/below/disc", "file is not a folder"),
    ],
)
def test_nothing_is_overwritten(cli, existing, target, words, more):
    Path(existing).parent.mkdir(exist_ok=True)
    Path(existing).write_text("keep me")
    arguments, before = two_pictures(target), tree()
    done = cli(arguments, more)
    assert (done.code, tree()) == (2, before)
    assert words in done.err


def test_an_empty_folder_is_filled_and_stays_the_same_folder(cli):
    arguments = two_pictures("stick")
    before = Path("stick").stat().st_ino
    assert cli(arguments).code == 0
    assert Path("stick").stat().st_ino == before
    assert not list(Path("stick").glob(".*"))
    assert_sound("stick")


@EVERY_FORM
def test_a_dry_run_writes_nothing(cli, target):
    arguments, before = two_pictures(target), tree()
    done = cli(arguments, "--dry-run", "--json")
    assert (done.code, [line["status"] for line in done.lines], tree()) == (0, ["checked"] * 2, before)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--media", "disc", "--output", "out"], "--output only writes files, so it cannot go with --media"),
        (["--media", "disc", "--preview", "p.png"], "cannot go with --media"),
        (["--media", "disc", "--commit"], "--media only writes a medium, so it cannot go with --commit"),
        (["--media", ""], "--media is empty"),
        (["--mix-patients"], "only with --media"),
    ],
)
def test_options_that_contradict_are_refused(cli, more, words):
    done = cli(picture(), *flags(), more)
    assert (done.code, list(tree())) == (2, ["a.png"])
    assert words in done.err


def test_an_unreadable_picture_is_left_out(cli):
    arguments = two_pictures("disc")
    Path("a.png").write_bytes(Path("a.png").read_bytes()[:70])
    done = cli(arguments, "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (1, ["failed", "written"])
    assert_sound("disc")


@BOTH_FORMS
def test_no_medium_is_made_of_nothing(cli, target):
    picture().write_bytes(Path("a.png").read_bytes()[:70])
    before = tree()
    assert (cli("a.png", *flags(), "--media", target).code, tree()) == (1, before)


@EVERY_FORM
@pytest.mark.parametrize("full_at", ["a picture", "the page"])
def test_a_full_disk_leaves_nothing_and_reports_nothing_as_written(target, full_at):
    """A limit on the size of files makes writes fail as a full disk does."""
    arguments, limit = two_pictures(target), 100_000 if full_at == "a picture" else 3500
    if full_at == "a picture":
        write_png("b.png", noise(400, 400))
    before = tree()
    done = subprocess.run(
        [*COMMAND, *map(str, arguments), "--json"],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, [line["status"] for line in lines], tree()) == (1, ["failed"] * 2, before)
    assert all("File too large; no medium was made" in line["message"] for line in lines)
    assert "Traceback" not in done.stderr


def during_the_last_view(monkeypatch, action):
    from progeny_publish.publishing.actions import medium

    draw, calls = medium.jpeg_view, []

    def hooked(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            action()
        return draw(*arguments)

    monkeypatch.setattr(medium, "jpeg_view", hooked)


@EVERY_FORM
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_leaves_nothing(cli, monkeypatch, target, presses):
    during_the_last_view(monkeypatch, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(presses)])
    arguments, before = two_pictures(target), tree()
    done = cli(arguments, "--json")
    assert (done.code, tree()) == (130, before)
    assert [line["status"] for line in done.lines] == (["failed"] * 2 if presses == 1 else [])


@EVERY_FORM
def test_what_appears_meanwhile_is_not_overwritten(cli, monkeypatch, target):
    rival = Path("stick/index.html" if target == "stick" else target)
    during_the_last_view(monkeypatch, lambda: rival.write_text("keep me"))
    arguments, before = two_pictures(target), tree()
    done = cli(arguments, "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (1, ["failed"] * 2)
    assert tree() == {**before, str(rival): b"keep me"}


@EVERY_FORM
def test_a_file_system_without_links_takes_a_medium(cli, monkeypatch, target):
    def as_on_fat(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", as_on_fat)
    assert cli(two_pictures(target)).code == 0
    assert len(records(unpacked(target), "IMAGE")) == 2


KILLED_BEFORE_THE_PAGE = """
import os, signal
from progeny_publish.cli.main import main
from progeny_publish.publishing.actions import medium
medium.page = lambda figures: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@EVERY_FORM
def test_a_kill_leaves_no_medium_and_the_next_run_names_the_draft(cli, target):
    arguments = list(map(str, two_pictures(target)))
    killed = subprocess.run([sys.executable, "-c", KILLED_BEFORE_THE_PAGE, *arguments], capture_output=True)
    assert (killed.returncode, killed.stdout) == (-signal.SIGKILL, b"")
    assert not list(Path().glob("disc*")) + list(Path().glob("stick/DICOM*"))
    (draft,) = Path().rglob("*.part")
    done = cli(arguments)
    # On a stick the draft would go to the next recipient, with another patient's pictures in it.
    assert done.code == (2 if target == "stick" else 0)
    assert draft.name in done.err


def test_python_adds_the_mount_when_asked():
    outcomes = publish(picture(), FACTS, media="disc", with_mount=True)
    assert [(outcome.role, outcome.status) for outcome in outcomes] == [("", "written"), ("mount", "written")]


def test_python_writes_a_medium_and_sends_nothing():
    (outcome,) = publish(picture(), FACTS, media=Path("disc.zip"))
    assert (outcome.status, outcome.message) == ("written", "written to disc.zip as DICOM/00000001")
    with pytest.raises(InputError, match="never overwrites"):
        publish(picture(), FACTS, media="disc.zip")
