"""Faults that show only across a batch. Nobody can know which entry is right, so all are faulted."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress

from progeny_publish.inputs.pictures import read_source
from progeny_publish.model.errors import PictureError
from progeny_publish.model.facts import Fault
from progeny_publish.model.job import Job
from progeny_publish.model.outcome import WARNING
from progeny_publish.model.text import quoted
from progeny_publish.publishing.checked import Checked

# Up to this many pictures are decoded to compare them. In a larger batch that would take as long as
# sending: there identical files are found now, and identical pixels in differing files as they come up.
MOST_DECODED = 100
_SAMPLE_BYTES = 4096

Member = tuple[Checked, Job]
_OF_PATIENT: dict[str, Callable[[Job], object]] = {
    "patient-name": lambda job: job.patient.name,
    "birth-date": lambda job: job.patient.birth_date,
    "sex": lambda job: job.patient.sex,
}
_OF_STUDY: dict[str, Callable[[Job], object]] = {
    "patient-id": lambda job: job.patient.id,
    "accession": lambda job: job.study.accession,
    "study-id": lambda job: job.study.id,
    "study-date": lambda job: job.study.day,
    "study-time": lambda job: job.study.clock,
    "study-description": lambda job: job.study.description,
    "referring-physician": lambda job: job.study.referring_physician,
}


def check_patients_and_studies(batch: Sequence[Checked]) -> None:
    members = _members(batch)
    for group in _groups(members, lambda job: (job.patient.issuer, job.patient.id)):
        _require_agreement(group, _OF_PATIENT, f"patient {quoted(group[0][1].patient.id)}")
    ours = [(checked, job) for checked, job in members if not job.as_is]
    for group in _groups(
        ours,
        lambda job: job.study.uid or (job.patient.issuer, job.patient.id, job.study.day, job.study.accession),
    ):
        _require_agreement(group, _OF_STUDY, "the same study")


def check_sides(batch: Sequence[Checked]) -> None:
    for group in _groups(_members(batch), lambda job: (job.file, job.page, job.edits.crop)):
        for checked, _, other, _ in _disagreements(group, lambda job: job.anatomy and job.anatomy.side):
            message = (
                f"the same picture is listed for another side in {other.entry.where}; remove the wrong one"
            )
            checked.faults.append(Fault(checked.entry.where, message))


def check_repeated_pictures(batch: Sequence[Checked]) -> None:
    """The wrong-patient guard, within one batch."""
    members = _members(batch)
    tests: list[Callable[[Job], Hashable]] = (
        [lambda job: frozenset(job.edits.source_size), _pixel_digest]
        if len(members) <= MOST_DECODED
        else [lambda job: (job.stamp.size, job.page), _middle_of_file, _file_digest]
    )
    suspects = [members]
    for test in tests:
        suspects = [
            alike
            for group in suspects
            if len({job.patient.id for _, job in group}) > 1
            for alike in _groups(group, test)
        ]
    for group in suspects:
        for checked, _, other, theirs in _disagreements(group, lambda job: job.patient.id):
            message = (
                f"the same picture is listed for patient {quoted(str(theirs))} in {other.entry.where}; "
                "remove the wrong one (--reassign sends both)"
            )
            checked.faults.append(Fault(checked.entry.where, message))


def shared_places(batch: Sequence[Checked]) -> list[str]:
    """A warning for each tooth list, region or view that was given once and landed on several pictures."""
    places: Counter[str] = Counter()
    for checked in batch:
        if fact := next((fact for fact in ("tooth", "view", "region") if fact in checked.origins), None):
            source = checked.origins[fact]
            places[f"{source.locate(fact)} {source.values[fact]}"] += len(checked.jobs)
    return [
        f"{WARNING}{where} applies to all {count} pictures; if they show different teeth, "
        "name them in a manifest (with a row for each page) or in sidecars"
        for where, count in places.items()
        if count > 1
    ]


def _members(batch: Sequence[Checked]) -> list[Member]:
    return [(checked, job) for checked in batch for job in checked.jobs]


def _groups(members: list[Member], key: Callable[[Job], Hashable]) -> list[list[Member]]:
    groups: defaultdict[Hashable, list[Member]] = defaultdict(list)
    for member in members:
        with suppress(OSError, PictureError):  # an unreadable picture fails by itself later
            groups[key(member[1])].append(member)
    return [group for group in groups.values() if len(group) > 1]


def _require_agreement(group: list[Member], values: dict[str, Callable[[Job], object]], subject: str) -> None:
    for fact, value_of in values.items():
        for checked, ours, other, theirs in _disagreements(group, value_of):
            message = (
                f"{subject} has the {fact} {quoted(str(ours))} here, but {quoted(str(theirs))} in "
                f"{other.entry.where}; correct the wrong one"
            )
            checked.faults.append(Fault(checked.locate(fact), message))


def _disagreements(
    group: list[Member], value_of: Callable[[Job], object]
) -> Iterator[tuple[Checked, object, Checked, object]]:
    """Each member with its value, and another member with a different one. Blanks agree with anything."""
    stated = [(checked, value) for checked, job in group if (value := value_of(job))]
    # A name may differ in letter case; an ID may not.
    spelling = {
        value: value.casefold() if isinstance(value, str) and "^" in value else value for _, value in stated
    }
    examples = list({spelling[value]: (checked, value) for checked, value in reversed(stated)}.values())[-2:]
    if len(examples) > 1:
        for checked, value in stated:
            yield (
                checked,
                value,
                *next(example for example in examples if spelling[example[1]] != spelling[value]),
            )


def _pixel_digest(job: Job) -> str:
    return read_source(job)[0].digest


def _middle_of_file(job: Job) -> int:
    with job.file.open("rb", buffering=0) as stream:
        stream.seek(job.stamp.size // 2)
        return hash(stream.read(_SAMPLE_BYTES))


def _file_digest(job: Job) -> bytes:
    return hashlib.sha256(job.file.read_bytes()).digest()
