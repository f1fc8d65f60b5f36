"""Decoding with GDCM in a process of its own, since a damaged stream can make it abort, print or hang."""

import re
import subprocess
import sys
from pathlib import Path

from progeny_publish.model.errors import PictureError, reason
from progeny_publish.pictures.codecs.headers import Codec, StreamHeader

_WORKER = Path(__file__).with_name("gdcm_worker.py")
_SYNTAXES = {
    Codec.JPEG: "1.2.840.10008.1.2.4.51",
    Codec.JPEG_LOSSLESS: "1.2.840.10008.1.2.4.57",
    Codec.JPEG_LS: "1.2.840.10008.1.2.4.81",
    Codec.JPEG_2000: "1.2.840.10008.1.2.4.91",
}
_LEAST_SECONDS = 60
_SLOWEST_BYTES_PER_SECOND = 200_000
_NO_CONSOLE_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


def run_gdcm(stream: bytes, header: StreamHeader) -> tuple[bytes | None, str]:
    """The interleaved little-endian samples, or None if GDCM fails, and whatever it printed.

    Raises PictureError if GDCM cannot be started.
    """
    width, height = header.size
    length = width * height * header.samples * header.bits_allocated // 8
    arguments = (_SYNTAXES[header.codec], width, height, header.samples, header.bits_allocated)
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(_WORKER), *map(str, arguments)],
            input=stream,
            capture_output=True,
            timeout=_LEAST_SECONDS + length / _SLOWEST_BYTES_PER_SECOND,
            creationflags=_NO_CONSOLE_WINDOW,
        )
    except subprocess.TimeoutExpired:
        return None, ""
    except OSError as error:
        raise PictureError(f"the decoder for its compression cannot be started: {reason(error)}") from error
    printed = done.stderr.decode(errors="replace")
    if missing := re.search(r"^(?:Import|ModuleNotFound)Error: ([^\r\n]*)", printed, re.MULTILINE):
        raise PictureError(
            f"the decoder for its compression cannot be loaded ({missing[1]}); install progeny-publish again"
        )
    succeeded = done.returncode == 0 and len(done.stdout) == length
    return done.stdout if succeeded else None, printed
