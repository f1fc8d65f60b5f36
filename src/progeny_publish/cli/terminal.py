"""The terminal: lines and signals. Results go to stdout, and users' text never acts as a control."""

import os
import re
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

import click

from progeny_publish.cli.console import ending_signals, is_terminal, shows_colour
from progeny_publish.model.notes import Note
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import printable


def say(line: str = "", colour: str | None = None) -> None:
    """Write a line to stderr."""
    _write(sys.stderr, line, colour)


def show(note: Note, indent: str = "", ending: str = "") -> None:
    """Say a note, in yellow if it is a warning."""
    say(f"{indent}{note}{ending}", "yellow" if note.is_warning else None)


def result(line: str, colour: str | None = None) -> bool:
    """Write a line to stdout. False if stdout is gone, which is no reason to leave a batch half sent."""
    return _write(sys.stdout, line, colour)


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


def _write(stream: TextIO | None, line: str, colour: str | None) -> bool:
    if stream is None:
        return False
    text = printable(line)
    if colour and shows_colour(stream):
        text = click.style(text, fg=colour)
    try:
        stream.write(f"{text}\n")  # One write, so that nothing can come between a line and its end.
        stream.flush()
    except OSError:
        silence(stream)
        return False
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
