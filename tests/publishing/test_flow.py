"""The flow, and decoding ahead of the sender."""

import gc
import os
import tracemalloc
from pathlib import Path

import pytest

from progeny_publish import publish
from progeny_publish.pictures import cache

from support import peer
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
