"""Names that matter in a hot folder: those that hold facts, and those of marks files."""

import json
from pathlib import Path

import pydicom

from progeny_publish.inputs.patterns import parse_patterns
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Source
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.hot_folder.watcher import HotFolder
from progeny_publish.publishing.settings import Settings

from support.pictures import FACTS, picture


def watch(pacs, *patterns):
    """The files in the folder, once all have been handled."""
    options, settings = Source("--", {"pixel-spacing": "0.03"}), Settings(Config(), Send(), pacs.to)
    folder = HotFolder(Path("in"), options, settings, lambda note: None, 3, 60, parse_patterns(patterns))
    for now in range(5):
        list(folder.look(lambda now=now: now))
    return sorted(file.relative_to("in").as_posix() for file in Path("in").rglob("*") if file.is_file())


def write_marks(name):
    Path("in/m.json").write_text(json.dumps({"marks": [{"id": name, "shape": "POINT", "points": [[1, 1]]}]}))


def test_facts_come_from_the_path_below_the_folder(pacs):
    picture("in/7/46.png"), picture("in/47.png", 1)
    assert watch(pacs, "{patient-id}/{tooth}.png") == [
        "failed/47.png",
        "failed/47.png.reason.txt",
        "sent/7/46.png",
    ]
    assert "no pattern matches '47.png'" in Path("in/failed/47.png.reason.txt").read_text()
    assert pydicom.dcmread(*pacs.files).PatientID == "7"


def test_a_name_that_holds_facts_gets_no_number(pacs):
    for seed in range(3):
        picture("in/46/7.png", seed)
        files = watch(pacs, "{tooth}/{patient-id}.png")
    assert files == ["sent/46/7.png", "sent/repeat-2/46/7.png", "sent/repeat-3/46/7.png"]


def test_marks_stay_until_the_last_sidecar_that_names_them_has_left(pacs):
    picture("in/a.png", **FACTS, marks="m.json"), picture("in/b.png", 1, **FACTS, marks="m.json")
    picture("in/c.png", 2, **FACTS, marks="m.json")
    write_marks("apex")
    files = watch(pacs)
    assert [name for name in files if not name.startswith("sent/")] == []
    assert [name for name in files if "m.json" in name] == ["sent/2-m.json", "sent/m.json"]
    assert len(pacs.files) == 6


def test_marks_stay_for_a_sidecar_in_another_folder(pacs):
    picture("in/a.png", **FACTS, marks="m.json"), picture("in/room/b.png", 1, **FACTS, marks="../m.json")
    write_marks("apex")
    assert {"sent/m.json", "sent/room/b.png"} <= set(watch(pacs))
    assert len(pacs.files) == 4


def test_a_moved_sidecar_still_names_its_own_marks(pacs):
    for seed, name in enumerate("ab"):
        picture(f"in/{name}.png", seed, **FACTS, marks="m.json")
        write_marks(name)
        watch(pacs)
    for name in "ab":
        (sidecar,) = Path("in/sent").rglob(f"{name}.json")
        assert sidecar.with_suffix(".png").exists()
        assert json.loads(sidecar.with_name("m.json").read_text())["marks"][0]["id"] == name
