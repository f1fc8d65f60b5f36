"""Saying once, with a count, what holds for many pictures of a batch."""

from collections import Counter
from collections.abc import Iterator, Sequence

from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note
from progeny_publish.model.values.text import counted

MANY = 3


class RepeatedNotes:
    """Decides when each note of a batch of `MANY` or more pictures is said.

    Remarks wait for the end, when their counts are known. A warning does not wait: one that the plan has
    for many pictures comes with its count, and any other names its picture until it proves to be common.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._planned = Counter(note for job in jobs for note in job.notes if note.is_warning)
        self._seen: Counter[Note] = Counter()
        self._waiting: dict[Note, list[str]] = {}

    def due_now(self, note: Note, label: str) -> Note | None:
        """What to say beside this picture, if anything."""
        self._seen[note] += 1
        if self._planned[note] >= MANY:
            words = f"{note.words} ({counted(self._planned[note], 'picture')})"
            return note._replace(words=words) if self._seen[note] == 1 else None
        if note.is_warning and self._seen[note] < MANY:
            return note
        self._waiting.setdefault(note, []).append(label)
        return None

    def due_at_end(self) -> Iterator[Note]:
        """Each note that has waited, with its count or with its few pictures."""
        for note, labels in self._waiting.items():
            if len(labels) < MANY:
                which = ", ".join(labels)
            else:
                which = counted(len(labels), "more picture" if note.is_warning else "picture")
            yield note._replace(words=f"{note.words} ({which})")
