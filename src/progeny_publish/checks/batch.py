"""Checks across a batch. To add one, write its function and list it at the end of this file."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple

from progeny_publish.inputs.entries import ResolvedEntry
from progeny_publish.model.dental.teeth import Side
from progeny_publish.model.entries import Fault
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, Track, untracked, warning
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.values.parsers import values_agree
from progeny_publish.model.values.text import quoted, words_of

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


_OTHER_SIDE = {Side.RIGHT: "left", Side.LEFT: "right"}
_OF_A_PATIENT: dict[str, Key] = {
    "patient-name": attrgetter("patient.name"),
    "birth-date": attrgetter("patient.birth_date"),
    "sex": attrgetter("patient.sex"),
}
_OF_A_STUDY: dict[str, Key] = {
    "patient-id": attrgetter("patient.id"),
    "issuer": attrgetter("patient.issuer"),
    "accession": attrgetter("study.accession"),
    "study-id": attrgetter("study.id"),
    "study-date": attrgetter("study.day"),
    "study-time": attrgetter("study.clock"),
    "study-description": attrgetter("study.description"),
    "referring-physician": attrgetter("study.referring_physician"),
}


def batch_faults(members: list[Member]) -> Iterator[tuple[Member, Fault]]:
    """Jobs that contradict each other. Nobody can know which is right, so each of them gets a fault."""
    for refusal in _REFUSALS:
        yield from refusal(members)


def batch_warnings(members: list[Member]) -> list[Note]:
    """What looks wrong across the batch, but may be meant."""
    return [warning(words) for check in _CHECKS for words in check(members)]


def _contradictory_patients(members: list[Member]) -> Iterator[tuple[Member, Fault]]:
    for same_id in groups(members, attrgetter("patient.id")):
        subject = f"patient {quoted(same_id[0].job.patient.id)}"
        # A picture that names no issuer may be of any of the patients with its ID.
        for issuer in dict.fromkeys(filter(None, (member.job.patient.issuer for member in same_id))) or [""]:
            group = [member for member in same_id if issuers_agree(member.job.patient.issuer, issuer)]
            yield from _contradictions(group, _OF_A_PATIENT, subject)


def _contradictory_studies(members: list[Member]) -> Iterator[tuple[Member, Fault]]:
    # A file that goes as it is keeps its own header, which we do not answer for.
    for group in groups([member for member in members if not member.job.as_is], attrgetter("study_key")):
        yield from _contradictions(group, _OF_A_STUDY, "the same study")


def _contradictions(
    group: list[Member], values: dict[str, Key], subject: str
) -> Iterator[tuple[Member, Fault]]:
    """A blank value agrees with any other."""
    for fact, value_of in values.items():
        stated = [(member, value) for member in group if (value := value_of(member.job))]
        first_with: dict[Hashable, Member] = {}
        for member, value in stated:
            first_with.setdefault(value, member)
        for member, ours in stated if len(first_with) > 1 else ():
            theirs = next((other for other in first_with if not values_agree(fact, ours, other)), None)
            if theirs:
                message = (
                    f"{subject} has the {fact} {quoted(str(ours))} here, but {quoted(str(theirs))} in "
                    f"{first_with[theirs].where}; correct the wrong one"
                )
                yield member, Fault(member.resolved.locate(fact), message)


def _one_place_for_many_pictures(members: list[Member]) -> Iterator[str]:
    places: Counter[str] = Counter()
    for resolved in (member.resolved for member in members if not member.job.projection):
        if fact := next((fact for fact in ("tooth", "view", "region") if fact in resolved.origins), None):
            source = resolved.origins[fact]
            places[f"{source.locate(fact)} {source.values[fact]}"] += 1
    for where, count in places.items():
        if count > 1:
            yield (
                f"{where} applies to all {count} pictures; if they show different teeth, "
                "name them in a manifest (with a row for each page) or in sidecars"
            )


def _named_for_the_other_side(members: list[Member]) -> Iterator[str]:
    for member in members:
        job = member.job
        other = _OTHER_SIDE.get(job.anatomy.side) if job.anatomy else None
        if words_of(job.file.stem) & {"left", "right"} == {other} and other not in words_of(job.patient.name):
            yield f"{member.where} is named {other}, but goes as {job.place}"


def _one_picture_for_both_sides(members: list[Member]) -> Iterator[str]:
    uncropped = [member for member in members if member.job.anatomy and not member.job.edits.crop]
    for of_one_patient in groups(uncropped, attrgetter("patient.id")):
        for group in repeats(of_one_patient, SAME_FILE, attrgetter("anatomy.side")):
            places = ", ".join(member.where for member in group[:4])
            yield f"the same picture is listed for different sides: {places}"


def _unevenly_described_patients(members: list[Member]) -> Iterator[str]:
    for group in groups(members, attrgetter("patient.id")):
        patients = {member.job.patient for member in group}
        who = quoted(group[0].job.patient.id)
        if len({(bool(patient.name), bool(patient.birth_date)) for patient in patients}) > 1:
            yield (
                f"only some pictures of patient {who} have the name or birth date; "
                "give them for all, or the PACS may show two patients"
            )
        elif len({(p.issuer, p.name.casefold()) for p in patients}) > len({p.issuer for p in patients}):
            yield (
                f"only some pictures of patient {who} have every part of the name; "
                "spell it alike for all, or the PACS may show two patients"
            )


# A refusal yields a member with its fault. A check yields the words of a warning.
_REFUSALS = (_contradictory_patients, _contradictory_studies)
_CHECKS = (
    _one_place_for_many_pictures,
    _named_for_the_other_side,
    _one_picture_for_both_sides,
    _unevenly_described_patients,
)
