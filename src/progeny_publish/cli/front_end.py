"""The terminal as the flow's front end: progress, and the one summary that staff confirm before sending."""

import math
import shutil
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from datetime import timedelta

from progeny_publish.cli.reporter import PatientNotes, Reporter
from progeny_publish.cli.terminal import agree, ask, is_terminal, say, show, stopping, table
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.entries import Entry, ForwardedSeries
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import T, remark
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.model.values.parsers import describe_exposure
from progeny_publish.model.values.text import counted, whole_number
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Plan, Planner, Step, jobs_in
from progeny_publish.publishing.settings import Settings

_MOST_LISTED = 40
_BAR = 24
_QUIET_SECONDS = 0.5  # Work that is over within this many seconds shows no bar.
_BETWEEN_DRAWINGS = 0.1
# The rate is measured over so many seconds, since a resumed batch starts with a rush of skipped files.
_RECENT_SECONDS = 10


class TerminalFrontEnd(FrontEnd):
    """Reports as the work goes on, and with `asks` also puts questions and has the plan confirmed."""

    def __init__(self, reporter: Reporter, *, asks: bool, interviews: bool) -> None:
        super().__init__(reporter.tell)
        self._reporter, self._asks, self._interviews = reporter, asks, interviews
        self._progress = Progress(0, shown=False)
        self.pick = self._pick if asks else None

    def _pick(self, scheduled: Sequence[WorklistEntry]) -> WorklistEntry:
        """List the worklist's entries, and let the user choose one."""
        self._progress.hide()
        say("Scheduled patients:")
        for number, appointment in enumerate(scheduled, 1):
            say(f"{number:>4}  {appointment}")

        def chosen(answer: str) -> WorklistEntry:
            return scheduled[whole_number(answer, 1, len(scheduled)) - 1]

        return chosen(ask("Which one (its number in this list)", chosen))

    def track(self, items: Sequence[T], doing: str) -> Iterator[T]:
        self._progress = Progress(len(items), doing, shown=not self._reporter.quiet)
        with closing(self._progress) as progress:
            for item in items:
                yield item
                progress.advance()

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        if not self._interviews:
            return planner.check(entries)
        from progeny_publish.cli.interview import Interview

        return Interview(planner).complete(entries)

    def confirm(self, plan: Plan, settings: Settings) -> bool:
        if not (self._asks and settings.action.sends and plan.jobs):
            return True
        rehearsal = _show_summary(plan, settings)
        is_all_rehearsed = len(plan.steps) == len(_one_for_each_series(plan.steps)) <= _MOST_LISTED
        if is_all_rehearsed and not any(outcome.ok for outcome in rehearsal):
            self.record_refusals(plan.refusals(rehearsal), settings)
            return False
        refused = {each.file for each in rehearsal} - {each.file for each in rehearsal if each.ok}
        pictures = counted(sum(job.file not in refused for job in plan.jobs), "picture")
        say()
        say("To look, turn and mark first, answer no and add --review.")
        return agree(f"A PACS has no undo. Send {pictures} to {settings.server}?", default=False)

    @contextmanager
    def acting(self, plan: Plan, settings: Settings) -> Iterator[None]:
        total = plan.object_count(settings)
        self._progress = Progress(total, shown=not self._reporter.quiet)
        with (
            stopping(settings.timeout),
            self._reporter.counting_notes(plan.jobs),
            closing(self._progress),
        ):
            yield

    def finishing(self, settings: Settings) -> AbstractContextManager[object]:
        return stopping(settings.timeout)

    def report(self, outcome: Outcome, *, final: bool) -> None:
        self._progress.hide()
        self._reporter.report(outcome, final=final)
        self._progress.advance()

    def awaiting_commitment(self, outcomes: Sequence[Outcome]) -> None:
        self._progress.hide()
        self._reporter.end_series()
        if any(outcome.ok for outcome in outcomes):
            self.tell(remark("asking the PACS for storage commitment"))

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        self._reporter.report_commitment(outcomes)


def _show_summary(plan: Plan, settings: Settings) -> list[Outcome]:
    """Show what will be sent, and give the outcomes of its rehearsal."""
    sizes = Counter(job.forwarded_series for job in plan.jobs)
    steps = _one_for_each_series(plan.steps)
    jobs = jobs_in(steps)
    visits: dict[object, list[Job]] = {}
    for job in jobs[:_MOST_LISTED]:
        visits.setdefault((job.patient, job.study.accession, job.taken.day), []).append(job)
    for visit in visits.values():
        _describe(visit, sizes)
    if len(jobs) > _MOST_LISTED:
        patients = counted(len({job.patient.id for job in jobs}), "patient")
        say(f"... and {len(jobs) - _MOST_LISTED} more; {patients} in all")
    # A rehearsal finds what only the pixels and the journal can tell, while there is still time to say no.
    if not settings.action.resume:  # Resuming may have to decode none of the pictures.
        settings.spool.fill(jobs[:_MOST_LISTED])
    rehearsal = list(settings.action.rehearse(steps[:_MOST_LISTED], settings, lambda note: None))
    patient_notes = PatientNotes()
    for outcome in rehearsal:
        if not outcome.ok:
            say(f"{outcome.label} will not be sent: {outcome.message}", "red")
        for note in outcome.graded_notes:
            if note.is_warning and not patient_notes.is_repeat(note):
                show(note, ending=f" ({outcome.label})")
    return rehearsal


def _one_for_each_series(steps: Sequence[Step]) -> list[Step]:
    """The steps, where the first file of a forwarded series stands for all that fare alike."""
    firsts: dict[object, Step] = {}
    for number, step in enumerate(steps):
        series = step.forwarded_series if isinstance(step, Job) else step.series
        fault_causes = None if isinstance(step, Job) else step.fault_causes
        firsts.setdefault((series, fault_causes) if series else number, step)
    return list(firsts.values())


def _row(job: Job, series_sizes: Counter[ForwardedSeries | None]) -> tuple[str, str, str]:
    if series := job.forwarded_series:
        return job.file.name, series.name, counted(series_sizes[series], "file")
    scale_or_kind = job.spacing if "pixel-spacing" in job.kind.spec.requires else job.kind
    return f"{job.file.name} {job.page_label}", job.place, str(scale_or_kind)


def _describe(visit: list[Job], series_sizes: Counter[ForwardedSeries | None]) -> None:
    first = visit[0]
    taken = f"Taken:   {first.taken.day}"
    if any(job.taken_is_file_time for job in visit):
        taken += " (the file's modification time; see --taken)"
    if first.study.accession:
        taken += f"  accession {first.study.accession}"
    say()
    say(f"Patient: {first.patient}", "cyan")
    say(taken)
    rows = (_row(job, series_sizes) for job in visit)
    for job, line in zip(visit, table(rows), strict=True):
        say(f"  {line}")
        if extras := _extras(job):
            say(f"      {'; '.join(extras)}")


def _extras(job: Job) -> list[str]:
    extras = []
    if job.exif_turn is not Turn.NONE:
        extras.append(f"{job.exif_turn.description} by its EXIF")
    extras += job.edits.describe()
    if job.orientation and job.place and job.orientation != job.mounting:
        extras.append(f"orientation {job.orientation}")
    extras += describe_exposure(job.facts)
    return extras + [f"with its {role}" for role in job.objects if role is not Role.IMAGE]


class Progress:
    """Counts work, and draws it if stderr is a terminal. `doing` names any work before the action."""

    def __init__(
        self, total: int, doing: str = "", *, shown: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._total, self._doing, self._clock = total, doing, clock
        self._shown = shown and total > 1 and is_terminal(sys.stderr)
        self._done, self._width, self._started = 0, 0, clock()
        self._hidden_until = self._started + _QUIET_SECONDS if doing else self._started
        self._drawn_at = -math.inf
        self._history = deque([(self._started, 0)])  # Times, each with the count at that time.

    def advance(self) -> None:
        """Count one more item as done."""
        self._done = min(self._done + 1, self._total)
        now = self._clock()
        is_fresh = self._width and now - self._drawn_at < _BETWEEN_DRAWINGS
        if not self._shown or now < self._hidden_until or is_fresh:
            return
        rate = self._recent_rate(now)
        bar = ("#" * (_BAR * self._done // self._total)).ljust(_BAR, "-")
        left = timedelta(seconds=round((self._total - self._done) / rate))
        line = f"{self._doing} [{bar}] {self._done}/{self._total}  {rate:.1f} images/s  {left} left".lstrip()
        self._draw(line[: shutil.get_terminal_size().columns - 1])
        self._drawn_at = now

    def _recent_rate(self, now: float) -> float:
        while len(self._history) > 1 and self._history[1][0] <= now - _RECENT_SECONDS:
            self._history.popleft()
        since, done_by_then = self._history[0]
        self._history.append((now, self._done))
        return max(self._done - done_by_then, 1) / max(now - since, 1e-3)

    def hide(self) -> None:
        """Make room for a line of text."""
        if self._width:
            self._draw("")

    close = hide

    def _draw(self, line: str) -> None:
        with suppress(OSError):  # Spaces erase the line, since an old Windows console knows no escape codes.
            sys.stderr.write(f"\r{' ' * self._width}\r{line}")
            sys.stderr.flush()
        self._width = len(line)
