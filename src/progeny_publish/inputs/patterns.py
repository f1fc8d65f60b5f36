"""Patterns such as `{patient-id}/PA_{tooth}.png`: their syntax, and every way in which a path fits one."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.parsers import fact_misspelt, fact_named
from progeny_publish.model.text import nearest, quoted, tidy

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
    after = {}
    for end in range(min(reached) + 1, len(name) + 1):
        values = ((tidy(name[start:end]), splits) for start, splits in reached.items())
        if longer := _distinct((*split, value) for value, splits in values if value for split in splits):
            after[end] = longer
    return after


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
