"""Ctrl-C and SIGTERM."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from progeny_publish.model.patience import Patience

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def stopping(patience: Patience) -> Iterator[None]:
    """In this block a signal asks the work to stop, so that every outcome is still known and reported."""

    def stop(*signal_and_frame: object) -> None:
        if patience.stopped:  # asked twice
            raise KeyboardInterrupt
        patience.stopped = True

    previous = {number: signal.signal(number, stop) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
