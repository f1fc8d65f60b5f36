"""Whether a trusted TLS certificate belongs to the server that we meant to call.

OpenSSL can check the name too, but it does not tell us which names a refused certificate has, so we could
give no useful advice. It also refuses an IP address as the common name, which many archives have.
"""

import base64
import ipaddress
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any

from progeny_publish.model.config import Server, parse_host
from progeny_publish.model.errors import InputError
from progeny_publish.model.values.text import quoted

_PEM_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----(.*?)-----END CERTIFICATE-----", re.DOTALL)
_MOST_NAMES_SHOWN = 5


def name_mismatch(connection: ssl.SSLSocket, server: Server) -> str:
    """Why the peer's certificate is not this server's, as the rest of a sentence, or "" if it is.

    Call it after a handshake that has verified the certificate's chain, and before anything is sent.
    """
    certificate: dict[str, Any] = connection.getpeercert() or {}
    alternatives = certificate.get("subjectAltName", ())
    dns_names = [name for kind, name in alternatives if kind == "DNS"]
    addresses = [name.strip() for kind, name in alternatives if kind == "IP Address"]
    subject = [attribute for part in certificate.get("subject", ()) for attribute in part]
    common_names = [name for kind, name in subject if kind == "commonName"]

    # The common name gives way to a DNS name (RFC 6125 6.4.4), and for an address to any alternative name.
    if _address(server.host):
        names = [*addresses, *dns_names] or common_names
        fits = any(_address(name) == _address(server.host) for name in names)
    else:
        names = [*(dns_names or common_names), *addresses]
        fits = any(_covers(name, server.host) for name in names)
    if fits:
        return ""
    if dns_names or addresses:
        return _advice(server.host, names, has_alternatives=True)
    if server.tls and server.tls.ca and connection.getpeercert(binary_form=True) in _held_in(server.tls.ca):
        return (
            ""  # The administrator has named this very certificate, which identifies it better than a name.
        )
    return _advice(server.host, names, has_alternatives=False)


def _advice(host: str, names: list[str], *, has_alternatives: bool) -> str:
    shown = ", ".join(map(quoted, names[:_MOST_NAMES_SHOWN])) or "no name"
    problem = f"has a TLS certificate for another name than {host} ({shown})"
    remedies = []
    if any(_is_host(name.removeprefix("*.")) for name in names):
        remedies.append("set IP in PACS.xml to such a name if it leads to this server")
    if not has_alternatives:
        problem += ", with no subjectAltName"
        remedies.append("set CA in PACS.xml to a copy of the server's own certificate")
    remedies.append(f"ask its administrator for a certificate with {host} in its subjectAltName")
    return f"{problem}: {', or '.join(remedies)}"


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(name)
    return None


def _covers(name: str, host: str) -> bool:
    """A wildcard stands for the whole first label, and never for all of a top-level domain's names."""
    if not name.isascii():
        return False
    labels, wanted = (text.lower().removesuffix(".").split(".") for text in (name, host))
    if labels[0] == "*" and len(labels) > 2:
        return labels[1:] == wanted[1:]
    return labels == wanted


def _is_host(name: str) -> bool:
    with suppress(InputError):
        return bool(parse_host(name))
    return False


def _held_in(file: Path) -> list[bytes]:
    """The certificates in a PEM or DER file, each in DER form."""
    with suppress(OSError, ValueError):
        content = file.read_bytes()
        return [base64.b64decode(block) for block in _PEM_CERTIFICATE.findall(content)] or [content]
    return []
