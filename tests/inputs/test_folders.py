"""Finding pictures in folders and by wildcards."""

import shutil
from pathlib import Path

import pytest

from support.manifests import files
from support.pictures import flags, picture
from support.programs import call


def test_folders_go_in_natural_order_without_litter(cli):
    for number, name in enumerate(
        [
            "in/10.png",
            "in/2.png",
            "in/sub/IMG",
            "in/2 (2).png",
            "in/._2.png",
            "in/.hidden/3.png",
            "in/4.png.part",
        ]
    ):
        picture(name, number)
    for name in ("Thumbs.db", "desktop.ini", "notes.txt", "letter.pdf"):
        Path("in", name).write_text("x")
    Path("in/2.json").write_text("{}")
    Path("in/sub/loop").symlink_to("..")
    done = cli("in", "in/2.png", flags(), "--dry-run", "--json")
    assert files(done) == ["in/2.png", "in/2 (2).png", "in/10.png", "in/sub/IMG"]
    assert "skipped 2 files" in done.err
    assert "--tooth 46 applies to all 4 pictures" in done.err


def test_wildcards_are_expanded_for_shells_that_do_not(cli):
    for number in (10, 9):
        picture(f"scan [old]/{number}.png", number)
    assert files(cli("scan [old]/*.png", flags(), "--dry-run", "--json")) == [
        "scan [old]/9.png",
        "scan [old]/10.png",
    ]
    assert (cli("*.bmp", flags(), "--dry-run").code, cli("absent.png", flags(), "--dry-run").code) == (2, 2)


@pytest.fixture
def disc(build):
    """Two X-rays under a DICOMDIR of dcmtk's, beside a viewer."""
    Path("disc/IMAGES").mkdir(parents=True)
    for seed in range(2):
        build(picture(seed=seed)).save_as(f"disc/IMAGES/IM{seed}", enforce_file_format=True)
    call("dcmmkdir", "+id", "disc", "+D", "disc/DICOMDIR", "IMAGES/IM0", "IMAGES/IM1")
    picture("disc/VIEWER/logo.png", 7)
    picture("disc/IMAGES/thumbnail.png", 8)
    Path("disc/AUTORUN.INF").write_text("[autorun]")
    return ["disc/IMAGES/IM0", "disc/IMAGES/IM1"]


@pytest.mark.parametrize(
    ("given", "count"), [("disc", "3 files"), ("disc/IMAGES", "1 file"), ("d*", "3 files")]
)
def test_beneath_a_dicomdir_only_dicom_files_are_published(cli, disc, given, count):
    done = cli(given, flags(), "--dry-run", "--json")
    assert (files(done), f"warning: passed over {count} beneath a DICOMDIR" in done.err) == (disc, True)


@pytest.mark.parametrize("wildcard", ["**/*.png", "*/*/*.png"])
def test_a_wildcard_that_searches_through_a_disc_takes_no_logo(cli, disc, wildcard):
    picture("photos/2024/b.png", 9)
    Path("a.png").unlink()
    done = cli(wildcard, flags(), "--dry-run", "--json")
    assert files(done) == ["photos/2024/b.png"]
    assert "passed over 2 files beneath a DICOMDIR" in done.err


def test_a_viewers_manual_stays_behind_even_with_everything(cli, disc):
    Path("disc/VIEWER/manual.pdf").write_bytes(b"%PDF-1.4\n%%EOF\n")
    done = cli("disc", "--everything", "--dry-run", "--json")
    assert (files(done), "passed over 4 files" in done.err) == (disc, True)


def test_a_picture_beside_a_disc_or_named_on_it_is_published(cli, disc):
    assert files(cli(".", flags(), "--dry-run", "--json")) == ["a.png", *disc]
    done = cli("disc", "disc/VIEWER/logo.png", flags(), "--dry-run", "--json")
    assert files(done) == [*disc, "disc/VIEWER/logo.png"]


def test_a_stray_dicomdir_hides_no_folder_that_is_named(cli, disc):
    shutil.move("disc/DICOMDIR", "DICOMDIR")
    picture("photos/b.png")
    assert files(cli("photos", flags(), "--dry-run", "--json")) == ["photos/b.png"]


@pytest.mark.parametrize("ending", [".dcm", ".DCM", ".dicom", ";1"])
def test_a_disc_whose_names_have_gained_an_ending(cli, disc, ending):
    *renamed, directory = (shutil.move(file, file + ending) for file in (*disc, "disc/DICOMDIR"))
    for given in (directory, "disc"):
        done = cli(given, "--dry-run", "--json")
        assert (done.code, files(done)) == (0, renamed)
