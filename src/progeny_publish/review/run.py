"""A review from its start to its end. The calling thread rehearses and sends, so that signals reach it."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.errors import DeclinedError
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.timeout import TICK
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.scratch import scratch_folder
from progeny_publish.review.security import Gate
from progeny_publish.review.sending import as_reported, run_rehearsal, run_sending
from progeny_publish.review.server import serving
from progeny_publish.review.state import Phase, Review

_PAUSE_BEFORE_REHEARSAL = 0.3  # A rehearsal would slow down a quick row of clicks.
_LAST_WORDS = 1.0  # Open pages get this long to learn that the command has ended.


class IdleLimits(NamedTuple):
    """After how many seconds without a request the command ends by itself."""

    never_opened: float = 600
    closed: float = 60
    done: float = 8  # This one runs while the page is open too, since nothing is left to do there.


def run_review(
    selection: Selection,
    settings: Settings,
    terminal: FrontEnd,
    show_address: Callable[[Gate], None],
    limits: IdleLimits = IdleLimits(),  # noqa: B008 - a tuple cannot change
) -> list[Outcome]:
    """Serve the page until it is finished, abandoned or interrupted, and give each object's last outcome.

    The terminal is told each outcome once. Raises DeclinedError if Send was never pressed.
    """
    with scratch_folder() as scratch, closing(Pictures()) as pictures:
        review = Review(selection, settings, scratch, pictures)
        with serving(review) as gate:
            try:
                show_address(gate)
                _attend(review, terminal, limits)
            except KeyboardInterrupt:
                if not review.results:
                    raise
                if review.phase is not Phase.DONE:
                    settings.timeout.interrupted = True
            finally:
                _end(review)
        outcomes = [as_reported(review, outcome) for outcome in review.results]
    if not outcomes:
        raise DeclinedError("nothing was sent")
    for outcome in outcomes:
        if not outcome.ok:
            terminal.report(outcome, final=True)
    return outcomes


def _attend(review: Review, terminal: FrontEnd, limits: IdleLimits) -> None:
    while not review.settings.timeout.interrupted:
        with review.lock:
            review.lock.wait(TICK)
            is_sending = review.phase is Phase.SENDING
            if not is_sending and (review.has_ended or _is_idle(review, limits)):
                review.has_ended = True
                return
        if is_sending:
            run_sending(review, terminal)
            review.visited_at = time.monotonic()
        elif _is_time_to_rehearse(review):
            run_rehearsal(review)


def _is_idle(review: Review, limits: IdleLimits) -> bool:
    idle = time.monotonic() - review.visited_at
    if review.phase is Phase.DONE:
        return idle > limits.done
    return not review.open_pages and idle > (limits.closed if review.was_opened else limits.never_opened)


def _is_time_to_rehearse(review: Review) -> bool:
    """Showing the pictures comes first."""
    is_quiet = time.monotonic() - review.revised_at > _PAUSE_BEFORE_REHEARSAL
    return not review.is_rehearsed and is_quiet and not review.pictures.is_busy


def _end(review: Review) -> None:
    with review.lock:
        # Once some pictures have been tried, the others must not go unmentioned.
        for number, draft in review.drafts.items() if review.results else ():
            if not review.results.of(number):
                untried = Outcome(draft.entry.file, Status.FAILED, "not sent", Trouble.NOT_TRIED)
                review.results.record(number, untried)
        review.has_ended = True
        review.announce()
        review.lock.wait_for(lambda: not review.open_pages, _LAST_WORDS)
