"""File helpers: atomic writing, Windows' odd paths, and decoding text of unknown encoding."""

import codecs
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8)  # The pauses between attempts to rename a file that is held open.


class Decoded(NamedTuple):
    """The text of a file."""

    text: str
    guessed: bool = False  # The file has no byte order mark and is not UTF-8, so Windows-1252 was assumed.


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file atomically: it gets its name only once all of it is on the disk. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_beside(path)
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(path: Path) -> None:
    """Raise now the OSError that `whole_file` would raise only after long work. A file is left unchanged."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        path.open("r+b").close()  # On Windows, a file that Excel has open cannot be replaced.
    draft = _draft_beside(path)
    try:
        draft.write_bytes(b"?")
    finally:
        with suppress(OSError):
            draft.unlink()


def real_path(path: str | Path) -> str:
    """The absolute path with its links followed. Some Windows drives cannot say where a link leads."""
    try:
        return os.path.realpath(path)
    except OSError:
        return os.path.abspath(path)  # noqa: PTH100 - Path.resolve would fail in the same way


def names_device(path: Path) -> bool:
    """Whether Windows takes the path, or a folder in it, for a device. Reading aux.png could wait forever."""
    if os.name != "nt":
        return False
    full_paths = map(os.path.abspath, (path, *path.parents))  # Reserved names vary by Windows version.
    return any(re.fullmatch(r"\\\\\.\\\w+\$?", full_path) for full_path in full_paths)


def decode_text(data: bytes) -> Decoded:
    """Read text in any encoding that Notepad or Excel saves. Undecodable bytes become U+FFFD."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return Decoded(data.decode(encoding, "replace").lstrip("\ufeff"))
    start = data[:200]
    if start.count(0) > len(start) // 4:
        order = "le" if start[1::2].count(0) > start[0::2].count(0) else "be"
        return Decoded(data.decode(f"utf-16-{order}", "replace"))
    try:
        return Decoded(data.decode())
    except UnicodeDecodeError:
        return Decoded(data.decode("cp1252", "replace"), guessed=True)


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{os.urandom(8).hex()}.part")


def _replace(draft: Path, path: Path) -> None:
    """Rename, with retries on Windows, where a virus scanner briefly locks each new file."""
    if os.name == "nt":
        for pause in _RETRY_SECONDS:
            with suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(pause)
    draft.replace(path)
