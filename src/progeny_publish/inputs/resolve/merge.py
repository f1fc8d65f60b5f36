"""Merging a picture's sources of facts: the first wins, but different patients never merge."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from progeny_publish.model.config import Station
from progeny_publish.model.dental.teeth import AmbiguousTeethError
from progeny_publish.model.entries import FactsError, Fault, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.values.encodings import parse_encoding
from progeny_publish.model.values.parsers import parse_fact, values_agree
from progeny_publish.model.values.text import quoted

IDENTITY = ("patient-id", "patient-name", "birth-date", "issuer")  # All sources must agree on these facts.
NAME_PARTS = ("family-name", "given-name")
_CONVENTIONS = ("notation", "date-order")
_PLACES = ("tooth", "region", "view")

Parsed = tuple[Source, dict[str, Any]]


class Merged(NamedTuple):
    """The winning facts of a picture, and where each came from."""

    facts: Facts
    origins: dict[str, Source]  # A fact with a faulty value has an origin too.
    faults: list[Fault]
    stated: list[Parsed]  # Every source's facts, whether or not they won.


def merge(sources: Sequence[Source], station: Station, cleared: Collection[str] = ()) -> Merged:
    """Parse the sources and merge them. The first that states a fact wins, and faults are returned.

    The facts in `cleared` are ignored in every source.
    """
    faults: list[Fault] = []
    sources = [each for source in sources for each in with_whole_name(source)]
    conventions = [_parse(source, _CONVENTIONS, {}, faults) for source in sources]
    shared: dict[str, Any] = {"notation": station.notation, "date-order": station.date_order}
    for own in reversed(conventions):
        shared.update(own)
    parsed: list[Parsed] = []
    for source, own in zip(sources, conventions, strict=True):
        # A source that states its own notation or date order is read by it, whatever others state.
        rules = {**shared, **own, **({"notation": source.notation} if source.notation else {})}
        facts = [fact for fact in source.values if fact not in _CONVENTIONS and fact not in cleared]
        parsed.append((source, _parse(source, facts, rules, faults)))
    faults += _different_patients(parsed)
    stated = [(source, dict(found)) for source, found in parsed]
    _keep_first_place(parsed)

    values, origins = shared, {}
    for source, found in reversed(parsed):
        origins.update(dict.fromkeys(found, source))
        values.update(found)
    known = {fact: value for fact, value in values.items() if value is not None}
    return Merged(Facts(known), origins, faults, stated)


def _parse(
    source: Source, facts: Sequence[str], rules: dict[str, Any], faults: list[Fault]
) -> dict[str, Any]:
    """A faulty value becomes None. One that stands for "not known" is left out, as an empty one is."""
    found: dict[str, Any] = {}
    for fact in facts:
        if value := source.values.get(fact):
            try:
                parsed = parse_fact(fact, value, rules.get("notation"), rules.get("date-order"))
                if parsed is not None:
                    found[fact] = parsed
            except InputError as error:
                found[fact] = None
                lacking = "notation" if isinstance(error, AmbiguousTeethError) else ""
                faults.append(Fault.in_source(source, fact, str(error), lacking))
    return {
        fact: source.folder / value if isinstance(value, Path) else value for fact, value in found.items()
    }


def _different_patients(parsed: list[Parsed]) -> list[Fault]:
    for fact in IDENTITY:
        stated = [(source, found[fact]) for source, found in parsed if found.get(fact)]
        for (first, one), (second, other) in combinations(stated, 2):
            if not values_agree(fact, one, other):
                message = (
                    f"{quoted(str(other))} is a different patient from {quoted(str(one))} in "
                    f"{first.locate(fact)}; correct the one that is wrong"
                )
                return [Fault(second.locate(fact), message, fact=fact, sources=(second, first))]
    return []


def _keep_first_place(parsed: list[Parsed]) -> None:
    """Teeth, region and view go together, so that a correction is not mixed with what it corrects."""
    first: dict[str, Any] | None = None
    for _, found in parsed:
        if first is None:
            first = found if any(fact in found for fact in _PLACES) else None
            continue
        # A view may still learn its teeth, and a region its side and jaw.
        welcome = () if "tooth" in first else ("tooth",) if "view" in first else ("side", "jaw")
        for fact in {*_PLACES, "side", "jaw"}.difference(welcome):
            found.pop(fact, None)


def with_whole_name(source: Source) -> list[Source]:
    """The source, and after it one that gives its family and given names as the patient's name."""
    family, given = (source.values.get(part, "") for part in NAME_PARTS)
    if not (family or given):
        return [source]
    spellings = {"patient-name": source.spellings.get("family-name", "family-name")}
    return [
        source,
        replace(source, values={"patient-name": f"{family}^{given}"}, spellings=spellings),
    ]


def stated_encoding(sources: Iterable[Source]) -> str:
    """The fact `encoding`, which is needed before the other sources can be read. Raises FactsError."""
    for source in sources:
        if name := source.values.get("encoding"):
            try:
                return parse_encoding(name)
            except InputError as error:
                raise FactsError([Fault.in_source(source, "encoding", str(error))]) from None
    return ""
