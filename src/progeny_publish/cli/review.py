"""`--review`: the terminal's part while the page is open."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.terminal import result, say, stopping
from progeny_publish.inputs.selection import Selection
from progeny_publish.model.outcome import Outcome
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Step
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.browser import open_browser
from progeny_publish.review.run import run_review
from progeny_publish.review.security import Gate


class _Onlooker(FrontEnd):
    """Asks nothing, and shows no progress, since the page does both."""

    def __init__(self, reporter: Reporter) -> None:
        super().__init__(reporter.tell)
        self._reporter = reporter

    def delivering(self, steps: Sequence[Step], settings: Settings) -> AbstractContextManager[object]:
        return stopping(settings.timeout)

    def report(self, outcome: Outcome, *, final: bool) -> None:
        self._reporter.report(outcome)


def review_in_browser(selection: Selection, settings: Settings, reporter: Reporter) -> list[Outcome]:
    """Like `run_flow`, with the review page in place of questions and the summary."""

    def show_address(gate: Gate) -> None:
        if reporter.as_json:
            say(gate.address)
        else:
            result(gate.address)
        if not open_browser(gate.ticket_address):
            say("No browser could be opened. Open that address in one on this computer; stop with Ctrl-C.")
        elif not reporter.quiet:
            say("The review page is opening in your browser. Nothing is sent until you press Send there.")

    return run_review(selection, settings, _Onlooker(reporter), show_address)
