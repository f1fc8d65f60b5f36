"""Each picture is decoded once, and not at all if `--resume` knows its bytes and its facts."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from progeny_publish.objects import instances
from progeny_publish.pictures import cache
from progeny_publish.pictures.formats import png
from progeny_publish.publishing import flow
from progeny_publish.publishing.journal import Journal, journal_file

from support.manifests import HEADER, manifest
from support.pictures import flags, noise, picture, write_pgm, write_png


@pytest.fixture
def decoded(monkeypatch):
    """It gains an item for each PNG that is decoded."""
    calls = []
    monkeypatch.setattr(
        png, "from_pillow", lambda *given, real=png.from_pillow: calls.append(1) or real(*given)
    )
    return calls


def change_journal(statement):
    with closing(sqlite3.connect(journal_file())) as database, database:
        database.execute(statement)


def statuses(done):
    return [line["status"] for line in done.lines]


def test_a_known_file_is_skipped_in_the_same_words_without_decoding(cli, pacs, decoded):
    write_png("a.png", noise(samples=3))
    batch = [
        "a.png",
        *flags(rotate=90, with_source=True),
        "--with-mount",
        "--to",
        pacs.to,
        "--resume",
        "--json",
    ]
    assert statuses(cli(batch)) == ["stored"] * 3
    known = cli(batch)
    assert (statuses(known), len(decoded)) == (["skipped"] * 3, 1)
    assert any("luminance" in note for note in known.lines[1]["notes"])

    change_journal("DELETE FROM files")
    assert (cli(batch), len(decoded)) == (known, 2)
    assert (cli(batch), len(decoded)) == (known, 2)


def test_a_mount_refers_to_the_images_that_were_skipped(cli, pacs, decoded):
    batch = [picture(), *flags(), "--to", pacs.to, "--resume", "--json"]
    image = pacs.dataset(cli(batch).line["sop_instance_uid"])
    done = cli(batch, "--with-mount")
    assert (statuses(done), len(decoded)) == (["skipped", "stored"], 1)
    (series,) = pacs.dataset(done.lines[1]["sop_instance_uid"]).ReferencedSeriesSequence
    assert series.SeriesInstanceUID == image.SeriesInstanceUID
    assert series.ReferencedInstanceSequence[0].ReferencedSOPInstanceUID == image.SOPInstanceUID


def test_other_bytes_of_the_same_size_and_time_are_sent(cli, pacs):
    file = write_pgm("a.pgm", noise(), 255)
    batch, before = [file, *flags(), "--to", pacs.to, "--resume", "--json"], file.stat()
    cli(batch)
    write_pgm(file, noise(seed=1), 255)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (file.stat().st_size, statuses(cli(batch)), len(pacs.files)) == (before.st_size, ["stored"], 2)


@pytest.mark.parametrize(
    "change",
    [
        {"tooth": 36},
        {"pixel_spacing": 0.031},
        {"taken": "2015-04-03 10:31"},
        {"patient_name": "Phantom^Demo"},
        {"accession": "A1"},
        {"flip": "vertical"},
        {"invert": True},
        {"window": "100,50"},
        {"kind": "capture"},
    ],
)
def test_other_facts_are_sent(cli, pacs, change):
    batch = [picture(), "--to", pacs.to, "--resume", "--json"]
    cli(batch, flags())
    assert (statuses(cli(batch, flags(**change))), len(pacs.files)) == (["stored"], 2)


def test_another_version_decodes_again(cli, pacs, decoded, monkeypatch):
    batch = [picture(), *flags(), "--to", pacs.to, "--resume", "--json"]
    cli(batch)
    monkeypatch.setattr(instances, "VERSION", "99")
    assert (statuses(cli(batch)), len(decoded)) == (["skipped"], 2)


@pytest.mark.parametrize(
    "loss",
    [
        lambda journal, pacs, uid: journal.mark_missing(pacs, [uid]),
        lambda journal, pacs, uid: journal.record_commitment(pacs, {uid: False}, [uid]),
    ],
)
def test_what_the_pacs_has_lost_is_sent_again(cli, pacs, loss):
    batch = [picture(), *flags(with_source=True), "--to", pacs.to, "--resume", "--json"]
    source, _ = cli(batch).lines
    with closing(Journal(journal_file())) as journal:
        loss(journal, pacs.to, source["sop_instance_uid"])
    assert statuses(cli(batch)) == ["stored", "skipped"]


def test_resuming_a_finished_batch_loads_no_dicom_library(cli, pacs):
    batch = [str(picture()), *flags(), "--to", pacs.to, "--resume"]
    cli(batch)
    command = [sys.executable, "-X", "importtime", "-m", "progeny_publish", *batch]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("skipped")
    assert ("pydicom" in done.stderr, "pynetdicom" in done.stderr) == (False, False)


def three_patients():
    return manifest(HEADER, *(f"{picture(f'{n}.png', n)},P{n},46,0.03" for n in range(3)))


@pytest.mark.parametrize(
    ("limit", "room", "decodings"),
    [("_MOST_IN_MEMORY", 10**6, 3), ("_MOST_IN_MEMORY", 1, 3), ("_MOST_BYTES", 0, 6)],
)
def test_several_patients_pictures_are_decoded_once_if_there_is_room(
    cli, pacs, decoded, monkeypatch, limit, room, decodings
):
    monkeypatch.setattr(cache, limit, room)
    done = cli(three_patients(), "--to", pacs.to, "--json")
    assert (done.code, len(decoded)) == (0, decodings)
    for number, line in enumerate(done.lines):
        assert (pacs.dataset(line["sop_instance_uid"]).pixel_array == noise(seed=number)).all()


def test_a_file_that_changes_after_the_guard_has_read_it_is_not_sent(cli, pacs, monkeypatch):
    monkeypatch.setattr(flow, "batch_warnings", lambda members: Path("1.png").write_bytes(b"other") and [])
    done = cli(three_patients(), "--to", pacs.to, "--json")
    assert statuses(done) == ["stored", "failed", "stored"]
    assert "changed after it was checked" in done.lines[1]["message"]


def test_a_preview_decodes_each_picture_once(cli, decoded):
    done = cli(picture("a.png"), picture("b.png", 1), flags(), "--preview", "both.png")
    assert (done.code, len(decoded)) == (0, 2)
