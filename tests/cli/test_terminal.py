"""The program at a real terminal."""

import os
import pty
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import pydicom

from progeny_publish import load_config

from support import servers
from support.pictures import flags, noise, picture, write_png
from support.programs import COMMAND, program
from support.settings import server, write_config
from support.worklists import write_worklist


def converse(arguments, *dialogue):
    """Answers each expected question in turn. Returns the exit code and all that was shown."""
    ours, theirs = pty.openpty()
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    screen, waiting, answered = "", list(dialogue), 0
    with suppress(OSError), os.fdopen(ours, "r+b", 0) as terminal:
        while data := terminal.read(4096):
            screen += data.decode(errors="replace")
            if screen[answered:].endswith(": ") and "\n" not in screen[-3:]:
                assert waiting, screen
                question, answer = waiting.pop(0)
                assert question in screen[answered:], screen
                terminal.write(f"{answer}\n".encode())
                answered = len(screen)
    assert not waiting, screen
    return process.wait(), re.sub(r"\x1b\[\d+m", "", screen)


def test_a_bare_command_asks_for_what_is_missing(pacs):
    write_config(server(pacs.port))
    code, screen = converse(
        [picture()],
        ("Patient ID", "Phantom, Jane"),
        ("looks like a name", "007"),
        ("Name", "3/4/1990"),
        ("has no letters", "Jane Phantom"),
        ("Birth date", "03/04/1990"),
        ("ambiguous", "3 Apr 1990"),
        ("Teeth shown in a.png", "99"),
        ("not a tooth", "14"),
        ("Notation", "universal"),
        ("Pixel size", "0,03"),
        ("Send 1 picture to ARCHIVE", "y"),
    )
    assert "Patient: Phantom, Jane  ID 007  born 3 Apr 1990" in screen
    assert "Universal 14: patient's left, upper jaw" in screen
    arrived = pydicom.dcmread(*pacs.files)
    assert (code, arrived.PatientID, arrived.PatientName, arrived.ImageLaterality) == (
        0,
        "007",
        "Phantom^Jane",
        "L",
    )


def test_nothing_is_sent_without_a_yes(pacs):
    assert converse([picture(), *flags(), "--to", pacs.to], ("no undo", ""))[0] == 2
    assert converse([picture(), "--to", pacs.to], ("Patient ID", "\x04"))[0] == 130
    assert converse([picture(), "--to", pacs.to, "--no-input"])[0] == 2
    assert pacs.files == []


def test_a_visit_is_asked_about_picture_by_picture(pacs):
    write_png("in/3.png", noise(samples=3))
    picture("in/1.png", 1), picture("in/2.png", 2)
    code, screen = converse(
        ["in", "--patient-id", "T1", "--to", pacs.to],
        ("3.png looks like a colour photo", "y"),
        ("1.png", "left molar bitewing"),
        ("2.png", "46"),
        ("Pixel size of 1.png and 1 more", "0.03"),
        ("Send 3 pictures", "y"),
    )
    assert code == 0
    assert sorted(pydicom.dcmread(file).Modality for file in pacs.files) == ["IO", "IO", "XC"]
    assert re.search(r"\[#+-+\] 2/3 +[\d.]+ images/s +0:00:\d\d left", screen)


def test_the_summary_ends_with_the_command_that_finishes_the_job():
    to = f"A@127.0.0.1:{servers.free_port()}"
    code, screen = converse([picture("a b.png"), picture("c.png", 1), *flags(), "--to", to, "--no-input"])
    assert code == 1
    assert "progeny-publish 'a b.png' c.png --patient-id T1" in screen
    assert screen.rstrip().endswith("--resume")


def test_staff_pick_from_the_worklist(pacs, tmp_path):
    port = servers.free_port()
    write_worklist(tmp_path / "worklist" / "ARCHIVE")
    write_config(server(pacs.port), server(port, element="Worklist"))
    with servers.running([program("wlmscpfs"), "-s", "-csk", "-dfp", tmp_path / "worklist", port], port):
        code, _ = converse(
            [picture(), "--worklist", *flags(patient_id=None, taken=None, tooth=None)],
            ("Müller, Zoë", "9"),
            ("from 1 to 5", "2"),
            ("Teeth", "46"),
            ("accession A2", "y"),
        )
    assert (code, pydicom.dcmread(*pacs.files).PatientID) == (0, "1002")


def test_init_asks(pacs):
    code, _ = converse(
        ["init"],
        ("AE title", "ARCHIVE"),
        ("IP address", "127.0.0.1"),
        ("port", "eleven"),
        ("whole number", pacs.port),
        ("This computer", ""),
        ("clinic", "Example Dental"),
        ("Tooth numbers", "FDI"),
        ("Dates", ""),
        ("pixel size", "0.02"),
        ("size of its pictures", "large"),
        ("or a picture file", f'"{picture()}"'),
        ("Keep JPEG photos compressed", "y"),
    )
    assert load_config().server().keeps_compression
    assert [sensor.size for sensor in load_config().sensors] == [(13, 9)]
    assert (code, str(load_config().server()), load_config().station.notation) == (0, pacs.to, "fdi")


def test_the_summary_shows_what_the_guard_will_refuse(cli, pacs):
    cli(picture(), flags(), "--to", pacs.to)
    arguments = ["a.png", picture("b.png", 1), *flags(patient_id="T2"), "--to", pacs.to]
    assert converse(arguments, ("for another patient, 'T1'", "yy"), ("not one of: yes, no", "n"))[0] == 2
    assert converse(arguments, ("Send 1 picture to", "n"))[0] == 2
    assert converse(["a.png", *arguments[2:]])[0] == 2  # there is nothing to ask
    assert len(pacs.files) == 1


def test_a_full_mouth_series_needs_no_teeth_typed():
    for number in range(18):
        picture(f"in/{number}.png", number)
    assert converse(["in", *flags(tooth=None), "--output", "out"], ("full-mouth series", "y"))[0] == 0
    assert len({pydicom.dcmread(file).ImageComments for file in Path("out").iterdir()}) == 18


def test_impossible_teeth_are_asked_for_again():
    arguments = [picture(), *flags(tooth=None), "--dry-run"]
    assert converse(arguments, ("Teeth", "46 36"), ("both sides", "46 47"))[0] == 0
    assert converse([*arguments, "--side", "left"], ("Teeth", "46"), ("side left", "36"))[0] == 0


def test_a_region_is_asked_for_its_side():
    facts = flags(tooth=None, region="molar", source_orientation="H,A", upright=True)
    assert converse([picture(), *facts, "--dry-run"], ("side", "right"))[0] == 0


def test_a_shells_wildcard_does_not_shuffle_a_series_at_the_prompt():
    names = sorted(str(write_png(f"{number}.png", noise(width=number))) for number in range(1, 19))
    assert converse([*names, *flags(tooth=None), "--output", "out"], ("full-mouth series", "y"))[0] == 0
    images = [pydicom.dcmread(file) for file in Path("out").iterdir()]
    assert sorted((image.Columns, image.InstanceNumber) for image in images) == [(n, n) for n in range(1, 19)]


def test_a_picture_too_large_for_the_mouth_is_asked_about():
    arguments = [write_png("a.png", noise(2600, 100)), *flags(tooth=None, pixel_spacing=0.1), "--output"]
    assert converse([*arguments, "head"], ("260 x 10 mm", "ceph"), ("View of a.png", "frontal"))[0] == 0
    assert converse([*arguments, "mouth"], ("260 x 10 mm", "0.01"), ("Teeth", "46"))[0] == 0
    assert converse([*arguments, "kept"], ("260 x 10 mm", "keep"), ("Teeth", "46"))[0] == 0
    images = [pydicom.dcmread(*Path(folder).iterdir()) for folder in ("head", "mouth", "kept")]
    assert [(image.Modality, image.ImagerPixelSpacing[0]) for image in images] == [
        ("DX", 0.1),
        ("IO", 0.01),
        ("IO", 0.1),
    ]


def test_withdrawing_shows_whose_pictures_they_are_and_asks(cli, pacs):
    cli(picture(), flags(patient_name="Phantom, Jane"), "--to", pacs.to)
    arguments = ["withdraw", "a.png", "--reason", "quality", "--to", pacs.to]
    code, screen = converse(arguments, ("Withdraw 1 object from ARCHIVE", ""))
    assert (code, "'T1' (Phantom, Jane)" in screen, len(pacs.files)) == (2, True, 1)
    assert (converse(arguments, ("cannot be undone", "y"))[0], len(pacs.files)) == (1, 2)
