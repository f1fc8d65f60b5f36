"""Resolving a forwarded slice by comparing it with an earlier one, which is several times quicker."""

from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from operator import attrgetter
from typing import TYPE_CHECKING

from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.inputs.sidecars import sidecars_of
from progeny_publish.model.entries import Entry, Source
from progeny_publish.model.job import Route, Stamp
from progeny_publish.pictures.reading import header_prefix

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.forwarded import Outline

_MOST_OUTLINES = 16  # A series has one for each combination of lengths in its UIDs and positions.
_ALL_BUT_THE_FILE = attrgetter(*(field.name for field in fields(Entry) if field.name != "file"))


class EarlierSlices:
    """The latest slices of a batch that can stand for others.

    A file with the outline and the given facts of one of them differs from it only in its name and its UID.
    """

    def __init__(self) -> None:
        self._slices: deque[tuple[ResolvedEntry, Outline]] = deque(maxlen=_MOST_OUTLINES)

    def add(self, resolved: ResolvedEntry) -> None:
        """Keep the entry if it is a slice, and nothing in its job follows from its path, time or UID."""
        entry, job = resolved.entry, resolved.shown_job
        if not job or job.route is not Route.FORWARDED or resolved.faults or job.notes:
            return
        has_own_facts = entry.row or entry.path_facts or sidecars_of(entry.file)
        if has_own_facts or job.former or job.facts.revision or not job.facts.taken:
            return
        from progeny_publish.pictures.dicom.forwarded import outline_of

        if outline := outline_of(job):
            self._slices.appendleft((resolved, outline))

    def resolve(self, entry: Entry) -> ResolvedEntry | None:
        """The entry with its job, or None if no earlier slice can stand for it."""
        if not self._slices:
            return None
        with suppress(OSError):
            stamp = Stamp.of(entry.file)
            alike = [(earlier, outline) for earlier, outline in self._slices if outline.size == stamp.size]
            if not alike or sidecars_of(entry.file):
                return None
            with entry.file.open("rb") as stream:
                for earlier, outline in alike:
                    has_same_facts = _ALL_BUT_THE_FILE(entry) == _ALL_BUT_THE_FILE(earlier.entry)
                    if has_same_facts and (instance_uid := outline.instance_uid_in(stream)):
                        return _for_another_file(earlier, entry, stamp, instance_uid)
        return None


def _for_another_file(earlier: ResolvedEntry, entry: Entry, stamp: Stamp, instance_uid: str) -> ResolvedEntry:
    assert earlier.header
    (job,), header = earlier.jobs, replace(earlier.header, prefix=header_prefix(entry.file))

    def with_own_header(origins: Mapping[str, Source]) -> dict[str, Source]:
        return {fact: header if source is earlier.header else source for fact, source in origins.items()}

    original = job.original._replace(sop_instance_uid=instance_uid)
    job = replace(job, entry=entry, stamp=stamp, origins=with_own_header(job.origins), original=original)
    origins = with_own_header(earlier.origins)
    return replace(earlier, entry=entry, jobs=[job], faults=[], header=header, origins=origins)
