"""Chains and names of TLS certificates. Each piece of advice is followed, and must then work."""

import shutil
import ssl
from pathlib import Path

import pytest

from progeny_publish.network import certificates

from support import servers
from support.peer import Peer, storing
from support.pictures import flags, picture
from support.programs import call
from support.settings import write_config

AUTHORITY = "basicConstraints=critical,CA:TRUE"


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
        assert certificates._covers(name, host) == (b"does match" in verdict), host
