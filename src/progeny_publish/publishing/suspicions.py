"""What looks wrong across a batch, but may be meant."""

from collections import Counter
from collections.abc import Iterator, Sequence

from progeny_publish.model.outcome import WARNING
from progeny_publish.model.text import quoted
from progeny_publish.publishing.checked import Checked
from progeny_publish.publishing.grouping import SAME_FILE, Member, groups, members_of, repeats


def suspicions(batch: Sequence[Checked]) -> list[str]:
    patients = groups(members_of(batch), lambda job: job.patient.id)
    found = (*_shared_places(batch), *(words for members in patients for words in _of_one_patient(members)))
    return [WARNING + words for words in found]


def _shared_places(batch: Sequence[Checked]) -> Iterator[str]:
    """A tooth list, region or view that was given once and landed on several pictures."""
    places: Counter[str] = Counter()
    for checked in batch:
        if fact := next((fact for fact in ("tooth", "view", "region") if fact in checked.origins), None):
            source = checked.origins[fact]
            places[f"{source.locate(fact)} {source.values[fact]}"] += len(checked.jobs)
    for where, count in places.items():
        if count > 1:
            yield (
                f"{where} applies to all {count} pictures; if they show different teeth, "
                "name them in a manifest (with a row for each page) or in sidecars"
            )


def _of_one_patient(members: list[Member]) -> Iterator[str]:
    uncropped = [(checked, job) for checked, job in members if job.anatomy and not job.edits.crop]
    for group in repeats(uncropped, SAME_FILE, lambda job: job.anatomy and job.anatomy.side):
        places = ", ".join(checked.entry.where for checked, _ in group[:4])
        yield f"the same picture is listed for different sides: {places}"
    if len({(bool(job.patient.name), bool(job.patient.birth_date)) for _, job in members}) > 1:
        yield (
            f"only some pictures of patient {quoted(members[0][1].patient.id)} have the name or birth date; "
            "give them for all, or the PACS may show two patients"
        )
