"""Sidecars such as `image.png.json`, and matching their keys, or a manifest's headings, to facts."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.text_files import MIB, parse_json, read_bytes, to_text
from progeny_publish.model.entries import Fault, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.values.parsers import fact_misspelt, fact_named
from progeny_publish.model.values.text import nearest, printable, tidy

_MAX_BYTES = MIB


class RecognisedNames(NamedTuple):
    """Which fact each key or heading stands for, and what is wrong with the others."""

    spellings: dict[str, str]  # The user's own spelling of each fact.
    faults: list[Fault]
    warnings: list[Note]


def recognise(names: Iterable[str], prefix: str) -> RecognisedNames:
    """Match keys or headings to facts.

    An unknown name gets a warning. A near miss is a fault, since ignoring `rotat` would send a picture the
    wrong way up.
    """
    found = RecognisedNames({}, [], [])
    for name in names:
        fact, where = fact_named(name), prefix + printable(name)
        if fact in found.spellings:
            found.faults.append(Fault(where, f"{fact} is given twice"))
        elif fact:
            found.spellings[fact] = name
        elif meant := fact_misspelt(name):
            found.faults.append(Fault(where, f"this name is unknown; did you mean {meant}?"))
        else:
            closest = nearest(name, FACTS)
            found.warnings.append(
                warning(f"{where} is unknown and ignored; the nearest known name is {closest}")
            )
    return found


def source_of(
    given: Mapping[str, object], prefix: str, folder: Path = Path()
) -> tuple[Source, RecognisedNames]:
    """The facts in a sidecar or a caller's mapping, as text. `prefix` says in messages where they stand."""
    names = recognise(given, prefix)
    values = {fact: _as_text(given[name], FACTS[fact].is_list) for fact, name in names.spellings.items()}
    for fact in [fact for fact, value in values.items() if value is None]:
        names.faults.append(Fault(prefix + names.spellings[fact], "give text, a number, true or false"))
    return Source(
        prefix, {fact: value for fact, value in values.items() if value}, folder, names.spellings
    ), names


def sidecars_of(picture: Path) -> list[Path]:
    """The picture's sidecars that exist: `image.png.json` first, then `image.json`."""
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
    text, warnings = to_text(read_bytes(path, _MAX_BYTES), path, encoding)
    content = parse_json(text)
    if not isinstance(content, dict):
        raise InputError('a sidecar holds one JSON object, such as {"patient-id": "1001"}')
    if isinstance(marks := content.get("marks"), list) and any(isinstance(mark, dict) for mark in marks):
        raise InputError("marks cannot stand in a picture's sidecar; give the marks file another name")
    source, names = source_of(content, f"{path}, key ", path.parent)
    names.warnings.extend(warnings)
    return source, names


def _as_text(value: object, may_be_list: bool) -> str | None:
    """A value as it would be typed after an option, or None if it has no such form."""
    if may_be_list and isinstance(value, list | tuple):
        parts = [_as_text(part, may_be_list=False) for part in value]
        return None if None in parts else ",".join(map(str, parts))
    if isinstance(value, list | tuple | dict | set | bytes):
        return None
    return "" if value is None else tidy(str(value))
