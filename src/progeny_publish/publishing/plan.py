"""Resolving and checking a whole batch before anything is sent."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from progeny_publish.checks.batch import batch_faults
from progeny_publish.checks.groups import members_of
from progeny_publish.checks.guard import listed_for_two_patients
from progeny_publish.checks.jobs import check_job
from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.inputs.resolver import FindScheduled, resolve_entry
from progeny_publish.inputs.studies import share_study_values
from progeny_publish.model.job import Job
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.sources import FactsError
from progeny_publish.model.worklist import Pick
from progeny_publish.publishing.settings import Settings

Step = Job | Outcome
"""A job to deliver, or the outcome of a file that will not be published."""


class Planner:
    """Resolves and checks entries. It keeps the worklist's answers, since questions make it check again."""

    def __init__(self, settings: Settings, pick: Pick | None = None) -> None:
        self.settings = settings
        self._find_scheduled: FindScheduled | None = None
        if settings.worklist:
            from progeny_publish.publishing.worklist import Worklist

            self._find_scheduled = Worklist(settings.config, settings.timeout, pick).find

    def check(self, entries: Iterable[Entry]) -> list[ResolvedEntry]:
        """Each entry with its jobs and every fault. Raises NetworkError if the worklist cannot be asked."""
        batch = [self._check_entry(entry) for entry in entries]
        share_study_values(batch)
        members = members_of(batch)
        faults = list(batch_faults(members))
        if not self.settings.reassign:
            faults += listed_for_two_patients(members)
        for member, fault in faults:
            member.resolved.faults.append(fault)
        return batch

    def _check_entry(self, entry: Entry) -> ResolvedEntry:
        resolved = resolve_entry(entry, self.settings.config, self._find_scheduled)
        jobs, resolved.jobs = resolved.jobs, []
        for job in jobs:
            notes, faults = check_job(job, entry.where, self.settings.server)
            resolved.faults += faults
            if not faults:
                resolved.jobs.append(replace(job, notes=(*job.notes, *notes)) if notes else job)
        return resolved


def steps_of(batch: Sequence[ResolvedEntry], *, skip_invalid: bool = False) -> list[Step]:
    """The plan. Raises FactsError with every fault, unless `skip_invalid` leaves something to send."""
    faults = [fault for resolved in batch for fault in resolved.faults]
    if faults and not (skip_invalid and any(resolved.jobs and not resolved.faults for resolved in batch)):
        raise FactsError(faults)
    steps: list[Step] = []
    for resolved in batch:
        if resolved.faults:
            message = "invalid: " + "; ".join(dict.fromkeys(map(str, resolved.faults)))
            steps.append(Outcome(resolved.entry.file, Status.SKIPPED, message, Trouble.OBJECT))
        elif resolved.unreadable:
            steps.append(resolved.unreadable)
        else:
            steps += resolved.jobs
    return steps


def jobs_in(steps: Sequence[Step]) -> list[Job]:
    """The steps that are still to be delivered."""
    return [step for step in steps if isinstance(step, Job)]


def object_count(steps: Sequence[Step]) -> int:
    """How many outcomes the plan gives if every picture can be read."""
    return sum(len(step.roles) if isinstance(step, Job) else 1 for step in steps)
