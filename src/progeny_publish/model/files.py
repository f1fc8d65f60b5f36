"""Rules for files: written whole or not at all, and read in the encoding they were saved in."""

import codecs
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # These seconds pass between tries at a file that is held open.


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """The file appears under its name only once all of it is on the disk. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.urandom(8).hex()}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def real_path(path: str | Path) -> str:
    """The absolute path with its links followed. Some Windows drives cannot say where a link leads."""
    try:
        return os.path.realpath(path)
    except OSError:
        return os.path.abspath(path)  # noqa: PTH100 - Path.resolve would ask the same question


def names_device(path: Path) -> bool:
    """Whether Windows takes the path, or a folder in it, for a device. Reading aux.png could wait forever."""
    if os.name != "nt":
        return False
    full_paths = map(os.path.abspath, (path, *path.parents))  # Which names count depends on the release.
    return any(re.fullmatch(r"\\\\\.\\\w+\$?", full_path) for full_path in full_paths)


def _replace(draft: Path, path: Path) -> None:
    """Windows renames no file that is open, and a virus scanner opens each new one for a moment."""
    if os.name == "nt":
        for pause in _PAUSES:
            with suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(pause)
    draft.replace(path)


class Decoded(NamedTuple):
    text: str
    guessed: bool = False  # Nothing marked the encoding, and it is not UTF-8.


def decode_text(data: bytes) -> Decoded:
    """Read text in any encoding that Notepad or Excel saves. Undecodable bytes become U+FFFD."""
    for mark, encoding in _MARKS:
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
