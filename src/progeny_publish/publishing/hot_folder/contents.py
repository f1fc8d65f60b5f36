"""What lies in a hot folder: pictures, the files that belong to them, and files that nothing will take."""

import os
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import walk
from progeny_publish.inputs.leaving import Leaving, extras_on_discs, leaving_by_content
from progeny_publish.model.entries import Source
from progeny_publish.model.files import real_path
from progeny_publish.pictures.formats import has_known_suffix
from progeny_publish.publishing.hot_folder.moves import FAILED, SENT, marks_named_by


class Contents(NamedTuple):
    """The files of a hot folder, outside sent/ and failed/. Sidecars and marks in use are not listed."""

    pictures: list[Path]
    left: dict[Path, Leaving]  # A hidden folder stands for all its files, since it may hold whole backups.

    @property
    def lone_json(self) -> list[Path]:
        """Sidecars and marks files that belong to no picture."""
        return [file for file, leaving in self.left.items() if leaving is Leaving.STRAY_JSON]


def scan(folder: Path, shared: Source, log: Path) -> Contents:
    """List a hot folder, less the watcher's own log. Raises InputError if it cannot be listed."""
    ignored: dict[Path, Leaving] = {}
    files = (file for file in walk(folder, leaving_out=(SENT, FAILED), ignored=ignored) if file != log)
    reasons = {file: leaving_by_content(file, shared) for file in files}
    json_files = {file for file, leaving in reasons.items() if leaving is Leaving.STRAY_JSON}
    if Leaving.DICOMDIR in ignored.values():
        extras = extras_on_discs(dict.fromkeys(reasons.keys() - json_files, folder))
        reasons |= dict.fromkeys(extras, Leaving.ON_DISC)
    pictures = [file for file, leaving in reasons.items() if not leaving]
    owners = {name for picture in pictures for name in (picture, picture.with_suffix(""))}
    sidecars = {file for file in json_files if file.with_suffix("") in owners}
    left = {file: leaving for file, leaving in reasons.items() if leaving and file not in sidecars}
    if left:
        marks = {real_path(file) for file in map(marks_named_by, sidecars) if file}
        left = {file: leaving for file, leaving in left.items() if real_path(file) not in marks}
    return Contents(
        pictures, left | {path: why for path, why in ignored.items() if _may_be_a_users(path, why)}
    )


def _may_be_a_users(path: Path, leaving: Leaving) -> bool:
    """Programs keep hidden files of their own in a folder, as the watcher does. Those are never opened."""
    if leaving is Leaving.HIDDEN:
        return os.path.isdir(path) or has_known_suffix(path)
    return leaving.needs_person
