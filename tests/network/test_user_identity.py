"""User Identity Negotiation: the user name and the password."""

import logging
import struct
from pathlib import Path

import pytest

from support import peer
from support.peer import Peer, storing
from support.pictures import flags, picture
from support.settings import server, write_config


@pytest.mark.parametrize(
    ("settings", "variable", "password"),
    [
        ("", None, b""),
        ("", "PROGENY_PASSWORD", b"s3cret"),
        ('PasswordEnv="OWN"', "OWN", b"s3cret"),
        ('PasswordFile="password.txt"', None, b"s3cret"),
    ],
)
def test_user_identity_is_sent_and_never_logged(
    cli, caplog, monkeypatch, tmp_path, settings, variable, password
):
    caplog.set_level(logging.DEBUG)
    Path("password.txt").write_text("s3cret\r\n", "utf-8-sig")
    if variable:
        monkeypatch.setenv(variable, "s3cret")
    with Peer(storing()) as scripted:
        write_config(server(scripted.port, f'User="room2" {settings}'))
        done = cli(picture(), flags(patient_name="Private^Pat"), "-v")
    expected = bytes([2 if password else 1, 0]) + b"\0\5room2" + struct.pack(">H", len(password)) + password
    assert (done.code, scripted.calls[0].user_items[0x58]) == (0, expected)
    assert "answered 0000" in done.err
    assert "without TLS" in done.err
    assert not any(secret in done.out + done.err + caplog.text for secret in ("s3cret", "Private"))
    assert b"s3cret" not in (tmp_path / "state" / "journal.sqlite3").read_bytes()


def test_a_missing_or_wrong_password(cli, monkeypatch):
    def reject(call):
        call.hear_request()
        call.send(peer.ASSOCIATE_RJ, bytes([0, 2, 2, 1]))

    with Peer(reject) as scripted:
        write_config(server(scripted.port, 'User="room2" PasswordEnv="OWN"'))
        assert (cli(picture(), flags()).code, scripted.calls) == (2, [])
        monkeypatch.setenv("OWN", "wrong")
        assert "check the password of user room2" in cli(picture(), flags()).err
