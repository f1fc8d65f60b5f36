"""A full-mouth series, where nothing but a picture's position gives its side."""

import re
from collections.abc import Sequence

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.folders import natural
from progeny_publish.model.anatomy import View
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FactsError, Fault
from progeny_publish.model.text import key_of

_OPPOSITES = {"right": "left", "left": "right", "upper": "lower", "lower": "upper"}


def in_series_order(entries: Sequence[Entry]) -> list[Entry]:
    """The order given, unless it is that of a shell's *, which gives 1, 10, 11, ..., 2."""
    if _in_shell_order(entries):
        return _by_number(entries)
    # Where one of several wildcards ends cannot be told. Two names alone are what counting down gives: 10, 9.
    for trio in zip(entries, entries[1:], entries[2:], strict=False):
        if _in_shell_order(trio) and list(trio) != _by_number(trio):
            names = ", ".join(entry.file.name for entry in trio)
            raise InputError(
                f"the order of the series is in doubt: {names} is how a shell sorts, and not how "
                'the pictures are numbered. Put each wildcard in quotes, as in "pa*.png", or list the '
                "pictures in a manifest"
            )
    return list(entries)


def mount(entries: Sequence[Entry], views: Sequence[View]) -> list[tuple[Entry, View]]:
    """Each picture with its view, unless its file is named for the other side or jaw."""
    mounted = list(zip(entries, views, strict=True))
    words = [set(re.findall("[A-Z]?[a-z]+|[A-Z]+", entry.file.stem)) for entry in entries]
    in_every_name = set.intersection(*words)  # the patient's, perhaps
    faults = []
    for (entry, view), found in zip(mounted, words, strict=True):
        said = {word.lower() for word in found - in_every_name}
        if any(_OPPOSITES.get(word) in said and word not in said for word in view.name.split("-")):
            advice = "number the files in the order of the series, or give each its view"
            faults.append(Fault(entry.where, f"its name contradicts its place, {view.name}; {advice}"))
    if faults:
        raise FactsError(faults)
    return mounted


def _in_shell_order(entries: Sequence[Entry]) -> bool:
    """By code point, or as most locales sort."""
    names = [str(entry.file) for entry in entries]
    return names in (sorted(names), sorted(names, key=key_of))


def _by_number(entries: Sequence[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: natural(entry.file))
