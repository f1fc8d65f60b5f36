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
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.errors import DeclinedError, InputError, reason
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.timeout import TICK
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.routes import Routes
from progeny_publish.review.scratch import scratch_folder
from progeny_publish.review.security import Gate
from progeny_publish.review.sending import as_reported, run_rehearsal, run_sending
from progeny_publish.review.state import Phase, Review

if TYPE_CHECKING:
    from _typeshed.wsgi import WSGIApplication

_PAUSE_BEFORE_REHEARSAL = 0.3  # A rehearsal would slow down a quick row of clicks.
_CLOSING_SECONDS = 5.0  # The last answers get this long, such as that the command has ended.


class IdleLimits(NamedTuple):
    """After how many seconds without a request the command ends by itself."""

    never_opened: float = 600
    closed: float = 60
    done: float = 8  # This limit holds while the page is open too, since nothing is left to do there.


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
        with _serving(review) as gate:
            try:
                show_address(gate)
                _attend(review, terminal, limits)
            except KeyboardInterrupt:
                if not review.outcomes:
                    raise
                if review.phase is not Phase.DONE:
                    settings.timeout.interrupted = True
            finally:
                _end(review)
                for note in review.withdrawal_notes:
                    terminal.tell(note)
        outcomes = [as_reported(review, outcome) for outcome in review.outcomes]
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
    has_work_for_administrator = any(note.is_warning for note in review.withdrawal_notes)
    if review.phase is Phase.DONE and not has_work_for_administrator:
        return idle > limits.done
    return not review.open_pages and idle > (limits.closed if review.was_opened else limits.never_opened)


def _is_time_to_rehearse(review: Review) -> bool:
    """Showing the pictures comes first."""
    is_quiet = time.monotonic() - review.revised_at > _PAUSE_BEFORE_REHEARSAL
    return not review.is_rehearsed and is_quiet and not review.pictures.is_busy


def _end(review: Review) -> None:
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


@contextmanager
def _serving(review: Review) -> Iterator[Gate]:
    """Serve the page on a free port of the loopback interface, for as long as the block lasts."""
    with _as_own_error():
        server = _Server(lambda environ, start: routes(environ, start))
    gate = Gate(server.port)
    routes: Routes = Routes(review, gate)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield gate
    finally:
        server.shutdown()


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
