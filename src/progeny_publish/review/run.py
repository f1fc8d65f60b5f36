"""A review from its start to its end. The calling thread rehearses and sends, so that signals reach it."""

import os
import shlex
import shutil
import socket
import socketserver
import subprocess
import sys
import threading
import time
import webbrowser
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler

from progeny_publish.model.errors import DeclinedError, InputError, reason
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.timeout import TICK
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.review.day.desk import Desk
from progeny_publish.review.routes import Routes
from progeny_publish.review.security import Gate
from progeny_publish.review.sending import as_reported, run_rehearsal, run_sending
from progeny_publish.review.state import Phase, Review

if TYPE_CHECKING:
    from _typeshed.wsgi import StartResponse, WSGIApplication, WSGIEnvironment

_PAUSE_BEFORE_REHEARSAL = 0.3  # A rehearsal would slow down a quick row of clicks.
_CLOSING_SECONDS = 5.0  # The last answers get this long, such as that the command has ended.


class IdleLimits(NamedTuple):
    """After how many seconds without a request the command ends by itself."""

    never_opened: float = 600
    closed: float = 60
    done: float = 8  # This limit holds while the page is open too, since nothing is left to do there.


def run_review(
    desk: Desk,
    terminal: FrontEnd,
    show_address: Callable[[Gate], None],
    limits: IdleLimits = IdleLimits(),  # noqa: B008 - a tuple cannot change
) -> list[Outcome]:
    """Serve the page until it is finished, abandoned or interrupted, and give each object's last outcome.

    The terminal is told each outcome once. Raises DeclinedError if Send was never pressed.
    """
    outcomes: list[Outcome] = []
    key: str | None = None
    with closing(_Site(show_address)) as site:
        while True:
            with desk.visit(key) as review:
                try:
                    site.turn_to(review)
                    _attend(review, desk, terminal, limits)
                except KeyboardInterrupt:
                    if not (outcomes or review.outcomes):
                        raise
                    if review.phase is not Phase.DONE and (review.drafts or review.outcomes):
                        review.settings.timeout.interrupted = True
                    review.is_followed = False
                finally:
                    outcomes += _end(review, terminal)
            if not review.is_followed:
                break
            key = review.visit_to_reopen
    if not outcomes:
        raise DeclinedError("nothing was sent")
    return outcomes


def _attend(review: Review, desk: Desk, terminal: FrontEnd, limits: IdleLimits) -> None:
    while not review.settings.timeout.interrupted:
        with review.lock:
            review.lock.wait(TICK)
            is_sending = review.phase is Phase.SENDING
            if not is_sending and (review.has_ended or _is_idle(review, limits)):
                review.has_ended = True
                return
        desk.tend(review)
        if is_sending:
            run_sending(review, terminal)
            review.visited_at = time.monotonic()
        elif _is_time_to_rehearse(review):
            run_rehearsal(review)


def _is_idle(review: Review, limits: IdleLimits) -> bool:
    idle = time.monotonic() - review.visited_at
    has_work_for_administrator = any(note.is_warning for note in review.withdrawal_notes)
    if review.phase is Phase.DONE and not (has_work_for_administrator or review.queue):
        return idle > limits.done
    return not review.open_pages and idle > (limits.closed if review.was_opened else limits.never_opened)


def _is_time_to_rehearse(review: Review) -> bool:
    """Showing the pictures comes first."""
    is_quiet = time.monotonic() - review.revised_at > _PAUSE_BEFORE_REHEARSAL
    return not review.is_rehearsed and is_quiet and not review.pictures.is_busy


def _end(review: Review, terminal: FrontEnd) -> list[Outcome]:
    """The visit's outcomes. The terminal has heard of the successes, and now hears of the rest."""
    with review.lock:
        # Once some pictures have been tried, the others must not go unmentioned.
        for number, draft in review.drafts.items() if review.outcomes else ():
            if not review.outcomes.of(number):
                untried = Outcome(
                    draft.entry.file, Status.FAILED, "not sent", Trouble.NOT_TRIED, entry=draft.entry
                )
                review.outcomes.record(number, untried)
        review.has_ended = True
        review.announce()
    review.settings.spool.clear()
    for note in review.withdrawal_notes:
        terminal.tell(note)
    outcomes = [as_reported(review, outcome) for outcome in review.outcomes]
    for outcome in outcomes:
        if not outcome.ok:
            terminal.report(outcome, final=True)
    return outcomes


class _Handler(WSGIRequestHandler):
    timeout = 60
    disable_nagle_algorithm = True

    def log(self, type: str, message: str, *args: Any) -> None:
        """Nothing is logged, since every path holds the token."""

    def run_wsgi(self) -> None:
        assert isinstance(self.server, _Server)
        with self.server.answering():
            super().run_wsgi()

    def version_string(self) -> str:
        return "progeny-publish"


class _Server(ThreadedWSGIServer):
    allow_reuse_address = False

    def __init__(self, application: "WSGIApplication") -> None:
        self._open_requests, self._answered = 0, threading.Condition()
        super().__init__("127.0.0.1", 0, application, _Handler)

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Count a request as open until its answer has been written."""
        with self._answered:
            self._open_requests += 1
        try:
            yield
        finally:
            with self._answered:
                self._open_requests -= 1
                self._answered.notify_all()

    def shutdown(self) -> None:
        """Let the last answers be written, since their threads die with the command."""
        with self._answered:
            self._answered.wait_for(lambda: not self._open_requests, _CLOSING_SECONDS)
        super().shutdown()

    def server_bind(self) -> None:
        if sys.platform == "win32":  # Otherwise another user's program could bind the same port.
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        # The base class would also look up this computer's name, which can take seconds.
        with _as_own_error():
            socketserver.TCPServer.server_bind(self)

    def server_activate(self) -> None:
        with _as_own_error():
            super().server_activate()


@contextmanager
def _as_own_error() -> Iterator[None]:
    """Werkzeug answers an OSError from binding or listening with words of its own, and exits."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot open a port on this computer for the page: {reason(error)}; "
            "have the firewall or virus scanner allow it, or leave out --review"
        ) from error


class _Site:
    """Serves one visit after another under one address, on a free port of the loopback interface."""

    def __init__(self, show_address: Callable[[Gate], None]) -> None:
        with _as_own_error():
            self._server = _Server(self._answer)
        self._gate, self._show_address = Gate(self._server.port), show_address
        self._review: Review | None = None
        self._turned = threading.Condition()
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def turn_to(self, review: Review) -> None:
        with self._turned:
            before, self._review = self._review, review
            review.was_opened = bool(before and before.was_opened)
            self._turned.notify_all()
        if not before:
            self._show_address(self._gate)

    def close(self) -> None:
        self._server.shutdown()

    def _answer(self, environ: "WSGIEnvironment", start_response: "StartResponse") -> Iterable[bytes]:
        """Between two visits, a request waits for the next."""
        with self._turned:
            self._turned.wait_for(lambda: self._review and not self._review.is_followed)
            assert self._review
            routes = Routes(self._review, self._gate)
        return routes(environ, start_response)


def open_browser(address: str) -> bool:
    """Start the first program in BROWSER that exists, or else the system's browser. False if none starts.

    The browser must not hold up the command, nor write among its results.
    """
    if named := os.environ.get("BROWSER"):
        return any(_start(command, address) for command in named.split(os.pathsep) if command)
    if sys.platform in ("win32", "darwin"):
        return webbrowser.open(address)
    # With no desktop, a text browser would take over the terminal.
    has_desktop = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return has_desktop and any(_start(command, address) for command in ("xdg-open", "x-www-browser"))


def _start(command: str, address: str) -> bool:
    with suppress(OSError, ValueError):
        words = [command] if shutil.which(command) else _split(command)
        if not any("%s" in word for word in words):
            words.append("%s")
        subprocess.Popen(
            [word.replace("%s", address) for word in words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must not close the browser. Windows ignores the option.
        )
        return True
    return False


def _split(command: str) -> list[str]:
    if os.name == "nt":  # A backslash is part of a path there.
        return [word.strip('"') for word in shlex.split(command, posix=False)]
    return shlex.split(command)
