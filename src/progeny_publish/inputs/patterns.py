"""Patterns such as `{patient-id}/PA_{tooth}.png`, and the facts that one finds in a picture's path."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache
from itertools import accumulate, combinations
from typing import NamedTuple

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.resolve.merge import NAME_PARTS
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.entries import Fault, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.values.dates import DateOrder
from progeny_publish.model.values.parsers import fact_misspelt, fact_named, parse_fact, values_agree
from progeny_publish.model.values.text import nearest, quoted, tidy

# A path can fit in exponentially many ways, so the search stops at this many.
MOST_SPLITS = 500

_TOKEN = re.compile(r"(?P<text>(?:[^{}*]|\{\{|\}\})+)|\{(?P<fact>[^{}/]*)\}|(?P<star>\*+)|(?P<stray>.)")

Split = tuple[str, ...]
"""The text that each of a pattern's facts takes, in the pattern's order."""

_Reached = dict[int, list[Split]]  # It gives the splits so far, for each position that they lead to.


class _Kind(Enum):
    TEXT = auto()
    FACT = auto()
    STAR = auto()


class _Token(NamedTuple):
    kind: _Kind
    text: str = ""  # It is the folded text, or the fact's name.


@dataclass(frozen=True)
class Pattern:
    """A pattern whose syntax and facts are valid. `parse_patterns` makes it."""

    text: str
    levels: tuple[tuple[_Token, ...], ...]  # There is one for each folder, and one for the file.

    @cached_property
    def facts(self) -> tuple[str, ...]:
        """Its facts in order. One that is named twice is listed twice."""
        return tuple(token.text for level in self.levels for token in level if token.kind is _Kind.FACT)

    def splits(self, parts: Sequence[str]) -> list[Split]:
        """The different ways in which these parts of a path fit, up to `MOST_SPLITS` of them.

        Ways that differ only in what `*` takes are one. The time is polynomial in all lengths.
        """
        if len(parts) != len(self.levels):
            return []
        splits: list[Split] = [()]
        for tokens, part in zip(self.levels, parts, strict=True):
            endings = _split_name(tokens, tidy(part))
            splits = _distinct(start + ending for start in splits for ending in endings)
        return splits


def parse_patterns(texts: Iterable[str]) -> tuple[Pattern, ...]:
    """The patterns, in the order given. Raises InputError for the first that is bad."""
    patterns = []
    for text in texts:
        try:
            patterns.append(Pattern(text, tuple(tuple(_tokens(level)) for level in _levels(text))))
        except InputError as error:
            raise InputError(f"--pattern {quoted(text)}: {error}") from None
    return tuple(patterns)


def _levels(text: str) -> list[str]:
    levels = [tidy(level) for level in re.split(r"[/\\]+", text) if level != "."]
    if not any(levels):
        raise InputError('it is empty; write it like "{patient-id}/PA_{tooth}.png"')
    if not levels[0] or ".." in levels or re.fullmatch("[A-Za-z]:", levels[0]):
        raise InputError("it must start below the folder that you name; leave out the way to that folder")
    if not levels[-1]:
        raise InputError("it must end with the file's name; add * to take any file")
    return levels


def _tokens(level: str) -> Iterator[_Token]:
    for found in _TOKEN.finditer(level):
        if found["stray"]:
            raise InputError(f"a {found[0]} has no partner; write it twice if it is part of a name")
        if found["text"]:
            yield _Token(_Kind.TEXT, _folded(found[0].replace("{{", "{").replace("}}", "}")))
        elif found["star"] == "*":
            yield _Token(_Kind.STAR)
        elif found["star"]:
            raise InputError("** is not supported; write */ for each folder, and a pattern for each depth")
        elif fact := fact_named(found["fact"]):
            yield _Token(_Kind.FACT, fact)
        else:
            meant = fact_misspelt(found["fact"]) or nearest(found["fact"], FACTS)
            raise InputError(f"{quoted(found[0])} is not a fact; did you mean {{{meant}}}?")


def _split_name(tokens: Sequence[_Token], name: str) -> list[Split]:
    """Takes each token once, from all the positions that the tokens before it can reach."""
    reached: _Reached = {0: [()]}
    for token in tokens:
        match token.kind:
            case _Kind.TEXT:
                reached = _after_text(reached, name, token.text)
            case _Kind.FACT:
                reached = _after_fact(reached, name)
            case _Kind.STAR:
                reached = _after_star(reached, name)
        if not reached:
            break
    return reached.get(len(name), [])


def _after_text(reached: _Reached, name: str, text: str) -> _Reached:
    # Folding can make one letter into several, so positions in the folded name are mapped back.
    letters = [_folded(letter) for letter in name]
    offsets = list(accumulate(map(len, letters), initial=0))
    folded, positions = "".join(letters), {offset: position for position, offset in enumerate(offsets)}
    return {
        positions[offsets[start] + len(text)]: splits
        for start, splits in reached.items()
        if folded.startswith(text, offsets[start]) and offsets[start] + len(text) in positions
    }


def _after_fact(reached: _Reached, name: str) -> _Reached:
    """A fact never takes part of a number, since 39 would then give tooth 3."""
    starts = {start: splits for start, splits in reached.items() if not _is_within_number(name, start)}
    after = {}
    for end in range(min(reached) + 1, len(name) + 1):
        if _is_within_number(name, end):
            continue
        values = ((tidy(name[start:end]), splits) for start, splits in starts.items())
        if longer := _distinct((*split, value) for value, splits in values if value for split in splits):
            after[end] = longer
    return after


def _is_within_number(name: str, position: int) -> bool:
    return 0 < position < len(name) and name[position - 1 : position + 1].isdecimal()


def _after_star(reached: _Reached, name: str) -> _Reached:
    after = {}
    so_far: list[Split] = []
    for end in range(min(reached), len(name) + 1):
        if end in reached:
            so_far = _distinct([*so_far, *reached[end]])
        after[end] = so_far
    return after


def _distinct(splits: Iterable[Split]) -> list[Split]:
    found: dict[Split, None] = {}
    for split in splits:
        found[split] = None
        if len(found) == MOST_SPLITS:
            break
    return list(found)


def _folded(text: str) -> str:
    return text.lower() if text.isascii() else unicodedata.normalize("NFD", text.casefold())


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
        path_facts=Source(f"{entry.file}, ", certain, entry.file.parent, _SPELLINGS, is_new_in_1_1=True),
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
    return {fact: split[facts.index(fact)] for fact in facts}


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
