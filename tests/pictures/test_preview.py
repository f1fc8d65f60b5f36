"""--preview."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from support.pictures import flags, noise, picture, write_png
from support.programs import call

MARK_COLOUR, SCALE_COLOUR = (0x38, 0xE0, 0xFF), (0xF2, 0xF2, 0xF2)


def drawn(name="preview.png"):
    return np.asarray(Image.open(name)).astype(int)


def places_of(colour):
    return np.argwhere((drawn() == colour).all(axis=2))


@pytest.mark.parametrize("edits", [{}, {"invert": True, "flip": "vertical"}, {"window": "1000,700"}])
def test_the_preview_shows_what_dcmtk_renders(cli, edits):
    write_png("a.png", noise(760, 400, 12) // 2 + 300)
    assert cli("a.png", flags(**edits), "--preview", "preview.png").code == 0
    cli("a.png", flags(**edits), "--output", "out")
    rendered = np.frombuffer(call("dcmj2pnm", "+Wi", 1, *Path("out").iterdir())[-760 * 400 :], "u1").reshape(
        400, 760
    )
    preview = drawn()
    top, left = np.argwhere((preview == (0x3A, 0x42, 0x50)).all(axis=2))[0] + 1  # inside the frame
    assert np.abs(preview[top : top + 400, left : left + 760] - rendered[..., None]).max() <= 1


def test_the_scale_and_the_marks_are_true(cli):
    values = np.zeros((100, 190), "u1")
    values[20, 150] = 200
    Path("marks.json").write_text(
        json.dumps({"marks": [{"id": "m", "shape": "POINT", "points": [[150.5, 20.5]]}]})
    )
    cli(
        write_png("a.png", values),
        flags(marks="marks.json", rotate=180, pixel_spacing=0.1),
        "--preview",
        "preview.png",
    )
    ring = places_of(MARK_COLOUR)
    ring = ring[ring[:, 1] <= ring[:, 1].min() + 9]  # without its label
    y, x = ring.mean(axis=0).round().astype(int)
    assert drawn()[y, x].tolist() == [200] * 3
    bar = max((row == SCALE_COLOUR).all(axis=1)[:230].sum() for row in drawn())
    assert bar == 5 / 0.1 * 4  # 5 mm, enlarged four times


def test_pictures_hang_as_in_a_mount(cli):
    levels = {
        "upper-left-molar": 31,
        "lower-right-molar": 61,
        "upper-right-molar": 91,
        "upper-right-canine": 121,
        "right-molar-bitewing": 181,
    }
    for view, level in levels.items():
        write_png(f"in/{level}.png", np.full((20, 20), level, "u1"))
        Path(f"in/{level}.json").write_text(json.dumps({"view": view}))
    assert cli("in", flags(tooth=None), "--preview", "preview.png").code == 0
    y, x = ({view: np.median(places_of(level)[:, axis]) for view, level in levels.items()} for axis in (0, 1))
    assert x["upper-right-molar"] < x["upper-right-canine"] < drawn().shape[1] / 2 < x["upper-left-molar"]
    assert (
        y["upper-left-molar"] == y["upper-right-molar"] < y["right-molar-bitewing"] < y["lower-right-molar"]
    )


def test_a_preview_replaces_only_a_preview_and_is_never_published(cli):
    before = picture("b.png", 1).read_bytes()
    done = cli("--preview", "b.png", picture(), flags())
    assert (done.code, Path("b.png").read_bytes()) == (2, before)
    assert [cli("a.png", flags(), "--preview", "preview.png").code for _ in range(2)] == [0, 0]
    assert "not a clinical picture" in cli("preview.png", flags(), "--dry-run").err
    folder = cli(".", flags(), "--dry-run", "--json")
    assert (folder.code, [line["file"] for line in folder.lines]) == (0, ["a.png", "b.png"])


def test_a_preview_reports_what_sending_would_refuse(cli, pacs):
    cli(picture(), flags(), "--to", pacs.to)
    Path("cut.png").write_bytes(picture("b.png", 1).read_bytes()[:80])
    rehearsal = [*flags(patient_id="T2"), "--to", pacs.to, "--preview", "preview.png", "--json"]
    done = cli("a.png", "cut.png", "b.png", rehearsal)
    assert (done.code, [line["status"] for line in done.lines]) == (1, ["failed", "failed", "checked"])
    assert "for another patient, 'T1'" in done.lines[0]["message"]
    assert ("2 pictures drawn in preview.png" in done.err, len(pacs.files)) == (True, 1)
