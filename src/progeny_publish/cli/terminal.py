"""The terminal: lines, questions, signals and exit codes.

Results go to stdout and all else to stderr. Users' text never acts as a control code.
"""

import io
import os
import re
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TextIO

import click

from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import choice, printable, tidy

# Exit codes
DONE = 0
NOT_STORED = 1
WRONG_INPUT = 2
INTERRUPTED = 130

_ESCAPE_CODES = 0x0004  # The console mode ENABLE_VIRTUAL_TERMINAL_PROCESSING.


class _Log:
    """The state of a command that runs unattended: its lines carry their time, and may go to a file too."""

    is_timed = False
    file: Path | None = None
    _is_failing = False

    def timed(self, line: str) -> str:
        return f"{datetime.now():%Y-%m-%d %H:%M:%S} {line}" if self.is_timed else line

    def keep(self, line: str) -> bool:
        """Add a line to the file. False if there is none. An error is reported once, and stops nothing."""
        if self.file is None:
            return False
        try:
            _append(self.file, f"{printable(line)}\n")
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                self._is_failing = True
                show(warning(f"cannot write to the log {self.file}: {reason(error)}. Publishing goes on"))
        return True


_log = _Log()


def start_log(file: Path | None) -> None:
    """Start each line with its time, and add it to the file, if any. Raises InputError if that cannot be."""
    _log.is_timed = True
    if file:
        try:
            _append(file, "")
        except OSError as error:
            raise InputError(f"cannot write to the log {file}: {reason(error)}; name another file") from error
    _log.file = file


def stop_log() -> None:
    """Write plain lines again, to the terminal alone."""
    _log.is_timed, _log.file = False, None


def _append(file: Path, text: str) -> None:
    """Open the file anew for each line, so that it can be rotated or deleted at any time, on Windows too."""
    with file.open("a", encoding="utf-8", errors="backslashreplace") as stream:
        stream.write(text)


def say(line: str = "", colour: str | None = None) -> None:
    """Write a line to stderr."""
    _write(sys.stderr, _log.timed(line), colour)


def show(note: Note, indent: str = "", ending: str = "") -> None:
    """Say a note, in yellow if it is a warning."""
    say(f"{indent}{note}{ending}", "yellow" if note.is_warning else None)


def result(line: str, colour: str | None = None) -> bool:
    """Write a line to stdout. False if stdout is gone, which is no reason to leave a batch half sent."""
    return _write(sys.stdout, _log.timed(line), colour)


def show_secret(line: str, *, on_stderr: bool) -> None:
    """Write a line as it is, and keep it out of the log."""
    _write(sys.stderr if on_stderr else sys.stdout, line, None, is_for_log=False)


def json_result(content: dict[str, object]) -> bool:
    """Like `result`, for a line of JSON. If lines carry their time, this one has it as a key."""
    import json

    if _log.is_timed:
        content = {**content, "time": datetime.now().astimezone().isoformat(timespec="seconds")}
    return _write(sys.stdout, json.dumps(content), None)


def results(lines: Iterable[str]) -> None:
    """Write lines to stdout, for as long as it takes them."""
    for line in lines:
        if not result(line):
            return


def is_interactive() -> bool:
    """Whether a person is there to answer questions."""
    return is_terminal(sys.stdin) and is_terminal(sys.stderr)


def table(rows: Iterable[Sequence[str]]) -> list[str]:
    """Lines in which the cells of each column are aligned."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def quoted_command(words: Sequence[str]) -> str:
    """A command line that this system's shell reads back as these words."""
    if os.name == "nt":
        return " ".join(map(_quoted_for_windows, words))
    import shlex

    return shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    if re.fullmatch(r"[\w.:/\\@=+-]+", word):
        return word
    # Backslashes before a quote would escape it, so they are doubled. So is a quote, which keeps cmd in step.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def _write(stream: TextIO | None, line: str, colour: str | None, *, is_for_log: bool = True) -> bool:
    """Whether the line has reached the stream or a log."""
    is_logged = is_for_log and _log.keep(line)
    if stream is None:
        return is_logged
    text = printable(line)
    if colour and shows_colour(stream):
        text = click.style(text, fg=colour)
    try:
        stream.write(f"{text}\n")  # One write, so that nothing can come between a line and its end.
        stream.flush()
    except OSError:
        silence(stream)
        return is_logged
    return True


def silence(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python would complain of it again as it exits."""
    with suppress(OSError, ValueError):
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)


@contextmanager
def stopping(timeout: Timeout) -> Iterator[None]:
    """In this block a signal asks the work to stop, so that every outcome is still known and reported."""

    def stop(*signal_and_frame: object) -> None:
        if timeout.interrupted:  # A second signal stops the program at once.
            raise KeyboardInterrupt
        timeout.interrupted = True

    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, *ending_signals())}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def is_terminal(stream: TextIO | None) -> bool:
    """Whether the stream is a screen or a keyboard."""
    if stream is None or not stream.isatty():
        return False
    # Windows says that NUL is a terminal, and a scheduled task reads from NUL.
    return sys.platform != "win32" or _console_mode(stream) is not None


def shows_colour(stream: TextIO) -> bool:
    """Whether escape codes are wanted and understood. A Windows console is told to understand them."""
    if os.environ.get("NO_COLOR") or not is_terminal(stream):
        return False
    return sys.platform != "win32" or _add_console_mode(stream, _ESCAPE_CODES)


def ending_signals() -> list[signal.Signals]:
    """The signals besides Ctrl-C's that ask us to end. One that `nohup` ignores is not among them."""
    names = ["SIGTERM", "SIGBREAK", "SIGHUP"]
    known = [getattr(signal, name) for name in names if hasattr(signal, name)]
    return [number for number in known if signal.getsignal(number) is not signal.SIG_IGN]


def prepare_output() -> None:
    """Let stdout and stderr carry any name, and keep their lines whole when both lead to one log."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Outside a console, Windows would choose a code page that lacks most of the world's letters.
            chosen_for_us = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
            encoding = "utf-8" if chosen_for_us else stream.encoding
            stream.reconfigure(encoding=encoding, errors="backslashreplace", line_buffering=True)


def ask(question: str, check: Callable[[str], object], default: str | None = None) -> str:
    """Ask until `check` raises no InputError for the answer. A default of "" makes the question optional."""
    while True:
        answer = tidy(
            click.prompt(printable(question), default, show_default=bool(default), err=True, type=str)
        )
        try:
            if answer or default != "":
                check(answer)
        except InputError as error:
            say(f"  {error}", "red")
        else:
            return answer


def agree(question: str, *, default: bool) -> bool:
    """Ask a question that takes yes or no. Enter gives the default."""

    def check(answer: str) -> bool:
        return choice(answer, {"yes": True, "no": False}, {"y": "yes", "n": "no"})

    answer = ask(f"{question} [{'Y/n' if default else 'y/N'}]", check, "")
    return check(answer) if answer else default


if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    def _handle(stream: TextIO) -> wintypes.HANDLE:
        return wintypes.HANDLE(msvcrt.get_osfhandle(stream.fileno()))

    def _console_mode(stream: TextIO) -> int | None:
        """The mode of the stream's console, or None if it has no console."""
        mode = wintypes.DWORD()
        return (
            mode.value if ctypes.windll.kernel32.GetConsoleMode(_handle(stream), ctypes.byref(mode)) else None
        )

    def _add_console_mode(stream: TextIO, flag: int) -> bool:
        """False if the console does not know this mode, as one from before Windows 10 does not."""
        mode = _console_mode(stream) or 0
        return bool(mode & flag or ctypes.windll.kernel32.SetConsoleMode(_handle(stream), mode | flag))
