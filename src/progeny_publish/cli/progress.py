"""A progress bar with rate and time left, shown only at a terminal."""

import shutil
import sys
import time
from contextlib import suppress
from datetime import timedelta

_BAR = 24


class Progress:
    def __init__(self, total: int, *, shown: bool) -> None:
        self._total, self._done, self._started = total, 0, time.monotonic()
        self._shown = shown and total > 1 and sys.stderr is not None and sys.stderr.isatty()
        self._drawn = 0

    def advance(self) -> None:
        self._done = min(self._done + 1, self._total)
        if self._shown:
            rate = self._done / max(time.monotonic() - self._started, 1e-3)
            bar = ("#" * (_BAR * self._done // self._total)).ljust(_BAR, "-")
            left = timedelta(seconds=round((self._total - self._done) / rate))
            line = f"[{bar}] {self._done}/{self._total}  {rate:.1f} images/s  {left} left"
            self._draw(line[: shutil.get_terminal_size().columns - 1])

    def hide(self) -> None:
        """Make room for a line of text."""
        if self._drawn:
            self._draw("")

    close = hide

    def _draw(self, line: str) -> None:
        with suppress(OSError):  # spaces, not escape codes, so that any Windows console obeys
            sys.stderr.write(f"\r{' ' * self._drawn}\r{line}")
            sys.stderr.flush()
        self._drawn = len(line)
