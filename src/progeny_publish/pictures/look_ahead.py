"""Loading pictures on threads, a bounded way ahead of whoever uses them."""

import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, Self, TypeVar

from progeny_publish.model.job import Job

T = TypeVar("T")

_PIXELS_AHEAD = 24_000_000  # Ten radiographs fill the time that pynetdicom takes to load.
_MOST_AHEAD = 16
_MOST_THREADS = 3
_NICENESS = 5


class LookAhead(Generic[T]):
    """Starts at once. `next()` gives what `load` gives for each job in order, or raises what it raises."""

    def __init__(self, jobs: Sequence[Job], load: Callable[[Job], T]) -> None:
        self._load = load
        self._waiting = deque(jobs)
        self._started: deque[tuple[int, Future[T]]] = deque()
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS), initializer=_give_way)
        self._fill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def __next__(self) -> T:
        try:
            return self._started[0][1].result()
        finally:
            self._started.popleft()
            self._fill()

    def _fill(self) -> None:
        while self._waiting and len(self._started) < _MOST_AHEAD:
            job = self._waiting[0]
            pixels = max(width * height for width, height in (job.edits.source_size, job.edits.size))
            if job.original:  # Its file may be held beside its pixels, and a pixel takes two bytes.
                pixels += job.stamp.size // 2
            if self._started and pixels + sum(cost for cost, _ in self._started) > _PIXELS_AHEAD:
                return
            self._started.append((pixels, self._pool.submit(self._load, self._waiting.popleft())))


def _give_way() -> None:
    """Let the thread that sends go first, since every picture must pass through it."""
    if sys.platform == "linux":  # Elsewhere this would slow the whole process.
        with suppress(OSError):
            os.nice(_NICENESS)
