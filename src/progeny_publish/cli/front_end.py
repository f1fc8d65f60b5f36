"""The terminal as the flow's front end."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from progeny_publish.cli.progress import Progress
from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.terminal import stopping
from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.model.notes import T, remark
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Planner, Step, jobs_in, object_count
from progeny_publish.publishing.settings import Settings


class TerminalFrontEnd(FrontEnd):
    """Reports as the work goes on. With `asks`, it also puts questions and has the plan confirmed."""

    def __init__(self, reporter: Reporter, *, asks: bool, interviews: bool) -> None:
        super().__init__(reporter.tell)
        self._reporter, self._asks, self._interviews = reporter, asks, interviews
        self._progress = Progress(0, shown=False)
        self.pick = self._pick if asks else None

    def _pick(self, entries: Sequence[WorklistEntry]) -> WorklistEntry:
        from progeny_publish.cli.prompts import pick_worklist_entry

        self._progress.hide()
        return pick_worklist_entry(entries)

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

    def confirm(self, steps: Sequence[Step], settings: Settings) -> bool:
        if self._asks and settings.sends and jobs_in(steps):
            from progeny_publish.cli.summary import confirm_summary

            return confirm_summary(steps, settings)
        return True

    @contextmanager
    def delivering(self, steps: Sequence[Step], settings: Settings) -> Iterator[None]:
        self._progress = Progress(object_count(steps, settings), shown=not self._reporter.quiet)
        with (
            stopping(settings.timeout),
            self._reporter.counting_notes(jobs_in(steps)),
            closing(self._progress),
        ):
            yield

    def report(self, outcome: Outcome, *, final: bool) -> None:
        self._progress.hide()
        self._reporter.report(outcome, final=final)
        self._progress.advance()

    def awaiting_commitment(self, outcomes: Sequence[Outcome]) -> None:
        self._progress.hide()
        if any(outcome.ok for outcome in outcomes):
            self.tell(remark("asking the PACS for storage commitment"))

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        self._reporter.report_commitment(outcomes)
