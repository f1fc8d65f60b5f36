"""Finding the jobs of a batch that have something in common."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

from progeny_publish.inputs.pictures import read_source
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.publishing.checked import Checked

Member = tuple[Checked, Job]
Key = Callable[[Job], Hashable]
_SAMPLE_BYTES = 4096


def members_of(batch: Sequence[Checked]) -> list[Member]:
    return [(checked, job) for checked in batch for job in checked.jobs]


def groups(members: list[Member], key: Key) -> list[list[Member]]:
    found: defaultdict[Hashable, list[Member]] = defaultdict(list)
    for member in members:
        with suppress(OSError, PictureError):  # an unreadable picture fails by itself later
            found[key(member[1])].append(member)
    return [group for group in found.values() if len(group) > 1]


def repeats(members: list[Member], tests: Sequence[Key], differing: Key) -> list[list[Member]]:
    """Groups that are alike by every test, yet differ in one thing. Cheap tests come first."""
    suspects = [members]
    for test in tests:
        suspects = [alike for group in _mixed(suspects, differing) for alike in groups(group, test)]
    return _mixed(suspects, differing)


def _mixed(candidates: list[list[Member]], key: Key) -> list[list[Member]]:
    return [group for group in candidates if len({key(job) for _, job in group}) > 1]


def _pixel_digest(job: Job) -> str:
    return read_source(job)[0].digest


def _middle_of_file(job: Job) -> int:
    with job.file.open("rb", buffering=0) as stream:
        stream.seek(job.stamp.size // 2)
        return hash(stream.read(_SAMPLE_BYTES))


def _file_digest(job: Job) -> bytes:
    return hashlib.sha256(job.file.read_bytes()).digest()


SAME_PIXELS: tuple[Key, ...] = (lambda job: frozenset(job.edits.source_size), _pixel_digest)
SAME_FILE: tuple[Key, ...] = (lambda job: (job.stamp.size, job.page), _middle_of_file, _file_digest)
