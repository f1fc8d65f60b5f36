"""Turning the keys and values of a sidecar, a manifest or a caller into facts."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.facts import FACTS
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.parsers import fact_misspelt, fact_named
from progeny_publish.model.sources import Fault, Source
from progeny_publish.model.text import nearest, printable, tidy


class RecognisedNames(NamedTuple):
    """Which fact each key or heading stands for, and what is wrong with the others."""

    spellings: dict[str, str]  # It gives the user's own spelling of each fact.
    faults: list[Fault]
    warnings: list[Note]


def recognise(names: Iterable[str], prefix: str) -> RecognisedNames:
    """A name much like a fact's is a fault, since ignoring `rotat` would send a picture the wrong way up."""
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


def _as_text(value: object, may_be_list: bool) -> str | None:
    """A value as it would be typed after a flag. None if it cannot be."""
    if may_be_list and isinstance(value, list | tuple):
        parts = [_as_text(part, may_be_list=False) for part in value]
        return None if None in parts else ",".join(map(str, parts))
    if isinstance(value, list | tuple | dict | set | bytes):
        return None
    return "" if value is None else tidy(str(value))
