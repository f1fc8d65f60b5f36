"""Faults that show only across a batch. Nobody can know which entry is right, so all are faulted."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from progeny_publish.model.facts import Fault
from progeny_publish.model.job import Job
from progeny_publish.model.text import quoted
from progeny_publish.publishing.checked import Checked
from progeny_publish.publishing.grouping import SAME_FILE, SAME_PIXELS, Member, groups, members_of, repeats

# Up to this many pictures are decoded to compare them. In a larger batch that would take as long as
# sending: there identical files are found now, and identical pixels in differing files as they come up.
MOST_DECODED = 100


_patient_id = attrgetter("patient.id")
_OF_PATIENT: dict[str, Callable[[Job], object]] = {
    "patient-name": lambda job: job.patient.name,
    "birth-date": lambda job: job.patient.birth_date,
    "sex": lambda job: job.patient.sex,
}
_OF_STUDY: dict[str, Callable[[Job], object]] = {
    "patient-id": _patient_id,
    "accession": lambda job: job.study.accession,
    "study-id": lambda job: job.study.id,
    "study-date": lambda job: job.study.day,
    "study-time": lambda job: job.study.clock,
    "study-description": lambda job: job.study.description,
    "referring-physician": lambda job: job.study.referring_physician,
}


def check_patients_and_studies(batch: Sequence[Checked]) -> None:
    members = members_of(batch)
    for group in groups(members, lambda job: (job.patient.issuer, job.patient.id)):
        _require_agreement(group, _OF_PATIENT, f"patient {quoted(group[0][1].patient.id)}")
    ours = [(checked, job) for checked, job in members if not job.as_is]
    for group in groups(
        ours,
        lambda job: job.study.uid or (job.patient.issuer, job.patient.id, job.study.day, job.study.accession),
    ):
        _require_agreement(group, _OF_STUDY, "the same study")


def check_repeated_pictures(batch: Sequence[Checked]) -> None:
    """The wrong-patient guard, within one batch."""
    members = members_of(batch)
    for group in repeats(members, SAME_PIXELS if len(members) <= MOST_DECODED else SAME_FILE, _patient_id):
        for checked, _, other, theirs in _disagreements(group, _patient_id):
            message = (
                f"the same picture is listed for patient {quoted(str(theirs))} in {other.entry.where}; "
                "remove the wrong one (--reassign sends both)"
            )
            checked.faults.append(Fault(checked.entry.where, message))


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
