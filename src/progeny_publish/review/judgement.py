"""What the flow's checks say of the page's facts: first of the headers, and then in a rehearsal."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from progeny_publish.checks.batch import batch_warnings, members_of
from progeny_publish.inputs.entries import ResolvedEntry
from progeny_publish.inputs.resolve.merge import merge
from progeny_publish.model.entries import Fault
from progeny_publish.model.errors import InputError, NetworkError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.notes import Note, Tell
from progeny_publish.model.outcome import Outcome, Trouble
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.publishing.plan import Planner, jobs_in, steps_of
from progeny_publish.publishing.sender import deliver
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.drafts import Draft
from progeny_publish.review.form import Form

Batch = Mapping[int, ResolvedEntry]
"""Resolved entries, by the number of their picture on the page."""


@dataclass
class Judgement:
    """All that stands against sending, or calls for a second look."""

    batch: Batch = field(default_factory=dict)
    form_faults: list[Fault] = field(default_factory=list)  # They hold even with no picture.
    obstacles: list[str] = field(default_factory=list)  # They concern no one picture or field.
    no_answer: str = ""  # It says why the worklist or the PACS could not be asked.
    warnings: list[Note] = field(default_factory=list)


def planner_for(settings: Settings, scheduled: WorklistEntry | None) -> Planner:
    """A planner that files pictures under the worklist entry that was picked, if there is one."""
    if scheduled is None:
        return Planner(settings)

    def pick(choices: Sequence[WorklistEntry]) -> WorklistEntry:
        if scheduled not in choices:
            raise InputError("the worklist has changed; pick the patient from it again")
        return scheduled

    return Planner(replace(settings, worklist=True), pick)


def judge(drafts: Mapping[int, Draft], form: Form, planner: Planner, no_answer: str) -> Judgement:
    """Check the drafts as the command would check the same facts.

    A server that gave `no_answer` is not asked again, or every click would wait for its timeout.
    """
    judgement = Judgement(form_faults=merge([form.source], planner.settings.config.station).faults)
    if not drafts and "patient-id" not in form.values:
        judgement.form_faults.append(_missing("patient-id", ""))
    try:
        batch = [] if no_answer else planner.check(draft.as_entry(form) for draft in drafts.values())
    except NetworkError as error:
        no_answer = str(error)
    if no_answer:
        return replace(judgement, obstacles=[no_answer], no_answer=no_answer)
    for draft, resolved in zip(drafts.values(), batch, strict=True):
        if draft.is_withdrawn and not any(fault.lacking == "tooth" for fault in resolved.faults):
            resolved.faults.append(_missing("tooth", draft.entry.where))
            resolved.jobs.clear()
    if batch:  # A faulty option is no fault once every picture has been given a fact in its place.
        remaining = {fault for resolved in batch for fault in resolved.faults}
        judgement.form_faults = [fault for fault in judgement.form_faults if fault in remaining]
    judgement.batch = dict(zip(drafts, batch, strict=True))
    judgement.warnings = batch_warnings(members_of(batch))
    return judgement


def _missing(fact: str, where: str) -> Fault:
    return Fault(where, f"missing {FACTS[fact].missing}", fact)


def rehearse(batch: Batch, settings: Settings, tell: Tell) -> Iterator[tuple[int | None, Outcome]]:
    """A dry run of the faultless pictures, which finds what only the pixels and the journal can tell.

    Raises PublishError if the destination will take none of them.
    """
    faultless = {number: resolved for number, resolved in batch.items() if not resolved.faults}
    steps, owners = steps_of(list(faultless.values())), Owners(faultless)
    if steps:
        settings.destination.check(jobs_in(steps))
        for outcome in deliver(steps, replace(settings, dry_run=True, with_mount=False), tell):
            yield owners.of_next(outcome), outcome


class Owners:
    """Tells which picture each outcome belongs to. One file can be several pictures, so it goes by order."""

    def __init__(self, batch: Batch) -> None:
        self._expected: deque[list[int]] = deque()  # Each step has its picture's number once for each object.
        for number, resolved in batch.items():
            if resolved.faults or resolved.unreadable:
                self._expected.append([number])
            else:
                self._expected.extend([number] * len(job.roles) for job in resolved.jobs)

    def of_next(self, outcome: Outcome) -> int | None:
        """The picture's number, or None for a mount."""
        if not self._expected:
            return None
        number = self._expected[0].pop()
        # A picture that cannot be read has one outcome, however many objects it would have had.
        is_unreadable = outcome.sop_instance_uid is None and outcome.trouble is not Trouble.NOT_TRIED
        if is_unreadable or not self._expected[0]:
            self._expected.popleft()
        return number
