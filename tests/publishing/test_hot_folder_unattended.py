"""A hot folder that nobody looks at: its log, its lock, and what `check` tells a monitor."""

import errno
import fcntl
import json
import os
import random
import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

import pytest

from progeny_publish.model.errors import InputError
from progeny_publish.publishing.hot_folder.lock import FolderLock, is_watched
from progeny_publish.publishing.hot_folder.status import StatusFile, WatcherState

from support import servers
from support.hot_folder import Watcher
from support.peer import Peer, storing
from support.pictures import FACTS, picture
from support.programs import COMMAND

TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d "


@contextmanager
def watching(to, *options):
    """The command on the folder `in`, with both of its streams in `stdout`."""
    Path("in").mkdir(exist_ok=True)
    command = [*COMMAND, "watch", "in", "--to", to, "--settle", "0.05", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def lines_until(process, words):
    lines = []
    while not lines or words not in lines[-1]:
        lines.append(process.stdout.readline())
        assert lines[-1], lines
    return lines


def stop(process):
    process.terminate()
    lines = lines_until(process, "Stopped.")
    assert process.wait() == 0
    return lines


def lock(folder="in", tell=print):
    Path(folder).mkdir(parents=True, exist_ok=True)
    return closing(FolderLock(Path(folder), tell))


def names(entries):
    return [Path(entry["file"]).name for entry in entries]


def test_every_line_has_its_time_and_is_added_to_the_log(pacs):
    picture("in/a.png", **FACTS), picture("in/b\nŁódź.png", 1, **{**FACTS, "tooth": 99})
    Path("in/watch.log").write_text("yesterday\n")
    started = datetime.now().replace(microsecond=0)
    with watching(pacs.to, "--log", "in/watch.log") as process:
        lines = lines_until(process, "failed ") + stop(process)
    assert Path("in/watch.log").read_text("utf-8") == "".join(["yesterday\n", *lines])
    assert all(started <= datetime.fromisoformat(line[:19]) <= datetime.now() for line in lines)
    assert re.search(rf"(?m)^{TIME}stored   in/a.png", "".join(lines))
    assert "watch.log" not in "".join(lines)


def test_a_line_of_json_has_its_time_as_a_key(pacs):
    picture("in/a.png", **FACTS)
    with watching(pacs.to, "--json") as process:
        line = json.loads(lines_until(process, "stored")[-1])
    assert datetime.fromisoformat(line["time"]) <= datetime.now().astimezone()


@pytest.mark.parametrize(
    ("arguments", "words"), [(["absent"], "does not exist"), ([".", "--config", "absent.xml"], "absent.xml")]
)
def test_the_log_says_why_a_watcher_did_not_start(cli, arguments, words):
    assert cli("watch", arguments, "--log", "watch.log").code == 2
    assert cli("absent.png").err.startswith("error: ")
    assert re.fullmatch(rf"{TIME}error: .*{words}.*\n", Path("watch.log").read_text())


def test_a_log_that_cannot_be_opened_is_refused(cli):
    done = cli("watch", ".", "--log", "absent/watch.log")
    assert (done.code, "cannot write to the log absent/watch.log" in done.err) == (2, True)


def test_publishing_outlasts_its_log_and_a_deleted_log_starts_again(pacs):
    Path("logs").mkdir()
    with watching(pacs.to, "--log", "logs/watch.log") as process:
        lines_until(process, "Watching")
        shutil.rmtree("logs")
        picture("in/a.png", **FACTS), picture("in/b.png", 1, **FACTS)
        assert "".join(lines_until(process, "stored   in/b.png")).count("cannot write to the log") == 1
        Path("logs").mkdir()
        stop(process)
    assert Path("logs/watch.log").read_text().endswith(" Stopped.\n")


def test_each_file_that_is_not_sent_is_named_once_and_stays():
    watcher = Watcher(f"A@127.0.0.1:{servers.free_port()}")
    picture("in/a.png", **FACTS, marks="m.json")  # It waits, so its sidecar and marks are in use.
    Path("in/m.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}')
    for name in ("letter.pdf", "b.png.part", "broken.json", "Thumbs.db", ".DS_Store"):
        Path("in", name).write_text("?")

    def named():
        return sorted(re.findall(r"warning: in/(\S+) is not sent", "\n".join(watcher.told)))

    files = watcher.run_for(40)
    assert named() == ["letter.pdf"]
    assert watcher.run_for(200) == files
    assert named() == ["b.png.part", "broken.json", "letter.pdf"]
    Path("in/letter.pdf").unlink()
    watcher.run_for(31)
    Path("in/letter.pdf").write_text("another")
    watcher.run_for(62)
    assert named().count("letter.pdf") == 2


def test_a_discs_logo_and_hidden_pictures_stay_with_their_reasons(pacs):
    left = {"disc/viewer/logo.png": "its disc's DICOM images", ".old/a.png": "hidden", ".b.png": "hidden"}
    for name in left:
        picture(f"in/{name}")
    picture("in/later.png", 1, **FACTS)
    Path("in/disc/DICOMDIR").touch()
    Path("in/.settings").touch()
    watcher = Watcher(pacs.to)
    assert "sent/later.png" in watcher.run_for(70)
    told = dict(re.findall(r"in/(\S+) is not sent, and stays in place: (.*)", "\n".join(watcher.told)))
    assert told.keys() == {"disc/viewer/logo.png", ".old", ".b.png"}
    for name, words in left.items():
        assert Path("in", name).exists()
        assert words in told[name.removesuffix("/a.png")]
    assert len(pacs.files) == 1


def test_a_temporary_file_that_still_grows_is_not_named(pacs):
    watcher = Watcher(pacs.to)
    for size in range(5):
        Path("in/a.png.part").write_text("?" * size)
        watcher.run_for(50)
    assert watcher.told == []


@pytest.mark.parametrize(
    ("status", "waits"), [(0xA700, True), (0xA7FF, True), (0x0213, True), (0xA771, False), (0xA900, False)]
)
def test_only_a_lack_of_resources_makes_a_refused_picture_wait(status, waits):
    picture("in/a.png", **FACTS)
    with Peer(*[storing(status)] * 5, storing()) as scripted:
        assert ("sent/a.png" if waits else "failed/a.png") in Watcher(scripted.to).run_for(60)


def test_a_picture_waits_while_storescp_cannot_write(pacs):
    watcher = Watcher(pacs.to)
    pacs.folder.rmdir()
    picture("in/a.png", **FACTS)
    assert watcher.run_for(70) == ["a.json", "a.png"]
    (told,) = watcher.told
    assert re.match(r"warning: in/a.png waits in place, since .*A700.*check its disk", told)
    pacs.folder.mkdir()
    assert (watcher.run_for(31), len(pacs.files)) == (["sent/a.json", "sent/a.png"], 1)


def test_a_full_pacs_is_asked_seldom_and_then_gets_everything(pacs):
    for number in range(6):
        picture(f"in/{number}.png", number, **FACTS)
    with Peer(storing(0xA700)) as full:
        watcher = Watcher(full.to)
        watcher.run_for(120)
    # Each picture once, and then one after pauses of 1, 2, 4, 8, 16, 30 and 30 seconds.
    assert len(full.calls) == 6 + 7
    watcher.send_to(pacs.to)
    watcher.run_for(31)
    assert len(pacs.files) == 6


@pytest.mark.parametrize("seed", range(3))
def test_pictures_that_a_pacs_never_takes_hold_up_no_other(seed):
    refused = random.Random(seed).sample(range(5), 2)
    is_full = True

    def choosy(call):
        call.accept()
        call.hear_message()
        is_refused = any(f"NEVER{number}".encode() in call.dataset for number in refused)
        call.answer(0xA700 if is_full or is_refused else 0)
        call.finish()

    for number in range(5):
        picture(f"in/{number}.png", number, **{**FACTS, "patient-id": f"NEVER{number}"})
    with Peer(choosy) as scripted:
        watcher = Watcher(scripted.to)
        watcher.run_for(10)
        is_full = False
        watcher.run_for(100)
    assert sorted(int(file.stem) for file in Path("in").glob("*.png")) == sorted(refused)
    assert len(list(Path("in/sent").glob("*.png"))) == 3


def test_a_second_watcher_is_refused_and_a_killed_one_leaves_no_lock(cli, pacs, monkeypatch):
    with watching(pacs.to) as first:
        lines_until(first, "Watching")
        Path("link").symlink_to("in")
        monkeypatch.setenv("PROGENY_STATE_DIR", "another user")
        for name in ("in", "link"):
            done = cli("watch", name, "--to", pacs.to)
            assert (done.code, f"another watcher is already watching {name}" in done.err) == (2, True)
        picture("in/a.png", **FACTS)
        lines_until(first, "stored")
    with watching(pacs.to) as second:
        lines_until(second, "Watching")
        stop(second)
    assert [file.name for file in Path("in").iterdir()] == ["sent"]


@pytest.mark.parametrize(("first", "second"), [("in", "in/room/1"), ("in/room/1", "in")])
def test_folders_that_overlap_cannot_both_be_watched(first, second):
    with lock(first) as one, lock(second) as other:
        one.hold()
        with pytest.raises(InputError, match="overlaps"):
            other.hold()


@pytest.mark.parametrize(("first", "second"), [("in", "in/sent"), ("in/sent", "in"), ("in/1", "in/2")])
def test_folders_that_share_no_picture_can(first, second):
    with lock(first) as one, lock(second) as other:
        one.hold(), other.hold()
        assert (is_watched(Path(first)), is_watched(Path(second))) == (True, True)


def test_a_lock_whose_file_was_deleted_is_taken_again_by_only_one_watcher():
    with lock() as first, lock() as second:
        first.hold()
        Path("in/.watcher.lock").unlink()
        second.hold()
        with pytest.raises(InputError, match="another watcher"):
            first.hold()
        assert is_watched(Path("in"))


def test_a_share_without_locks_is_watched_with_one_warning(monkeypatch):
    def refusing(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refusing)
    told = []
    with lock(tell=told.append) as only:
        only.hold(), only.hold()
    assert [str(note)[:43] for note in told] == ["warning: cannot lock in: No locks available"]


def test_check_shows_a_watched_folder_and_fails_only_if_it_is_named(cli, pacs):
    def check(*options):
        done = cli("check", "--to", pacs.to, "--json", *options)
        return done.code, done.lines[-1]

    with watching(pacs.to) as process:
        lines_until(process, "Watching")
        code, line = check("--hot-folder", "in")
        assert (code, line["grade"], line["watched"]) == (0, "ok", True)
        Path("in/letter.pdf").write_text("?")
        picture("in/lone.png"), picture("in/wrong.png", 1, **{**FACTS, "tooth": 99})
        lines_until(process, "failed ")
        picture("in/last.png", 2, **FACTS)  # The watcher has recorded its state by the next picture.
        lines_until(process, "stored ")
        code, line = check("--hot-folder", "in")
        assert (code, line["grade"], line["watched"]) == (1, "failed", True)
        assert line["waiting"] == [{"file": "in/lone.png", "reason": "it lacks its sidecar, lone.json"}]
        assert (names(line["failed"]), names(line["left"])) == (["wrong.png"], ["letter.pdf"])
        assert "'99' is not a tooth" in line["failed"][0]["reason"]

    done = cli("check", "--to", pacs.to)
    assert done.code == 0
    assert re.search(
        r"note +hot folder +/\S+/in: 1 failed, 1 waiting, 1 left; no watcher is running", done.out
    )
    assert re.search(r"waiting +/\S+/in/lone.png: no watcher is running", done.out)
    Path("in/failed/wrong.png").unlink(), Path("in/lone.png").unlink()
    code, line = check("--hot-folder", "in")
    assert (code, line["watched"], line["failed"], line["waiting"]) == (1, False, [], [])
    shutil.rmtree("in")
    code, line = check()
    assert (code, "delete its line in" in line["detail"]) == (0, True)
    assert check("--hot-folder", "in")[0] == 1


def test_check_tells_a_new_picture_from_an_obstacle_and_from_a_stuck_watcher(cli, pacs):
    def reasons():
        done = cli("check", "--to", pacs.to, "--json", "--hot-folder", "in")
        return done.code, [entry["reason"] for entry in done.lines[-1]["waiting"]]

    picture("in/a.png")
    with lock() as held, closing(StatusFile(Path("in"))) as status:
        held.hold()
        status.update(WatcherState("", {}), 0)
        assert reasons() == (0, [])
        status.update(WatcherState("the PACS is away", {}), 1)
        assert reasons() == (1, ["the PACS is away"])
        os.utime("in/.watcher.json", (1e9, 1e9))
        assert reasons() == (1, ["its watcher has done nothing for over 15 minutes"])
        status.update(WatcherState("the PACS is away", {}), 61)
        assert reasons() == (1, ["the PACS is away"])
