"""The plan: a whole batch, resolved and checked before anything is sent."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from progeny_publish.checks.batch import add_batch_faults
from progeny_publish.checks.guard import add_faults_for_two_patients, check_former_patient, shared_study
from progeny_publish.checks.jobs import job_faults, job_notes
from progeny_publish.checks.pacs_patients import check_against_pacs, missing_name
from progeny_publish.inputs.resolve.resolver import FindScheduled, ResolvedEntry, resolve_entry
from progeny_publish.inputs.resolve.slices import EarlierSlices
from progeny_publish.inputs.resolve.studies import share_study_values
from progeny_publish.model.attempt import Refusal
from progeny_publish.model.entries import Entry, FactsError
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Track, untracked
from progeny_publish.model.outcome import LASTING_TROUBLES, Outcome, Status, Trouble
from progeny_publish.model.query_answers import PacsPatient, Pick
from progeny_publish.model.values.text import printable, quoted
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from progeny_publish.publishing.query_cache import PatientLookup

Step = Job | Outcome
"""A job to carry out, or the outcome of a file that will not be published."""


class Plan:
    """A checked batch as steps, in the order of sending. An entry with faults is skipped."""

    def __init__(self, batch: Sequence[ResolvedEntry]) -> None:
        self.batch = batch
        self.steps = [step for resolved in _series_together(batch) for step in _steps_of(resolved)]
        self.jobs = jobs_in(self.steps)

    def require_valid(self, *, skip_invalid: bool = False) -> None:
        """Raise FactsError with every fault, unless `skip_invalid` leaves something to send."""
        faults = [
            replace(fault, series=each.forwarded_series) for each in self.batch for fault in each.faults
        ]
        if faults and not (skip_invalid and self.jobs):
            raise FactsError(faults)

    def refusals(self, outcomes: Sequence[Outcome] | None = None) -> list[Refusal]:
        """The files that a lasting cause kept from the PACS. Without outcomes, those that the plan stops."""
        if outcomes is None:
            outcomes = [step for step in self.steps if isinstance(step, Outcome)]
        refused = [each for each in outcomes if each.trouble in LASTING_TROUBLES and not each.dicom_status]
        facts: dict[Entry | None, Facts] = {each.entry: each.sure_facts for each in self.batch if refused}
        return [refusal_of(outcome, facts.get(outcome.entry)) for outcome in refused]

    def object_count(self, settings: Settings) -> int:
        """How many outcomes the plan gives if every picture can be read."""
        of_visits = len({job.visit_key for job in self.jobs if job.has_picture}) * len(settings.visit_roles)
        return of_visits + sum(len(step.objects) if isinstance(step, Job) else 1 for step in self.steps)


def refusal_of(outcome: Outcome, facts: Facts | None = None) -> Refusal:
    """The journal's row for a file that was not sent, with as much of its patient as is known."""
    facts = facts or Facts({})
    patient = facts.patient_id, facts.patient_name, str(facts.birth_date or ""), facts.issuer
    return Refusal(printable(str(outcome.file.absolute())), printable(outcome.message), *patient)


def jobs_in(steps: Sequence[Step]) -> list[Job]:
    return [step for step in steps if isinstance(step, Job)]


def _series_together(batch: Sequence[ResolvedEntry]) -> Iterator[ResolvedEntry]:
    """The batch, with the files of each forwarded series moved up to follow the first of them."""
    groups: dict[Hashable, list[ResolvedEntry]] = {}
    for resolved in batch:
        groups.setdefault(resolved.forwarded_series or resolved.entry, []).append(resolved)
    return chain.from_iterable(groups.values())


def _steps_of(resolved: ResolvedEntry) -> Iterator[Step]:
    if resolved.faults:
        message = "invalid: " + "; ".join(dict.fromkeys(map(str, resolved.faults)))
        yield Outcome(
            resolved.entry.file,
            Status.SKIPPED,
            message,
            Trouble.OBJECT,
            entry=resolved.entry,
            series=resolved.forwarded_series,
            fault_causes=tuple(fault.cause for fault in resolved.faults),
        )
    elif resolved.unreadable:
        yield resolved.unreadable
    else:
        yield from resolved.jobs


class Planner:
    """Resolves and checks entries. Servers' answers are kept, since each question makes it check again."""

    def __init__(self, settings: Settings, pick: Pick | None = None, track: Track = untracked) -> None:
        self.settings, self._track = settings, track
        self.lookup: PatientLookup | None = None
        self._find_scheduled: FindScheduled | None = None
        # The modules that ask a server load pynetdicom, which most runs can put off.
        if settings.looks_up:
            from progeny_publish.publishing import query_cache

            self.lookup = query_cache.PatientLookup(settings, track)
        if settings.worklist:
            from progeny_publish.publishing.worklist import Worklist

            self._find_scheduled = Worklist(settings.config, settings.timeout, pick).find

    def check(self, entries: Iterable[Entry]) -> list[ResolvedEntry]:
        """Each entry with its jobs and every fault. Raises NetworkError if a server cannot be asked."""
        batch, earlier_slices = [], EarlierSlices()
        for entry in self._track(list(entries), "checking"):
            if not (resolved := earlier_slices.resolve(entry)):
                resolved = self._check_entry(entry)
                earlier_slices.add(resolved)
            batch.append(resolved)
        share_study_values(batch)
        self._compare_with_pacs(batch)
        add_batch_faults(batch)
        if not self.settings.reassign:
            add_faults_for_two_patients(batch, self.settings.spool, self._track)
        return batch

    def _check_entry(self, entry: Entry) -> ResolvedEntry:
        resolved = resolve_entry(entry, self.settings.config, self._find_scheduled, self.settings.patients)
        check_former_patient(resolved, reassign=self.settings.reassign)
        jobs, resolved.jobs = resolved.jobs, []
        for job in jobs:
            if faults := job_faults(job, self.settings.server):
                resolved.add_faults(faults)
                resolved.partial_job = job
            else:
                resolved.jobs.append(job.with_notes(*job_notes(job)))
        for job in resolved.jobs[:1] if self.settings.action.looks_patients_up else ():
            if message := missing_name(job, self.settings.server):
                resolved.add_fault("patient-name", message)
        return resolved

    def _compare_with_pacs(self, batch: Sequence[ResolvedEntry]) -> None:
        """Add notes and faults only: the objects never depend on what the PACS knows."""
        server, reassign = self.settings.server, self.settings.reassign
        if not (self.lookup and server):
            return
        patients = {job.patient: PacsPatient.of(job.patient) for resolved in batch for job in resolved.jobs}
        holders = self.lookup.holders(patients.values())
        findings = {
            patient: check_against_pacs(ours, holders[ours.id], server, reassign=reassign)
            for patient, ours in patients.items()
        }
        # A study UID that we derive follows from the patient, while one that is given could be anyone's.
        given = [(job.study.uid, job.patient.id) for each in batch for job in each.jobs if job.study.uid]
        strangers = self.lookup.strangers(dict.fromkeys(given))
        for resolved in batch:
            for index, job in enumerate(resolved.jobs):
                notes, refusals = findings[job.patient]
                others = strangers.get((job.study.uid, job.patient.id), [])
                notes = [*notes, *(shared_study(f"{quoted(other.id)} ({other})") for other in others)]
                for message in refusals:
                    resolved.add_fault("patient-id", message)
                resolved.jobs[index] = job.with_notes(*notes)
