"""Checks across a batch. To add one, write its function and list it at the end of this file."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter

from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.dental.teeth import Side
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job, Route
from progeny_publish.model.notes import Note, Track, untracked, warning
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.values.parsers import values_agree
from progeny_publish.model.values.text import quoted, words_of

Key = Callable[[Job], Hashable]

_SAMPLE_BYTES = 4096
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

_Contradiction = tuple[Job, str, str]
"""A job, the fact in which it contradicts another job, and the words of its fault."""


def add_batch_faults(batch: Sequence[ResolvedEntry]) -> None:
    """Give a fault to each job that another contradicts, since nobody can know which is right."""
    by_entry, jobs = {resolved.entry: resolved for resolved in batch}, jobs_of(batch)
    for check in _FAULT_CHECKS:
        for job, fact, message in check(jobs):
            by_entry[job.entry].add_fault(fact, message)


def batch_warnings(batch: Sequence[ResolvedEntry]) -> list[Note]:
    """What looks wrong across the batch, but may be meant."""
    jobs = jobs_of(batch)
    return [note for check in _WARNING_CHECKS for note in check(jobs)]


def jobs_of(batch: Sequence[ResolvedEntry]) -> list[Job]:
    """Every job of the batch, even one whose entry has a fault from another check."""
    return [job for resolved in batch for job in resolved.jobs]


def _contradictory_patients(jobs: list[Job]) -> Iterator[_Contradiction]:
    for same_id in _groups([jobs], attrgetter("patient.id")):
        subject = f"patient {quoted(same_id[0].patient.id)}"
        # A picture that names no issuer may be of any of the patients with its ID.
        for issuer in dict.fromkeys(filter(None, (job.patient.issuer for job in same_id))) or [""]:
            group = [job for job in same_id if issuers_agree(job.patient.issuer, issuer)]
            yield from _contradictions(group, _OF_A_PATIENT, subject)


def _contradictory_studies(jobs: list[Job]) -> Iterator[_Contradiction]:
    # A file that is passed on keeps its own header, which we do not answer for.
    built = [job for job in jobs if job.route in (Route.BUILT, Route.WRAPPED)]
    for group in _groups([built], attrgetter("study_key")):
        yield from _contradictions(group, _OF_A_STUDY, "the same study")


def _contradictions(group: list[Job], values: dict[str, Key], subject: str) -> Iterator[_Contradiction]:
    """The jobs that state different values for one subject. A blank value agrees with any other."""
    for fact, value_of in values.items():
        stated = [(job, value) for job in group if (value := value_of(job))]
        first_with: dict[Hashable, Job] = {}
        for job, value in stated:
            first_with.setdefault(value, job)
        for job, ours in stated if len(first_with) > 1 else ():
            theirs = next((other for other in first_with if not values_agree(fact, ours, other)), None)
            if theirs:
                message = (
                    f"{subject} has the {fact} {quoted(str(ours))} here, but {quoted(str(theirs))} in "
                    f"{first_with[theirs].entry.where}; correct the wrong one"
                )
                yield job, fact, message


def _one_place_for_many_pictures(jobs: list[Job]) -> Iterator[Note]:
    places: Counter[tuple[str, str]] = Counter()
    for job in (job for job in jobs if not job.projection):
        if fact := next((fact for fact in ("tooth", "view", "region") if fact in job.origins), None):
            source = job.origins[fact]
            places[fact, f"{source.locate(fact)} {source.values[fact]}"] += 1
    for (fact, statement), count in places.items():
        if count > 1:
            advice = "name them in a manifest (with a row for each page) or in sidecars"
            yield warning(
                f"{statement} applies to all {count} pictures; if they show different teeth, {advice}", fact
            )


def _named_for_the_other_side(jobs: list[Job]) -> Iterator[Note]:
    for job in jobs:
        other = _OTHER_SIDE.get(job.anatomy.side) if job.anatomy else None
        if words_of(job.file.stem) & {"left", "right"} == {other} and other not in words_of(job.patient.name):
            words = f"{job.entry.where} is named {other}, but goes as {job.place}"
            yield warning(words, "side").about(job.entry)


def _one_picture_for_both_sides(jobs: list[Job]) -> Iterator[Note]:
    uncropped = [job for job in jobs if job.anatomy and not job.edits.crop]
    for of_one_patient in _groups([uncropped], attrgetter("patient.id")):
        for group in repeats(of_one_patient, SAME_FILE, attrgetter("anatomy.side")):
            places = ", ".join(job.entry.where for job in group[:4])
            words = f"the same picture is listed for different sides: {places}"
            yield warning(words, "side").about(*(job.entry for job in group))


def _unevenly_described_patients(jobs: list[Job]) -> Iterator[Note]:
    for group in _groups([jobs], attrgetter("patient.id")):
        patients = {job.patient for job in group}
        some = f"only some pictures of patient {quoted(group[0].patient.id)} have"
        spellings = {(patient.issuer, patient.name.casefold()) for patient in patients}
        if len({(bool(patient.name), bool(patient.birth_date)) for patient in patients}) > 1:
            words = f"{some} the name or birth date; give them for all"
        elif len(spellings) > len({patient.issuer for patient in patients}):
            words = f"{some} every part of the name; spell it alike for all"
        else:
            continue
        yield warning(f"{words}, or the PACS may show two patients", "patient-name")


def repeats(
    jobs: list[Job], keys: Sequence[Key], differing: Key, track: Track = untracked
) -> list[list[Job]]:
    """Groups of jobs that share `keys` but not `differing`. A key is computed only where it can matter."""

    def mixed(candidates: list[list[Job]]) -> list[list[Job]]:
        return [group for group in candidates if len(set(map(differing, group))) > 1]

    suspects = mixed([jobs])
    for key in keys:
        suspects = mixed(_groups(suspects, key, track))
    return suspects


def _groups(candidates: list[list[Job]], key: Key, track: Track = untracked) -> list[list[Job]]:
    """Within each list of candidates, the sets of two or more jobs that share the key."""
    found: defaultdict[Hashable, list[Job]] = defaultdict(list)
    numbered = [(number, job) for number, group in enumerate(candidates) for job in group]
    for number, job in track(numbered, "comparing"):
        with suppress(OSError, PictureError):  # An unreadable picture is in no group, and fails later.
            found[number, key(job)].append(job)
    return [group for group in found.values() if len(group) > 1]


def _samples_of_file(job: Job) -> int:
    with job.file.open("rb", buffering=0) as stream:
        start = stream.read(_SAMPLE_BYTES)
        stream.seek(job.stamp.size // 2)
        return hash((start, stream.read(_SAMPLE_BYTES)))


def _file_digest(job: Job) -> bytes:
    with job.file.open("rb", buffering=0) as stream:
        return hashlib.file_digest(stream, "sha256").digest()


# Two jobs have the same file if all these keys agree. The cheap ones come first, so few files are read whole.
SAME_FILE: tuple[Key, ...] = (lambda job: (job.stamp.size, job.page), _samples_of_file, _file_digest)

_FAULT_CHECKS = (_contradictory_patients, _contradictory_studies)
_WARNING_CHECKS = (
    _one_place_for_many_pictures,
    _named_for_the_other_side,
    _one_picture_for_both_sides,
    _unevenly_described_patients,
)
