"""Reading facts from a picture's path, with a pattern such as `{patient-id}/PA_{tooth}.png`.

The matcher finds every way in which a path fits, not just the first, so that an ambiguous path is a fault.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from itertools import accumulate, combinations
from typing import NamedTuple

from progeny_publish.inputs.resolve.merge import NAME_PARTS
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.entries import Entry, Fault, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.values.dates import DateOrder
from progeny_publish.model.values.parsers import fact_misspelt, fact_named, parse_fact, values_agree
from progeny_publish.model.values.text import nearest, quoted, tidy

# A path can fit in exponentially many ways, so the search stops at this many.
MOST_SPLITS = 500

_TOKEN = re.compile(r"(?P<text>(?:[^{}*]|\{\{|\}\})+)|\{(?P<fact>[^{}/]*)\}|(?P<star>\*+)|(?P<stray>.)")
# Almost any text is valid for these facts, so they can swallow text that was meant for the next fact.
_PATIENT_IDENTIFIERS = ("patient-id", "former-id", "issuer", "patient-name", *NAME_PARTS)
_MAX_READINGS_SHOWN = 3
_SEPARATORS_AT_ENDS = re.compile(r"^[\W_]+|[\W_]+$")
_DIGIT = re.compile(r"\d")
_ONLY_DIGITS = re.compile(r":\s*digits\s*$", re.IGNORECASE)
_SPELLINGS = {fact: f"{{{fact}}}" for fact in FACTS}

_Split = tuple[str, ...]
"""One way in which a path fits: the text that each of the pattern's facts takes, in order."""

_Reached = dict[int, list[_Split]]  # For each position in a name or path, the partial splits that end there.
_Reading = dict[str, str]  # A split, as the text of each fact by name.


class _TokenKind(Enum):
    TEXT = auto()
    FACT = auto()
    STAR = auto()
    WORDS = auto()  # Any text without a digit, or none.


class _Token(NamedTuple):
    kind: _TokenKind
    text: str = ""  # The case-folded text, or the fact's name.
    is_digits: bool = False  # The fact takes only digits.


_Level = tuple[_Token, ...]
_ANY_DEPTH: _Level = ()  # `**`, which stands for any number of folders, or for none.


class _PathFacts(NamedTuple):
    """What a path states for certain, the facts that it leaves in doubt, and the message of any fault."""

    certain: _Reading
    in_doubt: tuple[str, ...] = ()
    problem: str = ""


@dataclass(frozen=True)
class Pattern:
    """A pattern whose syntax and fact names `parse_patterns` has checked."""

    text: str
    levels: tuple[_Level, ...]  # The tokens for each folder, and then those for the file.

    @cached_property
    def facts(self) -> tuple[str, ...]:
        """The pattern's facts in order. A fact that is named twice is listed twice."""
        return tuple(token.text for level in self.levels for token in level if token.kind is _TokenKind.FACT)

    def splits(self, parts: Sequence[str]) -> list[_Split]:
        """The different ways in which these parts of a path fit, up to `MOST_SPLITS` of them.

        Ways that differ only in what `*` and `**` take are one. The time is polynomial in all lengths.
        """
        if _ANY_DEPTH not in self.levels:
            return self._splits(parts, _split_name) if len(parts) == len(self.levels) else []
        # A fact beside `**` is sought in every folder, but "scans" is no reading of `{taken}`.
        return self._splits(parts, _split_name_if_valid) or self._splits(parts, _split_name)

    def _splits(
        self, parts: Sequence[str], split_name: Callable[[_Level, str], list[_Split]]
    ) -> list[_Split]:
        reached: _Reached = {0: [()]}
        for level in self.levels:
            if level == _ANY_DEPTH:
                reached = _after_star(reached, len(parts))
                continue
            endings = {at: split_name(level, tidy(parts[at])) for at in reached if at < len(parts)}
            reached = {
                at + 1: _distinct(start + ending for start in reached[at] for ending in found)
                for at, found in endings.items()
                if found
            }
            if not reached:
                break
        return reached.get(len(parts), [])

    def splits_of_end(self, parts: Sequence[str]) -> list[_Split]:
        """Like `splits`, for a path of which any number of leading folders may be left out."""
        return replace(self, levels=(_ANY_DEPTH, *self.levels)).splits(parts)


def parse_patterns(texts: Iterable[str]) -> tuple[Pattern, ...]:
    """The patterns, in the order given. Raises InputError for the first that is bad."""
    patterns = []
    for text in texts:
        try:
            patterns.append(Pattern(text, tuple(_levels(text))))
        except InputError as error:
            raise InputError(f"--pattern {quoted(text)}: {error}") from None
    return tuple(patterns)


def with_path_facts(entry: Entry, patterns: Sequence[Pattern]) -> Entry:
    """The entry with the facts of the first pattern that its path fits, or with a fault.

    A path that fits in two ways is a fault, and is not passed on to the next pattern.
    """
    certain, in_doubt, problem = _read_path(entry, patterns)
    return replace(
        entry,
        path_facts=Source(f"{entry.file}, ", certain, entry.file.parent, _SPELLINGS, is_generated=True),
        in_doubt=in_doubt,
        faults=(Fault(entry.where, problem),) if problem else (),
    )


def _read_path(entry: Entry, patterns: Sequence[Pattern]) -> _PathFacts:
    for pattern in patterns:
        if splits := (pattern.splits if entry.folder else pattern.splits_of_end)(_path_parts(entry)):
            return _choose(pattern, splits)
    problem = (
        f"no pattern matches {quoted('/'.join(_path_parts(entry)))}; add a --pattern for it, "
        "or give its facts in a manifest (--write-manifest)"
    )
    return _PathFacts({}, ("patient-id",), problem)


def _path_parts(entry: Entry) -> tuple[str, ...]:
    """The path below the folder that the user named. For a named file, the typed path after any `..`."""
    if entry.folder:
        return entry.file.parts[len(entry.folder.parts) :]
    parts = entry.file.relative_to(entry.file.anchor).parts
    while ".." in parts:
        parts = parts[1:]
    return parts


def _choose(pattern: Pattern, splits: list[_Split]) -> _PathFacts:
    """The one reading that the splits allow, or else the problem and the facts that are still certain."""
    facts = pattern.facts
    if len(splits) == MOST_SPLITS:
        problem = "its path matches the pattern in hundreds of ways; put more fixed text between the facts"
        return _PathFacts({}, tuple(dict.fromkeys(facts)), problem)
    consistent = [split for split in splits if not _contradictions(facts, split)]
    if not consistent:
        contradictions = min((_contradictions(facts, split) for split in splits), key=len)
        fact, (one, other) = next(iter(contradictions.items()))
        problem = (
            f"its path gives {{{fact}}} as both {quoted(one)} and {quoted(other)}; correct the wrong one"
        )
        return _common_facts([_reading(facts, split) for split in splits], problem, tuple(contradictions))
    distinct = {tuple(_reading(facts, split).items()): None for split in consistent}
    readings = _plausible([dict(items) for items in distinct])
    if len(readings) == 1:
        return _PathFacts(readings[0])
    differing = _differing(readings)
    shown = (
        ", ".join(f"{fact} {quoted(each[fact])}" for fact in differing)
        for each in readings[:_MAX_READINGS_SHOWN]
    )
    advice = "rename it, or give its facts in a manifest (--write-manifest)"
    if "patient-id" in differing and any(each["patient-id"].isdecimal() for each in readings):
        advice = f"if IDs are numbers, write {{patient-id:digits}}; otherwise {advice}"
    problem = f"its path matches in {len(readings)} ways, as ({') and as ('.join(shown)}); {advice}"
    return _common_facts(readings, problem)


def _differing(readings: list[_Reading]) -> list[str]:
    return [fact for fact, text in readings[0].items() if any(each[fact] != text for each in readings)]


def _common_facts(readings: list[_Reading], problem: str, contradicted: tuple[str, ...] = ()) -> _PathFacts:
    """The result for an ambiguous path: only what all the readings have in common is certain."""
    first, in_doubt = readings[0], (*contradicted, *_differing(readings))
    return _PathFacts({fact: first[fact] for fact in first if fact not in in_doubt}, in_doubt, problem)


def _reading(facts: Sequence[str], split: _Split) -> _Reading:
    """A fact that is named twice takes its first spelling."""
    return {fact: split[facts.index(fact)] for fact in facts}


def _contradictions(facts: Sequence[str], split: _Split) -> dict[str, tuple[str, str]]:
    return {
        fact: (one, other)
        for (fact, one), (again, other) in combinations(zip(facts, split, strict=True), 2)
        if fact == again and not texts_agree(fact, one, other)
    }


def texts_agree(fact: str, one: str, other: str) -> bool:
    """Whether two spellings of a fact can both be true, whichever notation or date order is chosen."""
    if one == other or (fact in NAME_PARTS and one.casefold() == other.casefold()):
        return True
    ours, theirs = _values_by_convention(fact, one), _values_by_convention(fact, other)
    shared = ours.keys() & theirs.keys()
    return bool(shared) and all(values_agree(fact, ours[key], theirs[key]) for key in shared)


def _plausible(readings: list[_Reading]) -> list[_Reading]:
    """The readings that the user could have meant.

    A reading with an invalid value is dropped, unless that value may be a mistyped form of the intended one.
    """
    if len(readings) == 1:
        return readings
    valid = [
        each for each in readings if all(_values_by_convention(fact, text) for fact, text in each.items())
    ]
    if len(valid) != 1:
        return valid or readings
    return valid + [
        each for each in readings if any(_is_rival(fact, each[fact], text) for fact, text in valid[0].items())
    ]


def _is_rival(fact: str, text: str, valid: str) -> bool:
    """Whether an invalid reading, which gives the fact `text`, casts doubt on the `valid` text."""
    # As `{patient-id}_{tooth}`, 12_46_47 is more likely a bad list of teeth than patient 12_46.
    if fact in _PATIENT_IDENTIFIERS:
        return len(text) < len(valid)
    if _values_by_convention(fact, text):
        return False
    # As `*_{tooth}`, PA_36_46 has a second tooth and PA_39_46 a mistyped one, while X_PA_46 has neither.
    beside = (_SEPARATORS_AT_ENDS.sub("", rest) for rest in text.split(valid, 1))
    return valid in text and any(_is_similar_value(fact, rest, valid) for rest in beside if rest)


def _is_similar_value(fact: str, text: str, valid: str) -> bool:
    """Whether `text` is valid under the same convention as `valid`, or differs only in its digits."""
    shares_convention = _values_by_convention(fact, text).keys() & _values_by_convention(fact, valid).keys()
    return bool(shares_convention) or _DIGIT.sub("0", text) == _DIGIT.sub("0", valid)


@lru_cache(maxsize=4096)
def _values_by_convention(fact: str, text: str) -> dict[object, object]:
    """The text's value under each notation or date order that can read it. A sidecar may yet choose one."""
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


def _levels(text: str) -> Iterator[_Level]:
    """The tokens for each folder and for the file."""
    names = _names(text)
    for number, name in enumerate(names, 1):
        if name.startswith("**"):
            yield _ANY_DEPTH
            if name == "**" and number < len(names):
                continue
            name = name[1:]  # At the end, ** is **/*, and **.png is **/*.png.
        yield tuple(_tokens(name))


def _names(text: str) -> list[str]:
    """The pattern's text for each folder and for the file."""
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
            yield _Token(_TokenKind.TEXT, _folded(found[0].replace("{{", "{").replace("}}", "}")))
        elif found["star"] == "*":
            yield _Token(_TokenKind.STAR)
        elif found["star"]:
            raise InputError("** stands for whole folders; put it between slashes, or write * within a name")
        else:
            token = _fact_token(found["fact"])
            if token.is_digits and found.start() == 0:  # Programs name folders like SmithJohn4001.
                yield _Token(_TokenKind.WORDS)
            yield token


def _fact_token(text: str) -> _Token:
    name = _ONLY_DIGITS.sub("", text)
    if fact := fact_named(name):
        return _Token(_TokenKind.FACT, fact, is_digits=name != text)
    name = text.partition(":")[0]
    meant = fact_named(name) or fact_misspelt(name) or nearest(name, FACTS)
    ending = ":digits" if name != text else ""
    raise InputError(f"{quoted(f'{{{text}}}')} is not a fact; did you mean {{{meant}{ending}}}?")


def _split_name_if_valid(tokens: _Level, name: str) -> list[_Split]:
    """Every split of the name, or none if each of them gives some fact an impossible value."""
    facts = [token.text for token in tokens if token.kind is _TokenKind.FACT]
    splits = _split_name(tokens, name)
    return splits if any(all(map(_values_by_convention, facts, split)) for split in splits) else []


def _split_name(tokens: _Level, name: str) -> list[_Split]:
    """Every split of one folder or file name. Each token advances from all positions reached so far."""
    reached: _Reached = {0: [()]}
    for token in tokens:
        match token.kind:
            case _TokenKind.TEXT:
                reached = _after_text(reached, name, token.text)
            case _TokenKind.FACT:
                reached = _after_fact(reached, name, is_digits=token.is_digits)
            case _TokenKind.STAR:
                reached = _after_star(reached, len(name))
            case _TokenKind.WORDS:
                digit = _DIGIT.search(name)
                reached = _after_star(reached, digit.start() if digit else 0)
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


def _after_fact(reached: _Reached, name: str, *, is_digits: bool) -> _Reached:
    """Advance over a fact. A fact never takes part of a number, since 39 would then give tooth 3."""
    starts = {start: splits for start, splits in reached.items() if not _is_within_number(name, start)}
    after = {}
    for end in range(min(reached) + 1, len(name) + 1):
        if _is_within_number(name, end):
            continue
        values = ((tidy(name[start:end]), splits) for start, splits in starts.items())
        fitting = (
            (value, splits) for value, splits in values if value and (value.isdecimal() or not is_digits)
        )
        if longer := _distinct((*split, value) for value, splits in fitting for split in splits):
            after[end] = longer
    return after


def _is_within_number(name: str, position: int) -> bool:
    return 0 < position < len(name) and name[position - 1 : position + 1].isdecimal()


def _after_star(reached: _Reached, length: int) -> _Reached:
    after = {}
    so_far: list[_Split] = []
    for end in range(min(reached), length + 1):
        if end in reached:
            so_far = _distinct([*so_far, *reached[end]])
        after[end] = so_far
    return after


def _distinct(splits: Iterable[_Split]) -> list[_Split]:
    found: dict[_Split, None] = {}
    for split in splits:
        found[split] = None
        if len(found) == MOST_SPLITS:
            break
    return list(found)


def _folded(text: str) -> str:
    return text.lower() if text.isascii() else unicodedata.normalize("NFD", text.casefold())
