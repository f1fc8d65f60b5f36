"""Person names: reading typed ones into the VR PN, showing them, and comparing them."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.values.text import checked_text, filled_in, key_of, long_string, quoted, tidy

EVERY_LETTER = ("utf-8",)  # The encodings of a system that drops no letter.
_PREFIXES = frozenset(
    {"dr", "dra", "drs", "prof", "professor", "doctor", "mr", "mrs", "ms", "miss", "mx", "rev", "sir"}
    | {"herr", "frau", "mme", "mlle", "dott"}
)
_TITLE_DISCIPLINES = frozenset({"med", "dent"})  # As in "Dr. med. dent."
_GENERATIONS = frozenset({"jr", "sr", "jnr", "snr"})
_SUFFIXES = _GENERATIONS | {"ii", "iii", "iv", "dds", "dmd", "bds", "md", "phd", "msc", "rdh", "esq"}
_PARTICLES = frozenset(
    {"van", "von", "vom", "zu", "zur", "der", "den", "ten", "ter", "te", "op", "af", "av", "de", "du", "des"}
    | {"del", "della", "di", "da", "das", "do", "dos", "la", "le", "al", "el"}
)
# Chinese, Japanese and Korean names have the family name first.
# The pattern is slow to compile, so `re` compiles it on first use.
_CJK_LETTERS = (
    "[\u3005-\u3007\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af\uf900-\ufaff\ufe00-\ufe0f\uff66-\uff9f"
    "\U00020000-\U0003ffff]+"
)
_INITIALS = re.compile(r"\w(\.\w)*\.?")
_KATAKANA = re.compile("[\u30a0-\u30ff\uff66-\uff9f]")
_ACCENT = re.compile("[\u0300-\u036f]")
_MODIFIED_LETTER = re.compile(r"LATIN SMALL LETTER (?:DOTLESS )?([A-Z])\b")


class _Parts(NamedTuple):
    family: str
    given: str
    middle: str
    prefix: str
    suffix: str


def person_name(text: str) -> str:
    """Read `Doe^Jane`, `Doe, Jane` or `Dr. Jane van Doe Jr.` as a DICOM name."""
    checked_text(text, 3 * 65)
    spelt = text if "^" in text else "^".join(_split(text))
    groups = [[" ".join(part.split()) for part in group.split("^")] for group in spelt.split("=")]
    written = ["^".join(parts).rstrip("^") for parts in groups]
    if len(written) > 3 or any(group.count("^") > 4 for group in written):
        raise InputError(f"{quoted(text)} has too many parts; write Family^Given^Middle^Prefix^Suffix")
    if not any(written):
        raise InputError(f"{quoted(text)} holds no name")
    # A lone family name keeps its caret, or validators take it for the retired free-text form.
    if written[0] and "^" not in written[0]:
        written[0] += "^"
    return "=".join(long_string(group) for group in written).rstrip("=")


def name_part(text: str) -> str:
    """A family or a given name by itself, with no search for titles or particles."""
    if re.search("[=^]", text):
        raise InputError(f"{quoted(text)} is more than one part of a name; give it as patient-name")
    return long_string(filled_in(text))


def name_doubt(text: str) -> str:
    """The text of a warning if the family name had to be guessed, or else ""."""
    if "^" in text or not _family_is_a_guess(text):
        return ""
    parts = _split(text)
    return (
        f"{quoted(text)} was read with the family name {quoted(parts.family)}, as {person_name(text)}; "
        "if that is wrong, write it as Family, Given"
    )


def display_name(name: str) -> str:
    """`Doe^Jane` as `Doe, Jane`, and `Doe^Jane^^Dr.^Jr.` as `Doe, Dr. Jane Jr.`."""
    group = next((group for group in name.split("=") if group), "")
    family, given, middle, prefix, *suffix = [*group.split("^"), "", "", ""]
    return ", ".join(filter(None, (family, " ".join(filter(None, (prefix, given, middle, *suffix))))))


def name_holds(name: str, words: str) -> bool:
    """Whether every one of the words is part of the name, in any letter case."""
    return all(word in name.casefold() for word in re.split(r"[\s,^]+", tidy(words).casefold()))


def names_agree(first: str, second: str, *, loosely: bool = False, encodings: Sequence[str] = ()) -> bool:
    """Whether two DICOM names differ only in letter case, or in components that one of them leaves out.

    `loosely` is for a name that another system has stored. The comparison then ignores accents, punctuation,
    whether a second given name is written as a middle name, and letters that the system's `encodings` lack.
    """
    if ("=" in first) != ("=" in second):
        # A name in one script need not stand in the component group that DICOM has for that script.
        alternatives = product(first.split("="), second.split("="))
        return any(names_agree(*pair, loosely=loosely, encodings=encodings) for pair in alternatives)
    parts_of = _loose_parts if loosely else _exact_parts
    pairs = [
        (one, other)
        for groups in zip(first.split("="), second.split("="), strict=False)
        for one, other in zip(*map(parts_of, groups), strict=False)
        if one and other
    ]
    return bool(pairs) and all(
        _loosely_alike(one, other, encodings) if loosely else one == other for one, other in pairs
    )


def names_have_same_words(first: str, second: str, encodings: Sequence[str] = ()) -> bool:
    """Whether two DICOM names have the same words in any components, compared as `loosely` compares them.

    Systems split one name differently, as in `Müller^Jörg van der` and `van der Müller^Jörg`.
    """

    def words(group: str) -> list[str]:
        return sorted(filter(None, map(_base_letters, re.split(r"[\s^,-]+", group))))

    def are_alike(one: str, other: str) -> bool:
        return any(
            words(answered) == words(form)
            for answered, whole in ((one, other), (other, one))
            for form in as_a_pacs_may_answer(whole, encodings)
        )

    groups = zip(first.split("="), second.split("="), strict=False)
    pairs = [(one, other) for one, other in groups if words(one) and words(other)]
    return bool(pairs) and all(are_alike(one, other) for one, other in pairs)


def is_one_name(first: str, second: str) -> bool:
    """Whether two programs may have written these for one name, with other accents, punctuation or parts."""
    return names_agree(first, second, loosely=True, encodings=EVERY_LETTER) or names_have_same_words(
        first, second, EVERY_LETTER
    )


def issuers_agree(first: str, second: str) -> bool:
    """Whether equal patient IDs from these issuers mean one patient. An unknown issuer may be any."""
    return not first or not second or _folded(first) == _folded(second)


def as_a_pacs_may_answer(text: str, encodings: Sequence[str] = ()) -> set[str]:
    """The text, and its forms once the letters that `encodings` lack are dropped or become "?".

    `encodings` are the Python codecs of the answer's Specific Character Set. An answer that declares none may
    be in Latin-1 or in ASCII.
    """
    repertoires = [encodings] if encodings else [["latin-1"], ["ascii"]]
    return {text} | {
        "".join(letter if _can_encode(codecs, letter) else replacement for letter in text)
        for codecs in repertoires
        for replacement in ("", "?")
    }


def _split(text: str) -> _Parts:
    sections, prefix, suffix = _without_titles(text)
    if "=" in text or len(sections) > 2:
        raise InputError(f"cannot tell the parts of {quoted(text)} apart; write Family^Given^Middle")
    words = sections[0]
    if len(sections) == 2:
        family, given = sections
    elif _has_family_first(words):
        family, given = words[:1], words[1:]
    else:
        start = _start_of_family_name(words, has_title=bool(prefix))
        family, given = words[start:], words[:start]
    return _Parts(" ".join(family), " ".join(given), "", " ".join(prefix), " ".join(suffix))


def _without_titles(text: str) -> tuple[list[list[str]], list[str], list[str]]:
    """The words between the commas, the titles before them, and the suffixes after them."""
    sections = [section.split() for section in text.split(",")]
    prefix: list[str] = []
    suffix: list[str] = []
    # In "SMITH, MD" the second word may be a given name, so two words of the name must remain.
    while len(sections) > 1 and _all_among(sections[-1], _SUFFIXES) and sum(map(len, sections[:-1])) > 1:
        suffix = sections.pop() + suffix
    for words in sections:
        while len(words) > 1 and _all_among(
            words[:1], _PREFIXES | _TITLE_DISCIPLINES if prefix else _PREFIXES
        ):
            prefix.append(words.pop(0))
    for words in reversed(sections):
        fewest = 1 if len(sections) > 1 or prefix else 2
        while _all_among(words[-1:], _SUFFIXES) and len(words) > (
            1 if key_of(words[-1]) in _GENERATIONS else fewest
        ):
            suffix.insert(0, words.pop())
    return sections, prefix, suffix


def _has_family_first(words: Sequence[str]) -> bool:
    letters = "".join(words)
    return not letters.isascii() and bool(re.fullmatch(_CJK_LETTERS, letters))


def _all_among(words: list[str], known: frozenset[str]) -> bool:
    # "Md" is short for Muhammad, and "MD" is a degree.
    return bool(words) and all(key_of(word) in known and word.rstrip(".") != "Md" for word in words)


def _start_of_family_name(words: list[str], *, has_title: bool) -> int:
    """The index of the first particle, such as "van", or else of the last word.

    A capitalised particle is more often a name, as in "Nguyen Van An". A particle that comes first is a name
    too, as in "al smith", unless a title stands before it.
    """
    first = 0 if has_title else 1
    particles = (index for index in range(first, len(words) - 1) if words[index] in _PARTICLES)
    return next(particles, max(len(words) - 1, 0))


def _family_is_a_guess(text: str) -> bool:
    sections, prefix, _ = _without_titles(text)
    words = sections[0]
    if len(sections) > 1 or len(words) < 2:
        return False
    if _has_family_first(words):
        # Foreign names are written in katakana, mostly with the given name first.
        return len(words) > 2 or bool(_KATAKANA.match(words[0]))
    # Some countries put the family name first, and mark it with capitals.
    first_in_capitals = len(words[0].strip(".")) > 2 and words[0].isupper() and not words[-1].isupper()
    start = _start_of_family_name(words, has_title=bool(prefix))
    middle = [word for word in words[1:start] if not _INITIALS.fullmatch(word)]
    return first_in_capitals or bool(middle) or bool(_INITIALS.fullmatch(words[-1]))


def _exact_parts(group: str) -> list[str]:
    return _folded(group).split("^")


def _loose_parts(group: str) -> list[str]:
    """The family name, the prefix, the suffix, and then each given or middle name."""
    family, given, middle, prefix, suffix, *_ = [*group.split("^"), "", "", "", ""]
    given_names = re.split(r"[\s-]+", given.strip()) + middle.split()
    return [part if key_of(part) else "" for part in (family, prefix, suffix, *given_names)]


def _loosely_alike(one: str, other: str, encodings: Sequence[str]) -> bool:
    return any(
        _base_letters(answered) == _base_letters(form)
        for answered, whole in ((one, other), (other, one))
        for form in as_a_pacs_may_answer(whole, encodings)
    )


def _can_encode(encodings: Sequence[str], letter: str) -> bool:
    return any(letter.encode(encoding, "ignore") for encoding in encodings)


def _base_letters(part: str) -> str:
    """In lower case, without accents or punctuation. The vowel and voicing marks of other scripts stay."""
    letters = []
    for character in unicodedata.normalize("NFKD", part).casefold():
        # Unicode does not decompose a letter with a stroke, but the character's name gives the base letter.
        if plain := _MODIFIED_LETTER.match(unicodedata.name(character, "")):
            letters.append(plain[1].lower())
        elif not _ACCENT.match(character) and unicodedata.category(character)[0] not in "PZ":
            letters.append(character)
    return "".join(letters)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
