"""Keys that tell whether two jobs have the same picture: they do if all the keys of a list agree."""

import hashlib
from collections.abc import Callable, Hashable

from progeny_publish.model.job import Job
from progeny_publish.pictures.reading import read_source

_SAMPLE_BYTES = 4096


def _pixel_digest(job: Job) -> str:
    return read_source(job).digest


def _middle_of_file(job: Job) -> int:
    with job.file.open("rb", buffering=0) as stream:
        stream.seek(job.stamp.size // 2)
        return hash(stream.read(_SAMPLE_BYTES))


def _file_digest(job: Job) -> bytes:
    return hashlib.sha256(job.file.read_bytes()).digest()


# The cheap keys come first, so that most files are never read whole.
SAME_PIXELS: tuple[Callable[[Job], Hashable], ...] = (
    lambda job: frozenset(job.edits.source_size),
    _pixel_digest,
)
SAME_FILE: tuple[Callable[[Job], Hashable], ...] = (
    lambda job: (job.stamp.size, job.page),
    _middle_of_file,
    _file_digest,
)
