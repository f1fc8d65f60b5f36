"""The terminal as the flow's front end."""

import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import timedelta

from progeny_publish.cli.interview import Interview
from progeny_publish.cli.prompts import pick_worklist_entry
from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.summary import confirm_summary
from progeny_publish.cli.terminal import stopping
from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.model.notes import remark
from progeny_publish.model.outcome import Outcome
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Planner, Step, jobs_in, object_count
from progeny_publish.publishing.settings import Settings


class TerminalFrontEnd(FrontEnd):
    """Reports as the work goes on. With `asks`, it also puts questions and has the plan confirmed."""

    def __init__(self, reporter: Reporter, *, asks: bool, interviews: bool) -> None:
        super().__init__(reporter.tell)
        self._reporter, self._asks, self._interviews = reporter, asks, interviews
        self._progress = _Progress(0, shown=False)
        self.pick = pick_worklist_entry if asks else None

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        return Interview(planner).complete(entries) if self._interviews else planner.check(entries)

    def confirm(self, steps: Sequence[Step], settings: Settings) -> bool:
        if self._asks and settings.sends and jobs_in(steps):
            return confirm_summary(steps, settings)
        return True

    @contextmanager
    def delivering(self, steps: Sequence[Step], settings: Settings) -> Iterator[None]:
        self._progress = _Progress(object_count(steps), shown=not self._reporter.quiet)
        with stopping(settings.timeout), closing(self._progress):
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


_BAR = 24


class _Progress:
    def __init__(self, total: int, *, shown: bool) -> None:
        self._total, self._done, self._started = total, 0, time.monotonic()
        self._shown = shown and total > 1 and sys.stderr is not None and sys.stderr.isatty()
        self._drawn = 0

    def advance(self) -> None:
        self._done = min(self._done + 1, self._total)
        if self._shown:
            rate = self._done / max(time.monotonic() - self._started, 1e-3)
            bar = ("#" * (_BAR * self._done // self._total)).ljust(_BAR, "-")
            left = timedelta(seconds=round((self._total - self._done) / rate))
            line = f"[{bar}] {self._done}/{self._total}  {rate:.1f} images/s  {left} left"
            self._draw(line[: shutil.get_terminal_size().columns - 1])

    def hide(self) -> None:
        """Make room for a line of text."""
        if self._drawn:
            self._draw("")

    close = hide

    def _draw(self, line: str) -> None:
        with suppress(OSError):  # Spaces erase the line, since an old Windows console knows no escape codes.
            sys.stderr.write(f"\r{' ' * self._drawn}\r{line}")
            sys.stderr.flush()
        self._drawn = len(line)
