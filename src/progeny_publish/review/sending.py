"""The page as the flow's front end: rehearsing before Send, and sending after it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.model.errors import PublishError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Outcome
from progeny_publish.publishing.flow import FrontEnd, publish_entries
from progeny_publish.publishing.plan import Planner, Step, object_count
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.judgement import Batch, Owners, rehearse
from progeny_publish.review.state import Phase, Review


def run_rehearsal(review: Review) -> None:
    """Rehearse the pending pictures. It is given up as soon as their facts change."""
    with review.lock:
        revision, judged = review.revision, review.judgement.batch
        batch = {number: judged[number] for number in review.pending if number in judged}
    outcomes: dict[int | None, list[Outcome]] = {}
    notes: list[Note] = []
    obstacles = []
    try:
        for number, outcome in rehearse(batch, review.settings, notes.append):
            if review.revision != revision:
                return
            outcomes.setdefault(number, []).append(outcome)
    except PublishError as error:
        obstacles.append(str(error))
    with review.lock:
        if review.revision == revision:
            review.rehearsal, review.rehearsal_notes, review.is_rehearsed = outcomes, notes, True
            review.judgement.obstacles += obstacles
            review.announce()


def run_sending(review: Review, terminal: FrontEnd) -> None:
    """Send what is pending. The terminal hears of each success; a failure may yet be retried."""
    with review.lock:
        batch, settings = _batch_to_send(review)
    try:
        entries = [resolved.entry for resolved in batch.values()]
        publish_entries(entries, settings, _PageFrontEnd(review, batch, terminal))
    except PublishError as error:
        with review.lock:
            review.notes = [warning(line) for line in str(error).splitlines()]
    with review.lock:
        review.phase = Phase.EDITING
        review.revise()


def _batch_to_send(review: Review) -> tuple[Batch, Settings]:
    settings = review.settings
    # A mount and a medium are made from the whole visit.
    is_whole = settings.with_mount or settings.destination.is_atomic
    numbers = list(review.drafts) if is_whole else review.pending
    if settings.sends and any(outcome.ok for number in numbers for outcome in review.results.of(number)):
        settings = replace(settings, resume=True)  # The journal keeps those objects from going twice.
    return {number: review.judgement.batch[number] for number in numbers}, settings


def as_reported(review: Review, outcome: Outcome) -> Outcome:
    """The outcome with a dropped file under its own name, and not under that of its copy."""
    plain = review.scratch.plain
    return replace(outcome, file=Path(plain(str(outcome.file))), message=plain(outcome.message))


class _PageFrontEnd(FrontEnd):
    """The person has confirmed already, by pressing Send."""

    def __init__(self, review: Review, batch: Batch, terminal: FrontEnd) -> None:
        super().__init__(lambda note: terminal.tell(note._replace(words=review.scratch.plain(note.words))))
        self._review, self._batch, self._terminal = review, batch, terminal
        self._owners = Owners(batch)
        self._numbers: list[int | None] = []

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        """The very jobs that the page showed, even if a sidecar or the worklist has changed since."""
        return list(self._batch.values())

    def delivering(self, steps: Sequence[Step], settings: Settings) -> AbstractContextManager[object]:
        with self._review.lock:
            for number in (*self._batch, None):
                self._review.results.forget_failures(number)
            self._review.notes = []
            self._review.progress.total = object_count(steps, settings)
            self._review.announce()
        return self._terminal.delivering(steps, settings)

    def report(self, outcome: Outcome, *, final: bool) -> None:
        number = self._owners.of_next(outcome)
        self._numbers.append(number)
        with self._review.lock:
            self._review.progress.done += 1
        # Until the PACS has committed it, the object is stored but not done.
        self._record(number, outcome if final else replace(outcome, committed=False))

    def awaiting_commitment(self, outcomes: Sequence[Outcome]) -> None:
        with self._review.lock:
            self._review.progress.awaits_commitment = True
            self._review.announce()

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        for number, outcome in zip(self._numbers, outcomes, strict=True):
            self._record(number, outcome)

    def _record(self, number: int | None, outcome: Outcome) -> None:
        with self._review.lock:
            is_news = self._review.results.record(number, outcome)
            self._review.announce()
        if is_news and outcome.ok:
            self._terminal.report(as_reported(self._review, outcome), final=True)
