"""What has failed or is waiting in a hot folder, for `check`.

The files themselves show what is there. Only the watcher knows why a picture waits, so it keeps that in a
hidden file while it runs. The file's time shows that the watcher is not stuck.
"""

import json
import math
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import walk
from progeny_publish.model.entries import Source
from progeny_publish.model.files import real_path, whole_file
from progeny_publish.publishing.hot_folder.contents import scan
from progeny_publish.publishing.hot_folder.lock import is_watched
from progeny_publish.publishing.hot_folder.moves import FAILED, reason_file
from progeny_publish.publishing.journal import journal_file

_STATUS_NAME = ".watcher.json"
_HEARTBEAT_SECONDS = 60
_STUCK_SECONDS = 900
_NO_WATCHER = "no watcher is running"
_STUCK = f"its watcher has done nothing for over {_STUCK_SECONDS // 60} minutes"


class WatcherState(NamedTuple):
    """What only the watcher knows. Paths are relative, since each computer has its own name for a share."""

    obstacle: str  # What holds up the whole folder, or "".
    reasons: Mapping[str, str]  # What holds up single pictures.
    choices: Mapping[str, str] = {}  # The options that say which kinds of file are sent.
    log: str = ""  # The watcher's own log, if it lies in the folder.


class FolderStatus(NamedTuple):
    """The files of a hot folder that need a person, each with its reason."""

    stoppage: str  # Why nothing is being published, or "" if a watcher is at work.
    failed: dict[Path, str]
    waiting: dict[Path, str]
    left: dict[Path, str]  # The files that are not sent, and stay where they are.


class StatusFile:
    """The watcher's side. Publishing goes on if the file cannot be written."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / _STATUS_NAME
        self._written: WatcherState | None = None
        self._written_at = -math.inf

    def update(self, state: WatcherState, now: float) -> None:
        """Write the file if the state has changed, or if a heartbeat is due."""
        is_due = state != self._written or now - self._written_at >= _HEARTBEAT_SECONDS
        with suppress(OSError):
            # Writing would create a missing folder, and hide that its share is gone.
            if is_due and self._file.parent.is_dir():
                with whole_file(self._file) as stream:
                    stream.write(json.dumps(state._asdict()).encode())
                self._written, self._written_at = state, now

    def close(self) -> None:
        """Delete the file, unless this watcher was refused before it wrote one."""
        if self._written:
            with suppress(OSError):
                self._file.unlink()


def read_status(folder: Path) -> FolderStatus:
    """Look through a hot folder. Raises InputError if it cannot be listed."""
    state, stoppage = WatcherState("", {}), ""
    with suppress(OSError, ValueError, TypeError):
        if time.time() - (folder / _STATUS_NAME).stat().st_mtime > _STUCK_SECONDS:
            stoppage = _STUCK
        state = WatcherState(**json.loads((folder / _STATUS_NAME).read_bytes()))
    if not is_watched(folder):
        stoppage = _NO_WATCHER

    contents = scan(folder, Source("--", state.choices), folder / state.log)
    # A picture with no reason to wait has only just arrived.
    waiting = {
        picture: cause
        for picture in contents.pictures
        if (cause := stoppage or state.reasons.get(picture.relative_to(folder).as_posix()) or state.obstacle)
    }
    left = {file: leaving.words for file, leaving in contents.left.items()}
    return FolderStatus(stoppage, _failed(folder / FAILED), waiting, left)


def _failed(shelf: Path) -> dict[Path, str]:
    """Each file in failed/ that has a reason beside it. A reason whose picture was taken away is history."""
    failed = {}
    for file in walk(shelf) if shelf.is_dir() else ():
        with suppress(OSError):
            lines = reason_file(file).read_text("utf-8", "replace").splitlines()
            failed[file] = "; ".join(lines)
    return failed


def remember_folder(folder: Path) -> None:
    """Add a folder to those that this user's `check` shows."""
    with suppress(OSError):
        if Path(real_path(folder)) not in remembered_folders():
            folder_list().parent.mkdir(0o700, parents=True, exist_ok=True)
            with folder_list().open("a", encoding="utf-8", errors="surrogateescape") as stream:
                stream.write(f"{real_path(folder)}\n")


def remembered_folders() -> Collection[Path]:
    """The folders that this user has watched."""
    with suppress(OSError):
        lines = folder_list().read_text("utf-8-sig", "surrogateescape").split("\n")
        return dict.fromkeys(Path(line) for line in lines if line.strip())
    return ()


def folder_list() -> Path:
    """The text file with a line for each remembered folder. It lies beside the journal."""
    return journal_file().with_name("hot-folders.txt")
