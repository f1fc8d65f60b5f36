"""A census of every file beneath the named folders, and why a run may leave one behind.

The census walks the folders itself, and passes nothing over. So whatever rule keeps a file out of a batch,
the file is still counted.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import expand_wildcard
from progeny_publish.inputs.leaving import Leaving, is_dicomdir, leaving_by_content, leaving_by_name
from progeny_publish.model.errors import reason
from progeny_publish.model.files import real_path


class Found(NamedTuple):
    """A file, or a folder whose files cannot be known."""

    file: Path
    folder: Path | None = None  # The folder that the user named, if the file was found beneath one.
    leaving: Leaving | None = None  # The reason that the file's path already gives.
    detail: str = ""  # What the system said.


class Census:
    """Every file that some paths name or hold, once. Naming a DICOMDIR names its whole medium."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self._real_folder = lru_cache(maxsize=1024)(real_path)
        self._visited: set[str] = set()
        self.dicomdirs: list[Path] = []  # Those that were named.
        self.files: dict[str, Found] = {}  # By `place`.
        for given in map(str, paths):
            for match in [Path(given)] if os.path.exists(given) else expand_wildcard(given):
                for found in self._found_at(match, is_named=os.path.exists(given)):
                    self.files.setdefault(self.place(found.file), found)

    def place(self, file: Path) -> str:
        """Where the file's name stands, by whichever path it is reached. A link has a place of its own."""
        folder, name = os.path.split(file)
        return os.path.normcase(f"{self._real_folder(folder)}{os.sep}{name}")

    def target(self, file: Path) -> str:
        """The place of the file's content, which a link shares with the file that it leads to."""
        return self.place(Path(real_path(file)) if os.path.islink(file) else file)  # noqa: PTH114 - never raises

    def _found_at(self, path: Path, *, is_named: bool) -> Iterator[Found]:
        if os.path.isdir(path):
            yield from self._walk(path, None)
            return
        yield Found(path)
        if is_named and os.path.isfile(path) and is_dicomdir(path):
            self.dicomdirs.append(path)
            yield from self._walk(path.parent, Leaving.ON_DISC)

    def _walk(self, top: Path, leaving: Leaving | None) -> Iterator[Found]:
        """Links to folders wait until the end, so that a file is listed by its own path if it has one."""
        waiting = deque([(top, leaving)])
        while waiting:
            folder, inherited = waiting.popleft()
            if (real := self._real_folder(str(folder))) in self._visited:
                continue
            self._visited.add(real)
            try:
                with os.scandir(folder) as listing:
                    children = [(folder / child.name, child.is_symlink()) for child in listing]
            except OSError as error:
                is_system = inherited is Leaving.SYSTEM
                yield Found(folder, top, inherited if is_system else Leaving.UNLISTED_FOLDER, reason(error))
                continue
            if not inherited and any(leaving_by_name(path) is Leaving.DICOMDIR for path, _ in children):
                inherited = Leaving.ON_DISC
            for path, is_link in sorted(children):
                cause = inherited if inherited is Leaving.SYSTEM else leaving_by_name(path) or inherited
                # A link that a run would not follow may lead anywhere, so it counts as one file.
                if not os.path.isdir(path) or (is_link and cause not in (None, Leaving.ON_DISC)):
                    yield Found(path, top, cause)
                elif is_link:
                    waiting.append((path, cause))
                else:
                    waiting.appendleft((path, cause))


def why_left(found: Found) -> Leaving:
    """Why this file is no entry of its batch."""
    file = found.file
    if found.leaving:
        return found.leaving
    if not os.path.isfile(file):
        return Leaving.NO_FILE
    if is_dicomdir(file):
        return Leaving.DICOMDIR
    return leaving_by_content(file) or Leaving.NOT_CHOSEN
