"""Finding pictures in folders and by wildcards."""

from pathlib import Path

from support.manifests import files
from support.pictures import flags, picture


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
