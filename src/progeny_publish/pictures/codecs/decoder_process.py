"""GDCM and libheif run in a process of their own, since damaged data can make them abort, print or hang."""

import atexit
import json
import subprocess
import sys
import tempfile
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from progeny_publish.model.errors import PictureError, reason

_WORKER = Path(__file__).with_name("decoder_worker.py")
_LEAST_SECONDS = 60
_SLOWEST_BYTES_PER_SECOND = 200_000
_NO_CONSOLE_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class Answer(NamedTuple):
    """What a function of `decoder_worker` returned, and whatever its library printed meanwhile."""

    details: dict[str, Any]
    samples: bytes
    printed: str
    error: str = ""  # Why there are no details and no samples.


class MissingDecoderError(PictureError):
    """A decoder is not installed, or cannot be loaded."""


class _Worker:
    """A `decoder_worker` process. Workers are reused, since starting one can take longer than decoding."""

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

    def ask(self, request: dict[str, Any], stream: bytes, seconds: float) -> tuple[dict[str, Any], bytes]:
        """The reply's line and samples. Raises EOFError if the process dies or runs out of time."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests
        assert replies
        watchdog = threading.Timer(seconds, self._process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            with suppress(OSError):  # A worker that has died gives no reply.
                requests.write(json.dumps({**request, "length": len(stream)}).encode() + b"\n")
                requests.write(stream)
                requests.flush()
            line = replies.readline()
            if line.endswith(b"\n"):
                reply = json.loads(line)
                samples = replies.read(reply["length"])
                if len(samples) == reply["length"]:
                    return reply, samples
            self._process.wait()
            raise EOFError
        finally:
            watchdog.cancel()

    def printed(self) -> str:
        self._printed.seek(0)
        return self._printed.read().decode(errors="replace")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in filter(None, (self._process.stdin, self._process.stdout, self._printed)):
            with suppress(OSError):
                file.close()


_idle: deque[_Worker] = deque()


def run_decoder(function: str, stream: bytes, expected_bytes: int, remedy: str, **arguments: Any) -> Answer:
    """Call a function of `decoder_worker` on a stream, allowing time for that many bytes of samples.

    Raises MissingDecoderError, with the remedy, if the function's library cannot be loaded.
    """
    try:
        worker = _idle_worker() or _Worker()
    except OSError as error:
        raise PictureError(f"the decoder for its compression cannot be started: {reason(error)}") from error
    seconds = _LEAST_SECONDS + expected_bytes / _SLOWEST_BYTES_PER_SECOND
    is_sound = False
    try:
        reply, samples = worker.ask({"function": function, "arguments": arguments}, stream, seconds)
        answer = Answer(reply.get("details", {}), samples, worker.printed(), reply.get("error", ""))
        is_sound = not (answer.error or answer.printed)
    except EOFError:
        return Answer({}, b"", worker.printed(), "its decoder crashed or hung")
    finally:
        # A damaged stream may have corrupted the process, so a worker that complained is not reused.
        if is_sound:
            _idle.append(worker)
        else:
            worker.close()
    if missing := reply.get("missing"):
        raise MissingDecoderError(f"the decoder for its compression cannot be loaded ({missing}); {remedy}")
    if answer.error == "MemoryError":
        raise MemoryError
    return answer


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
