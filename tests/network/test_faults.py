"""Peers that misbehave. Each run must end by itself, with the true outcome and nothing left behind."""

import errno
import json
import os
import resource
import signal
import socket
import struct
import subprocess
import threading
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from progeny_publish import publish
from progeny_publish.model.timeout import Timeout
from progeny_publish.network import link

from support import peer, servers
from support.peer import Peer, storing
from support.pictures import FACTS, flags, large_picture, noise, picture
from support.programs import COMMAND
from support.volumes import ct_slice

BRIEF = ["--timeout", "0.5", "--json"]


@pytest.fixture(autouse=True)
def nothing_left_behind():
    def sockets():
        return sum(Path(entry.path).is_socket() for entry in list(os.scandir("/proc/self/fd")))

    before = threading.active_count(), sockets()
    yield
    assert (threading.active_count(), sockets()) == before


def test_a_pacs_that_is_down_ends_the_batch_and_lists_the_rest(cli):
    done = cli(
        [picture(f"{n}.png", n) for n in range(3)],
        flags(),
        "--to",
        f"A@127.0.0.1:{servers.free_port()}",
        "--json",
    )
    assert (done.code, done.err.count("refused the connection")) == (1, 1)
    assert [(line["file"], line["status"]) for line in done.lines] == [
        (f"{n}.png", "failed") for n in range(3)
    ]
    assert "2.png: not sent" in done.err
    assert "--resume" in done.err
    assert "T1" not in done.err


@pytest.mark.parametrize("hangs", [False, True])
def test_a_name_that_cannot_be_looked_up(cli, monkeypatch, hangs):
    over = threading.Event()

    def look_up(*arguments, flags, **settings):
        if hangs and not flags:
            over.wait()
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    before = set(threading.enumerate())
    done = cli(picture(), flags(), "--to", "A@pacs.invalid:104", BRIEF)
    over.set()
    for thread in set(threading.enumerate()) - before:
        assert thread.daemon
        thread.join()
    assert done.code == 1
    assert "cannot find a computer named pacs.invalid" in done.err


def test_a_connection_that_never_completes(cli, stack):
    listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
    stack.enter_context(socket.create_connection(listener.getsockname()))  # fills the queue
    done = cli(picture(), flags(), "--to", f"A@127.0.0.1:{listener.getsockname()[1]}", BRIEF)
    stack.close()
    assert "no answer within 0.5 s" in done.line["message"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ((1, 1, 1), "gave no reason"),
        ((1, 1, 2), "application context"),
        ((1, 1, 3), "does not know the calling title PROGENYIMAGING"),
        ((1, 1, 7), "called title PEER"),
        ((2, 2, 1), "try again later"),
        ((1, 2, 2), "protocol version"),
        ((2, 3, 1), "congestion"),
        ((2, 3, 2), "limit on connections"),
        ((9, 9, 99), "unknown reason 99"),
    ],
)
def test_each_rejection_is_explained(cli, fields, words):
    def script(call):
        call.hear_request()
        call.send(peer.ASSOCIATE_RJ, bytes([0, *fields]))

    with Peer(script) as scripted:
        done = cli(picture(), picture("b.png", 1), flags(), "--to", scripted.to, "--json")
    assert (done.code, len(scripted.calls)) == (1, 1)
    assert "rejected the association" in done.lines[0]["message"]
    assert words in done.lines[0]["message"]


def test_200_of_200_orthanc_rejections_are_reported_as_rejections(tmp_path):
    file = picture()
    with servers.orthanc(tmp_path / "orthanc") as orthanc:
        messages = Counter(
            publish(file, FACTS, to=f"WRONG@127.0.0.1:{orthanc.port}")[0].message for _ in range(200)
        )
    ((message, count),) = messages.items()
    assert count == 200
    assert "rejected the association: the PACS does not answer to the called title WRONG" in message


def then(*steps):
    def script(call):
        for step in steps:
            getattr(call, step)() if isinstance(step, str) else step(call)

    return script


def raw(data):
    return lambda call: call.connection.sendall(data)


def abort(call):
    call.send(peer.ABORT)


def endless_fragments(call):
    while True:
        call.send(peer.DATA, bytes([0, 0, 0, 2, call.context_id, 1]))


def answering_early(status):
    def script(call):
        call.accept()
        call.hear_message(with_dataset=False)
        call.answer(status)
        call.freeze()

    return script


HALF_A_PDU = raw(b"\x04\0\0\0\0\x64abc")
STORED = ("accept", "hear_message", "answer")
FAULTS = {
    "closes at once": (then(), "failed", "closed the connection"),
    "is silent": (then("listen_in_silence"), "failed", "did not answer for 0.5 s"),
    "speaks HTTP": (then("read", raw(b"HTTP/1.1 400 Bad Request\r\n\r\n"), "freeze"), "failed", "HTTP"),
    "promises a huge PDU": (
        then("read", raw(b"\x02\0\xff\xff\xff\xff"), "freeze"),
        "failed",
        "does not speak DICOM",
    ),
    "sends half an acceptance": (
        then("read", raw(b"\x02\0\0\0\0\x64abc"), "freeze"),
        "failed",
        "did not answer",
    ),
    "sends a damaged acceptance": (then("read", raw(b"\x02\0\0\0\0\x04abcd"), "freeze"), "failed", "damaged"),
    "answers out of turn": (
        then("read", lambda call: call.send(peer.RELEASE_RP), "freeze"),
        "failed",
        "out of turn",
    ),
    "aborts the request": (then("read", abort), "failed", "aborted"),
    "refuses the class": (storing(syntaxes=(), refusal=3), "failed", "does not accept Digital Intra-Oral"),
    "refuses both syntaxes": (storing(syntaxes=()), "failed", "transfer syntax"),
    "takes tiny PDUs": (storing(max_pdu=3), "failed", "only 3 bytes"),
    "stops reading": (then("accept", "read", "read", "freeze"), "failed", "took no data for 0.5 s"),
    "aborts mid-image": (then("accept", "read", "read", abort), "failed", "before the whole object was sent"),
    "never answers": (
        then("accept", "hear_message", "listen_in_silence"),
        "unknown",
        "may or may not be stored",
    ),
    "sends half an answer": (
        then("accept", "hear_message", HALF_A_PDU, "freeze"),
        "unknown",
        "did not answer",
    ),
    "never ends its answer": (then("accept", "hear_message", endless_fragments), "unknown", "did not answer"),
    "never ends its release": (then(*STORED, endless_fragments), "stored", "not released cleanly"),
    "refuses at half way": (answering_early(0xA700), "failed", "status A700"),
    "claims success at half way": (answering_early(0), "failed", "took no data"),
    "aborts after the image": (then("accept", "hear_message", abort), "unknown", "aborted"),
    "closes after the image": (then("accept", "hear_message"), "unknown", "closed the connection"),
    "releases instead of answering": (
        then("accept", "hear_message", lambda call: call.send(peer.RELEASE_RQ), "freeze"),
        "unknown",
        "without answering",
    ),
    "answers another message": (storing(0, {0x0120: 99}), "unknown", "does not fit"),
    "answers for another image": (storing(0, {0x1000: b"1.2.3"}), "unknown", "does not fit"),
    "answers with an echo": (storing(0, {0x0100: 0x8030}), "unknown", "does not fit"),
    "never releases": (then(*STORED, "listen_in_silence"), "stored", "not released cleanly"),
    "sends half a release": (
        then(*STORED, "read", raw(b"\x06\0\0"), "freeze"),
        "stored",
        "not released cleanly",
    ),
    "aborts the release": (then(*STORED, "read", abort), "stored", "not released cleanly"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_outcome_is_true(cli, fault):
    script, status, words = FAULTS[fault]
    timeout = BRIEF if "0.5" in words or "half" in fault or "never" in fault else ["--json"]
    with Peer(script) as scripted:
        done = cli(large_picture(), flags(), "--to", scripted.to, timeout)
    assert (done.line["status"], done.code) == (status, int(status != "stored"))
    assert words in done.out
    assert cli("history", "--json").line["status"] == status
    if fault in ("is silent", "never answers", "never releases"):
        assert scripted.calls[0].kinds[-1] == peer.ABORT


@pytest.mark.parametrize(
    ("flag", "status", "words"),
    [
        (["--refuse"], "failed", "rejected the association"),
        (["--abort-during"], "failed", "before the whole object"),
        (["--abort-after"], "unknown", "aborted"),
        (["--sleep-during", 60], "failed", "took no data"),
        (["--sleep-after", 60], "stored", "not released cleanly"),
        ([], "failed", "status A700"),
    ],
)
def test_storescp_faults(cli, tmp_path, monkeypatch, flag, status, words):
    monkeypatch.setenv("TCP_BUFFER_LENGTH", "65536")
    with servers.storescp(tmp_path / "in", *flag) as pacs:
        if not flag:
            pacs.folder.rmdir()
        done = cli(large_picture(), flags(), "--to", pacs.to, "--json", "--timeout", 2 if 60 in flag else 30)
    assert words in done.out
    assert done.line["status"] == status


def test_a_slow_but_moving_link_completes(cli, monkeypatch):
    """The peer's reading drives the clock: the image takes 16 times the timeout."""
    clock = SimpleNamespace(now=0.0)

    def tick():
        clock.now += 1

    monkeypatch.setattr(link, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(link, "TICK", 0)
    with Peer(then("accept", lambda call: call.hear_message(each_pdu=tick), "answer", "finish")) as scripted:
        done = cli(large_picture(), flags(), "--to", scripted.to, "--json", "--timeout", 30)
    assert done.line["status"] == "stored"
    assert clock.now > 16 * 30


def test_a_fast_link_that_slows_down_completes(cli, monkeypatch):
    """The last slice fits into the enlarged buffer, and takes longer than the timeout to leave it."""
    clock = SimpleNamespace(now=0.0)

    def tick():
        clock.now += 1

    def script(call):
        call.accept()
        for number in range(1, 11):
            call.hear_message(each_pdu=tick if number == 10 else lambda: None)
            call.answer()
        call.finish()

    monkeypatch.setattr(link, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(link, "TICK", 0)
    for number in range(1, 11):
        ct_slice(f"ct/{number}.dcm", number, values=noise(720, 720, 12, seed=number))
    with Peer(script) as scripted:
        done = cli("ct", "--to", scripted.to, "--json", "--timeout", 30)
    assert [line["status"] for line in done.lines] == ["stored"] * 10
    assert clock.now > 2 * 30


@pytest.mark.parametrize(("seconds_a_megabyte", "grows"), [(0.1, True), (0.5, False)])
def test_only_a_fast_link_gets_a_larger_send_buffer(monkeypatch, seconds_a_megabyte, grows):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(link, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with (
        Peer(then("listen_in_silence")) as scripted,
        socket.create_connection(("127.0.0.1", scripted.port)) as connection,
    ):
        ours = link.Link(connection, Timeout(30))
        at_first = connection.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
        for _ in range(12):
            clock.now += seconds_a_megabyte
            ours.write(struct.pack(">BxI", peer.DATA, 2**20), bytes(2**20))
        assert (connection.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) > at_first) is grows


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("script", "status"),
    [
        (then("read", "listen_in_silence"), "failed"),
        (then("accept", "read", "read", "freeze"), "failed"),
        (then("accept", "hear_message", "listen_in_silence"), "unknown"),
        (then(*STORED, "read", "listen_in_silence"), "stored"),
    ],
    ids=["associating", "sending", "awaiting the answer", "releasing"],
)
def test_a_signal_at_each_stage(script, status, number):
    with Peer(script) as scripted:
        command = [
            *COMMAND,
            large_picture(),
            picture(),
            *flags(),
            "--to",
            scripted.to,
            "--json",
            "--timeout",
            "9999",
        ]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        scripted.stalled.wait()
        process.send_signal(number)
        out, err = process.communicate()
    first, second = map(json.loads, out.splitlines())
    assert (process.returncode, first["status"], second["message"]) == (130, status, "not sent: interrupted")
    assert "Traceback" not in err
    assert len(scripted.calls) == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_checking(number):
    os.mkfifo("manifest.csv")
    process = subprocess.Popen(
        [*COMMAND, "--manifest", "manifest.csv", "--dry-run"], stderr=subprocess.PIPE, text=True
    )
    with Path("manifest.csv").open("w"):  # returns once the program is reading it
        process.send_signal(number)
    assert (process.communicate()[1].strip(), process.returncode) == ("error: interrupted", 130)


@pytest.mark.parametrize("redirection", ["| true", ">&-", ">/dev/full", ">/dev/full 2>&1"])
def test_a_closed_stdout_does_not_stop_the_batch(pacs, redirection):
    command = [*COMMAND, picture(), picture("b.png", 1), *flags(), "--to", pacs.to, "--json"]
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f'"$@" {redirection}', "-", *command], capture_output=True, text=True
    )
    assert (done.returncode, len(pacs.files)) == (0, 2)
    assert "Traceback" not in done.stderr
    assert "Exception" not in done.stderr


def test_a_write_that_fails_halfway_leaves_no_partial_file():
    command = [*COMMAND, large_picture(), *flags(), "--output", "out", "--json"]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20)),
    )
    assert (done.returncode, json.loads(done.stdout)["status"], list(Path("out").iterdir())) == (
        1,
        "failed",
        [],
    )


def test_a_full_disk_is_named(cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    done = cli(picture(), picture("b.png", 1), flags(), "--output", "out")
    assert (done.code, list(Path("out").iterdir())) == (1, [])
    assert "No space left" in done.err
    assert "b.png: not sent" in done.err
