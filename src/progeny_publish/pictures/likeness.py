"""Keys that tell whether two jobs have the same file: they do if all the keys agree."""

import hashlib
from collections.abc import Callable, Hashable

from progeny_publish.model.job import Job

_SAMPLE_BYTES = 4096


def _samples_of_file(job: Job) -> int:
    with job.file.open("rb", buffering=0) as stream:
        start = stream.read(_SAMPLE_BYTES)
        stream.seek(job.stamp.size // 2)
        return hash((start, stream.read(_SAMPLE_BYTES)))


def _file_digest(job: Job) -> bytes:
    with job.file.open("rb", buffering=0) as stream:
        return hashlib.file_digest(stream, "sha256").digest()


# The cheap keys come first, so that most files are never read whole.
SAME_FILE: tuple[Callable[[Job], Hashable], ...] = (
    lambda job: (job.stamp.size, job.page),
    _samples_of_file,
    _file_digest,
)
