"""One watcher for each hot folder.

The lock is the operating system's, on a hidden file in the folder. It therefore holds between users, and
between computers if the file server supports locks. It ends with its process, so it is never stale.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.files import real_path
from progeny_publish.model.notes import Tell, warning
from progeny_publish.publishing.hot_folder.moves import FAILED, SENT

_LOCK_NAME = ".watcher.lock"
# `is_watched` holds the lock for a moment, and must not look like a watcher.
_RETRY_SECONDS = (0.05, 0.1, 0.2)


class FolderLock:
    """A watcher's claim to its folder."""

    def __init__(self, folder: Path, tell: Tell) -> None:
        self._folder, self._file, self._tell = folder, folder / _LOCK_NAME, tell
        self._descriptor: int | None = None
        self._has_warned = False

    def hold(self) -> None:
        """Take the lock, or take it again if its file was deleted or its share was disconnected.

        Raises InputError if another watcher has the folder, or one that overlaps it.
        """
        if self._is_held():
            return
        self.close()
        try:
            self._descriptor = _lock(self._file, create=True)
        except BlockingIOError:
            raise _taken(str(self._folder)) from None
        except OSError as error:
            if not self._has_warned and os.path.isdir(self._folder):  # The watcher reports a missing folder.
                self._has_warned = True
                words = (
                    f"cannot lock {self._folder}: {reason(error)}. Make sure that it has no second watcher"
                )
                self._tell(warning(words))
            return
        for other in filter(is_watched, _overlapping(self._folder)):
            raise _taken(f"{other}, which overlaps {self._folder}")

    def close(self) -> None:
        """Give up the lock, and delete its file."""
        if self._descriptor is None:
            return
        # Delete the file while it is still ours. On Windows, which deletes no open file, close it first.
        with suppress(OSError):
            if sys.platform != "win32" and self._is_held():
                self._file.unlink()
        descriptor, self._descriptor = self._descriptor, None
        with suppress(OSError):
            os.close(descriptor)
            if sys.platform == "win32":
                self._file.unlink()

    def _is_held(self) -> bool:
        with suppress(OSError):
            if self._descriptor is not None:
                return os.path.samestat(os.fstat(self._descriptor), self._file.stat())
        return False


def is_watched(folder: Path) -> bool:
    """Whether a watcher holds the folder's lock."""
    try:
        os.close(_lock(folder / _LOCK_NAME, create=False))
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _taken(folder: str) -> InputError:
    return InputError(
        f"another watcher is already watching {folder}; stop that one, or choose another folder"
    )


def _overlapping(folder: Path) -> Iterator[Path]:
    """The folders above and beneath this one whose watchers would take the same pictures."""
    folder = Path(real_path(folder))
    for above in folder.parents:
        if folder.relative_to(above).parts[0].lower() not in (SENT, FAILED):
            yield above
    for parent, children, _ in os.walk(folder):
        if Path(parent) == folder:
            children[:] = [name for name in children if name.lower() not in (SENT, FAILED)]
        else:
            yield Path(parent)


def _lock(file: Path, *, create: bool) -> int:
    """The descriptor of the locked file. Raises BlockingIOError if it is taken, or another OSError."""
    try:
        descriptor = os.open(file, os.O_RDWR | (os.O_CREAT if create else 0), 0o666)
    except PermissionError:
        if not os.path.exists(file):
            raise
        descriptor = os.open(file, os.O_RDONLY)  # The file is another user's.
    try:
        for pause in _RETRY_SECONDS:
            with suppress(BlockingIOError):
                return _try_lock(descriptor)
            time.sleep(pause)
        return _try_lock(descriptor)
    except OSError:
        os.close(descriptor)
        raise


def _try_lock(descriptor: int) -> int:
    try:
        if sys.platform == "win32":
            import ctypes
            import msvcrt

            # msvcrt.locking makes the same call, but under Wine it does not say why it failed.
            kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
            if not kernel32.LockFile(ctypes.c_void_p(msvcrt.get_osfhandle(descriptor)), 0, 0, 1, 0):
                raise ctypes.WinError(ctypes.get_last_error())
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except PermissionError as error:  # Windows and its shares report a taken lock in this way.
        raise BlockingIOError(errno.EAGAIN, "the file is locked") from error
    return descriptor
