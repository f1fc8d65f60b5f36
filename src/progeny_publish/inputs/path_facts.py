"""The facts in a picture's path: the one reading that a pattern gives, or a fault."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.merge import NAME_PARTS
from progeny_publish.inputs.patterns import MOST_SPLITS, Pattern, Split
from progeny_publish.model.dates import DateOrder
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.parsers import parse_fact, values_agree
from progeny_publish.model.sharing import shared
from progeny_publish.model.sources import Fault, Source
from progeny_publish.model.teeth import Notation
from progeny_publish.model.text import quoted

# Almost any text is valid for these, so they can swallow what was meant for a neighbour.
_NAMING_THE_PATIENT = ("patient-id", "issuer", "patient-name", *NAME_PARTS)
_MOST_SHOWN = 3
_SEPARATORS_AT_ENDS = re.compile(r"^[\W_]+|[\W_]+$")
_DIGIT = re.compile(r"\d")
_SPELLINGS = {fact: f"{{{fact}}}" for fact in FACTS}

_Reading = dict[str, str]


class _Understood(NamedTuple):
    certain: _Reading
    in_doubt: tuple[str, ...] = ()
    problem: str = ""


def with_path_facts(entry: Entry, patterns: Sequence[Pattern]) -> Entry:
    """The entry with the facts of the first pattern that its path fits, or with a fault.

    A path that fits in two ways is a fault, and is not passed on to the next pattern.
    """
    certain, in_doubt, problem = _understand(entry, patterns)
    return entry._replace(
        path_facts=Source(
            f"{entry.file}, ", certain, shared(entry.file.parent), _SPELLINGS, is_new_in_1_1=True
        ),
        in_doubt=in_doubt,
        faults=(Fault(entry.where, problem),) if problem else (),
    )


def _understand(entry: Entry, patterns: Sequence[Pattern]) -> _Understood:
    for pattern in patterns:
        parts = _parts(entry)
        if splits := pattern.splits(parts if entry.folder else parts[-len(pattern.levels) :]):
            return _choose(pattern, splits)
    problem = (
        f"no pattern matches {quoted('/'.join(_parts(entry)))}; add a --pattern for it, "
        "or give its facts in a manifest (--write-manifest)"
    )
    return _Understood({}, ("patient-id",), problem)


def _parts(entry: Entry) -> tuple[str, ...]:
    """The path below the named folder. For a named file, it is the names that were typed after any `..`."""
    if entry.folder:
        return entry.file.parts[len(entry.folder.parts) :]
    parts = entry.file.relative_to(entry.file.anchor).parts
    while ".." in parts:
        parts = parts[1:]
    return parts


def _choose(pattern: Pattern, splits: list[Split]) -> _Understood:
    facts = pattern.facts
    if len(splits) == MOST_SPLITS:
        problem = "its path matches the pattern in hundreds of ways; put more fixed text between the facts"
        return _Understood({}, tuple(dict.fromkeys(facts)), problem)
    consistent = [split for split in splits if not _contradictions(facts, split)]
    if not consistent:
        contradictions = min((_contradictions(facts, split) for split in splits), key=len)
        fact, (one, other) = next(iter(contradictions.items()))
        problem = (
            f"its path gives {{{fact}}} as both {quoted(one)} and {quoted(other)}; correct the wrong one"
        )
        return _in_doubt([_reading(facts, split) for split in splits], problem, tuple(contradictions))
    distinct = {tuple(_reading(facts, split).items()): None for split in consistent}
    readings = _plausible([dict(items) for items in distinct])
    if len(readings) == 1:
        return _Understood(readings[0])
    differing = _differing(readings)
    shown = (
        ", ".join(f"{fact} {quoted(each[fact])}" for fact in differing) for each in readings[:_MOST_SHOWN]
    )
    problem = (
        f"its path matches in {len(readings)} ways, as ({') and as ('.join(shown)}); "
        "rename it, or give its facts in a manifest (--write-manifest)"
    )
    return _in_doubt(readings, problem)


def _differing(readings: list[_Reading]) -> list[str]:
    return [fact for fact, text in readings[0].items() if any(each[fact] != text for each in readings)]


def _in_doubt(readings: list[_Reading], problem: str, contradicted: tuple[str, ...] = ()) -> _Understood:
    """Only what all the readings have in common is certain."""
    first, in_doubt = readings[0], (*contradicted, *_differing(readings))
    return _Understood({fact: first[fact] for fact in first if fact not in in_doubt}, in_doubt, problem)


def _reading(facts: Sequence[str], split: Split) -> _Reading:
    """A fact that is named twice takes its first spelling."""
    return {fact: shared(split[facts.index(fact)]) for fact in facts}


def _contradictions(facts: Sequence[str], split: Split) -> dict[str, tuple[str, str]]:
    return {
        fact: (one, other)
        for (fact, one), (again, other) in combinations(zip(facts, split, strict=True), 2)
        if fact == again and not _agree(fact, one, other)
    }


def _agree(fact: str, one: str, other: str) -> bool:
    if one == other or (fact in NAME_PARTS and one.casefold() == other.casefold()):
        return True
    ours, theirs = _meanings(fact, one), _meanings(fact, other)
    shared = ours.keys() & theirs.keys()
    return bool(shared) and all(values_agree(fact, ours[key], theirs[key]) for key in shared)


def _plausible(readings: list[_Reading]) -> list[_Reading]:
    """The readings that count as ways to match.

    One with an impossible value does not count, unless it may be what was meant, badly written.
    """
    if len(readings) == 1:
        return readings
    valid = [each for each in readings if all(_meanings(fact, text) for fact, text in each.items())]
    if len(valid) != 1:
        return valid or readings
    return valid + [
        each for each in readings if any(_is_rival(fact, each[fact], text) for fact, text in valid[0].items())
    ]


def _is_rival(fact: str, text: str, valid: str) -> bool:
    """Whether an impossible reading, which gives the fact this text, casts doubt on the valid text."""
    # As `{patient-id}_{tooth}`, 12_46_47 is more likely a bad list of teeth than patient 12_46.
    if fact in _NAMING_THE_PATIENT:
        return len(text) < len(valid)
    if _meanings(fact, text):
        return False
    # As `*_{tooth}`, PA_36_46 has a second tooth and PA_39_46 a mistyped one, while X_PA_46 has neither.
    beside = (_SEPARATORS_AT_ENDS.sub("", rest) for rest in text.split(valid, 1))
    return valid in text and any(_is_like(fact, rest, valid) for rest in beside if rest)


def _is_like(fact: str, text: str, valid: str) -> bool:
    """Whether the text is a value by the same convention as the valid one, or differs only in its digits."""
    shares_convention = _meanings(fact, text).keys() & _meanings(fact, valid).keys()
    return bool(shares_convention) or _DIGIT.sub("0", text) == _DIGIT.sub("0", valid)


@lru_cache(maxsize=4096)
def _meanings(fact: str, text: str) -> dict[object, object]:
    """The text's value under each convention that can read it. A sidecar may yet say which one holds."""
    conventions: list[tuple[Notation | None, DateOrder | None]] = [(None, None)]
    if FACTS[fact].convention == "notation":
        conventions = [(notation, None) for notation in Notation]
    elif FACTS[fact].convention == "date-order":
        conventions = [(None, order) for order in DateOrder]
    meanings: dict[object, object] = {}
    for convention in conventions:
        try:
            meanings[convention] = parse_fact(fact, text, *convention)
        except InputError:
            continue
    return meanings
