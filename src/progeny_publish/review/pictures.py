"""The pixels that the page shows. Each file is decoded once, and kept in two sizes."""

import hashlib
import math
import os
import threading
import time
from collections.abc import Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import NamedTuple

from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.picture import Picture
from progeny_publish.pictures.edits import reduced
from progeny_publish.pictures.render.screen import as_png, cropped_and_scaled, looks_like_photo, reduced_copy

_SMALL, _LARGE = 280, 1200
_MOST_KEPT = 150  # More pictures than a page holds, and about 400 MB of radiographs.
_MOST_THREADS = 4
_GAP_BETWEEN_FETCHES = 0.2
_HUGE_PIXELS = 10_000_000
_ONE_HUGE_PICTURE = threading.Lock()  # Only a JPEG can be decoded small. Others take hundreds of MB each.


class Copies(NamedTuple):
    """A picture before it is turned, inverted or windowed."""

    small: Picture
    large: Picture


class Pictures:
    """Decodes on threads of its own, so that the pictures are ready when the browser asks."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        self._copies: dict[Hashable, Future[Copies]] = {}
        self._full: tuple[Hashable, Picture] | None = None
        self._lock = threading.Lock()
        self._drawn_at = time.monotonic()

    def close(self) -> None:
        """Stop decoding, so that no file is open any more."""
        self._pool.shutdown(cancel_futures=True)

    def prepare(self, jobs: Iterable[Job]) -> None:
        """Start to decode these pictures."""
        for job in jobs:
            self._future(job)

    @property
    def is_busy(self) -> bool:
        """Whether any picture is still to be decoded, or the browser is fetching one after another."""
        with self._lock:
            is_decoding = not all(future.done() for future in self._copies.values())
        return is_decoding or time.monotonic() - self._drawn_at < _GAP_BETWEEN_FETCHES

    def copies(self, job: Job) -> Copies:
        """Raises PictureError if the picture cannot be read."""
        return self._future(job).result()

    def is_photo(self, job: Job) -> bool:
        """Whether the job's picture is plainly in colour. False if it cannot be read."""
        with suppress(PictureError):
            return looks_like_photo(self.copies(job).small)
        return False

    def damage(self, job: Job) -> PictureError | None:
        """Why the picture cannot be read, if decoding has come far enough to tell."""
        future = self._future(job)
        error = future.exception() if future.done() else None
        return error if isinstance(error, PictureError) else None

    def png(self, job: Job, size: str) -> bytes:
        """The picture as the PACS will show it: small, large or full. Raises PictureError."""
        picture = self._in_full(job) if size == "full" else getattr(self.copies(job), size)
        self._drawn_at = time.monotonic()
        return as_png(picture, job.edits)

    def _in_full(self, job: Job) -> Picture:
        """Only the picture that was last zoomed into is kept with all its pixels."""
        key, full = _pixels_key(job), self._full
        if full is None or full[0] != key:
            self._full = full = key, cropped_and_scaled(job)
        return full[1]

    def _future(self, job: Job) -> Future[Copies]:
        key = _pixels_key(job)
        with self._lock:
            # The dictionary's order is that of the last use.
            self._copies[key] = future = self._copies.pop(key, None) or self._pool.submit(_decode, job)
            if len(self._copies) > _MOST_KEPT:
                del self._copies[next(iter(self._copies))]
        return future


def look_of(job: Job) -> str:
    """A word that changes whenever the picture looks different."""
    return hashlib.sha256(ascii((_pixels_key(job), job.edits)).encode()).hexdigest()[:16]


def _pixels_key(job: Job) -> Hashable:
    reading = job.exif_turn, job.kind.spec.colour, job.sensor_bits
    return job.file, job.stamp, job.page, reading, job.edits.crop, job.edits.scale


def _decode(job: Job) -> Copies:
    is_huge = math.prod(job.edits.source_size) > _HUGE_PIXELS and not job.original.is_jpeg
    with _ONE_HUGE_PICTURE if is_huge else nullcontext():
        large = reduced_copy(job, _LARGE)
    return Copies(reduced(large, _SMALL), large)
