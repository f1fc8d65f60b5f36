"""Decoding with GDCM in a process of its own, since a damaged stream can make it abort, print or hang."""

import atexit
import re
import subprocess
import sys
import tempfile
import threading
from collections import deque
from contextlib import suppress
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


class _Worker:
    """A GDCM process. It is reused, since starting one takes longer than decoding a picture."""

    def __init__(self) -> None:
        # Standard error goes to a file, since a pipe could fill up while we wait for the samples.
        self._printed = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - `close` closes it
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(_WORKER)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._printed,
                creationflags=_NO_CONSOLE_WINDOW,
            )
        except OSError:
            self._printed.close()
            raise

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def decode(self, stream: bytes, header: StreamHeader) -> tuple[bytes | None, str]:
        width, height = header.size
        length = width * height * header.samples * header.bits_allocated // 8
        request = (_SYNTAXES[header.codec], len(stream), width, height, header.samples, header.bits_allocated)
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        watchdog = threading.Timer(_LEAST_SECONDS + length / _SLOWEST_BYTES_PER_SECOND, self._process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            with suppress(OSError):  # A worker that has died gives no samples, and has printed why.
                requests.write(" ".join(map(str, request)).encode() + b"\n")
                requests.write(stream)
                requests.flush()
            samples = answers.read(length)
            if len(samples) < length:
                self._process.wait()
        finally:
            watchdog.cancel()
        self._printed.seek(0)
        return samples if len(samples) == length else None, self._printed.read().decode(errors="replace")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in filter(None, (self._process.stdin, self._process.stdout, self._printed)):
            with suppress(OSError):
                file.close()


_idle: deque[_Worker] = deque()


def run_gdcm(stream: bytes, header: StreamHeader) -> tuple[bytes | None, str]:
    """The interleaved little-endian samples, or None if GDCM fails, and whatever it printed.

    Raises PictureError if GDCM cannot be started.
    """
    try:
        worker = _idle_worker() or _Worker()
    except OSError as error:
        raise PictureError(f"the decoder for its compression cannot be started: {reason(error)}") from error
    samples, printed = None, ""
    try:
        samples, printed = worker.decode(stream, header)
    finally:
        # A damaged stream may have corrupted the process, so a worker that complained is not reused.
        if samples and not printed:
            _idle.append(worker)
        else:
            worker.close()
    if missing := re.search(r"^(?:Import|ModuleNotFound)Error: ([^\r\n]*)", printed, re.MULTILINE):
        raise PictureError(
            f"the decoder for its compression cannot be loaded ({missing[1]}); install progeny-publish again"
        )
    return samples, printed


def _idle_worker() -> _Worker | None:
    with suppress(IndexError):
        while worker := _idle.pop():
            if worker.is_alive:
                return worker
            worker.close()
    return None


@atexit.register
def stop_workers() -> None:
    """End the idle workers. If our own process is killed, they exit as their standard input closes."""
    while worker := _idle_worker():
        worker.close()
