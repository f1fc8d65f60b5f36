"""The whole job, from the user's selection to an outcome for each object.

The command, the Python API, the demo and the hot folder all run this flow. They differ only in their front
end, which asks, confirms and reports.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from progeny_publish.checks.batch import batch_warnings, members_of
from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.inputs.pacs_xml import load_config
from progeny_publish.inputs.selection import Selection, gather
from progeny_publish.model.config import Config
from progeny_publish.model.errors import DeclinedError
from progeny_publish.model.notes import T, Tell, remark
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.query_answers import Pick
from progeny_publish.model.values.text import counted
from progeny_publish.publishing.plan import Planner, Step, jobs_in, steps_despite_faults, steps_of
from progeny_publish.publishing.sender import deliver
from progeny_publish.publishing.settings import Settings


class FrontEnd:
    """The front end of a program: it asks nobody, confirms everything, and reports only notes.

    The terminal overrides the rest.
    """

    pick: Pick | None = None  # It lets a person choose among worklist entries. Without it, none is guessed.

    def __init__(self, tell: Tell) -> None:
        self.tell = tell

    def track(self, items: Sequence[T], doing: str) -> Iterable[T]:
        """The items of some long work before delivery, such as checking. Their progress may be shown."""
        return items

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        """Have the planner check the entries, perhaps again after asking for facts that are missing."""
        return planner.check(entries)

    def confirm(self, steps: Sequence[Step], settings: Settings) -> bool:
        """Whether to go on with this plan."""
        return True

    def delivering(self, steps: Sequence[Step], settings: Settings) -> AbstractContextManager[object]:
        """A context that lasts while objects are delivered and committed."""
        return nullcontext()

    def report(self, outcome: Outcome, *, final: bool) -> None:
        """Show an outcome as soon as it is known. It is not final if commitment is still to come."""

    def awaiting_commitment(self, outcomes: Sequence[Outcome]) -> None:
        """Say that everything is delivered, and that the PACS is about to be asked for commitment."""

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        """Show the final outcomes after storage commitment."""


def configure(config: Config | str | Path | None, tell: Tell) -> Config:
    """Read PACS.xml, unless it has been read already, and pass on its warnings. A run starts here."""
    if not isinstance(config, Config):
        config = load_config(config)
    for note in config.graded_warnings:
        tell(note)
    return config


def run_flow(selection: Selection, settings: Settings, front_end: FrontEnd) -> list[Outcome]:
    """Publish the selection.

    Raises InputError, or NetworkError for the worklist or a look-up, before anything is sent. Whatever fails
    after that is an outcome, not an exception.
    """
    if settings.write_manifest:
        from progeny_publish.publishing.manifest_writer import require_new_manifest

        require_new_manifest(settings.write_manifest)

    # Gather the files, each with the facts that were given for it.
    entries, notes = gather(selection, settings.config.station, front_end.track)
    for note in notes:
        front_end.tell(note)
    return publish_entries(entries, settings, front_end)


def publish_entries(entries: Sequence[Entry], settings: Settings, front_end: FrontEnd) -> list[Outcome]:
    """The rest of the flow. The review page starts here, since it gathers while a person works."""
    # Resolve the facts into jobs, and check each job and the batch as a whole.
    batch = front_end.complete(entries, Planner(settings, front_end.pick, front_end.track))
    if settings.write_manifest:
        return _list_in_manifest(batch, settings.write_manifest, settings, front_end)
    steps = steps_of(batch, skip_invalid=settings.skip_invalid)
    for note in batch_warnings(members_of(batch)):
        front_end.tell(note)
    settings.destination.check(jobs_in(steps))

    # Let a person confirm the plan, or look at it.
    if not front_end.confirm(steps, settings):
        raise DeclinedError("nothing was sent")
    if settings.preview:
        from progeny_publish.publishing.preview import draw_preview

        drawn = draw_preview(steps, settings.preview, settings.spool, front_end.track)
        front_end.tell(remark(f"{counted(drawn, 'picture')} drawn in {settings.preview}"))

    with front_end.delivering(steps, settings):
        # Build each object and deliver it, or only ask the PACS for it.
        outcomes = []
        for outcome in _carry_out(steps, settings, front_end.tell):
            front_end.report(outcome, final=not settings.commits)
            outcomes.append(outcome)

        # Prove that the PACS has taken responsibility for them.
        if settings.commits:
            from progeny_publish.publishing.commitment import request_commitment

            front_end.awaiting_commitment(outcomes)
            outcomes = request_commitment(outcomes, settings, front_end.tell)
            front_end.report_commitment(outcomes)
    return outcomes


def _carry_out(steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
    if settings.verifies:
        from progeny_publish.publishing.verification import verify

        return verify(steps, settings, tell)
    return deliver(steps, settings, tell)


def _list_in_manifest(
    batch: Sequence[ResolvedEntry], path: Path, settings: Settings, front_end: FrontEnd
) -> list[Outcome]:
    """End the flow with a manifest for a person to mend. Here a fault is an outcome."""
    from progeny_publish.publishing.manifest_writer import listed, write_manifest

    notes = write_manifest(batch, path, settings.config.station, front_end.track)
    steps = steps_despite_faults(batch)
    outcomes = [step if isinstance(step, Outcome) else listed(step, path) for step in steps]
    with front_end.delivering(steps, settings):
        for outcome in outcomes:
            front_end.report(outcome, final=True)
    for note in [*batch_warnings(members_of(batch)), *notes]:
        front_end.tell(note)
    return outcomes


def require_usable(settings: Settings, tell: Tell) -> None:
    """Raise InputError now for a missing worklist, key or password, which a run would meet only later."""
    Planner(settings)
    with settings.destination.open(settings, tell):
        pass
