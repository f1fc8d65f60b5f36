"""TLS: contexts, the check of a server's name against its certificate, and failures in plain words."""

import base64
import ipaddress
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from progeny_publish.model.config import Server, Tls, parse_host
from progeny_publish.model.errors import ConfigError, InputError, reason
from progeny_publish.model.values.text import quoted

# OpenSSL's X509_V_ERR_ codes.
_NOT_YET_VALID, _EXPIRED = 9, 10
_SELF_SIGNED = 18
_UNTRUSTED = (2, 19, 20, 21, 27)
_PEM_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----(.*?)-----END CERTIFICATE-----", re.DOTALL)
_MAX_NAMES_SHOWN = 5
PERHAPS_PLAIN = 'its port seems to speak plain DICOM; ask for the TLS port, or set TLS="false"'
PERHAPS_TLS = 'if its port expects TLS, set TLS="true" in PACS.xml'


def context(settings: Tls, *, listening: bool = False) -> ssl.SSLContext:
    """A context for TLS 1.2 or later, for `Link.secure`, that verifies the peer's chain of certificates.

    Raises ConfigError for a file that cannot be used.
    """
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if listening else ssl.PROTOCOL_TLS_CLIENT)
    tls.minimum_version = ssl.TLSVersion.TLSv1_2
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.check_hostname = False  # Link.secure checks the name.
    if settings.ca:
        # Each certificate in the file is trusted in its own right, also that of an intermediate authority.
        tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        _trust(tls, settings.ca)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot use CA={settings.ca}: {_why_unusable(error, 'a certificate')}") from error
    try:
        if settings.certificate:
            tls.load_cert_chain(settings.certificate, settings.key, _no_passphrase)
    except OSError as error:
        raise ConfigError(
            f"cannot use Certificate={settings.certificate} with Key={settings.key or settings.certificate}: "
            f"{_why_unusable(error, 'a certificate and its own key in PEM form')}"
        ) from error
    return tls


def _trust(tls: ssl.SSLContext, ca: Path | None) -> None:
    if ca is None:
        tls.load_default_certs()
    elif b"-----BEGIN" in (content := ca.read_bytes()):
        tls.load_verify_locations(cadata=content.decode("ascii", "ignore"))
    else:  # Windows exports certificates in DER form.
        tls.load_verify_locations(cadata=content)


def _no_passphrase() -> NoReturn:
    """Refuse a locked key, for which OpenSSL would wait at a prompt of its own."""
    raise ConfigError(
        "the TLS key is locked with a passphrase; store it unlocked, readable by this user alone"
    )


def _why_unusable(error: Exception, expected: str) -> str:
    return f"expected {expected}" if isinstance(error, ssl.SSLError | ValueError) else reason(error)


def explain(error: ssl.SSLError, server: Server | None) -> str:
    """What went wrong, as the rest of a sentence that starts with the peer."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return _why_unverified(error, server.tls.ca if server and server.tls else None)
    cause = error.reason or ""
    if "CERTIFICATE" in cause or "UNKNOWN_CA" in cause or "HANDSHAKE_FAILURE" in cause:
        return (
            "refused this station's side of the TLS handshake: set Certificate and Key in PACS.xml to a "
            "current certificate that it trusts, followed in the same file by those of any intermediate "
            "authorities"
        )
    if "PROTOCOL_VERSION" in cause or "UNSUPPORTED_PROTOCOL" in cause:
        return "offers only TLS older than 1.2: ask its administrator to enable TLS 1.2"
    if "WRONG_VERSION" in cause or "RECORD_LAYER" in cause or "PACKET_LENGTH" in cause:
        return f"does not speak TLS: {PERHAPS_PLAIN}"
    return f"broke off the TLS connection ({cause.lower().replace('_', ' ') or 'no reason given'})"


def _why_unverified(error: ssl.SSLCertVerificationError, ca: Path | None) -> str:
    if error.verify_code == _EXPIRED:
        return (
            "has a TLS certificate that has expired, or whose authority's has: ask its administrator to "
            "renew it, or for the authority's current certificate"
        )
    if error.verify_code == _NOT_YET_VALID:
        return "has a TLS certificate that is not valid yet: check this computer's clock"
    if error.verify_code == _SELF_SIGNED:
        return (
            "has a self-signed TLS certificate that is not trusted: ask its administrator for a copy of it, "
            "and set CA in PACS.xml to that file"
        )
    if error.verify_code in _UNTRUSTED and ca:
        return (
            f"has a TLS certificate that is not trusted, since its issuer is not in CA={ca}: ask its "
            "administrator for the certificate that signed it, which may be an intermediate authority's, "
            "and add that to the file"
        )
    if error.verify_code in _UNTRUSTED:
        return "has a TLS certificate that is not trusted: set CA in PACS.xml to its issuer's certificate"
    return f"has a TLS certificate that cannot be verified ({error.verify_message}): tell its administrator"


def name_mismatch(connection: ssl.SSLSocket, server: Server) -> str:
    """Why the peer's certificate is not this server's, as the rest of a sentence, or "" if it is.

    Call this function once the handshake has verified the certificate's chain, before anything is sent.
    OpenSSL could check the name, but does not say which names a refused certificate has, so we could give no
    useful advice. OpenSSL also refuses an IP address as the common name, which many archives have.
    """
    certificate: dict[str, Any] = connection.getpeercert() or {}
    alternatives = certificate.get("subjectAltName", ())
    dns_names = [name for kind, name in alternatives if kind == "DNS"]
    addresses = [name.strip() for kind, name in alternatives if kind == "IP Address"]
    subject = [attribute for part in certificate.get("subject", ()) for attribute in part]
    common_names = [name for kind, name in subject if kind == "commonName"]

    # The common name counts only if there is no DNS name (RFC 6125 6.4.4). If the host is an IP address,
    # the common name counts only if there is no alternative name of either type.
    if _address(server.host):
        names = [*addresses, *dns_names] or common_names
        fits = any(_address(name) == _address(server.host) for name in names)
    else:
        names = [*(dns_names or common_names), *addresses]
        fits = any(_name_matches(name, server.host) for name in names)
    if fits:
        return ""
    if dns_names or addresses:
        return _describe_mismatch(server.host, names, has_alternatives=True)
    if (
        server.tls
        and server.tls.ca
        and connection.getpeercert(binary_form=True) in _read_certificates(server.tls.ca)
    ):
        return ""  # The CA file holds this very certificate, which identifies the server better than a name.
    return _describe_mismatch(server.host, names, has_alternatives=False)


def _describe_mismatch(host: str, names: list[str], *, has_alternatives: bool) -> str:
    shown = ", ".join(map(quoted, names[:_MAX_NAMES_SHOWN])) or "no name"
    mismatch = f"has a TLS certificate for another name than {host} ({shown})"
    remedies = []
    if any(_is_host(name.removeprefix("*.")) for name in names):
        remedies.append("set IP in PACS.xml to such a name if it leads to this server")
    if not has_alternatives:
        mismatch += ", with no subjectAltName"
        remedies.append("set CA in PACS.xml to a copy of the server's own certificate")
    remedies.append(f"ask its administrator for a certificate with {host} in its subjectAltName")
    return f"{mismatch}: {', or '.join(remedies)}"


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(name)
    return None


def _name_matches(name: str, host: str) -> bool:
    """Whether a certificate's name matches the host. `*` matches one label, but not in `*.com`."""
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


def _read_certificates(file: Path) -> list[bytes]:
    """The certificates in a PEM or DER file, each in DER form."""
    with suppress(OSError, ValueError):
        content = file.read_bytes()
        return [base64.b64decode(block) for block in _PEM_CERTIFICATE.findall(content)] or [content]
    return []
