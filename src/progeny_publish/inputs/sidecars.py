"""Sidecars: the facts of `image.png` in `image.png.json` or `image.json`."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from progeny_publish.inputs.fact_names import RecognisedNames, source_of
from progeny_publish.inputs.text_files import MIB, parse_json, read_bytes, to_text
from progeny_publish.model.errors import InputError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.sources import Source

MAX_BYTES = MIB


def sidecars_of(picture: Path) -> list[Path]:
    """Those that exist, the more specific first."""
    whole = str(picture)
    stems = [whole, whole.removesuffix(picture.suffix)] if picture.suffix else [whole]
    found = (next(filter(os.path.isfile, (f"{stem}.json", f"{stem}.JSON")), None) for stem in stems)
    return [Path(name) for name in found if name and name != whole]


def sidecars_in_other_case(pictures: Iterable[Path], json_files: Iterable[Path]) -> Iterator[Note]:
    """A warning for each file that would be a picture's sidecar on Windows, but is not on this system."""
    unused = {str(file).lower(): file for file in json_files}
    for picture in pictures if unused else ():
        for name in (f"{picture}.json", str(picture.with_suffix(".json"))):
            if (file := unused.get(name.lower())) and not sidecars_of(picture):
                yield warning(f"{file} is not read for {picture.name}, since their letter case differs")


def read_sidecar(path: Path, encoding: str = "") -> tuple[Source, RecognisedNames]:
    """The facts in a sidecar, and what is wrong with its keys. Raises InputError if it is unreadable."""
    text, warnings = to_text(read_bytes(path, MAX_BYTES), path, encoding)
    content = parse_json(text)
    if not isinstance(content, dict):
        raise InputError('a sidecar holds one JSON object, such as {"patient-id": "1001"}')
    if isinstance(marks := content.get("marks"), list) and any(isinstance(mark, dict) for mark in marks):
        raise InputError("marks cannot stand in a picture's sidecar; give the marks file another name")
    source, names = source_of(content, f"{path}, key ", path.parent)
    names.warnings.extend(warnings)
    return source, names
