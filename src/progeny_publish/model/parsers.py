"""Reading a fact's name and its value, and the parsers that belong to no other module."""

import re
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Literal

from progeny_publish.model import dates, text
from progeny_publish.model.dates import DateOrder
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS, NAME_PARSER
from progeny_publish.model.kinds import Kind
from progeny_publish.model.late import load
from progeny_publish.model.names import issuers_agree, names_agree
from progeny_publish.model.numbers import whole_number
from progeny_publish.model.picture import MAX_PAGES, Spacing
from progeny_publish.model.pixel_sizes import read_pixel_size
from progeny_publish.model.teeth import Jaw, Notation, Side

_SEXES = {"M": "M", "F": "F", "O": "O", "unknown": ""}
_SEX_ALIASES = {
    **dict.fromkeys(("male", "man", "männlich", "masculin", "masculino", "homme"), "m"),
    **dict.fromkeys(("female", "w", "woman", "weiblich", "féminin", "femenino", "feminino", "femme"), "f"),
    **dict.fromkeys(("other", "d", "divers"), "o"),
    "u": "unknown",
}
_KIND_ALIASES = {alias: kind.value for kind in Kind for alias in kind.spec.aliases}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|NUM!|DIV/0!|NULL!|NV|#+)")
_FACTS_BY_KEY = {
    text.key_of(spelling): name for name, row in FACTS.items() for spelling in (name, *row.aliases)
}
_LIKENESS_OF_A_SLIP = 0.8


def fact_named(name: str) -> str | None:
    """The fact that a key or a column heading stands for."""
    return _FACTS_BY_KEY.get(text.key_of(name))


def fact_misspelt(name: str) -> str | None:
    """The fact that an unknown name is much like."""
    initial = text.key_of(name)[:1]
    alike = text.nearest(name, (key for key in _FACTS_BY_KEY if key[0] == initial), _LIKENESS_OF_A_SLIP)
    return alike and _FACTS_BY_KEY[alike]


def parse_fact(
    fact: str, value: str, notation: Notation | None = None, date_order: DateOrder | None = None
) -> object:
    """The value that this text gives a fact. None if it means "not known". Raises InputError."""
    match FACTS[fact].convention:
        case "notation":
            return _parse(fact, value, (notation,))
        case "date-order":
            return _parse(fact, value, (date_order,), date.today())
    return _parse(fact, value, ())


@lru_cache(maxsize=4096)
def _parse(fact: str, value: str, convention: tuple[object, ...], today: date | None = None) -> object:
    """Cached, since a manifest repeats most values. `today` keeps a date's reading from outliving the day."""
    if _SPREADSHEET_ERROR.fullmatch(value):
        raise InputError(f"{text.quoted(value)} is a spreadsheet's error, not a value")
    return load(FACTS[fact].parser)(value, *convention)


@lru_cache(maxsize=4096)
def doubt_about(fact: str, value: str) -> str:
    """Words for a warning if this valid text could be meant otherwise than it is read, or else ""."""
    doubt = FACTS[fact].doubt
    return str(load(doubt)(value)) if doubt else ""


def long_identifier(value: str) -> str:
    """An ID of up to 64 characters."""
    return text.long_string(_identifier(value))


def short_identifier(value: str) -> str:
    """An ID of up to 16 characters."""
    return text.short_string(_identifier(value))


def _identifier(value: str) -> str:
    """Refuses what spreadsheets and databases make of an ID: different people would become one patient."""
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d?", value, re.IGNORECASE):
        problem = (
            "is a long number that a spreadsheet has rounded; format the column as text and enter it again"
        )
    elif re.fullmatch(r"[0-9]+[.,]0", value):
        problem = "has been turned into a decimal number; export the column as text"
    elif value.lower() in ("null", "nan", "none", "n/a", "<na>", "undefined", "true", "false", "-", "?"):
        problem = "stands for no value; give the real one"
    else:
        return text.filled_in(value)
    raise InputError(f"{text.quoted(value)} {problem}")


def parse_sex(value: str) -> str:
    """Patient's Sex, which is empty for "unknown"."""
    return text.choice(value, _SEXES, _SEX_ALIASES)


def parse_notation(value: str) -> Notation:
    """A tooth notation, by its own name or that of the body that defines it."""
    return text.choice(
        value,
        {item.value: item for item in Notation},
        {"iso": "fdi", "ada": "universal", "zsigmondy": "palmer"},
    )


def parse_date_order(value: str) -> DateOrder:
    """Whether the day or the month comes first."""
    return text.choice(value, {item.value: item for item in DateOrder})


def parse_kind(value: str) -> Kind:
    """A kind of picture, by its name in the table of kinds."""
    return text.choice(value, {item.value: item for item in Kind}, _KIND_ALIASES)


def parse_side(value: str) -> Side:
    """The patient's side, as a word or as a letter of Image Laterality."""
    sides = {side.name.lower(): side for side in Side}
    return text.choice(value, sides, {"r": "right", "l": "left", "b": "both", "midline": "both"})


def parse_jaw(value: str) -> Jaw:
    """A jaw, by its everyday or its anatomical name."""
    return text.choice(value, {jaw.value: jaw for jaw in Jaw}, {"maxilla": "upper", "mandible": "lower"})


def parse_study_date(value: str, order: DateOrder | None) -> date:
    """A day that is not in the future. A time beside it is ignored."""
    return dates.parse_moment(value, order).day


def parse_page(value: str) -> int:
    """A page of a file, counted from 1."""
    return whole_number(value, 1, MAX_PAGES)


def parse_pixel_spacing(value: str) -> Spacing | Literal["file"]:
    """A pixel size, or "file" to trust the resolution that the file states."""
    return "file" if value.lower() == "file" else read_pixel_size(value)


def parse_path(value: str) -> Path:
    """A path with either kind of slash. A relative one starts at the folder of the source that states it."""
    return Path(text.long_text(value).replace("\\", "/"))


def values_agree(fact: str, one: object, other: object) -> bool:
    """Whether two parsed values of a fact can both be true. Names need not be spelt alike."""
    if FACTS[fact].parser == NAME_PARSER:
        return names_agree(str(one), str(other))
    return issuers_agree(str(one), str(other)) if fact == "issuer" else one == other
