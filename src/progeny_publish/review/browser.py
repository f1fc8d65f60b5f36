"""Opening the user's browser. It must not hold up the command, nor write among its results."""

import os
import shlex
import shutil
import subprocess
import sys
import webbrowser
from contextlib import suppress


def open_browser(address: str) -> bool:
    """Start the first program in BROWSER that exists, or else the system's browser. False if none starts."""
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
            start_new_session=True,  # Ctrl-C must not close the browser. Windows ignores this.
        )
        return True
    return False


def _split(command: str) -> list[str]:
    if os.name == "nt":  # A backslash is part of a path there.
        return [word.strip('"') for word in shlex.split(command, posix=False)]
    return shlex.split(command)
