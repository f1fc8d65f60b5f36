"""The page as the flow's front end: rehearsing before Send, and sending after it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.entries import Entry, Fault
from progeny_publish.model.errors import PublishError
from progeny_publish.model.kinds import VISIT_ROLES
from progeny_publish.model.notes import Note, T, warning
from progeny_publish.model.outcome import Outcome
from progeny_publish.publishing.flow import FrontEnd, publish_entries
from progeny_publish.publishing.plan import Plan, Planner, jobs_in
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.state import Review

_Batch = Mapping[int, ResolvedEntry]
"""Resolved entries, by the number of their picture on the page."""


def run_rehearsal(review: Review) -> None:
    """Rehearse the pending pictures that have no fault, and give up as soon as a fact changes."""
    with review.lock:
        revision, settings = review.revision, review.settings
        pending = () if review.checked.no_answer else review.pending
        batch = {number: review.resolved(number) for number in pending if not review.resolved(number).faults}
    numbers, steps = _numbers_of(batch), Plan(list(batch.values())).steps

    def while_current(items: Sequence[T], doing: str) -> Iterator[T]:
        return takewhile(lambda _: review.revision == revision, items)

    # Each picture is decoded once, for this rehearsal, for those after every later click, and for sending.
    settings.spool.fill(jobs_in(steps), while_current)
    if review.revision != revision:
        return
    outcomes: dict[int | None, list[Outcome]] = {}
    notes: list[Note] = []
    faults = []
    try:
        for outcome in settings.action.rehearse(steps, settings, notes.append) if steps else ():
            if review.revision != revision:
                return
            outcomes.setdefault(numbers[outcome.entry], []).append(outcome)
    except PublishError as error:
        faults.append(Fault("", str(error)))
    with review.lock:
        if review.revision == revision:
            review.rehearsal, review.rehearsal_notes, review.is_rehearsed = outcomes, notes, True
            review.checked.general_faults += faults
            if review.revision_to_send == revision and review.can_send:
                review.begin_sending(revision)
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
        review.end_sending()


def _batch_to_send(review: Review) -> tuple[_Batch, Settings]:
    settings, action = review.settings, review.settings.action
    # A mount, an overview and a medium are made from the whole visit.
    numbers = list(review.drafts) if settings.visit_roles or action.is_all_or_nothing else review.pending
    if action.sends and any(outcome.ok for number in numbers for outcome in review.outcomes.of(number)):
        # The journal keeps those objects from going twice.
        settings = replace(settings, action=replace(action, resume=True))
    return {number: review.resolved(number) for number in numbers}, settings


def _numbers_of(batch: _Batch) -> dict[Entry | None, int]:
    return {resolved.entry: number for number, resolved in batch.items()}


def as_reported(review: Review, outcome: Outcome) -> Outcome:
    """The outcome with a dropped file under its own name, and not under that of its copy."""
    plain = review.scratch.plain
    return replace(outcome, file=Path(plain(str(outcome.file))), message=plain(outcome.message))


class _PageFrontEnd(FrontEnd):
    """Reports to the page, and confirms everything, since the person has pressed Send."""

    def __init__(self, review: Review, batch: _Batch, terminal: FrontEnd) -> None:
        super().__init__(lambda note: terminal.tell(replace(note, words=review.scratch.plain(note.words))))
        self._review, self._batch, self._terminal = review, batch, terminal
        self._numbers = _numbers_of(batch)

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        """The very jobs that the page showed, even if a sidecar or the worklist has changed since."""
        return list(self._batch.values())

    def acting(self, plan: Plan, settings: Settings) -> AbstractContextManager[object]:
        with self._review.lock:
            for number in (*self._batch, None):
                self._review.outcomes.forget_failures(number)
            self._review.notes = []
            self._review.progress.total = plan.object_count(settings)
            self._review.announce()
        return self._terminal.acting(plan, settings)

    def report(self, outcome: Outcome, *, final: bool) -> None:
        with self._review.lock:
            self._review.progress.done += 1
        # Until the PACS has committed it, the object is stored but not done.
        self._record(outcome if final else replace(outcome, committed=False))

    def awaiting_commitment(self, outcomes: Sequence[Outcome]) -> None:
        with self._review.lock:
            self._review.progress.awaits_commitment = True
            self._review.announce()

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            self._record(outcome)

    def _record(self, outcome: Outcome) -> None:
        number = None if outcome.role in VISIT_ROLES else self._numbers[outcome.entry]
        with self._review.lock:
            is_news = self._review.outcomes.record(number, outcome)
            self._review.announce()
        if is_news and outcome.ok:
            self._terminal.report(as_reported(self._review, outcome), final=True)
