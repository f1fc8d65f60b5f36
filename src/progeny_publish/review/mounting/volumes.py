"""Cards for what has no picture to show. The files of a volume share one card, and stay or go together."""

from collections.abc import Hashable, Mapping, Sequence

from progeny_publish.model.job import Job
from progeny_publish.model.values.text import counted, printable

_TITLES = {"document": "PDF document", "model": "3D model"}


def by_card(jobs: Mapping[int, Job | None]) -> list[list[int]]:
    """The numbers of the files on each card. The page knows a card by the first of them."""
    cards: dict[Hashable, list[int]] = {}
    for number, job in sorted(jobs.items()):
        cards.setdefault((job and job.forwarded_series) or number, []).append(number)
    return list(cards.values())


def on_card(jobs: Mapping[int, Job | None], number: int) -> list[int]:
    """The numbers of the files that share a card with this one."""
    return next((numbers for numbers in by_card(jobs) if number in numbers), [])


def cover_of(jobs: Sequence[Job]) -> dict[str, str]:
    """What a card shows in place of a picture."""
    series, size = jobs[0].forwarded_series, sum(job.stamp.size for job in jobs)
    amount = f"{size / 10**6:.1f} MB" if size >= 10**6 else f"{max(1, round(size / 1000))} kB"
    return {
        "symbol": "volume" if series else jobs[0].kind.value,
        "title": printable(series.name) if series else _TITLES[jobs[0].kind.value],
        "detail": f"{counted(len(jobs), 'file')}, {amount}" if series else amount,
    }
