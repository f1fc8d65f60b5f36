"""What looks wrong across a batch, but may be meant."""

from collections import Counter
from collections.abc import Iterator, Sequence

from progeny_publish.model.outcome import WARNING
from progeny_publish.model.teeth import Side
from progeny_publish.model.text import quoted, words_of
from progeny_publish.publishing.checked import Checked
from progeny_publish.publishing.grouping import SAME_FILE, Member, groups, members_of, repeats

_OTHER_SIDE = {Side.RIGHT: "left", Side.LEFT: "right"}


def suspicions(batch: Sequence[Checked]) -> list[str]:
    members = members_of(batch)
    found = [*_shared_places(batch), *_misnamed(members)]
    for group in groups(members, lambda job: job.patient.id):
        found += _of_one_patient(group)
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


def _misnamed(members: list[Member]) -> Iterator[str]:
    for checked, job in members:
        other = _OTHER_SIDE.get(job.anatomy.side) if job.anatomy else None
        if words_of(job.file.stem) & {"left", "right"} == {other} and other not in words_of(job.patient.name):
            yield f"{checked.entry.where} is named {other}, but goes as {job.place}"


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
