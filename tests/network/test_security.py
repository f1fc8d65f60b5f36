"""TLS and user identity."""

import logging
import ssl
import struct
from contextlib import suppress
from pathlib import Path

import pytest

from support import peer, servers
from support.peer import Peer, storing
from support.pictures import flags, large_picture, picture
from support.programs import call
from support.settings import server, write_config
from support.worklists import write_worklist


@pytest.fixture
def tls(certificates):
    def settings(client="client"):
        own = f'Certificate="{certificates / client}.pem" Key="{certificates / client}.key"' if client else ""
        return f'TLS="true" CA="{certificates / "ca.pem"}" {own}'

    return settings


@pytest.fixture
def secure_pacs(stack, tmp_path, certificates):
    def start(name="server"):
        options = (
            "+tls",
            certificates / f"{name}.key",
            certificates / f"{name}.pem",
            "+cf",
            certificates / "ca.pem",
        )
        return stack.enter_context(servers.storescp(tmp_path / "in", *options))

    return start


def test_storescp_over_tls(cli, secure_pacs, tls):
    pacs = secure_pacs()
    write_config(server(pacs.port, tls()))
    assert cli(large_picture(), flags()).code == 0
    assert cli(picture(), flags(), "--to", pacs.to).code == 0  # spelling out the address keeps TLS on
    assert len(pacs.files) == 2
    assert "ok      TLS" in cli("check").out


@pytest.mark.parametrize(
    ("name", "client", "words"),
    [
        ("expired", "client", "has expired"),
        ("untrusted", "client", "is not trusted"),
        ("wrong-name", "client", "for another name than 127.0.0.1"),
        ("server", None, "Certificate"),
        ("server", "untrusted", "Certificate"),
    ],
)
def test_each_certificate_fault_has_its_own_message(cli, secure_pacs, tls, name, client, words):
    pacs = secure_pacs(name)
    write_config(server(pacs.port, tls(client)))
    done = cli(picture(), flags())
    assert (done.code, pacs.files) == (1, [])
    assert words in done.err


def test_plain_to_a_tls_port(cli, secure_pacs):
    assert 'set TLS="true"' in cli(picture(), flags(), "--to", secure_pacs().to).err


def test_tls_to_a_plain_port_never_falls_back(cli, pacs, tls):
    write_config(server(pacs.port, tls()))
    done = cli(picture(), flags(), "--timeout", 1)
    assert (done.code, pacs.files) == (1, [])
    assert "seems to speak plain DICOM" in done.err


def secured(certificates, script, newest=ssl.TLSVersion.MAXIMUM_SUPPORTED):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
    context.set_ciphers("DEFAULT:@SECLEVEL=0")
    context.minimum_version, context.maximum_version = ssl.TLSVersion.MINIMUM_SUPPORTED, newest

    def wrapped(call):
        with (
            suppress(ssl.SSLError),
            context.wrap_socket(call.connection, server_side=True) as call.connection,
        ):
            script(call)

    return wrapped


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion")
@pytest.mark.parametrize(("version", "code"), [(ssl.TLSVersion.TLSv1_1, 1), (ssl.TLSVersion.TLSv1_2, 0)])
def test_tls_1_2_is_the_oldest(cli, certificates, tls, version, code):
    with Peer(secured(certificates, storing(), version)) as scripted:
        write_config(server(scripted.port, tls()))
        done = cli(picture(), flags())
    assert (done.code, "older than 1.2" in done.err) == (code, bool(code))


@pytest.mark.parametrize(
    ("steps", "status"),
    [
        (None, "failed"),
        ([], "failed"),
        (["accept", "read"], "failed"),
        (["accept", "hear_message"], "unknown"),
    ],
)
def test_the_timeout_holds_under_tls(cli, certificates, tls, steps, status):
    def script(call):
        for step in [*(steps or ()), "freeze"]:
            getattr(call, step)()

    with Peer(script if steps is None else secured(certificates, script)) as scripted:
        write_config(server(scripted.port, tls()))
        done = cli(large_picture(), flags(), "--timeout", 0.5, "--json")
    assert done.line["status"] == status
    assert "for 0.5 s" in done.line["message"]


def test_every_service_of_orthanc_over_tls(cli, tmp_path, certificates, tls):
    port = servers.free_port()
    with servers.orthanc(
        tmp_path / "orthanc",
        write_worklist(tmp_path / "worklist"),
        DicomTlsEnabled=True,
        DicomTlsCertificate=str(certificates / "server.pem"),
        DicomTlsPrivateKey=str(certificates / "server.key"),
        DicomTlsTrustedCertificates=str(certificates / "ca.pem"),
        DicomModalities={
            "us": {"AET": "PROGENYIMAGING", "Host": "127.0.0.1", "Port": port, "UseDicomTls": True}
        },
    ) as orthanc:
        write_config(
            server(orthanc.port, tls(), "ORTHANC"),
            server(orthanc.port, "", "ORTHANC", "Worklist"),
            f'<Station Port="{port}"/>',
        )
        done = cli(picture(), flags(patient_id="1001", taken=None), "--worklist", "--commit", "--json")
        assert (done.code, done.line["committed"]) == (0, True)
        assert [tags["AccessionNumber"] for tags in orthanc.tags()] == ["A1"]
        checked = cli("check")
    assert checked.code == 0
    assert all(f"ok      {step}" in checked.out for step in ("TLS", "commitment", "worklist"))


def test_unusable_tls_files_are_config_errors(cli, certificates):
    call(
        "openssl",
        "rsa",
        "-in",
        certificates / "client.key",
        "-aes128",
        "-passout",
        "pass:secret",
        "-out",
        "locked.key",
    )
    Path("junk.pem").write_text("junk")
    own = f'Certificate="{certificates / "client.pem"}"'
    for settings, words in (
        ('CA="absent.pem"', "No such file"),
        ('CA="junk.pem"', "expected a certificate"),
        (f'{own} Key="{certificates / "server.key"}"', "its own key"),
        (f'{own} Key="locked.key"', "passphrase"),
    ):
        write_config(server(servers.free_port(), f'TLS="true" {settings}'))
        done = cli(picture(), flags())
        assert done.code == 2
        assert words in done.err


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
