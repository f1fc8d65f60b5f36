"""Progress, and notes that hold for many pictures."""

import re
import sys
from pathlib import Path

import pytest

from progeny_publish.cli.front_end import Progress
from progeny_publish.cli.reporter import RepeatedNotes
from progeny_publish.model.notes import warning

from support.pictures import flags, picture
from support.progress import tick

FILE_TIME = "the time taken is the file's modification time"


@pytest.fixture
def archive():
    for seed in range(5):
        picture(f"export/{seed}.png", seed)
    return ["export", *flags(taken=None), "--dry-run"]


def test_a_long_check_shows_the_time_left(cli, archive, monkeypatch):
    tick(monkeypatch, 20)
    assert "checking [#########---------------] 2/5  0.1 images/s  0:01:00 left" in cli(archive).err


@pytest.mark.parametrize(("count", "doing"), [(3, "reading"), (101, "comparing")])
def test_the_guard_shows_its_progress(cli, monkeypatch, count, doing):
    for number in range(count):
        picture(f"export/{number}.png", number)
    tick(monkeypatch, 20)
    done = cli("export", "--pattern", "{patient-id}.png", flags(patient_id=None), "--dry-run")
    assert re.search(rf"{doing} \[[#-]+\] 2/{count} ", done.err)


def test_a_preview_shows_its_progress(cli, archive, monkeypatch):
    tick(monkeypatch, 20)
    assert "drawing [#########---------------] 2/5" in cli(archive, "--preview", "all.png").err


@pytest.mark.parametrize(
    ("seconds", "terminal", "more"), [(0.01, True, []), (20, False, []), (20, True, ["-q"])]
)
def test_no_bar_for_short_work_or_a_log_or_a_quiet_run(cli, archive, monkeypatch, seconds, terminal, more):
    tick(monkeypatch, seconds, terminal=terminal)
    done = cli(archive, more)
    assert (done.code, "checking" in done.err) == (0, False)


def test_a_common_note_is_said_once_and_a_rare_one_names_its_picture(cli, archive):
    picture("export/4.png", 4, taken="2015-04-25", invert=True)
    err = cli(archive).err
    assert [line for line in err.splitlines() if FILE_TIME in line] == [f"{FILE_TIME} (4 pictures)"]
    assert next(line for line in err.splitlines() if "invert" in line).endswith("(export/4.png)")
    assert [FILE_TIME in line["notes"] for line in cli(archive, "--json").lines] == [True] * 4 + [False]


@pytest.mark.parametrize("more", [[], ["--json"], ["-q"]])
def test_a_common_warning_is_said_once(cli, archive, more):
    done = cli(archive, "--patient-name", "Mary Ann Phantom", more)
    (line,) = [line for line in done.err.splitlines() if "was read with the family name" in line]
    assert line.endswith("(5 pictures)")


def test_a_warning_about_one_picture_comes_at_once(cli, archive):
    picture("export/0.png", 0, tooth="36")
    first = next(line for line in cli(archive, "-q").err.splitlines() if "overruled" in line)
    assert first.endswith("(export/0.png)")


def test_a_warning_that_proves_common_is_counted():
    notes, note = RepeatedNotes([]), warning("it is blank")
    assert [notes.due_now(note, str(number)) for number in range(9)] == [note, note, *[None] * 7]
    assert list(map(str, notes.due_at_end())) == ["warning: it is blank (7 more pictures)"]


def test_rows_that_lack_the_notation_share_a_line(cli):
    rows = (f"{picture(f'{number}.png', number)},31" for number in range(9))
    Path("list.csv").write_text("\n".join(["file,tooth", *rows]))
    done = cli("--manifest", "list.csv", flags(tooth=None), "--dry-run")
    (line,) = done.err.splitlines()
    assert "row 4, column tooth and 6 more: '31' names different teeth" in line


def test_the_time_left_forgets_a_rush_at_the_start(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    times = [0, *[1] * 500, *range(2, 42)]  # Skipping 500 takes a second, and then each takes one.
    progress = Progress(600, shown=True, clock=iter(times).__next__)
    for _ in range(540):
        progress.advance()
    assert capsys.readouterr().err.endswith("540/600  1.0 images/s  0:01:00 left")


def test_a_damaged_file_must_be_put_right_before_resuming(cli, pacs):
    Path("cut.png").write_bytes(picture().read_bytes()[:-20])
    assert "put right what failed and run" in cli("a.png", "cut.png", flags(), "--to", pacs.to).err
