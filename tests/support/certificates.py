"""Certificates made on the fly with OpenSSL."""

from support.programs import call

_KEY = ("-newkey", "rsa:2048", "-nodes")


def make_certificates(folder):
    for authority in ("ca", "other-ca"):
        names = ("-keyout", folder / f"{authority}.key", "-out", folder / f"{authority}.pem")
        call("openssl", "req", "-x509", *_KEY, *names, "-subj", f"/CN=Test {authority}", "-days", 2)
    for name, authority, host, days in (
        ("server", "ca", "IP:127.0.0.1", 2),
        ("client", "ca", "IP:127.0.0.1", 2),
        ("expired", "ca", "IP:127.0.0.1", -1),
        ("wrong-name", "ca", "DNS:elsewhere.example", 2),
        ("untrusted", "other-ca", "IP:127.0.0.1", 2),
    ):
        request, extensions = folder / f"{name}.csr", folder / f"{name}.ext"
        extensions.write_text(f"subjectAltName={host}\n")
        call(
            "openssl",
            "req",
            *_KEY,
            "-keyout",
            folder / f"{name}.key",
            "-out",
            request,
            "-subj",
            f"/CN={name}",
        )
        signer = ("-CA", folder / f"{authority}.pem", "-CAkey", folder / f"{authority}.key")
        output = ("-extfile", extensions, "-days", days, "-out", folder / f"{name}.pem")
        call("openssl", "x509", "-req", "-in", request, *signer, *output)
    return folder
