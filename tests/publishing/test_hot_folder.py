"""The hot folder. Most tests turn its clock by hand."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pydicom
import pytest
from PIL import Image

from progeny_publish.model.config import Config
from progeny_publish.model.sources import Source
from progeny_publish.publishing.destinations.pacs import Pacs
from progeny_publish.publishing.hot_folder.watcher import HotFolder
from progeny_publish.publishing.settings import Settings

from support import servers
from support.peer import Peer, storing
from support.pictures import FACTS, noise, picture
from support.programs import COMMAND


class Watcher:
    def __init__(self, to):
        self.now, self.told = 0, []
        Path("in").mkdir(exist_ok=True)
        self._folder = HotFolder(
            Path("in"),
            Source("--", {}),
            Settings(Config(), Pacs(), to),
            lambda note: self.told.append(str(note)),
            settle=3,
            give_up=60,
        )

    def send_to(self, to):
        self._folder.settings = Settings(Config(), Pacs(), to)

    def run_for(self, seconds):
        """The files in the folder afterwards."""
        for self.now in range(self.now, self.now + seconds + 1):  # noqa: B020
            list(self._folder.look(lambda: self.now))
        return sorted(file.relative_to("in").as_posix() for file in Path("in").rglob("*") if file.is_file())


def test_a_picture_waits_until_it_has_settled_and_its_sidecar_is_whole(pacs):
    watcher = Watcher(pacs.to)
    picture("in/room 1/a.png")
    assert watcher.run_for(500) == ["room 1/a.png"]
    assert watcher.told == ["in/room 1/a.png waits for its sidecar, a.json"]
    Path("in/room 1/a.json").write_text(json.dumps(FACTS)[:30])
    assert watcher.run_for(20) == ["room 1/a.json", "room 1/a.png"]
    Path("in/room 1/a.json").write_text(json.dumps(FACTS))
    assert watcher.run_for(2) == ["room 1/a.json", "room 1/a.png"]
    assert watcher.run_for(2) == ["sent/room 1/a.json", "sent/room 1/a.png"]
    assert watcher.run_for(10) == ["sent/room 1/a.json", "sent/room 1/a.png"]
    assert len(pacs.files) == 1


@pytest.mark.parametrize("suffix", ["bmp", "tif", "png"])
@pytest.mark.parametrize("reserved", [True, False])
@pytest.mark.parametrize("completed", [True, False])
def test_a_half_copied_picture_is_never_sent(pacs, suffix, reserved, completed):
    watcher, file = Watcher(pacs.to), Path(f"in/a.{suffix}")
    Image.fromarray(noise(100, 100)).save(file)
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2].ljust(len(whole) * reserved, b"\0"))
    Path("in/a.json").write_text(json.dumps(FACTS))
    assert watcher.run_for(50) == sorted(["a.json", file.name])
    if completed:
        file.write_bytes(whole)
        assert f"sent/{file.name}" in watcher.run_for(7)
        assert pydicom.dcmread(*pacs.files).pixel_array.tolist() == noise(100, 100).tolist()
    else:
        assert f"failed/{file.name}.reason.txt" in watcher.run_for(15)
        assert pacs.files == []


def test_changing_bytes_are_seen_though_size_and_time_stand_still(pacs):
    watcher = Watcher(pacs.to)
    Path("in/a.json").write_text(json.dumps(FACTS))
    for seed in range(10):
        Image.fromarray(noise(seed=seed)).save("in/a.bmp")
        os.utime("in/a.bmp", (1e9, 1e9))
        watcher.now += 1
        assert watcher.run_for(1) == ["a.bmp", "a.json"]
    assert "sent/a.bmp" in watcher.run_for(7)


def test_failures_get_their_reason_and_nothing_is_overwritten(pacs):
    watcher, contents = Watcher(pacs.to), []
    for seed, tooth in enumerate([46, 46, 99, 99]):
        contents.append(picture("in/a.png", seed, **{**FACTS, "tooth": tooth}).read_bytes())
        watcher.run_for(4)
    assert [
        Path("in", name).read_bytes()
        for name in ("sent/a.png", "sent/a-2.png", "failed/a.png", "failed/a-2.png")
    ] == contents
    assert len(watcher.run_for(0)) == 10
    assert "'99' is not a tooth" in Path("in/failed/a-2.png.reason.txt").read_text()


def test_a_sidecar_serves_every_picture_of_its_name(pacs):
    picture("in/a.png", **FACTS)
    Image.fromarray(noise(seed=1)).save("in/a.bmp")
    assert Watcher(pacs.to).run_for(4) == ["sent/a-2.json", "sent/a-2.png", "sent/a.bmp", "sent/a.json"]


def test_pictures_wait_in_place_while_the_pacs_is_unreachable(pacs):
    watcher = Watcher(f"A@127.0.0.1:{servers.free_port()}")
    picture("in/a.png", **FACTS)
    assert watcher.run_for(600) == ["a.json", "a.png"]
    assert len(watcher.told) == 1
    watcher.send_to(pacs.to)
    assert watcher.run_for(31) == ["sent/a.json", "sent/a.png"]


@pytest.mark.parametrize(("breaks", "folder"), [(2, "sent"), (3, "failed")])
def test_a_broken_transfer_gets_three_tries(breaks, folder):
    def breaking(call):
        call.accept()
        call.hear_message()

    with Peer(*[breaking] * breaks, storing()) as scripted:
        picture("in/a.png", **FACTS)
        assert f"{folder}/a.png" in Watcher(scripted.to).run_for(30)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_command_takes_old_and_new_pictures_and_stops_cleanly(pacs, number):
    picture("in/old.png", **FACTS)
    command = [*COMMAND, "watch", "in", "--to", pacs.to, "--settle", "0.05", "--json"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    lines = [process.stdout.readline()]
    picture("in/new.png", 1, **FACTS)
    lines.append(process.stdout.readline())
    process.send_signal(number)
    assert process.communicate()[1].endswith("Stopped.\n")
    assert (process.returncode, [json.loads(line)["status"] for line in lines]) == (0, ["stored"] * 2)
    assert [file.name for file in Path("in").iterdir()] == ["sent"]


def test_a_signal_during_a_transfer_leaves_the_picture_in_place():
    def stalling(call):
        call.accept()
        call.listen_in_silence()

    picture("in/a.png", **FACTS)
    with Peer(stalling) as scripted:
        process = subprocess.Popen([*COMMAND, "watch", "in", "--to", scripted.to, "--settle", "0.05", "-q"])
        scripted.stalled.wait()
        process.terminate()
        assert process.wait() == 0
    assert sorted(file.name for file in Path("in").iterdir()) == ["a.json", "a.png"]


def test_a_leftover_sidecar_never_claims_the_next_picture(pacs):
    watcher = Watcher(pacs.to)
    picture("in/a.png", **FACTS)
    watcher.run_for(4)
    Path("in/a.json").write_text(json.dumps(FACTS))  # saved once more by the exporter
    Path("in/b.json").write_text(json.dumps(FACTS))  # perhaps ahead of its picture
    Path("in/marks.json").write_text('{"marks": [{"id": "m"}]}')
    assert {"failed/a.json", "b.json"} <= set(watcher.run_for(5))
    picture("in/a.png", 1)
    assert {"a.png", "failed/b.json", "marks.json"} <= set(watcher.run_for(100))
    assert len(pacs.files) == 1


def test_a_copy_with_a_gap_in_the_middle_is_never_sent(pacs):
    watcher, values = Watcher(pacs.to), noise(100, 100)
    values[30:60] = 0
    Image.fromarray(values).save("in/a.bmp")
    Path("in/a.json").write_text(json.dumps(FACTS))
    assert "failed/a.bmp" in watcher.run_for(65)


def test_marks_leave_with_their_picture(pacs):
    picture("in/a.png", **FACTS, marks="m.json")
    Path("in/m.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}')
    assert Watcher(pacs.to).run_for(4) == ["sent/a.json", "sent/a.png", "sent/m.json"]
