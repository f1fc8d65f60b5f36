"""Pictures decoded before they are needed: a look-ahead on threads, and a spool that holds the results."""

import os
import sys
import threading
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import IO, Generic, NamedTuple, Self, TypeVar

from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job, Route
from progeny_publish.model.notes import Track, untracked
from progeny_publish.model.picture import Picture
from progeny_publish.pictures.reading import (
    LoadedPicture,
    decode_source,
    loaded_picture,
    may_keep_jpeg,
    read_file,
    require_unchanged,
    verbatim_of,
)

T = TypeVar("T")

_PIXELS_AHEAD = 24_000_000  # Decoding ten radiographs takes as long as importing pynetdicom.
_SHARE_OF_A_KEPT_JPEG = 0.4  # Its pixels are only hashed, which takes this share of the usual memory.
_MOST_AHEAD = 16
_MOST_THREADS = 3
_NICENESS = 5

_MOST_IN_MEMORY = 16 * 1024**2
_MOST_BYTES = 2 * 1024**3


class LookAhead(Generic[T]):
    """Loads jobs on threads, from its creation on and a bounded way ahead of the caller.

    `next()` returns the result of `load` for each job in order, or raises what `load` raised.
    """

    def __init__(self, jobs: Sequence[Job], load: Callable[[Job], T], *, keeps_jpeg: bool = False) -> None:
        self._load, self._keeps_jpeg = load, keeps_jpeg
        self._waiting = deque(jobs)
        self._started: deque[tuple[int, Future[T]]] = deque()
        if all(job.route is Route.FORWARDED for job in jobs):
            # Nothing is decoded. A thread that is held back would only keep the sender waiting for the GIL.
            self._pool = ThreadPoolExecutor(1)
        else:
            threads = min(os.cpu_count() or 1, _MOST_THREADS)
            self._pool = ThreadPoolExecutor(threads, initializer=_lower_thread_priority)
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

    def peek(self) -> Iterator[T]:
        """What the next calls of `next()` will return, as far as that is known without waiting."""
        for _, future in self._started:
            if not future.done() or future.exception():
                return
            yield future.result()

    def _fill(self) -> None:
        while self._waiting and len(self._started) < _MOST_AHEAD:
            job = self._waiting[0]
            pixels = max(width * height for width, height in (job.edits.source_size, job.edits.size))
            if self._keeps_jpeg and may_keep_jpeg(job):
                pixels = int(pixels * _SHARE_OF_A_KEPT_JPEG)
            # Such a file is held too. Its bytes count as 16-bit pixels.
            if job.original.is_dicom or not job.has_picture:
                pixels += job.stamp.size // 2
            if self._started and pixels + sum(cost for cost, _ in self._started) > _PIXELS_AHEAD:
                return
            self._started.append((pixels, self._pool.submit(self._load, self._waiting.popleft())))


def _lower_thread_priority() -> None:
    """Let the sending thread run first, since it is the bottleneck."""
    if sys.platform == "linux":  # Only on Linux does `nice` apply to one thread.
        with suppress(OSError):
            os.nice(_NICENESS)


class _Spooled(NamedTuple):
    file: range  # The position of the file's bytes in the spool.
    pixels: range
    source: Picture | None  # The picture without its data, or None if the file is sent verbatim.


class Spool:
    """Holds the pictures that a check has decoded, so that sending need not read or decode them again.

    What does not fit in memory goes into a temporary file, which the system removes even after a crash.
    A picture for which there is no room is read again when it is needed. Several threads may use a spool.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._spooled: dict[Hashable, _Spooled] = {}
        self._digests: dict[Hashable, str] = {}

    def fill(self, jobs: Sequence[Job], track: Track = untracked) -> None:
        """Decode and store these jobs' pictures, several at a time. Unreadable pictures are skipped."""
        distinct = list({_key(job): job for job in jobs}.values())
        with LookAhead(distinct, self.pixel_digest) as digests:
            for _ in track(distinct, "reading"):
                with suppress(PictureError):
                    next(digests)

    def pixel_digest(self, job: Job) -> str:
        """The digest of the job's pixels, which are stored for later use. Raises PictureError."""
        if digest := self._digests.get(_key(job)):
            return digest
        if job.route is Route.FORWARDED:  # Nothing is decoded, so there is nothing to store.
            from progeny_publish.pictures.dicom.forwarded import pixel_digest_of

            return self._digests.setdefault(_key(job), pixel_digest_of(job))
        data = read_file(job)
        picture = verbatim_of(job, data) or decode_source(job, data)
        self._digests[_key(job)] = picture.digest
        self._store(job, data, picture if isinstance(picture, Picture) else None)
        return picture.digest

    def load_picture(self, job: Job) -> LoadedPicture:
        """The job's picture with its edits. The decoded pixels are stored too. Raises PictureError."""
        self.pixel_digest(job)
        data = self.read_file(job)
        return loaded_picture(job, data, self.decode_source(job, data))

    def read_file(self, job: Job) -> bytes:
        """The bytes of the job's file. Raises PictureError, also if the file changed after its check."""
        with self._lock, suppress(OSError):
            if spooled := self._spooled.get(_key(job)):
                require_unchanged(job)
                return self._read(spooled.file)
        return read_file(job)

    def decode_source(self, job: Job, data: bytes) -> Picture:
        """The picture in the bytes that `read_file` gave. Raises PictureError."""
        with self._lock, suppress(OSError):
            if (spooled := self._spooled.get(_key(job))) and spooled.source:
                return replace(spooled.source, data=self._read(spooled.pixels))
        return decode_source(job, data)

    def described(self, job: Job) -> Picture | None:
        """The job's picture without its data, if it has been decoded."""
        with self._lock:
            spooled = self._spooled.get(_key(job))
            return spooled.source if spooled else None

    def clear(self) -> None:
        """Forget every picture, and free the space."""
        with self._lock:
            self._spooled.clear()
            self._digests.clear()
            if self._file:
                self._close()
            self._file = None

    def _store(self, job: Job, data: bytes, source: Picture | None) -> None:
        from tempfile import SpooledTemporaryFile

        with self._lock, suppress(OSError):
            if self._file is None:
                self._file = SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115 - it outlives this call
                self._close = weakref.finalize(self, _discard, self._file)
            pixels = source.data if source else b""
            start = self._file.seek(0, 2)
            middle, end = start + len(data), start + len(data) + len(pixels)
            if end <= _MOST_BYTES:
                self._file.write(data)
                self._file.write(pixels)
                self._file.flush()
                self._spooled[_key(job)] = _Spooled(
                    range(start, middle), range(middle, end), source and replace(source, data=b"")
                )

    def _read(self, place: range) -> bytes:
        assert self._file
        self._file.seek(place.start)
        return self._file.read(len(place))


def _key(job: Job) -> Hashable:
    """Everything that the result of `decode_source` depends on."""
    return job.file, job.stamp, job.page, job.kind, job.exif_turn, job.sensor_bits


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # On a full disk, closing tries once more to write.
        file.close()
