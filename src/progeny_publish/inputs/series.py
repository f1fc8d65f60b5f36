"""A full-mouth series, where nothing but a picture's position gives its side."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.folders import natural
from progeny_publish.model.anatomy import View
from progeny_publish.model.errors import InputError
from progeny_publish.model.sources import FactsError, Fault
from progeny_publish.model.text import key_of, words_of

_OPPOSITES = {"right": "left", "left": "right", "upper": "lower", "lower": "upper"}


def in_series_order(entries: Sequence[Entry]) -> list[Entry]:
    """The order given, unless it is that of a shell's *, which gives 1, 10, 11, ..., 2."""
    ordered = _by_number(entries) if _in_shell_order(entries) else list(entries)
    if doubt := _wildcard_among(ordered) or _retake_among(ordered):
        raise InputError(f"the order of the series is in doubt: {doubt}, or list the pictures in a manifest")
    return ordered


def assign_views(entries: Sequence[Entry], views: Sequence[View]) -> list[tuple[Entry, View]]:
    """Each picture with its view, unless its file is named for the other side or jaw."""
    mounted = list(zip(entries, views, strict=True))
    words = [words_of(entry.file.stem) for entry in entries]
    in_every_name = set.intersection(*words)  # Such a word may be the patient's name.
    faults = []
    for (entry, view), found in zip(mounted, words, strict=True):
        said = found - in_every_name
        if any(_OPPOSITES.get(word) in said and word not in said for word in view.name.split("-")):
            advice = "number the files in the order of the series, or give each its view"
            faults.append(Fault(entry.where, f"its name contradicts its place, {view.name}; {advice}"))
    if faults:
        raise FactsError(faults)
    return mounted


def _wildcard_among(entries: Sequence[Entry]) -> str | None:
    """The doubt, if a shell seems to have sorted some of the names. It takes three: 10, 9 may count down."""
    for trio in zip(entries, entries[1:], entries[2:], strict=False):
        if _in_shell_order(trio) and list(trio) != _by_number(trio):
            return (
                f"{', '.join(entry.file.name for entry in trio)} is how a shell sorts, and not how the "
                'pictures are numbered. Put each wildcard in quotes, as in "pa*.png"'
            )
    return None


def _retake_among(entries: Sequence[Entry]) -> str | None:
    """A deleted picture leaves a gap in a count, and every later one would move up a place."""
    pairs = list(pairwise(entry.file for entry in entries))
    steps = [_step(*pair) for pair in pairs]
    is_count = steps.count(1) >= len(steps) * 2 / 3 and not any(step and step < 0 for step in steps)
    for (first, second), step in zip(pairs, steps, strict=True):
        if is_count and step in (0, 2, 3):  # A wider gap, as in 7, 11, starts a new row of the mount.
            return (
                f"{second.name} follows {first.name}, so a retake may be out of place. "
                "Number the files without gaps or repeats"
            )
    return None


def _step(first: Path, second: Path) -> int | None:
    """How far the number goes up from one name to the next; 0 from 5.png to 5 (2).png."""
    if re.match(rf"{re.escape(first.stem)}(?![0-9])", second.stem):
        return 0
    runs = (re.split("([0-9]+)", file.stem) for file in (first, second))
    for index, (before, after) in enumerate(zip(*runs, strict=False)):
        if before != after:
            return int(after) - int(before) if index % 2 else None
    return None


def _in_shell_order(entries: Sequence[Entry]) -> bool:
    """By code point, or as most locales sort."""
    names = [str(entry.file) for entry in entries]
    return names in (sorted(names), sorted(names, key=key_of))


def _by_number(entries: Sequence[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: natural(entry.file))
