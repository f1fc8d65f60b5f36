"""The flow, from the user's selection to an outcome for each object.

    gather -> resolve -> check -> confirm -> build -> act -> report

The command, the Python API, the demo, the hot folder and the review page all run this flow. They differ only
in their front end, which asks, confirms and reports.
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from progeny_publish.checks.batch import batch_warnings
from progeny_publish.inputs.pacs_xml import load_config
from progeny_publish.inputs.resolve.merge import stated_encoding
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.inputs.selection import Selection, gather
from progeny_publish.model.attempt import Refusal
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Entry, FactsError, Source
from progeny_publish.model.errors import DeclinedError
from progeny_publish.model.notes import T, Tell
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.query_answers import Pick
from progeny_publish.publishing.plan import Plan, Planner
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from progeny_publish.inputs.patient_list import PatientList


@dataclass
class RunRecord:
    """How far a run has come. The record outlasts an error, so that every file can be accounted for."""

    entries: Sequence[Entry] = ()
    plan: Plan | None = None
    has_acted: bool = False  # The action has begun, so an object without an outcome may be in the PACS.
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def batch(self) -> Sequence[ResolvedEntry]:
        return self.plan.batch if self.plan else ()


class FrontEnd:
    """The front end of a program: it asks nobody, confirms everything, and reports only notes.

    The terminal and the review page override the rest.
    """

    pick: Pick | None = (
        None  # Lets a person choose among worklist entries. Without a person, none is guessed.
    )

    def __init__(self, tell: Tell) -> None:
        self.tell = tell
        self.record = RunRecord()

    def track(self, items: Sequence[T], doing: str) -> Iterable[T]:
        """Yield the items of some long work before the action, such as checking. Progress may be shown."""
        return items

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        """Have the planner check the entries, perhaps again after asking for facts that are missing."""
        return planner.check(entries)

    def confirm(self, plan: Plan, settings: Settings) -> bool:
        """Whether to go on with this plan."""
        return True

    def acting(self, plan: Plan, settings: Settings) -> AbstractContextManager[object]:
        """A context that lasts while the action handles the objects."""
        return nullcontext()

    def report(self, outcome: Outcome, *, final: bool) -> None:
        """Show an outcome as soon as it is known. An outcome is not final while commitment is to come."""

    def report_each(self, outcomes: Iterable[Outcome], *, final: bool = True) -> list[Outcome]:
        """Report the outcomes one by one as they come, and return them all."""
        reported = []
        for outcome in outcomes:
            self.record.outcomes.append(outcome)
            self.report(outcome, final=final)
            reported.append(outcome)
        return reported

    def awaiting_commitment(self, outcomes: Sequence[Outcome]) -> None:
        """Say that everything is sent, and that the PACS is about to be asked for commitment."""

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        """Show the final outcomes after storage commitment."""

    def finishing(self, settings: Settings) -> AbstractContextManager[object]:
        """A context that lasts while the report is written, which a first Ctrl-C should not cut short."""
        return nullcontext()

    def record_refusals(self, refusals: Sequence[Refusal], settings: Settings) -> None:
        """Put into the journal the files that a run which sends has left behind."""
        if refusals and settings.action.sends:
            with closing(Recorder(settings, self.tell, records=True)) as recorder:
                recorder.record_refusals(refusals)


def configure(config: Config | str | Path | None, tell: Tell) -> Config:
    """Read PACS.xml, unless it has been read already, and pass on its warnings. A run starts here."""
    if not isinstance(config, Config):
        config = load_config(config)
    for note in config.graded_warnings:
        tell(note)
    return config


def read_patients(path: str | Path | None, shared: Source, tell: Tell) -> "PatientList | None":
    """Read the patient list, if one is named, and pass on its warnings. Raises InputError."""
    if path is None:
        return None
    from progeny_publish.inputs.patient_list import PatientList

    patients = PatientList(Path(path), stated_encoding([shared]))
    for note in patients.notes:
        tell(note)
    return patients


def run_flow(selection: Selection, settings: Settings, front_end: FrontEnd) -> list[Outcome]:
    """Gather the selected files, each with the facts that were given for it, and publish them.

    Raises InputError, or NetworkError for the worklist or a look-up, before anything is sent. Whatever fails
    after that is an outcome, not an exception.
    """
    entries, notes = gather(selection, settings.config.station, front_end.track)
    for note in notes:
        front_end.tell(note)
    return publish_entries(entries, settings, front_end)


def publish_entries(entries: Sequence[Entry], settings: Settings, front_end: FrontEnd) -> list[Outcome]:
    """The flow after gathering. The review page starts here, since it gathers while a person works."""
    record = front_end.record
    record.entries = entries
    plan = Plan(front_end.complete(entries, Planner(settings, front_end.pick, front_end.track)))
    record.plan, record.entries = plan, [resolved.entry for resolved in plan.batch]  # Answers change entries.
    try:
        if not settings.action.reports_faults:
            plan.require_valid(skip_invalid=settings.skip_invalid)
    except FactsError:
        front_end.record_refusals(plan.refusals(), settings)
        raise
    for note in batch_warnings(plan.batch):
        front_end.tell(note)

    if not front_end.confirm(plan, settings):
        raise DeclinedError("nothing was sent")

    record.has_acted = True
    try:
        record.outcomes = outcomes = settings.action.run(plan, settings, front_end)
    finally:
        settings.spool.clear()
    front_end.record_refusals(plan.refusals(outcomes), settings)
    return outcomes


def require_usable(settings: Settings, tell: Tell) -> None:
    """Raise InputError now for a missing worklist, key or password, which a run would meet only later."""
    publish_entries([], settings, FrontEnd(tell))
