"""The account of a run: exactly one row for every file, however far the run came.

The census says which files there are, and the flow's record what became of its entries. A file that is
neither an entry nor read for one is left, so no rule for choosing files can make one vanish.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.census import Census, Found, why_left
from progeny_publish.inputs.folders import natural
from progeny_publish.inputs.leaving import Leaving
from progeny_publish.inputs.patterns import with_path_facts
from progeny_publish.inputs.resolve.jobs import patient_in
from progeny_publish.inputs.resolve.merge import merge
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.inputs.selection import Selection
from progeny_publish.inputs.sidecars import sidecars_of
from progeny_publish.model.entries import Entry, Fault
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Patient
from progeny_publish.model.kinds import VISIT_ROLES, Role
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.publishing.flow import RunRecord
from progeny_publish.publishing.settings import Settings

# A row's status is that of an outcome, or one of these two.
LEFT = "left"
USED = "used"

_STOPPED = "The run stopped before their turn"
_KNOWN_ONLY_BY_GATHERING = (Leaving.NOT_CHOSEN, Leaving.STRAY_JSON, Leaving.ON_DISC)
_CAUSE_OF_STATUS = {
    Status.MISSING: "Not in the PACS",
    Status.DIFFERENT: "In the PACS, but different",
    Status.UNKNOWN: "No clear answer from the PACS",
}
_CAUSE_OF_TROUBLE = {
    None: "Stored, but not committed",
    Trouble.UID_TAKEN: "Another picture has the same UID",
    Trouble.UNFINISHED: "Empty, damaged or unfinished files",
    Trouble.CONNECTION: "The connection broke",
    Trouble.UNREACHABLE: "The PACS could not be reached",
    Trouble.NOT_TRIED: _STOPPED,
}


class Standing(Enum):
    """What a file's status means to the practice."""

    DONE = auto()  # The run did with the file what it set out to do.
    NEEDS_PERSON = auto()
    NOTHING_TO_SEND = auto()


class FileRow(NamedTuple):
    """What became of one file, with all its pages and objects."""

    file: Path
    status: str
    reason: str
    standing: Standing
    cause: str = ""  # The heading that files share if they need a person for the same kind of reason.
    patients: tuple[Patient, ...] = ()  # A manifest can give a file's pages to several patients.
    warnings: tuple[str, ...] = ()
    instance_uids: tuple[str, ...] = ()


class Account:
    """Make the account before the run, so that the run's own output is not counted, and read it after."""

    def __init__(self, selection: Selection, settings: Settings, record: RunRecord) -> None:
        self.selection, self.settings, self.record = selection, settings, record
        self.stopped_by = ""  # Why the run ended before every entry had its outcome.
        self.own_files: dict[Path, str] = {  # The files that the run reads or writes, besides its entries.
            file: purpose
            for file, purpose in (
                (selection.manifest, "it is the manifest"),
                (settings.patients and settings.patients.path, "it is the patient list"),
                (settings.config.file, "it holds this program's settings"),
            )
            if file
        }

    def take_census(self) -> Census:
        """Walk the named folders, unless that has been done."""
        return self._census

    @cached_property
    def _census(self) -> Census:
        return Census(self.selection.paths)

    def count_left(self) -> int:
        """How many files a run that came to its end has left behind."""
        return sum(1 for found in self._others if not (self._purpose(found) or self._entry_linked_to(found)))

    def rows(self) -> list[FileRow]:
        """A row for every entry's file and every other file of the census, in natural order."""
        entries: dict[str, list[Entry]] = {}
        for entry in self.record.entries:
            entries.setdefault(_spelling(entry.file), []).append(entry)
        rows = {spelling: self._row_of_entries(same_file) for spelling, same_file in entries.items()}
        others = [self._row_of_other(found, rows) for found in self._others]
        return sorted([*rows.values(), *others], key=lambda row: natural(row.file))

    # The files of the entries

    @cached_property
    def _resolved(self) -> dict[Entry, ResolvedEntry]:
        return {resolved.entry: resolved for resolved in self.record.batch}

    @cached_property
    def _outcomes(self) -> dict[Entry | None, list[Outcome]]:
        outcomes: dict[Entry | None, list[Outcome]] = {}
        for outcome in self.record.outcomes:
            outcomes.setdefault(outcome.entry, []).append(outcome)
        # A fault is known from the plan, even if the run stopped before the turn of its file.
        for step in self.record.plan.steps if self.record.plan else ():
            if isinstance(step, Outcome):
                outcomes.setdefault(step.entry, [step])
        return outcomes

    def _row_of_entries(self, entries: Sequence[Entry]) -> FileRow:
        """The row takes the status of the worst of the file's objects."""
        file = entries[0].file
        patients = tuple(dict.fromkeys(filter(None, map(self._patient, entries))))
        outcomes = [outcome for entry in entries for outcome in self._outcomes_of(entry)]
        if not outcomes:
            return FileRow(file, LEFT, self._not_sent, Standing.NEEDS_PERSON, _STOPPED, patients)
        worst = min(outcomes, key=_urgency)
        cause = self._cause(worst)
        reasons = dict.fromkeys([*_reasons(outcomes), *self._pages_left_out(entries)])
        return FileRow(
            file,
            worst.status.value,
            " | ".join(reasons),
            Standing.NEEDS_PERSON if cause else Standing.DONE,
            cause,
            patients,
            tuple(dict.fromkeys(n.words for each in outcomes for n in each.graded_notes if n.is_warning)),
            tuple(dict.fromkeys(each.sop_instance_uid for each in outcomes if each.sop_instance_uid)),
        )

    def _outcomes_of(self, entry: Entry) -> list[Outcome]:
        # An object that belongs to a whole visit is mentioned only if it went wrong.
        outcomes = [
            each for each in self._outcomes.get(entry, ()) if not (each.role in VISIT_ROLES and each.ok)
        ]
        if self.stopped_by and self.record.has_acted:
            resolved = self._resolved[entry]
            if not resolved.faults and len(outcomes) < sum(len(job.objects) for job in resolved.jobs):
                message = f"its outcome is not known: {self.stopped_by}; run the command again"
                outcomes.append(Outcome(entry.file, Status.UNKNOWN, message, Trouble.NOT_TRIED, entry=entry))
        return outcomes

    @property
    def _not_sent(self) -> str:
        return f"not sent: {self.stopped_by or 'the run gave no outcome for it'}"

    def _pages_left_out(self, entries: Sequence[Entry]) -> Iterator[str]:
        jobs = [job for entry in entries if entry in self._resolved for job in self._resolved[entry].jobs]
        chosen = len({job.page for job in jobs})
        if jobs and chosen < jobs[0].pages:
            yield f"only {chosen} of its {jobs[0].pages} pages"

    def _cause(self, outcome: Outcome) -> str:
        """Why a person must look at this outcome, or "" if nobody need."""
        if _is_withdrawn(outcome):
            return "Withdrawn pictures"
        if outcome.ok:
            return ""
        resolved = self._resolved.get(outcome.entry) if outcome.entry else None
        if resolved and resolved.is_unlisted:
            return "Patients whom the list lacks, or has twice"
        if resolved and resolved.faults:
            return _cause_of_fault(resolved.faults[0])
        if outcome.trouble is not Trouble.NOT_TRIED and outcome.status in _CAUSE_OF_STATUS:
            return _CAUSE_OF_STATUS[outcome.status]
        if outcome.trouble and outcome.dicom_status:
            return "Refused by the PACS"
        return _CAUSE_OF_TROUBLE.get(outcome.trouble, "Files that cannot be read, or were refused")

    # Patients

    def _patient(self, entry: Entry) -> Patient | None:
        """A file without a job belongs to the same patient as the others that were given its ID."""
        resolved = self._resolved.get(entry)
        if resolved and resolved.shown_job and not resolved.names_two_patients:
            return resolved.shown_job.patient if resolved.shown_job.patient.id else None
        given_id = _given_id(entry)
        stated = (
            patient_in(resolved.sure_facts) if resolved and resolved.facts.patient_id else Patient(given_id)
        )
        if stated.id != given_id or stated.name:
            return stated
        if not given_id:
            return None
        return self._listed_patient(entry) or self._patients_by_given_id.get(given_id, stated)

    def _listed_patient(self, entry: Entry) -> Patient | None:
        with suppress(InputError):
            if listed := self.settings.patients and self.settings.patients.find(entry.given, None):
                return patient_in(merge(listed.rows, self.settings.config.station).facts)
        return None

    @cached_property
    def _patients_by_given_id(self) -> dict[str, Patient]:
        """The patient under whom each given ID is published, where that is certain."""
        names: dict[str, dict[str, set[str]]] = {}
        for resolved in self.record.batch:
            if (job := resolved.shown_job) and job.patient.id and not resolved.names_two_patients:
                by_id = names.setdefault(_given_id(resolved.entry), {})
                by_id.setdefault(job.patient.id, set()).update(filter(None, [job.patient.name]))
        return {
            given_id: Patient(patient_id, min(found) if len(found) == 1 else "")
            for given_id, by_id in names.items()
            for patient_id, found in by_id.items()
            if len(by_id) == 1
        }

    # The other files

    @cached_property
    def _others(self) -> list[Found]:
        taken = {self._census.place(entry.file) for entry in self.record.entries}
        return [found for place, found in self._census.files.items() if place not in taken]

    def _row_of_other(self, found: Found, rows: dict[str, FileRow]) -> FileRow:
        if entry := self._entry_linked_to(found):
            row = rows[_spelling(entry.file)]
            return row._replace(file=found.file, reason=f"the same file as {row.file}: {row.reason}")
        as_entry = Entry(found.file, (self.selection.shared,), folder=found.folder)
        if self.selection.patterns:
            as_entry = with_path_facts(as_entry, self.selection.patterns)
        purpose = self._purpose(found)
        patient = self._patient((purpose and purpose.entry) or as_entry)
        patients = (patient,) if patient else ()
        if purpose:
            return FileRow(found.file, USED, purpose.words, Standing.NOTHING_TO_SEND, "", patients)
        leaving = why_left(found)
        if not self.record.entries and leaving in _KNOWN_ONLY_BY_GATHERING:
            return FileRow(found.file, LEFT, self._not_sent, Standing.NEEDS_PERSON, _STOPPED, patients)
        words = f"{leaving.words} ({found.detail})" if found.detail else leaving.words
        if leaving.needs_person:
            return FileRow(found.file, LEFT, words, Standing.NEEDS_PERSON, leaving.heading, patients)
        return FileRow(found.file, LEFT, words, Standing.NOTHING_TO_SEND, "", patients)

    def _entry_linked_to(self, found: Found) -> Entry | None:
        return self._entries_by_target.get(self._census.target(found.file))

    @cached_property
    def _entries_by_target(self) -> dict[str, Entry]:
        return {self._census.target(entry.file): entry for entry in reversed(self.record.entries)}

    def _purpose(self, found: Found) -> "_Purpose | None":
        return self._purposes.get(self._census.place(found.file))

    @cached_property
    def _purposes(self) -> "dict[str, _Purpose]":
        """What each file that is not sent was read for, by its place."""
        purposes = {file: _Purpose(words) for file, words in self.own_files.items()}
        purposes |= dict.fromkeys(self._census.dicomdirs, _Purpose("it lists the images of its disc"))
        # Looking for sidecars is slow on a share, so only folders with a JSON file are searched.
        json_files = (found.file for found in self._others if found.file.suffix.lower() == ".json")
        folders = {os.path.dirname(self._census.place(file)) for file in json_files}  # noqa: PTH120
        for entry in self.record.entries:
            if folders and os.path.dirname(self._census.place(entry.file)) in folders:  # noqa: PTH120
                sidecar = _Purpose(f"it holds facts of {entry.file.name}", entry)
                purposes |= dict.fromkeys(sidecars_of(entry.file), sidecar)
        for resolved in self.record.batch:
            if marks := resolved.facts.marks:
                purposes[marks] = _Purpose(
                    f"it holds the marks of {resolved.entry.file.name}", resolved.entry
                )
        return {self._census.place(file): purpose for file, purpose in purposes.items()}


class _Purpose(NamedTuple):
    words: str
    entry: Entry | None = None  # The entry that the file serves, if it serves only one.


def _spelling(file: Path) -> str:
    """With a pattern, two paths to one file are two entries, so links are not followed."""
    return os.path.normcase(os.path.abspath(file))  # noqa: PTH100


def _given_id(entry: Entry) -> str:
    return next(filter(None, (source.values.get("patient-id") for source in entry.given)), "")


def _is_withdrawn(outcome: Outcome) -> bool:
    """Such an outcome can be `ok`, though the PACS does not hold the picture."""
    return outcome.is_withdrawn or outcome.status in (Status.WITHDRAWN, Status.FLAGGED)


def _urgency(outcome: Outcome) -> tuple[bool, ...]:
    """A sort key that puts first the outcome that a person most needs to see."""
    return (
        outcome.ok,
        not _is_withdrawn(outcome),
        outcome.trouble is Trouble.NOT_TRIED,
        outcome.status is not Status.WARNING,
        outcome.status is Status.SKIPPED,
    )


def _reasons(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Each message once, with the pages or other objects that it holds for."""
    roles: dict[str, list[str]] = {}
    for outcome in outcomes:
        # The row names the file already.
        message = outcome.message.replace(f"{outcome.file}: ", "").replace(f"{outcome.file}, ", "")
        roles.setdefault(message, []).append(outcome.role or Role.IMAGE)
    for message, names in roles.items():
        is_plain = len(roles) == 1 and set(names) == {Role.IMAGE}
        yield message if is_plain else f"{'; '.join(dict.fromkeys(names))}: {message}"


def _cause_of_fault(fault: Fault) -> str:
    if fault.is_missing_fact:
        return f"Missing {FACTS[fault.fact].missing.partition(' (')[0]}"
    if fault.fact:
        return f"Something is wrong with the {fault.fact}"
    if fault.entry and fault in fault.entry.faults:
        return "Faulty rows of the manifest" if fault.entry.row else "Paths that do not fit a pattern"
    return "Faulty sidecars, and other faults"
