"""The flow, and decoding ahead of the sender."""

import gc
import os
import tracemalloc
from pathlib import Path

import pytest

from progeny_publish import publish
from progeny_publish.checks.batch import batch_warnings
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Entry, Source
from progeny_publish.pictures import cache
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.flow import FrontEnd, publish_entries
from progeny_publish.publishing.plan import Planner
from progeny_publish.publishing.settings import Settings

from support import peer, servers
from support.pictures import FACTS, flags, large_picture, picture
from support.settings import write_config


def test_a_file_that_changes_after_the_check_is_not_sent(monkeypatch):
    prepare = cache.read_file

    def swap_then_prepare(job):
        os.utime(picture(seed=1), (1, 1))
        return prepare(job)

    monkeypatch.setattr(cache, "read_file", swap_then_prepare)
    (outcome,) = publish(picture(), FACTS, output="out")
    assert "changed after it was checked" in outcome.message


def test_look_ahead_is_bounded(monkeypatch):
    started, prepare = [], cache.read_file
    monkeypatch.setattr(cache, "read_file", lambda job: started.append(job) or prepare(job))
    Path("out").write_text("a file, so the first write fails and ends the batch")
    with pytest.warns(UserWarning, match="applies to all 60"):
        outcomes = publish([picture(f"{n}.png", n) for n in range(60)], FACTS, output="out")
    assert len(outcomes) == 60
    assert 0 < len(started) <= 17


@pytest.mark.parametrize("status", [0x0000, 0xA700])
def test_no_image_waits_for_the_cycle_collector(cli, status):
    """The command lets it run seldom, so a cycle that held pixels would cost gigabytes over an archive."""

    def forgetful(call):
        peer.storing(status)(call)
        call.dataset = b""

    with peer.Peer(forgetful) as scripted:
        arguments = [large_picture(), *flags(with_source=True, invert=True), "--to", scripted.to]
        cli(arguments)
        gc.disable()
        tracemalloc.start()
        cli(arguments)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    gc.enable()
    assert held < Path("large.pgm").stat().st_size / 4


def test_the_api_passes_on_the_warnings_of_pacs_xml():
    write_config('<Station Colour="red"/>')
    with pytest.warns(UserWarning, match=r"^PACS\.xml, line 2: 'Colour' is unknown"):
        publish(picture(), FACTS, dry_run=True)


def test_notes_faults_and_outcomes_hold_their_entry_and_their_fact():
    def entry(file, **facts):
        return Entry(Path(file), (Source("--", {**FACTS, **facts}),))

    entries = [
        entry(picture("Doe, Jane left.png")),
        entry(picture("b.png", 1), **{"birth-date": "never"}),
        entry(picture("c.png", 2)),
    ]
    Path("c.png").write_bytes(b"")
    settings = Settings(Config(), Send(dry_run=True), skip_invalid=True)
    warned, faulty, _ = batch = Planner(settings).check(entries)
    (side_warning,) = [note for note in (*batch_warnings(batch), *warned.jobs[0].notes) if note.is_warning]
    assert (side_warning.entries, "left" in side_warning.words) == ((entries[0],), True)
    assert [(fault.entry, fault.fact) for fault in faulty.faults] == [(entries[1], "birth-date")]
    assert (faulty.jobs, faulty.partial_job.anatomy.teeth[0].fdi) == ([], 46)
    outcomes = publish_entries(entries, settings, FrontEnd(lambda note: None))
    assert [(outcome.entry, outcome.status) for outcome in outcomes] == [
        *zip(entries, ("checked", "skipped", "failed"), strict=True)
    ]


def test_verifying_says_that_it_ignores_commit(cli, tmp_path):
    with servers.dcmqrscp(tmp_path / "archive") as archive:
        arguments = [picture(), *flags(), "--to", archive.to]
        cli(arguments)
        done = cli(arguments, "--verify", "--commit", "--json")
    assert (done.code, done.line["status"], done.line["committed"]) == (0, "verified", None)
    assert "--verify only asks the PACS and sends nothing, so --commit is ignored" in done.err
