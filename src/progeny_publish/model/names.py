"""People's names, as typed and as DICOM writes them."""

import re

from progeny_publish.model.errors import InputError
from progeny_publish.model.text import checked_text, long_string, quoted, tidy


def person_name(text: str) -> str:
    """Read `Doe^Jane`, `Doe, Jane` or `Jane Doe` as a DICOM name."""
    checked_text(text, 3 * 65)
    if "^" not in text:
        if "=" in text or text.count(",") > 1:
            raise InputError(f"cannot tell the parts of {quoted(text)} apart; write Family^Given^Middle")
        if "," in text:
            family, _, given = text.partition(",")
        else:
            given, _, family = text.rpartition(" ")
        text = f"{family}^{given}"
    groups = [[" ".join(part.split()) for part in group.split("^")] for group in text.split("=")]
    written = ["^".join(parts).rstrip("^") for parts in groups]
    if len(written) > 3 or any(group.count("^") > 4 for group in written):
        raise InputError(f"{quoted(text)} has too many parts; write Family^Given^Middle^Prefix^Suffix")
    if not any(written):
        raise InputError(f"{quoted(text)} holds no name")
    # A lone family name keeps its caret, or validators take it for the retired free-text form.
    if written[0] and "^" not in written[0]:
        written[0] += "^"
    return "=".join(long_string(group) for group in written).rstrip("=")


def names_agree(first: str, second: str) -> bool:
    """Whether two DICOM names differ only in letter case, or in parts that one of them leaves out."""
    pairs = [
        (one, other)
        for groups in zip(first.casefold().split("="), second.casefold().split("="), strict=False)
        for one, other in zip(*(group.split("^") for group in groups), strict=False)
        if one and other
    ]
    return bool(pairs) and all(one == other for one, other in pairs)


def display_name(name: str) -> str:
    """`Doe^Jane` as `Doe, Jane`."""
    family, *rest = next((group for group in name.split("=") if group), "").split("^")
    return ", ".join(filter(None, (family, " ".join(filter(None, rest)))))


def name_holds(name: str, words: str) -> bool:
    """Whether every one of the words is part of the name, in any letter case."""
    return all(word in name.casefold() for word in re.split(r"[\s,^]+", tidy(words).casefold()))
