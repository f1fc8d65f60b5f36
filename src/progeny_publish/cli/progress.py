"""A progress bar with the time left, on a line that it shares with everything else on stderr."""

import math
import shutil
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

from progeny_publish.cli.console import is_terminal

_BAR = 24
_MOMENT = 0.5  # Work that is over within this many seconds shows no bar.
_BETWEEN_DRAWINGS = 0.1
# The rate is that of so many seconds, since a resumed batch starts with a rush of skipped files.
_RECENT = 10


class Progress:
    """Counts work, and draws it if stderr is a terminal. `doing` names any work other than delivery."""

    def __init__(
        self, total: int, doing: str = "", *, shown: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._total, self._doing, self._clock = total, doing, clock
        self._shown = shown and total > 1 and is_terminal(sys.stderr)
        self._done, self._width, self._started = 0, 0, clock()
        self._hidden_until = self._started + _MOMENT if doing else self._started
        self._drawn_at = -math.inf
        self._history = deque([(self._started, 0)])  # It holds times, each with the count at that time.

    def advance(self) -> None:
        """Count one more item as done."""
        self._done = min(self._done + 1, self._total)
        now = self._clock()
        is_fresh = self._width and now - self._drawn_at < _BETWEEN_DRAWINGS
        if not self._shown or now < self._hidden_until or is_fresh:
            return
        rate = self._recent_rate(now)
        bar = ("#" * (_BAR * self._done // self._total)).ljust(_BAR, "-")
        left = timedelta(seconds=round((self._total - self._done) / rate))
        line = f"{self._doing} [{bar}] {self._done}/{self._total}  {rate:.1f} images/s  {left} left".lstrip()
        self._draw(line[: shutil.get_terminal_size().columns - 1])
        self._drawn_at = now

    def _recent_rate(self, now: float) -> float:
        while len(self._history) > 1 and self._history[1][0] <= now - _RECENT:
            self._history.popleft()
        since, done_by_then = self._history[0]
        self._history.append((now, self._done))
        return max(self._done - done_by_then, 1) / max(now - since, 1e-3)

    def hide(self) -> None:
        """Make room for a line of text."""
        if self._width:
            self._draw("")

    close = hide

    def _draw(self, line: str) -> None:
        with suppress(OSError):  # Spaces erase the line, since an old Windows console knows no escape codes.
            sys.stderr.write(f"\r{' ' * self._width}\r{line}")
            sys.stderr.flush()
        self._width = len(line)
