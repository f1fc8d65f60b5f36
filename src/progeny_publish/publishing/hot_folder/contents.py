"""What lies in a hot folder: pictures, the files that belong to them, and files that nothing will take."""

from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import is_wanted, walk
from progeny_publish.model.entries import Source
from progeny_publish.model.files import real_path
from progeny_publish.pictures.formats import wrapped_kind_of
from progeny_publish.publishing.hot_folder.moves import FAILED, SENT, marks_named_by


class Contents(NamedTuple):
    """The files of a hot folder, outside sent/ and failed/. Sidecars and marks in use are not listed."""

    pictures: list[Path]
    lone_json: list[Path]  # Sidecars and marks files that belong to no picture.
    temporary: list[Path]
    others: list[Path]

    def unused(self) -> dict[Path, str]:
        """Each file that is not going to be sent, with the reason."""
        return {
            **{file: _why_unwanted(file) for file in self.others},
            **dict.fromkeys(self.temporary, "it has a temporary name, as after a copy that never finished"),
            **dict.fromkeys(self.lone_json, "it belongs to no picture"),
        }


def _why_unwanted(file: Path) -> str:
    if kind := wrapped_kind_of(file):
        return f"a {kind.value} is sent only with --everything"
    return "it is not a kind of file that this watcher sends"


def scan(folder: Path, shared: Source, log: Path) -> Contents:
    """List a hot folder, less the watcher's own log. Raises InputError if it cannot be listed."""
    pictures, json_files, others = [], [], []
    temporary: list[Path] = []
    for file in walk(folder, leaving_out=(SENT, FAILED), on_temporary=temporary.append):
        if file == log:
            continue
        if is_wanted(file, shared):
            pictures.append(file)
        elif file.suffix.lower() == ".json":
            json_files.append(file)
        else:
            others.append(file)
    owners = {name for picture in pictures for name in (picture, picture.with_suffix(""))}
    lone = [file for file in json_files if file.with_suffix("") not in owners]
    if lone or others:
        sidecars = set(json_files).difference(lone)
        marks = {real_path(file) for file in map(marks_named_by, sidecars) if file}
        lone = [file for file in lone if real_path(file) not in marks]
        others = [file for file in others if real_path(file) not in marks]
    return Contents(pictures, lone, temporary, others)
