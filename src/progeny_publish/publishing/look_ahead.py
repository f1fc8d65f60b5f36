"""Decoding and editing pictures on threads, a bounded way ahead of whoever uses them."""

import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from progeny_publish.model.job import Job
from progeny_publish.pictures.reading import LoadedPicture, load_picture

_PIXELS_AHEAD = 24_000_000  # Ten radiographs fill the time that pynetdicom takes to load.
_MOST_AHEAD = 16
_MOST_THREADS = 3


class LookAhead:
    """Starts at once. `next()` gives each job's pixels in order, or raises its PictureError."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._waiting = deque(jobs)
        self._started: deque[tuple[int, Future[LoadedPicture]]] = deque()
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        self._fill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def __next__(self) -> LoadedPicture:
        try:
            return self._started[0][1].result()
        finally:
            self._started.popleft()
            self._fill()

    def _fill(self) -> None:
        while self._waiting and len(self._started) < _MOST_AHEAD:
            edits = self._waiting[0].edits
            pixels = max(width * height for width, height in (edits.source_size, edits.size))
            if self._started and pixels + sum(cost for cost, _ in self._started) > _PIXELS_AHEAD:
                return
            self._started.append((pixels, self._pool.submit(load_picture, self._waiting.popleft())))
