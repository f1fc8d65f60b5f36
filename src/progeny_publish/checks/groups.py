"""Finding the jobs of a batch that have something in common."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

from progeny_publish.inputs.entries import ResolvedEntry
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.progress import Track, untracked

Key = Callable[[Job], Hashable]


class Member(NamedTuple):
    """A job of the batch, with the entry that it came from."""

    resolved: ResolvedEntry
    job: Job

    @property
    def where(self) -> str:
        """How a message names the job's entry."""
        return self.resolved.entry.where


def members_of(batch: Sequence[ResolvedEntry]) -> list[Member]:
    """Every job of the batch, in order."""
    return [Member(resolved, job) for resolved in batch for job in resolved.jobs]


def groups(members: list[Member], key: Key) -> list[list[Member]]:
    """Each set of two or more members that share a key."""
    return _subgroups([members], key, untracked)


def repeats(
    members: list[Member], tests: Sequence[Key], differing: Key, track: Track = untracked
) -> list[list[Member]]:
    """Groups that are alike by every test, yet differ in one key. A test runs only where it can matter."""
    suspects = [members]
    for test in tests:
        suspects = _subgroups(_mixed(suspects, differing), test, track)
    return _mixed(suspects, differing)


def _subgroups(candidates: list[list[Member]], key: Key, track: Track) -> list[list[Member]]:
    """Within each group of candidates, the sets of two or more members that share a key."""
    found: defaultdict[Hashable, list[Member]] = defaultdict(list)
    numbered = [(number, member) for number, group in enumerate(candidates) for member in group]
    for number, member in track(numbered, "comparing"):
        # An unreadable picture is in no group. It fails by itself later.
        with suppress(OSError, PictureError):
            found[number, key(member.job)].append(member)
    return [group for group in found.values() if len(group) > 1]


def _mixed(candidates: list[list[Member]], key: Key) -> list[list[Member]]:
    return [group for group in candidates if len({key(member.job) for member in group}) > 1]
