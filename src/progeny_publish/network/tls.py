"""TLS contexts, and TLS failures in plain words."""

import ssl
from pathlib import Path
from typing import NoReturn

from progeny_publish.model.config import Server, Tls
from progeny_publish.model.errors import ConfigError, reason

# These are OpenSSL's X509_V_ERR_ codes.
_NOT_YET_VALID, _EXPIRED = 9, 10
_WRONG_NAME = (62, 64)
_UNTRUSTED = (2, 18, 19, 20, 21, 27)
PERHAPS_PLAIN = 'its port seems to speak plain DICOM; ask for the TLS port, or set TLS="false"'
PERHAPS_TLS = 'if its port expects TLS, set TLS="true" in PACS.xml'


def context(settings: Tls, *, listening: bool = False) -> ssl.SSLContext:
    """A context for TLS 1.2 or later that verifies the peer. Raises ConfigError for unusable files."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if listening else ssl.PROTOCOL_TLS_CLIENT)
    tls.minimum_version = ssl.TLSVersion.TLSv1_2
    tls.verify_mode = ssl.CERT_REQUIRED
    try:
        _trust(tls, settings.ca)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot use CA={settings.ca}: {_trouble(error, 'a certificate')}") from error
    try:
        if settings.certificate:
            tls.load_cert_chain(settings.certificate, settings.key, _no_passphrase)
    except OSError as error:
        raise ConfigError(
            f"cannot use Certificate={settings.certificate} with Key={settings.key or settings.certificate}: "
            f"{_trouble(error, 'a certificate and its own key in PEM form')}"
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


def _trouble(error: Exception, expected: str) -> str:
    return f"expected {expected}" if isinstance(error, ssl.SSLError | ValueError) else reason(error)


def explain(error: ssl.SSLError, server: Server | None) -> str:
    """What went wrong, as the rest of a sentence that starts with the peer."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code == _EXPIRED:
            return "has a TLS certificate that has expired: ask its administrator to renew it"
        if error.verify_code == _NOT_YET_VALID:
            return "has a TLS certificate that is not valid yet: check this computer's clock"
        if error.verify_code in _WRONG_NAME and server:
            return (
                f"has a TLS certificate for another name than {server.host}: "
                "set IP in PACS.xml to the name on the certificate"
            )
        if error.verify_code in _UNTRUSTED:
            return "has a TLS certificate that is not trusted: set CA in PACS.xml to its issuer's certificate"
        return (
            f"has a TLS certificate that cannot be verified ({error.verify_message}): tell its administrator"
        )
    cause = error.reason or ""
    if "CERTIFICATE" in cause or "UNKNOWN_CA" in cause or "HANDSHAKE_FAILURE" in cause:
        return (
            "refused this station's side of the TLS handshake: set Certificate and Key in PACS.xml to a "
            "current certificate that it trusts"
        )
    if "PROTOCOL_VERSION" in cause or "UNSUPPORTED_PROTOCOL" in cause:
        return "offers only TLS older than 1.2: ask its administrator to enable TLS 1.2"
    if "WRONG_VERSION" in cause or "RECORD_LAYER" in cause or "PACKET_LENGTH" in cause:
        return f"does not speak TLS: {PERHAPS_PLAIN}"
    return f"broke off the TLS connection ({cause.lower().replace('_', ' ') or 'no reason given'})"
