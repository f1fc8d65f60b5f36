"""Finding a fact by its name and parsing its text, with the parsers of IDs, choices and exposure values."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Literal

from progeny_publish.model.dental.teeth import Jaw, Notation, Side
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS, NAME_PARSER, Facts
from progeny_publish.model.kinds import PICTURE_KINDS, Kind
from progeny_publish.model.lazy_import import lazy_import
from progeny_publish.model.picture import MAX_PAGES, Spacing
from progeny_publish.model.values.dates import DateOrder, parse_moment
from progeny_publish.model.values.names import display_name, issuers_agree, names_agree
from progeny_publish.model.values.pixel_sizes import read_pixel_size
from progeny_publish.model.values.text import (
    choice,
    filled_in,
    key_of,
    long_string,
    long_text,
    nearest,
    number,
    quoted,
    short_string,
    whole_number,
)

_SEXES = {"M": "M", "F": "F", "O": "O", "unknown": ""}
_SEX_ALIASES = {
    **dict.fromkeys(("male", "man", "männlich", "masculin", "masculino", "homme"), "m"),
    **dict.fromkeys(("female", "w", "woman", "weiblich", "féminin", "femenino", "feminino", "femme"), "f"),
    **dict.fromkeys(("other", "d", "divers"), "o"),
    "u": "unknown",
}
_KIND_ALIASES = {alias: kind.value for kind in Kind for alias in kind.spec.aliases}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|NUM!|DIV/0!|NULL!|NV|#+)")
_FACTS_BY_KEY = {key_of(spelling): name for name, row in FACTS.items() for spelling in (name, *row.aliases)}
_MIN_TYPO_SIMILARITY = 0.8

_QUANTITY = re.compile(r"([0-9.,]+)(?:/([0-9]+))?\s*(.*)")
_MILLISECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek"), 1000),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1),
    "us": 0.001,
}
_DECIGRAY = {"gy": 10, "dgy": 1, "cgy": 0.1, "mgy": 0.01, "ugy": 0.00001}
_DECIGRAY_SQUARE_CENTIMETRES = {
    dose + area: in_decigray * in_square_centimetres
    for dose, in_decigray in _DECIGRAY.items()
    for area, in_square_centimetres in (("cm2", 1), ("m2", 10_000))
}


def fact_named(name: str) -> str | None:
    """The fact that a key or a column heading stands for."""
    return _FACTS_BY_KEY.get(key_of(name))


def fact_misspelt(name: str) -> str | None:
    """The fact that an unknown name is probably a misspelling of, if any."""
    initial = key_of(name)[:1]
    similar = nearest(name, (key for key in _FACTS_BY_KEY if key[0] == initial), _MIN_TYPO_SIMILARITY)
    return similar and _FACTS_BY_KEY[similar]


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
def doubt_about(fact: str, value: str) -> str:
    """The text of a warning if this valid value has a second likely reading, or else ""."""
    doubt = FACTS[fact].doubt
    return str(lazy_import(doubt)(value)) if doubt else ""


def values_agree(fact: str, one: object, other: object) -> bool:
    """Whether two parsed values of a fact can both be true. Names need not be spelt alike."""
    if FACTS[fact].parser == NAME_PARSER:
        return names_agree(str(one), str(other))
    return issuers_agree(str(one), str(other)) if fact == "issuer" else one == other


def long_identifier(text: str) -> str:
    """An ID of up to 64 characters."""
    return long_string(_identifier(text))


def short_identifier(text: str) -> str:
    """An ID of up to 16 characters."""
    return short_string(_identifier(text))


def parse_sex(text: str) -> str:
    """Patient's Sex, which is empty for "unknown"."""
    return choice(text, _SEXES, _SEX_ALIASES)


def parse_notation(text: str) -> Notation:
    """A tooth notation, by its own name or that of the body that defines it."""
    return choice(
        text,
        {item.value: item for item in Notation},
        {"iso": "fdi", "ada": "universal", "zsigmondy": "palmer"},
    )


def parse_date_order(text: str) -> DateOrder:
    """Whether the day or the month comes first."""
    return choice(text, {item.value: item for item in DateOrder})


def parse_kind(text: str) -> Kind:
    """A kind of picture, by its name in the table of kinds."""
    return choice(text, {item.value: item for item in Kind}, _KIND_ALIASES)


def parse_picture_kind(text: str) -> Kind:
    """A kind that a sensor or a camera can make."""
    return choice(text, {item.value: item for item in PICTURE_KINDS}, _KIND_ALIASES)


def parse_side(text: str) -> Side:
    """The patient's side, as a word or as a letter of Image Laterality."""
    sides = {side.name.lower(): side for side in Side}
    return choice(text, sides, {"r": "right", "l": "left", "b": "both", "midline": "both"})


def parse_jaw(text: str) -> Jaw:
    """A jaw, by its everyday or its anatomical name."""
    return choice(text, {jaw.value: jaw for jaw in Jaw}, {"maxilla": "upper", "mandible": "lower"})


def parse_study_date(text: str, order: DateOrder | None) -> date:
    """A day that is not in the future. A time beside it is ignored."""
    return parse_moment(text, order).day


def parse_page(text: str) -> int:
    """A page of a file, counted from 1."""
    return whole_number(text, 1, MAX_PAGES)


def parse_pixel_spacing(text: str) -> Spacing | Literal["file"]:
    """A pixel size, or "file" to trust the resolution that the file states."""
    return "file" if text.lower() == "file" else read_pixel_size(text)


def parse_path(text: str) -> Path:
    """A path with either kind of slash. The caller resolves a relative path against its source's folder."""
    return Path(long_text(text).replace("\\", "/"))


def parse_kvp(text: str) -> float:
    """Kilovolts. No other unit is in use, so a bare number will do."""
    return _quantity(text, {"": 1, "kv": 1, "kvp": 1}, (20, 150), "a tube voltage", "70 kV")


def parse_tube_current(text: str) -> float:
    """Milliamperes. A bare number will do, since no possible one is also possible in microamperes."""
    return _quantity(text, {"": 1, "ma": 1, "ua": 0.001}, (0.1, 100), "a tube current", "7 mA")


def parse_exposure_time(text: str) -> float:
    """Milliseconds. Timers count in seconds, milliseconds or pulses, so a bare number is refused."""
    return _quantity(text, _MILLISECONDS, (1, 60_000), "an exposure time", "0.12 s or 120 ms")


def parse_dose_area_product(text: str) -> float:
    """Decigray square centimetres. Devices show at least four units, so a bare number is refused."""
    example = "35 mGy cm2 or 3.5 uGy m2"
    return _quantity(text, _DECIGRAY_SQUARE_CENTIMETRES, (0.001, 1000), "a dose area product", example)


def describe_exposure(facts: Facts) -> list[str]:
    """Each exposure fact that was given, with its unit."""
    values = {
        "kV": facts.kvp,
        "mA": facts.tube_current,
        "ms": facts.exposure_time,
        "dGy cm2": facts.dose_area_product,
    }
    described = [f"{value:g} {unit}" for unit, value in values.items() if value]
    return [*described, f"by {display_name(facts.operator)}"] if facts.operator else described


@lru_cache(maxsize=4096)
def _parse(fact: str, value: str, convention: tuple[object, ...], today: date | None = None) -> object:
    """Cached, since a manifest repeats most values. `today` makes a cached date expire at midnight."""
    if _SPREADSHEET_ERROR.fullmatch(value):
        raise InputError(f"{quoted(value)} is a spreadsheet's error, not a value")
    return lazy_import(FACTS[fact].parser)(value, *convention)


def _identifier(text: str) -> str:
    """Refuse an ID that a spreadsheet or database has mangled: different people would become one patient."""
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d?", text, re.IGNORECASE):
        problem = (
            "is a long number that a spreadsheet has rounded; format the column as text and enter it again"
        )
    elif re.fullmatch(r"[0-9]+[.,]0", text):
        problem = "has been turned into a decimal number; export the column as text"
    elif text.lower() in ("null", "nan", "none", "n/a", "<na>", "undefined", "true", "false", "-", "?"):
        problem = "stands for no value; give the real one"
    else:
        return filled_in(text)
    raise InputError(f"{quoted(text)} {problem}")


def _quantity(
    text: str, units: Mapping[str, float], bounds: tuple[float, float], what: str, example: str
) -> float:
    """A number or fraction, times its unit's factor in `units`. The unit "" allows a bare number."""
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text[:64]).lower())
    # "mGy·cm²", "mGy*cm^2" and "mGy x cm2" all become "mgycm2".
    unit = (
        key_of(match[3].replace("\u03bc", "u")).replace("gyx", "gy")
        if match and "/" not in match[3]
        else None
    )
    if match and unit == "" and unit not in units:
        raise InputError(
            f"{quoted(text)} could be in several units; add the one that is meant, as in {example}"
        )
    if not match or unit is None or unit not in units:
        raise InputError(f"{quoted(text)} is not {what}; write it like {example}")
    amount = number(match[1]) / max(number(match[2] or "1"), 1)
    value = float(f"{amount * units[unit]:.6g}")
    if not bounds[0] <= value <= bounds[1]:
        raise InputError(
            f"{quoted(text)} is not possible as {what} in dentistry; check the number and its unit"
        )
    # "1,200 ms" may mean 1.2 or 1200, so refuse it where both are within the bounds.
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[1]) and value * 1000 <= bounds[1]:
        raise InputError(
            f"{quoted(text)} may hold a thousands separator; write it without, or with fewer decimals"
        )
    return value
