"""A-ASSOCIATE PDUs as peers really write them, and seeded damage to every PDU that we read."""

import random
import socket
import struct
import threading
from contextlib import suppress

import pytest

from progeny_publish.inputs.resolve.resolver import resolve_entry
from progeny_publish.model.config import Config, Server
from progeny_publish.model.entries import Entry, Source
from progeny_publish.model.errors import NetworkError
from progeny_publish.model.kinds import Role
from progeny_publish.model.outcome import Status
from progeny_publish.model.timeout import Timeout
from progeny_publish.network import worklist
from progeny_publish.network.association import CallingAE
from progeny_publish.network.commitment import Transaction
from progeny_publish.network.listener import receiving
from progeny_publish.network.store import store
from progeny_publish.objects.build import build_instances
from progeny_publish.pictures.reading import load_picture

from support import peer, servers
from support.peer import Call, Peer, element, item, sequence, storing
from support.pictures import FACTS, flags, picture

APPLICATION = item(0x10, b"1.2.840.10008.3.1.1.1")
EXPLICIT, IMPLICIT = (item(0x40, syntax.encode()) for syntax in (peer.EXPLICIT, peer.IMPLICIT))
LIMIT = item(0x51, struct.pack(">I", 4096))
USUAL = {
    "version": b"\0\1\0\0",
    "titles": b"PEER".ljust(16) + b"PROGENYIMAGING".ljust(16),
    "reserved": bytes(32),
    "application": APPLICATION,
    "syntax": EXPLICIT,
    "user": item(0x52, b"1.2.3"),
    "end": b"",
}
ODDITIES = {
    "a long version name": {"user": item(0x55, b"A VERSION NAME OF 31 CHARACTERS")},
    "a version name that is not ASCII": {"user": item(0x55, b"R\xf6ntgen \xff\0")},
    "an empty version name": {"user": item(0x55, b"")},
    "a version name with a false length": {"user": b"\x55\0\0\x10V1"},
    "a class UID that is no UID": {"user": item(0x52, b"\xe4 not a UID" * 9)},
    "no class UID": {"user": b""},
    "an unknown user sub-item": {"user": item(0x7F, b"private")},
    "a damaged sub-item that we never asked for": {"user": item(0x53, b"\1") + item(0x59, b"")},
    "an unknown item first": {"application": item(0x99, b"private") + APPLICATION},
    "an unknown item last": {"end": item(0x60, b"")},
    "an unknown sub-item in a context": {"syntax": item(0x41, b"private") + EXPLICIT},
    "a padded transfer syntax": {"syntax": item(0x40, peer.EXPLICIT.encode() + b" \0")},
    "padding at the end": {"end": bytes(7)},
    "titles that are zeros": {"titles": bytes(32)},
    "titles that are junk": {"titles": b"\xff\\\n\0" * 8},
    "reserved fields that are junk": {"version": b"\0\1\xff\xff", "reserved": b"\xff" * 32},
    "further protocol versions": {"version": b"\0\3\0\0"},
}
REFUSALS = {
    "bytes": item(0x40, b"\xff\xfe junk"),
    "too long": item(0x40, b"1." * 50),
    "empty": item(0x40, b""),
    "absent": b"",
    "no sub-item": b"\xcd" * 9,
}


def body(contexts, **changes):
    parts = {**USUAL, **changes}
    start = parts["version"] + parts["titles"] + parts["reserved"] + parts["application"]
    return start + contexts(parts["syntax"]) + item(0x50, LIMIT + parts["user"]) + parts["end"]


def accepting(refused=IMPLICIT, result=4, **changes):
    def contexts(syntax):
        return item(0x21, bytes([1, 0, 0, 0]) + syntax) + item(0x21, bytes([3, 0, result, 0]) + refused)

    def script(call):
        call.hear_request()
        call.send(peer.ASSOCIATE_AC, body(contexts, **changes))
        call.hear_message()
        call.answer()
        call.finish()

    return script


@pytest.mark.parametrize(
    "changes",
    [*ODDITIES.values(), *({"refused": junk} for junk in REFUSALS.values()), {"result": 99}],
    ids=[*ODDITIES, *(f"a refused syntax: {name}" for name in REFUSALS), "an unknown result"],
)
def test_an_odd_acceptance_is_an_acceptance(cli, changes):
    with Peer(accepting(**changes)) as scripted:
        done = cli(picture(), flags(), "--to", scripted.to, "--json")
    (call,) = scripted.calls
    assert (done.code, done.line["status"], call.kinds[-1]) == (0, "stored", peer.RELEASE_RQ)
    assert (call.context_id, call.dataset[:6]) == (1, b"\x08\0\x05\0CS")
    assert max(length for _, length in call.pdus) <= 4096


@pytest.mark.parametrize("syntax", [b"", item(0x40, b""), EXPLICIT[:-2]])
def test_an_accepted_syntax_is_never_guessed(cli, syntax):
    # Explicit VR's UID without its last two characters is Implicit VR's.
    with Peer(accepting(syntax=syntax)) as scripted:
        done = cli(picture(), flags(), "--to", scripted.to, "--json")
    assert (done.line["status"], peer.DATA in scripted.calls[0].kinds) == ("failed", False)
    assert "damaged" in done.line["message"]


def echo_context(syntax):
    return item(0x20, bytes([1, 0, 0, 0]) + item(0x30, b"1.2.840.10008.1.1") + syntax)


def echo(call, **changes):
    call.context_id = 1
    call.send(peer.ASSOCIATE_RQ, body(echo_context, **changes))
    call.read()
    call.send_message({0x0002: b"1.2.840.10008.1.1", 0x0100: 0x0030, 0x0110: 1})
    call.hear_message(with_dataset=False)
    call.send(peer.RELEASE_RQ)
    call.read()


@pytest.fixture
def listener(tmp_path):
    with receiving(Server("PEER", "127.0.0.1", 0), tmp_path, print) as address:
        yield address.host, address.port


def assert_echoes(listener, **changes):
    with socket.create_connection(listener) as connection:
        echo(call := Call(connection, None), **changes)
    assert (call.kinds, call.command[0x0900]) == ([peer.ASSOCIATE_AC, peer.DATA, peer.RELEASE_RP], b"\0\0")


@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_peer_with_the_same_oddities_can_call_us(listener, oddity):
    assert_echoes(listener, **ODDITIES[oddity])


def test_an_empty_fragment_after_the_answer_is_passed_over(cli):
    def script(call):
        call.accept()
        call.hear_message()
        with call.in_one_pdu():
            call.answer()
            call.send(peer.DATA, bytes([0, 0, 0, 2, call.context_id, 2]))
        call.finish()

    with Peer(script) as scripted:
        assert cli(picture(), flags(), "--to", scripted.to).code == 0


def damaged(chance, data):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 5))):
        start = chance.randrange(len(data) + 1)
        removed, added = chance.choice(((1, 1), (1, 1), (1, 1), (2, 2), (4, 0), (0, 4), (len(data), 0)))
        data[start : start + removed] = chance.choice(
            (bytes(added), b"\xff" * added, chance.randbytes(added))
        )
    return bytes(data)


def damaging(script, chance, pdus):
    """Plays the script with one of its PDUs damaged, and stops talking where we might wait for more."""

    def play(call):
        countdown = chance.randrange(pdus)

        def send(kind, body=bytes(4)):
            nonlocal countdown
            countdown -= 1
            if countdown == -1:
                body = damaged(chance, body)
            pdu = struct.pack(">BxI", kind, len(body)) + body
            if countdown == -1 and chance.random() < 0.1:
                pdu = damaged(chance, pdu)
            call.connection.sendall(pdu)

        call.send = send
        call.connection.settimeout(0.05)
        with suppress(OSError, EOFError, KeyError):
            script(call)

    return play


def listing(call):
    call.accept(syntaxes=[peer.IMPLICIT])
    call.hear_message()
    code = element(8, 0x100, b"C1") + element(8, 0x102, b"99TEST") + element(8, 0x104, b"Test")
    step = element(8, 0x60, b"IO") + sequence(0x40, 8, code) + element(0x40, 9, b"S1")
    patient = element(8, 5, b"ISO_IR 100") + element(0x10, 0x10, b"T\xe9st^Pat") + element(0x10, 0x20, b"T1")
    call.answer(0xFF00, dataset=patient + sequence(0x40, 0x100, step))
    call.answer()
    call.finish()


def committing(call):
    call.accept(syntaxes=[peer.IMPLICIT])
    call.hear_message()
    call.answer()
    asked = call.command
    call.send_message(
        {0x0002: asked[3], 0x0100: 0x0100, 0x0110: 7, 0x1000: asked[0x1001], 0x1002: 1}, call.dataset
    )
    call.hear_message(with_dataset=False)
    call.finish()


@pytest.mark.filterwarnings("ignore")
def an_instance():
    (job,) = resolve_entry(Entry(picture(), (Source("--", FACTS),)), Config()).jobs
    return build_instances(job, load_picture(job))[Role.IMAGE]


@pytest.mark.parametrize(
    ("script", "pdus", "rounds"),
    [(storing(), 3, 300), (listing, 5, 300), (committing, 5, 60)],
    ids=["store", "worklist", "commitment"],
)
def test_a_damaged_answer_ends_in_a_result_or_a_network_error(script, pdus, rounds):
    instance, endings = an_instance(), set()
    with Peer(damaging(script, random.Random(pdus * rounds), pdus)) as scripted:
        calling_ae = CallingAE(Server("PEER", "127.0.0.1", scripted.port), "US", Timeout(5))
        for _ in range(rounds):
            try:
                if script is listing:
                    worklist.find(calling_ae)
                elif script is committing:
                    Transaction(calling_ae, servers.free_port(), {"1.2.3": "1.2.4"}).run(0.05)
                elif store(calling_ae, instance).status is not Status.STORED:
                    raise NetworkError
                endings.add("result")
            except NetworkError:
                endings.add("error")
    assert endings == {"result", "error"}


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_request_ends_only_its_own_association(listener, monkeypatch):
    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    play = damaging(echo, random.Random(1), 3)
    for _ in range(300):
        with socket.create_connection(listener) as connection:
            play(Call(connection, None))
    assert_echoes(listener)
    assert crashes == []
