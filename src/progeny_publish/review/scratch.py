"""The private folder that holds dropped files and drawn marks until their visit is over."""

import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.marks import Mark
from progeny_publish.model.values.text import quoted

MOST_BYTES_AT_ONCE = 500 * 10**6
MOST_BYTES = 2000 * 10**6
_LONGEST_NAME = 120  # Windows allows 260 characters for the whole path.
_NOT_IN_A_NAME = re.compile(r'[\x00-\x1f\ud800-\udfff<>:"/\\|?*]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com.|lpt.|conin\$|conout\$) *(\.|$)", re.IGNORECASE)


class Upload(NamedTuple):
    """A file that was dropped on the page."""

    name: str
    modified_ms: int  # The file's time decides the study's day, if the picture states none.
    content: IO[bytes]


class Scratch:
    """A folder that only this user can read."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._bytes = folder, 0
        self._drops = itertools.count(
            1 + max((int(each.name[4:]) for each in folder.glob("drop*")), default=0)
        )
        self._drop_prefix = re.compile(re.escape(str(folder / "drop")) + r"\d+[/\\]")

    def keep(self, uploads: Sequence[Upload]) -> Path:
        """A new folder with these files side by side, so that their sidecars work. Raises InputError."""
        folder = self.folder / f"drop{next(self._drops)}"
        for upload in uploads:
            file = folder / _safe_name(upload.name)
            try:
                folder.mkdir(exist_ok=True)
                with file.open("xb") as stream:
                    shutil.copyfileobj(upload.content, stream)
                    self._bytes += stream.tell()
                os.utime(file, ns=(upload.modified_ms * 10**6,) * 2)
            except FileExistsError:
                raise InputError(f"two files are named {quoted(file.name)}; add them one by one") from None
            except (OSError, OverflowError) as error:
                raise InputError(f"cannot keep a copy of {quoted(upload.name)}: {reason(error)}") from error
        return folder

    @property
    def room(self) -> int:
        """How many bytes the next drop may have."""
        return max(0, min(MOST_BYTES_AT_ONCE, MOST_BYTES - self._bytes))

    def marks_file(self, marks: Sequence[Mark]) -> Path:
        """A file for the fact `marks`, like one that a user would write. Raises InputError."""
        content = json.dumps({"marks": [_as_json(mark) for mark in marks]}).encode()
        file = self.folder / f"marks-{hashlib.sha256(content).hexdigest()[:16]}.json"
        try:
            file.write_bytes(content)
        except OSError as error:
            raise InputError(f"cannot keep the marks: {reason(error)}") from error
        return file

    def plain(self, words: str) -> str:
        """The words with each dropped file under its bare name, since its folder means nothing to anyone."""
        return self._drop_prefix.sub("", words)


@contextmanager
def scratch_folder() -> Iterator[Scratch]:
    """A new folder, which is removed with all in it when the block ends."""
    with tempfile.TemporaryDirectory(prefix="progeny-review-", ignore_cleanup_errors=True) as folder:
        yield Scratch(Path(folder))


def require_marks_within(folder: Path) -> None:
    """Raises InputError if a dropped sidecar would have a file read that was not dropped with it."""
    for sidecar in (sidecar for file in folder.iterdir() for sidecar in sidecars_of(file)):
        try:
            name = read_sidecar(sidecar)[0].values.get("marks", "")
        except InputError:  # The flow reports an unreadable sidecar beside its picture.
            continue
        if name and name != _safe_name(name):
            raise InputError(f"{sidecar.name} names marks in another folder; put them beside the picture")


def _safe_name(name: str) -> str:
    """The name as one part of a path, on any system."""
    safe = _NOT_IN_A_NAME.sub("_", name).encode()[-_LONGEST_NAME:].decode(errors="ignore")
    return f"_{safe}" if not safe or _DEVICE.match(safe) else safe


def _as_json(mark: Mark) -> dict[str, object]:
    fields = {"id": mark.identifier, "shape": mark.shape.value, "points": mark.points}
    code = {"code": mark.code._asdict()} if mark.code else {}
    return {**fields, "description": mark.description, **code}
