"""Storage commitment, against Orthanc and a scripted peer."""

import socket
import struct

import pytest

from progeny_publish.publishing import api

from support import peer, servers
from support.peer import Peer, element, storing
from support.pictures import FACTS, flags, picture
from support.settings import server, write_config

PUSH_MODEL, WELL_KNOWN_INSTANCE = b"1.2.840.10008.1.20.1", b"1.2.840.10008.1.20.1.1"


@pytest.fixture
def port():
    return servers.free_port()


@pytest.fixture
def orthanc(tmp_path, port):
    with servers.orthanc(
        tmp_path / "orthanc", DicomModalities={"us": ["PROGENYIMAGING", "127.0.0.1", port]}
    ) as running:
        write_config(server(running.port, title="ORTHANC"), f'<Station Port="{port}"/>')
        yield running


def committed(done):
    return [line["committed"] for line in done.lines]


def test_orthanc_reports_on_a_new_association(cli, orthanc, port):
    assert committed(cli(picture(), flags(), "--json")) == [None]
    done = cli(picture(), picture("b.png", 1), flags(), "--commit", "--resume", "--json")
    assert (done.code, committed(done)) == (0, [True, True])
    assert committed(cli("history", "--json")) == [True, True]
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))
    assert "ok      commitment" in cli("check").out


def test_what_the_pacs_has_lost_is_not_committed_and_is_sent_again(cli, orthanc):
    batch = [picture(), picture("b.png", 1), *flags(), "--commit", "--resume", "--json"]
    cli(batch[:1], batch[2:])
    orthanc.ask(f"/instances/{orthanc.ask('/instances')[0]}", "DELETE")
    done = cli(batch)
    assert (done.code, committed(done)) == (1, [False, True])
    assert "does not hold it" in done.err
    assert [(line["status"], line["committed"]) for line in cli(batch).lines] == [
        ("stored", True),
        ("skipped", True),
    ]


@pytest.mark.parametrize(
    ("station", "words"),
    [
        ('Title="STRANGER" Port="{port}"', "register the calling title STRANGER"),
        ('Port="{other}"', "no commitment report came"),
    ],
)
def test_a_pacs_that_does_not_know_us(cli, orthanc, port, station, words):
    write_config(
        server(orthanc.port, title="ORTHANC"),
        f"<Station {station.format(port=port, other=servers.free_port())}/>",
    )
    done = cli(picture(), flags(), "--commit", "--commit-wait", 0.3, "--json")
    assert (done.code, done.line["status"], done.line["committed"]) == (1, "stored", False)
    assert words in done.line["message"]


def test_a_pacs_without_commitment(cli, pacs):
    done = cli(picture(), flags(), "--to", pacs.to, "--commit")
    assert done.code == 1
    assert "does not accept Storage Commitment" in done.err


def reporting(*transactions, answers, before=lambda: None, event=1, alter=bytes):
    """Reports on the same association, once for each transaction UID. None stands for the real one."""

    def script(call):
        call.accept(syntaxes=[peer.IMPLICIT])
        call.hear_message()
        asked = dict(peer.elements(call.dataset))
        call.answer()
        before()
        for uid in transactions:
            report = element(8, 0x1195, uid or asked[8, 0x1195]) + element(8, 0x1199, alter(asked[8, 0x1199]))
            call.send_message(
                {0x0002: PUSH_MODEL, 0x0100: 0x0100, 0x0110: 7, 0x1000: WELL_KNOWN_INSTANCE, 0x1002: event},
                report,
            )
            call.hear_message(with_dataset=False)
            answers.append(struct.unpack("<H", call.command[0x0900])[0])
        call.finish()

    return script


@pytest.mark.parametrize("port_is_taken", [False, True])
@pytest.mark.parametrize(
    ("transactions", "expected"), [([b"1.2.3", None], [0x0115, 0]), ([b"1.2.3"], [0x0115])]
)
def test_only_our_own_transaction_is_heeded(cli, stack, port, transactions, expected, port_is_taken):
    if port_is_taken:
        stack.enter_context(socket.create_server(("127.0.0.1", port)))
    answers, ours = [], None in transactions
    with Peer(storing(), reporting(*transactions, answers=answers)) as scripted:
        write_config(server(scripted.port), f'<Station Port="{port}"/>')
        done = cli(picture(), flags(), "--commit", "--commit-wait", 30 if ours else 1, "--json")
    assert (done.code, done.line["committed"], answers) == (int(not ours), ours, expected)
    assert scripted.calls[1].kinds[-1] == peer.RELEASE_RQ
    assert ("not free" in done.out) == (port_is_taken and not ours)


def test_a_stalled_stranger_on_the_port_holds_nothing_up(cli, stack, port):
    def stranger():
        stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"\x01\0\0\0\1")

    with Peer(storing(), reporting(None, answers=[], before=stranger)) as scripted:
        write_config(server(scripted.port), f'<Station Port="{port}"/>')
        assert cli(picture(), flags(), "--commit", "--timeout", 9999).code == 0


def test_nothing_is_asked_for_what_was_not_stored():
    with Peer(storing(0xA700)) as scripted:
        (outcome,) = api.publish(picture(), FACTS, to=scripted.to, commit=True)
    assert (outcome.committed, len(scripted.calls)) == (False, 1)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"event": 2}, "does not vouch"),
        ({"alter": lambda items: items.replace(b"2.25.", b"2.26.")}, "does not vouch"),
        ({"alter": lambda items: items.replace(b".1.1.1.3", b".1.1.1.2")}, "another kind of object"),
    ],
)
def test_an_inconsistent_report_commits_nothing(cli, port, fault, words):
    with Peer(storing(), reporting(None, answers=[], **fault)) as scripted:
        write_config(server(scripted.port), f'<Station Port="{port}"/>')
        done = cli(picture(), flags(), "--commit", "--commit-wait", 1, "--json")
    assert (done.code, done.line["committed"]) == (1, False)
    assert words in done.line["message"]


def report(call, request, event=1, held=(), failed=()):
    """Send a report on the request. `held` and `failed` are the contents of sequence items."""
    lists = ((0x1198, failed), (0x1199, held))
    call.send_message(
        {0x0002: PUSH_MODEL, 0x0100: 0x0100, 0x0110: 7, 0x1000: WELL_KNOWN_INSTANCE, 0x1002: event},
        element(8, 0x1195, request[8, 0x1195])
        + b"".join(peer.sequence(8, number, *items) for number, items in lists if items),
    )


def hear_request(call):
    call.accept(syntaxes=[peer.IMPLICIT])
    call.hear_message()
    request = dict(peer.elements(call.dataset))
    return request, [content for _, content in peer.elements(request[8, 0x1199])]


def commit_two(cli, port, script, wait=1):
    with Peer(storing(), storing(), script) as scripted:
        write_config(server(scripted.port), f'<Station Port="{port}"/>')
        done = cli(picture(), picture("b.png", 1), flags(), "--commit", "--commit-wait", wait, "--json")
    return done, scripted.calls[2]


NOT_HELD = element(8, 0x1197, 0x0112)


@pytest.mark.parametrize("port_is_taken", [False, True])
@pytest.mark.parametrize("ending", [peer.RELEASE_RP, peer.ABORT, None])
def test_a_report_that_crosses_our_release_counts(cli, stack, port, ending, port_is_taken):
    def script(call):
        request, (first, second) = hear_request(call)
        call.answer()
        call.read()
        report(call, request, 2, held=[first], failed=[second + NOT_HELD])
        if ending:
            call.send(ending)
            call.read()

    if port_is_taken:
        stack.enter_context(socket.create_server(("127.0.0.1", port)))
    done, call = commit_two(cli, port, script)
    assert committed(done) == [True, False]
    assert "does not hold it" in done.lines[1]["message"]
    assert peer.DATA not in call.kinds[call.kinds.index(peer.RELEASE_RQ) :]


def test_a_report_in_the_same_pdu_as_the_answer_is_answered(cli, port):
    def script(call):
        request, both = hear_request(call)
        with call.in_one_pdu():
            call.answer()
            report(call, request, held=both)
        call.hear_message(with_dataset=False)
        call.finish()

    done, call = commit_two(cli, port, script, 30)
    assert (committed(done), call.command[0x0900]) == ([True, True], b"\0\0")


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        (lambda a, b: [{"held": [a], "failed": [b + NOT_HELD]}], [True, False]),
        (lambda a, b: [{"held": [a, b], "failed": [b + NOT_HELD]}], [True, False]),
        (lambda a, b: [{"held": [a, b], "failed": [b]}], [True, False]),
        (lambda a, b: [{"held": [a, b + NOT_HELD]}], [True, False]),
        (lambda a, b: [{"failed": [b + NOT_HELD]}, {"held": [a, b]}], [True, False]),
        (lambda a, b: [{"held": [b]}, {"held": [a], "failed": [b + NOT_HELD]}], [True, False]),
        (lambda a, b: [{"held": [a, b], "failed": [b.replace(b"2.25.", b"2.26.")]}], [False, False]),
        (lambda a, b: [{"held": [a, b], "failed": [NOT_HELD]}], [False, False]),
    ],
)
def test_a_failure_counts_even_in_a_report_of_success(cli, port, reports, expected):
    def script(call):
        request, both = hear_request(call)
        call.answer()
        for lists in reports(*both):
            report(call, request, 1, **lists)
            call.hear_message(with_dataset=False)
        call.finish()

    done, _ = commit_two(cli, port, script)
    assert (done.code, committed(done)) == (1, expected)
