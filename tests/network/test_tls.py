"""TLS: handshakes, chains and names. Advice about a certificate is followed, and must then work."""

import shutil
import ssl
from contextlib import suppress
from pathlib import Path

import pytest

from progeny_publish.network.tls import _name_matches

from support import servers
from support.peer import Peer, storing
from support.pictures import flags, large_picture, picture
from support.programs import call
from support.settings import server, write_config
from support.worklists import write_worklist

AUTHORITY = "basicConstraints=critical,CA:TRUE"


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


def issue(name, common_name, issuer=None, extension="basicConstraints=CA:FALSE"):
    """Write NAME.pem and NAME.key. Without an issuer, the certificate is self-signed."""
    key = ("-newkey", "rsa:2048", "-nodes", "-keyout", f"{name}.key")
    call("openssl", "req", *key, "-subj", f"/CN={common_name}", "-out", "request.csr")
    Path("extensions").write_text(extension)
    signer = ("-CA", f"{issuer}.pem", "-CAkey", f"{issuer}.key") if issuer else ("-signkey", f"{name}.key")
    call(
        "openssl",
        "x509",
        "-req",
        "-in",
        "request.csr",
        *signer,
        "-extfile",
        "extensions",
        "-out",
        f"{name}.pem",
    )


def join(target, *names):
    Path(target).write_text("".join(Path(name).read_text() for name in names))


@pytest.fixture
def send(cli, stack, tmp_path):
    """Sends to a storescp that has the certificate pacs.pem."""
    started = []

    def attempt(ca, host="127.0.0.1"):
        if not started:
            options = ("+tls", "pacs.key", "pacs.pem", "-ic")
            started.append(stack.enter_context(servers.storescp(tmp_path / "in", *options)))
        trust = f'CA="{ca}"' if ca else ""
        write_config(f'<Server Title="A" IP="{host}" Port="{started[0].port}" TLS="true" {trust}/>')
        done = cli(picture(), flags(), "--json")
        assert done.code == 0 or started[0].files == []
        return done.line["message"]

    return attempt


def test_an_intermediate_authority(send):
    issue("root", "Test root", None, AUTHORITY)
    for name in ("middle", "sibling"):
        issue(name, f"Test {name}", "root", AUTHORITY)
    issue("pacs", "pacs", "middle", "subjectAltName=IP:127.0.0.1")
    assert "set CA in PACS.xml to its issuer's certificate" in send(None)
    assert "may be an intermediate authority's, and add that to the file" in send("root.pem")
    assert "is not trusted" in send("sibling.pem")
    join("both.pem", "root.pem", "middle.pem")
    call("openssl", "x509", "-in", "middle.pem", "-outform", "DER", "-out", "middle.cer")
    for ca in ("both.pem", "middle.pem", "middle.cer", "pacs.pem"):
        assert send(ca).startswith("stored")


def test_a_server_that_sends_its_chain_is_trusted_by_either_authority(cli):
    issue("root", "Test root", None, AUTHORITY)
    issue("middle", "Test middle", "root", AUTHORITY)
    issue("pacs", "pacs", "middle", "subjectAltName=IP:127.0.0.1")
    join("chain.pem", "pacs.pem", "middle.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("chain.pem", "pacs.key")

    def script(call):
        with context.wrap_socket(call.connection, server_side=True) as call.connection:
            storing()(call)

    with Peer(script) as scripted:
        for ca in ("root.pem", "middle.pem"):
            write_config(f'<Server Title="A" IP="127.0.0.1" Port="{scripted.port}" TLS="true" CA="{ca}"/>')
            assert cli(picture(), flags()).code == 0


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_common_name_serves_where_there_is_no_other(send, host):
    issue("root", "Test root", None, AUTHORITY)
    issue("pacs", host, "root")
    assert send("root.pem", host).startswith("stored")


@pytest.mark.parametrize("common_name", ["Test Archive", "localhost"])
def test_another_common_name_and_no_alternative_name(send, common_name):
    issue("root", "Test root", None, AUTHORITY)
    issue("pacs", common_name, "root")
    message = send("root.pem")
    assert f"('{common_name}'), with no subjectAltName" in message
    assert ("set IP" in message) == (common_name == "localhost")
    assert "set CA in PACS.xml to a copy of the server's own certificate" in message
    call("openssl", "x509", "-in", "pacs.pem", "-outform", "DER", "-out", "pacs.cer")
    for ca in ("pacs.pem", "pacs.cer"):
        assert send(ca).startswith("stored")


def test_a_self_signed_certificate_is_trusted_only_as_its_own_copy(send):
    issue("pacs", "Test Archive")
    issue("namesake", "Test Archive")
    assert "self-signed TLS certificate that is not trusted: ask its administrator for a copy" in send(None)
    assert "not trusted" in send("namesake.pem")
    shutil.copy("pacs.pem", "copy.pem")
    assert send("copy.pem").startswith("stored")


def test_an_alternative_name_overrules_the_common_name_and_a_copy(send):
    issue("pacs", "127.0.0.1", None, "subjectAltName=DNS:localhost")
    assert "for another name than 127.0.0.1 ('localhost'): set IP" in send("pacs.pem")
    assert send("pacs.pem", "localhost").startswith("stored")


@pytest.mark.parametrize(
    "name",
    ["pacs.clinic.example", "PACS.Clinic.example", "*.clinic.example", "*.example", "*.*.example", "*"],
)
def test_host_names_match_as_openssl_matches_them(name):
    issue("pacs", "pacs", None, f"subjectAltName=DNS:{name}")
    for host in (
        "pacs.clinic.example",
        "a.pacs.clinic.example",
        "clinic.example",
        "pacs",
        "pacs.clinic.example.org",
    ):
        verdict = call("openssl", "x509", "-in", "pacs.pem", "-noout", "-checkhost", host)
        assert _name_matches(name, host) == (b"does match" in verdict), host
