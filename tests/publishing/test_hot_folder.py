"""The hot folder. Most tests turn its clock by hand."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

from progeny_publish.inputs.patient_list import PatientList

from support import servers
from support.hot_folder import Watcher
from support.peer import Peer, storing
from support.pictures import FACTS, noise, picture
from support.programs import COMMAND, call


def test_a_picture_waits_until_it_has_settled_and_its_sidecar_is_whole(pacs):
    watcher = Watcher(pacs.to)
    picture("in/room 1/a.png")
    assert watcher.run_for(500) == ["room 1/a.png"]
    assert watcher.told == [
        "in/room 1/a.png waits for its sidecar, a.json",
        "warning: in/room 1/a.png is not sent until its sidecar, a.json, arrives",
    ]
    Path("in/room 1/a.json").write_text(json.dumps(FACTS)[:30])
    assert watcher.run_for(20) == ["room 1/a.json", "room 1/a.png"]
    Path("in/room 1/a.json").write_text(json.dumps(FACTS))
    assert watcher.run_for(2) == ["room 1/a.json", "room 1/a.png"]
    assert watcher.run_for(2) == ["sent/room 1/a.json", "sent/room 1/a.png"]
    assert watcher.run_for(10) == ["sent/room 1/a.json", "sent/room 1/a.png"]
    assert len(pacs.files) == 1


def test_a_changed_patient_list_is_read_again_once_it_has_settled(pacs):
    patients = Path("patients.csv")
    patients.write_text("ID,New ID\n")
    watcher = Watcher(pacs.to, PatientList(patients))
    picture("in/a.png", **FACTS)
    assert watcher.run_for(1) == ["a.json", "a.png"]
    patients.write_text("ID,New ID\nT1,P50")
    assert watcher.run_for(2) == ["a.json", "a.png"]
    patients.unlink()
    assert watcher.run_for(100) == ["a.json", "a.png"]
    assert watcher.told == ["warning: patients.csv: there is no such file. Pictures wait in place"]
    patients.write_text("ID,New ID\nT1,P5001\n")
    assert watcher.run_for(40) == ["sent/a.json", "sent/a.png"]
    assert pydicom.dcmread(*pacs.files).PatientID == "P5001"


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


def collimated(shape):
    values, (y, x) = noise(200, 150) | 1, np.mgrid[:150, :200]
    outside = {
        "top": y < 11,
        "bottom": y >= 139,
        "wide": (y < 45) | (y >= 105),
        "frame": (y < 20) | (y >= 130) | (x < 15) | (x >= 185),
        "tilted": (y < 15 + x / 30) | (y > 125 + x / 30),
        "round": np.hypot(x - 100, y - 75) > 58,
    }
    return np.where(outside[shape], 0, values).astype("u1")


@pytest.mark.parametrize("shape", ["top", "bottom", "wide", "frame", "tilted", "round"])
def test_a_finished_picture_with_black_bands_is_published(pacs, shape):
    watcher, values = Watcher(pacs.to), collimated(shape)
    Image.fromarray(values).save("in/a.bmp")
    Image.fromarray(values).save("in/b.pgm")
    tifffile.imwrite("in/c.tif", values)
    call("convert", "in/a.bmp", "-type", "truecolor", "in/d.bmp")
    call("convert", "in/a.bmp", "-compress", "none", "-interlace", "plane", "-type", "truecolor", "in/e.tif")
    for name in "abcde":
        Path(f"in/{name}.json").write_text(json.dumps(FACTS))
    assert [name for name in watcher.run_for(65) if not name.startswith("sent/")] == []
    assert pydicom.dcmread(pacs.files[0]).pixel_array.tolist() == values.tolist()


@pytest.mark.parametrize(("written", "folder"), [(1, "sent"), (0.8, "failed")])
def test_black_bands_in_a_dicom_file(pacs, build, written, folder):
    watcher = Watcher(pacs.to)
    Image.fromarray(collimated("frame")).save("a.png")
    build("a.png").save_as("a.dcm", enforce_file_format=True)
    data = Path("a.dcm").read_bytes()
    Path("in/a.dcm").write_bytes(
        data[: int(len(data) * written) // 4096 * 4096 if written < 1 else None].ljust(len(data), b"\0")
    )
    assert f"{folder}/a.dcm" in watcher.run_for(65)


@pytest.mark.parametrize("suffix", ["bmp", "tif"])
@pytest.mark.parametrize("written", [4096, 20480, 21111, 24576, 26000])
def test_a_copy_that_stopped_near_its_end_is_no_black_band(pacs, suffix, written):
    watcher, file = Watcher(pacs.to), Path(f"in/a.{suffix}")
    Image.fromarray(collimated("top")).save(file)
    whole = file.read_bytes()
    file.write_bytes(whole[:written].ljust(len(whole), b"\0"))
    Path("in/a.json").write_text(json.dumps(FACTS))
    assert f"failed/{file.name}" in watcher.run_for(65)
    assert pacs.files == []


GROUP = ["a.json", "a.png", "a.png.json", "m.json"]


def arrive_with_sidecars_and_marks():
    picture("in/a.png", **FACTS, marks="m.json")
    Path("in/a.png.json").write_text('{"tooth": 47}')
    Path("in/m.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}')


@pytest.mark.parametrize("locked", GROUP)
def test_when_one_file_cannot_move_all_stay_and_nothing_is_sent_again(pacs, monkeypatch, locked):
    arrive_with_sidecars_and_marks()
    watcher, rename = Watcher(pacs.to), Path.rename

    def refusing(file, target):
        if file.name == locked:
            raise PermissionError(13, "Permission denied")
        return rename(file, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", refusing)
        assert watcher.run_for(100) == GROUP
    assert sum("cannot move" in note for note in watcher.told) == 1
    sent = sorted(pacs.files)
    assert watcher.run_for(4) == [f"sent/{name}" for name in GROUP]
    assert sorted(pacs.files) == sent


KILLED_MOVE = """
import os, sys
from pathlib import Path
from progeny_publish.publishing.hot_folder.moves import move_out

steps = []
def die_before_a_step(event, arguments):
    if event in ("os.rename", "os.remove"):
        steps.append(event)
        if len(steps) == int(sys.argv[1]):
            os._exit(9)

sys.addaudithook(die_before_a_step)
move_out(Path("in"), Path("in/a.png"), sys.argv[2:])
"""


def killed_move(step, *reasons):
    assert subprocess.run([sys.executable, "-c", KILLED_MOVE, str(step), *reasons]).returncode == 9


def visible(names):
    return [name for name in names if not name.endswith(".part")]


@pytest.mark.parametrize("step", range(1, 8))
def test_a_kill_at_any_step_of_a_move_never_parts_a_picture_from_its_facts(pacs, step):
    arrive_with_sidecars_and_marks()
    killed_move(step)
    watcher, sent = Watcher(pacs.to), [f"sent/{name}" for name in GROUP]
    assert visible(watcher.run_for(0)) == (sent if step == 7 else GROUP)
    assert visible(watcher.run_for(5)) == sent


def test_a_killed_move_to_failed_leaves_no_reason_behind(pacs):
    arrive_with_sidecars_and_marks()
    killed_move(5, "a reason")
    assert Watcher(pacs.to).run_for(0) == GROUP


def test_a_new_picture_does_not_get_the_sidecars_of_a_killed_move(pacs):
    arrive_with_sidecars_and_marks()
    killed_move(6)
    picture("in/a.png", 1)
    assert Watcher(pacs.to).run_for(100) == ["a.png", "sent/a.json", "sent/a.png.json", "sent/m.json"]
    assert pacs.files == []
