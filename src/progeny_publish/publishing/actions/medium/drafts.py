"""A folder or a ZIP file that is written under another name, and gets its own only once it is whole."""

import errno
import os
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from progeny_publish.model.errors import InputError, reason

# Operating systems put these files on a stick that its owner would call empty.
_SYSTEM_NAMES = {
    *("system volume information", "$recycle.bin", "desktop.ini", "lost+found"),
    *(".ds_store", ".fseventsd", ".spotlight-v100", ".trashes"),
}
_DRAFT_PREFIX, _DRAFT_SUFFIX = ".unfinished-medium-", ".part"


class Draft(ABC):
    """A medium in the making. Making one, `add` and `finish` raise OSError."""

    def add(self, name: str, data: bytes) -> None:
        """Write one file. Slashes part the folders in its name."""
        self.add_chunks(name, [data], len(data))

    @abstractmethod
    def add_chunks(self, name: str, chunks: Iterable[bytes | memoryview], size: int) -> None:
        """Like `add`, for a file of about this size that does not fit in memory."""

    @abstractmethod
    def finish(self) -> None:
        """Put the medium in its place, unless something else is there by now."""

    @abstractmethod
    def discard(self) -> None:
        """Remove what is left of the draft, whether or not it was finished."""


def start(target: Path) -> Draft:
    """A draft of the form that the target's name asks for. Missing folders above it are made."""
    if not os.path.isdir(target.parent):
        target.parent.mkdir(parents=True, exist_ok=True)
    return _ZipDraft(target) if _is_zip(target) else _FolderDraft(target)


def require_free(target: Path) -> None:
    """Raise InputError unless the target is an empty folder, or a free name beneath a folder."""
    if os.path.isdir(target) and not _is_zip(target):
        try:
            contents = _contents(target)
        except OSError as error:
            raise InputError(f"cannot list the folder {target}: {reason(error)}") from error
        if contents:
            raise InputError(
                f"--media never overwrites, and {target} is not empty (it holds {contents[0]}); "
                "name a new or empty folder"
            )
    elif os.path.lexists(target):
        raise InputError(f"--media never overwrites, and {target} exists; choose another name")
    else:
        nearest = next((parent for parent in target.parents if os.path.lexists(parent)), None)
        if not (nearest and os.path.isdir(nearest)):
            raise InputError(f"cannot make {target}: {nearest or target.anchor} is not a folder")


def abandoned_beside(target: Path) -> list[Path]:
    """The drafts in the target's folder. A run that is killed has no chance to remove its own."""
    with suppress(OSError):
        return sorted(target.parent.glob(f"{_DRAFT_PREFIX}*{_DRAFT_SUFFIX}"))
    return []


class _FolderDraft(Draft):
    """A folder that exists may be a stick's root or have its own permissions, so it is filled in place."""

    def __init__(self, target: Path) -> None:
        self._target, self._fills = target, os.path.isdir(target)
        self._path = _draft_in(target if self._fills else target.parent)
        self._path.mkdir()
        self._top_names: dict[str, None] = {}

    def add_chunks(self, name: str, chunks: Iterable[bytes | memoryview], size: int) -> None:
        self._top_names[name.partition("/")[0]] = None
        file = self._path / name
        file.parent.mkdir(exist_ok=True)
        with file.open("xb") as stream:
            stream.writelines(chunks)
            stream.flush()
            os.fsync(stream.fileno())

    def finish(self) -> None:
        if not self._fills:
            _rename_to_free_name(self._path, self._target)
            return
        if _contents(self._target) != [self._path.name]:
            raise OSError(errno.ENOTEMPTY, "something else was put there meanwhile")
        moved = []
        try:
            # What was added last, and lists the rest, arrives last.
            for name in self._top_names:
                _rename_to_free_name(self._path / name, self._target / name)
                moved.append(name)
        except BaseException:
            for name in moved:
                (self._target / name).rename(self._path / name)
            raise

    def discard(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)


class _ZipDraft(Draft):
    def __init__(self, target: Path) -> None:
        from zipfile import ZipFile

        self._target, self._path = target, _draft_in(target.parent)
        self._stream = self._path.open("xb")
        self._archive = ZipFile(self._stream, "w")

    def add_chunks(self, name: str, chunks: Iterable[bytes | memoryview], size: int) -> None:
        from zipfile import ZIP_DEFLATED, ZipInfo

        member = ZipInfo(name, time.localtime()[:6])
        member.external_attr = 0o644 << 16  # Otherwise only the owner could read what is unpacked on Unix.
        # A radiograph is mostly noise, on which the higher levels spend much time for little.
        member.compress_type, member._compresslevel = ZIP_DEFLATED, 1  # type: ignore[attr-defined]
        member.file_size = size  # ZipFile decides by this whether the member needs ZIP64.
        with self._archive.open(member, "w") as stream:
            stream.writelines(chunks)

    def finish(self) -> None:
        self._archive.close()
        self._stream.flush()
        os.fsync(self._stream.fileno())
        self._stream.close()
        _rename_to_free_name(self._path, self._target)

    def discard(self) -> None:
        # On a full disk each of these can fail, and the next must still be tried.
        for step in (self._archive.close, self._stream.close, self._path.unlink):
            with suppress(OSError, ValueError):
                step()


def _is_zip(target: Path) -> bool:
    return target.suffix.lower() == ".zip"


def _contents(folder: Path) -> list[str]:
    return sorted(child.name for child in folder.iterdir() if child.name.lower() not in _SYSTEM_NAMES)


def _draft_in(folder: Path) -> Path:
    return folder / f"{_DRAFT_PREFIX}{os.urandom(4).hex()}{_DRAFT_SUFFIX}"


def _rename_to_free_name(draft: Path, target: Path) -> None:
    """On Unix a rename replaces a file, and a link never does. Folders and FAT sticks have no links."""
    try:
        os.link(draft, target)
    except OSError:
        if os.path.lexists(target):
            raise OSError(errno.EEXIST, "something else was put there meanwhile") from None
        draft.rename(target)
