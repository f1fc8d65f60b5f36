"""Running Windows programs under Wine, for the build and for the tests."""

import ctypes
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PATIENCE_SECONDS = 900  # Only a program that hangs should reach this, however busy the machine is.
_ADDR_NO_RANDOMIZE = 0x0040000
_SETTINGS = {
    "WINEDEBUG": "-all",
    # Wine must start no debugger, offer to download neither Mono nor Gecko, and leave Linux's menus alone.
    "WINEDLLOVERRIDES": "winedbg.exe,mscoree,mshtml,winemenubuilder.exe=d",
    "LC_ALL": "C.UTF-8",
}


class Wine:
    """An isolated Windows installation in the folder `prefix`."""

    def __init__(self, prefix: Path) -> None:
        self.prefix = prefix
        # Windows programs inherit these variables, so the host's Python and display are kept out.
        kept = {name: os.environ[name] for name in ("PATH", "HOME", "USER", "TMPDIR") if name in os.environ}
        self.environment = {**kept, **_SETTINGS, "WINEPREFIX": str(prefix)}

    def run(self, *command: str | Path, cwd: Path | None = None) -> subprocess.CompletedProcess[bytes]:
        """Run a program to its end, with nothing to read on standard input."""
        return subprocess.run(
            ["wine", *command],
            input=b"",
            capture_output=True,
            cwd=cwd,
            env=self.environment,
            timeout=PATIENCE_SECONDS,
        )

    def control(self, *command: str) -> int:
        """Run a command whose output is of no use. Wine's services outlive it, and would hold a pipe open."""
        nowhere = subprocess.DEVNULL
        return subprocess.run(
            command,
            stdin=nowhere,
            stdout=nowhere,
            stderr=nowhere,
            env=self.environment,
            timeout=PATIENCE_SECONDS,
        ).returncode


@contextmanager
def wine_prefix(prefix: Path) -> Iterator[Wine]:
    """A running Windows 10 in this folder, made if need be. All of its programs end with the block."""
    prefix.mkdir(parents=True, exist_ok=True)
    wine = Wine(prefix)
    # Debian's Wine has no preloader, so about one start in 10,000 fails because Linux has put the heap where
    # Windows' shared user data belongs. Child processes inherit this setting, unless a container forbids it.
    ctypes.CDLL(None).personality(_ADDR_NO_RANDOMIZE)
    try:
        # A persistent wineserver spares each program the seconds that Wine's services take to start.
        wine.control("wineserver", "--persistent=600")
        if wine.control("wine", "wineboot") or wine.control("wine", "winecfg", "-v", "win10"):
            raise OSError(f"Wine cannot start in {prefix}; remove that folder and try again")
        yield wine
    finally:
        wine.control("wineserver", "--kill")
        wine.control("wineserver", "--wait")
