"""The process's standard streams and signals, which differ between Windows and other systems."""

import io
import os
import signal
import sys
from typing import TextIO

_ESCAPE_CODES = 0x0004  # This is the console mode ENABLE_VIRTUAL_TERMINAL_PROCESSING.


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
