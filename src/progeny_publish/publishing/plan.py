"""Resolving and checking a whole batch before anything is sent."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from progeny_publish.checks.batch import batch_faults, members_of
from progeny_publish.checks.guard import listed_for_two_patients
from progeny_publish.checks.jobs import check_job
from progeny_publish.checks.pacs_patients import check_against_pacs
from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.inputs.resolve.resolver import FindScheduled, resolve_entry
from progeny_publish.inputs.resolve.studies import share_study_values
from progeny_publish.model.entries import FactsError, Fault
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Track, untracked
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.query_answers import Pick
from progeny_publish.publishing.lookup import PatientLookup
from progeny_publish.publishing.settings import Settings

Step = Job | Outcome
"""A job to deliver, or the outcome of a file that will not be published."""


class Planner:
    """Resolves and checks entries. It keeps the servers' answers, since questions make it check again."""

    def __init__(self, settings: Settings, pick: Pick | None = None, track: Track = untracked) -> None:
        self.settings, self._track = settings, track
        self.lookup = PatientLookup(settings, track) if settings.looks_up else None
        self._find_scheduled: FindScheduled | None = None
        if settings.worklist:
            from progeny_publish.publishing.worklist import Worklist

            self._find_scheduled = Worklist(settings.config, settings.timeout, pick).find

    def check(self, entries: Iterable[Entry]) -> list[ResolvedEntry]:
        """Each entry with its jobs and every fault. Raises NetworkError if a server cannot be asked."""
        batch = [self._check_entry(entry) for entry in self._track(list(entries), "checking")]
        share_study_values(batch)
        self._compare_with_pacs(batch)
        members = members_of(batch)
        faults = list(batch_faults(members))
        if not self.settings.reassign:
            faults += listed_for_two_patients(members, self.settings.spool, self._track)
        for member, fault in faults:
            member.resolved.faults.append(fault)
        return batch

    def _compare_with_pacs(self, batch: Sequence[ResolvedEntry]) -> None:
        """This adds only notes and faults. What is sent never depends on what the PACS knows."""
        server, reassign = self.settings.server, self.settings.reassign
        if not (self.lookup and server):
            return
        holders = self.lookup.holders(job.patient.id for resolved in batch for job in resolved.jobs)
        for resolved in batch:
            for index, job in enumerate(resolved.jobs):
                patient = job.patient
                notes, refusals = check_against_pacs(patient, holders[patient.id], server, reassign=reassign)
                resolved.faults += [Fault(resolved.locate("patient-id"), words) for words in refusals]
                if notes:
                    resolved.jobs[index] = replace(job, notes=(*job.notes, *notes))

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
    return steps_despite_faults(batch)


def steps_despite_faults(batch: Sequence[ResolvedEntry]) -> list[Step]:
    """The plan, in which each entry with faults is skipped."""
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


def object_count(steps: Sequence[Step], settings: Settings) -> int:
    """How many outcomes the plan gives if every picture can be read."""
    mounts = len({job.visit_key for job in jobs_in(steps)}) if settings.with_mount else 0
    return mounts + sum(len(step.roles) if isinstance(step, Job) else 1 for step in steps)
