"""Turning the keys and values of a sidecar, a manifest or a caller into facts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import (
    FACT_NAMES,
    LIST_FACTS,
    Fault,
    Source,
    fact_misspelt,
    fact_named,
    parse_fact,
)
from progeny_publish.model.outcome import WARNING
from progeny_publish.model.teeth import Notation
from progeny_publish.model.text import is_uid, nearest, printable, tidy


class Names(NamedTuple):
    spellings: dict[str, str]  # by fact
    faults: list[Fault]
    warnings: list[str]


def recognise(names: Iterable[str], prefix: str) -> Names:
    """A name much like a fact's is a fault, since ignoring `rotat` would send a picture the wrong way up."""
    found = Names({}, [], [])
    for name in names:
        fact, where = fact_named(name), prefix + printable(name)
        if fact in found.spellings:
            found.faults.append(Fault(where, f"{fact} is given twice"))
        elif fact:
            found.spellings[fact] = name
        elif meant := fact_misspelt(name):
            found.faults.append(Fault(where, f"this name is unknown; did you mean {meant}?"))
        else:
            closest = nearest(name, FACT_NAMES)
            found.warnings.append(
                f"{WARNING}{where} is unknown and ignored; the nearest known name is {closest}"
            )
    return found


def source_of(given: Mapping[str, object], prefix: str, folder: Path = Path()) -> tuple[Source, Names]:
    names = recognise(given, prefix)
    values = {fact: _as_text(given[name], fact in LIST_FACTS) for fact, name in names.spellings.items()}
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


def dicom_source(stated: Mapping[str, str], prefix: str) -> tuple[Source, list[str]]:
    """The facts in a header or a worklist answer. Users cannot mend those, so a bad one is left out.

    A bad patient ID or study UID stays, to become a fault.
    """
    values, warnings = {fact: tidy(value) for fact, value in stated.items() if tidy(value)}, []
    for fact in [fact for fact in values if fact not in ("patient-id", "study-uid")]:
        try:
            parse_fact(fact, values[fact], Notation.FDI)
        except InputError:
            del values[fact]
            warnings.append(f"{WARNING}{prefix}{fact} is not valid, and is left out")
    return Source(prefix, values, notation=Notation.FDI), warnings


def giving_way(header: Source, others: Iterable[Source]) -> Source:
    """A header without its bad study UID, once another source has given one."""
    if is_uid(header.values.get("study-uid", "")) or not any("study-uid" in other.values for other in others):
        return header
    return replace(
        header, values={fact: value for fact, value in header.values.items() if fact != "study-uid"}
    )
