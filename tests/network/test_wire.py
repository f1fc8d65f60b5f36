"""What goes over the wire to a peer that behaves."""

import struct

import numpy as np
import pytest

from support import peer, servers
from support.peer import ABORT, DATA, EXPLICIT, IMPLICIT, RELEASE_RQ, Peer, storing
from support.pictures import flags, noise, picture, write_pgm
from support.settings import server, write_config


def test_one_association_for_each_image_and_never_two_at_once(cli):
    waiting = []

    def script(call):
        call.accept()
        call.hear_message()
        call.answer()
        call.read()
        waiting.append(call.peer.another_call_is_waiting())
        call.send(peer.RELEASE_RP)

    with Peer(script) as scripted:
        done = cli([picture(f"{n}.png", n) for n in range(5)], flags(), "--to", scripted.to, "--json")
    assert (done.code, waiting) == (0, [False] * 5)
    assert [call.command[0x1000].rstrip(b"\0").decode() for call in scripted.calls] == [
        line["sop_instance_uid"] for line in done.lines
    ]
    for call in scripted.calls:
        assert call.kinds == [peer.ASSOCIATE_RQ, DATA, DATA, RELEASE_RQ]
        assert (call.calling, call.called, call.application_context) == (
            "PROGENYIMAGING",
            "PEER",
            "1.2.840.10008.3.1.1.1",
        )
        assert call.user_items[0x51] == struct.pack(">I", 16384)
        assert call.user_items[0x52].startswith(b"2.25.")


@pytest.mark.parametrize(
    ("accepted", "used", "start"),
    [((EXPLICIT, IMPLICIT), EXPLICIT, b"\x08\0\5\0CS"), ((IMPLICIT,), IMPLICIT, b"\x08\0\5\0\x0a\0")],
)
def test_explicit_vr_unless_it_is_refused(cli, accepted, used, start):
    with Peer(storing(syntaxes=accepted)) as scripted:
        assert cli(picture(), flags(), "--to", scripted.to).code == 0
    (call,) = scripted.calls
    assert [names[1:] for names in call.contexts.values()] == [[EXPLICIT], [IMPLICIT]]
    assert call.contexts[call.context_id][1] == used
    assert call.dataset.startswith(start)


def test_dcmtk_reads_the_implicit_fallback(cli, tmp_path):
    with servers.storescp(tmp_path / "in", "+xi") as pacs:
        arrived = pacs.dataset(cli(picture(), flags(), "--to", pacs.to, "--json").line["sop_instance_uid"])
    assert arrived.file_meta.TransferSyntaxUID == IMPLICIT
    assert np.array_equal(arrived.pixel_array, noise())


@pytest.mark.parametrize(
    ("offered", "largest"), [(131072, 16384), (0, 16384), (None, 16384), (4096, 4096), (4097, 4096)]
)
def test_pdus_are_at_most_16384_bytes(cli, offered, largest):
    values = noise(500, 400, 16)
    with Peer(storing(max_pdu=offered)) as scripted:
        assert cli(write_pgm("a.pgm", values, 65535), flags(), "--to", scripted.to).code == 0
    assert max(length for _, length in scripted.calls[0].pdus) == largest
    assert scripted.calls[0].dataset.endswith(values.astype("<u2").tobytes())


@pytest.mark.parametrize(
    ("status", "outcome", "words"),
    [
        (0xA700, "failed", "out of resources"),
        (0xA9FF, "failed", "does not match"),
        (0xC123, "failed", "cannot understand"),
        (0x0110, "failed", "failed while processing"),
        (0x0122, "failed", "does not support"),
        (0x0124, "failed", "not authorised"),
        (0xFE00, "failed", "what this status means"),
        (0xFF00, "failed", "what this status means"),
        (0xB000, "warning", "probably kept"),
        (0xB007, "warning", "probably kept"),
        (0xB123, "warning", "probably kept"),
        (0x0107, "warning", "probably kept"),
    ],
)
def test_any_other_status_aborts_and_the_next_image_goes(cli, status, outcome, words):
    with Peer(storing(status), storing()) as scripted:
        done = cli(picture(), picture("b.png", 1), flags(), "--to", scripted.to, "--json")
    assert [call.kinds[-1] for call in scripted.calls] == [ABORT, RELEASE_RQ]
    assert [(line["status"], line["dicom_status"]) for line in done.lines] == [
        (outcome, f"{status:04X}"),
        ("stored", "0000"),
    ]
    assert done.code == 1
    assert words in done.err


@pytest.mark.parametrize(("status", "code", "ending"), [(0xB000, 0, RELEASE_RQ), (0xA700, 1, ABORT)])
def test_accept_warnings(cli, status, code, ending):
    with Peer(storing(status)) as scripted:
        write_config(server(scripted.port, 'AcceptWarnings="true"'), '<Station Title="ROOM2"/>')
        assert cli(picture(), flags()).code == code
    assert (scripted.calls[0].kinds[-1], scripted.calls[0].calling) == (ending, "ROOM2")


@pytest.mark.parametrize(
    "comment", [b"Disk \x1b[2Jfull\r\nstored", b"Disk full: C:\\images \xe4" + b"!" * 90]
)
def test_the_error_comment_is_shown_as_plain_text(cli, comment):
    with Peer(storing(0xA700, {0x0902: comment})) as scripted:
        done = cli(picture(), flags(), "--to", scripted.to)
    (line,) = done.err.splitlines()
    assert line.isprintable()
    assert "A700" in line
    assert ("'Disk \\x1b[2Jfull\\r\\nstored'" if b"\x1b" in comment else "'Disk full: C:\\images") in line
