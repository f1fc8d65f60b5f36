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
from progeny_publish.model.values.dates import Moment
from progeny_publish.model.values.encodings import parse_encoding
from progeny_publish.model.values.names import is_one_name
from progeny_publish.model.values.parsers import parse_fact, values_agree
from progeny_publish.model.values.text import quoted

IDENTITY = ("patient-id", "patient-name", "birth-date", "issuer")  # All sources must agree on these facts.
OF_THE_PATIENT = (*IDENTITY, "sex", "patient-comments")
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
    former: Facts | None = None  # What the header states, if `former-id` lets its ID give way to another.


def merge(
    sources: Sequence[Source], station: Station, cleared: Collection[str] = (), header: Source | None = None
) -> Merged:
    """Parse the sources and merge them. The first that states a fact wins, and faults are returned.

    The facts in `cleared` are ignored in every source. `header` says which source is a DICOM file's.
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
    former = None
    if fault := _not_the_former_id(parsed, header):
        faults.append(fault)
    else:
        former = _take_out_former_patient(parsed, header)
        faults += _different_patients(parsed, header)
    stated = [(source, dict(found)) for source, found in parsed]
    _keep_first_place(parsed)

    values, origins = shared, {}
    for source, found in reversed(parsed):
        origins.update(dict.fromkeys(found, source))
        values.update(found)
    known = {fact: value for fact, value in values.items() if value is not None}
    return Merged(Facts(known), origins, faults, stated, former)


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


def _not_the_former_id(parsed: list[Parsed], header: Source | None) -> Fault | None:
    """A header must have the former ID. One with the new ID is refused too, as the two may be swapped."""
    source, former_id = _first_to_state("former-id", parsed)
    in_file = _found_in(header, parsed).get("patient-id")
    if not (header and source and former_id and in_file) or in_file == former_id:
        return None
    message = (
        f"{quoted(in_file)} is a different patient from the former ID {quoted(former_id)} in "
        f"{source.locate('former-id')}; correct that, or send this file without it"
    )
    return Fault(header.locate("patient-id"), message, fact="former-id", sources=(header, source))


def _take_out_former_patient(parsed: list[Parsed], header: Source | None) -> Facts | None:
    """Keep a header's former ID and its issuer from merging, and all that it says of another person.

    A given day that only repeats the header's is dropped too. Gives the header's own facts.
    """
    in_file = _found_in(header, parsed)
    others = [(source, found) for source, found in parsed if source is not header]
    former_id = _first_to_state("former-id", parsed)[1]
    given = Facts({fact: _first_to_state(fact, others)[1] for fact in IDENTITY})
    if not former_id or in_file.get("patient-id") != former_id or given.patient_id == former_id:
        return None
    former = Facts(in_file)
    for fact in ("patient-id", "issuer") if is_same_person(former, given) else OF_THE_PATIENT:
        in_file.pop(fact, None)
    if given.patient_name:  # The header's name may be the same one, as another program spelt it.
        in_file.pop("patient-name", None)
    if former.taken:  # A folder named for the day must not cost the file its time, and so have it rebuilt.
        for _, found in others:
            if found.get("taken") == Moment(former.taken.day):
                del found["taken"]
    return former


def is_same_person(one: Facts, other: Facts) -> bool:
    """Whether the names and the birth dates agree, as far as both are stated."""
    if one.birth_date and other.birth_date and one.birth_date != other.birth_date:
        return False
    return not (one.patient_name and other.patient_name) or is_one_name(one.patient_name, other.patient_name)


def _first_to_state(fact: str, parsed: list[Parsed]) -> tuple[Source | None, Any]:
    return next(((source, found[fact]) for source, found in parsed if fact in found), (None, None))


def _found_in(wanted: Source | None, parsed: list[Parsed]) -> dict[str, Any]:
    return next((found for source, found in parsed if source is wanted), {})


def _different_patients(parsed: list[Parsed], header: Source | None) -> list[Fault]:
    for fact in IDENTITY:
        stated = [(source, found[fact]) for source, found in parsed if found.get(fact)]
        for (first, one), (second, other) in combinations(stated, 2):
            if not values_agree(fact, one, other):
                message = (
                    f"{quoted(str(other))} is a different patient from {quoted(str(one))} in "
                    f"{first.locate(fact)}; correct the one that is wrong"
                )
                if fact == "patient-id" and (first is header or second is header):
                    message += ". If both IDs are this patient's, give the file's as --former-id"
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
