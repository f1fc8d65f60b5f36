"""The one vocabulary of facts that flags, sidecars, manifests, headers and worklists share."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from progeny_publish.model import anatomy, dates, edits, picture, text
from progeny_publish.model.anatomy import Region, View
from progeny_publish.model.dates import DateOrder, Moment
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Kind
from progeny_publish.model.numbers import whole_number
from progeny_publish.model.orientation import Orientation, Turn, parse_orientation
from progeny_publish.model.picture import Spacing, Window
from progeny_publish.model.teeth import Jaw, Notation, Side, Tooth, parse_teeth


class Facts(NamedTuple):
    """Each field is a fact's name with `_` for `-`. Its default means that nobody gave it."""

    patient_id: str = ""
    patient_name: str = ""
    birth_date: date | None = None
    sex: str = ""
    patient_comments: str = ""
    issuer: str = ""
    taken: Moment | None = None
    accession: str = ""
    study_id: str = ""
    study_uid: str = ""
    study_date: date | None = None
    study_time: time | None = None
    study_description: str = ""
    physician: str = ""
    referring_physician: str = ""
    date_order: DateOrder | None = None
    tooth: tuple[Tooth, ...] = ()
    notation: Notation | None = None
    region: Region | None = None
    side: Side | None = None
    jaw: Jaw | None = None
    view: View | None = None
    kind: Kind | None = None
    burned_in: bool = False
    page: int | None = None
    sensor: str = ""
    pixel_spacing: Spacing | Literal["file"] | None = None
    crop: edits.Crop | None = None
    scale: float | None = None
    rotate: tuple[Turn, ...] = ()
    flip: tuple[Turn, ...] = ()
    invert: bool = False
    window: Window | None = None
    source_orientation: Orientation | None = None
    upright: bool = False
    ignore_exif_orientation: bool = False
    with_source: bool = False
    marks: Path | None = None


@dataclass(frozen=True, slots=True)
class Source:
    """Facts as text, from one place."""

    prefix: str  # put before a fact's name to say where it stands, such as "--"
    values: Mapping[str, str]
    folder: Path = Path()  # where its relative paths start
    spellings: Mapping[str, str] = field(default_factory=dict)
    notation: Notation | None = None  # binds this source alone
    is_shared: bool = False  # given once for every picture, as flags are
    by_position: bool = False  # its view comes from the picture's place in a series

    def locate(self, fact: str) -> str:
        return self.prefix + self.spellings.get(fact, fact)


class Fault(NamedTuple):
    """One thing that is wrong with, or missing from, the facts of a picture."""

    where: str
    message: str
    lacking: str = ""  # the fact that would settle it, if a question can
    unfinished: bool = False  # a file that is still being written would explain it

    def __str__(self) -> str:
        return f"{self.where}: {self.message}"


class FactsError(InputError):
    """Facts are wrong or missing. `faults` lists every one."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__("\n".join(dict.fromkeys(map(str, faults))))
        self.faults = faults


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
        return value
    raise InputError(f"{text.quoted(value)} {problem}")


def parse_notation(value: str) -> Notation:
    return text.choice(value, {item.value: item for item in Notation}, {"iso": "fdi", "ada": "universal"})


def parse_date_order(value: str) -> DateOrder:
    return text.choice(value, {item.value: item for item in DateOrder})


def parse_kind(value: str) -> Kind:
    return text.choice(value, {item.value: item for item in Kind})


_SEXES = {"M": "M", "F": "F", "O": "O", "unknown": ""}
_SIDES = {side.name.lower(): side for side in Side}
_JAWS = {jaw.value: jaw for jaw in Jaw}
_PARSERS: dict[str, Callable[[str], object]] = {
    "patient-id": lambda v: text.long_string(_identifier(v)),
    "patient-name": text.person_name,
    "sex": lambda v: text.choice(v, _SEXES, {"male": "m", "female": "f", "other": "o", "u": "unknown"}),
    "patient-comments": text.long_text,
    "issuer": text.long_string,
    "accession": lambda v: text.short_string(_identifier(v)),
    "study-id": lambda v: text.short_string(_identifier(v)),
    "study-uid": text.uid,
    "study-time": dates.parse_clock,
    "study-description": text.long_string,
    "physician": text.person_name,
    "referring-physician": text.person_name,
    "date-order": parse_date_order,
    "notation": parse_notation,
    "region": anatomy.parse_region,
    "side": lambda v: text.choice(v, _SIDES, {"r": "right", "l": "left", "b": "both", "midline": "both"}),
    "jaw": lambda v: text.choice(v, _JAWS, {"maxilla": "upper", "mandible": "lower"}),
    "view": anatomy.parse_view,
    "kind": parse_kind,
    "page": lambda v: whole_number(v, 1, picture.MAX_PAGES),
    "sensor": text.long_string,
    "pixel-spacing": lambda v: "file" if v.lower() == "file" else picture.parse_spacing(v),
    "crop": edits.parse_crop,
    "scale": edits.parse_scale,
    "rotate": edits.parse_rotations,
    "flip": edits.parse_flips,
    "window": picture.parse_window,
    "source-orientation": parse_orientation,
    "marks": text.long_text,
    **dict.fromkeys(
        ("burned-in", "invert", "upright", "ignore-exif-orientation", "with-source"), text.boolean
    ),
}
_DATE_PARSERS: dict[str, Callable[[str, DateOrder | None], object]] = {
    "birth-date": dates.parse_birth_date,
    "taken": dates.parse_moment,
    "study-date": lambda value, order: dates.parse_moment(value, order).day,
}
DATE_FACTS = frozenset(_DATE_PARSERS)
LIST_FACTS = frozenset(("tooth", "pixel-spacing", "crop", "rotate", "flip", "window", "source-orientation"))
FACT_NAMES = tuple(name.replace("_", "-") for name in Facts._fields)
_BY_KEY = {text.key_of(name): name for name in FACT_NAMES} | {
    "teeth": "tooth",
    "toothnumber": "tooth",
    "laterality": "side",
    "imagelaterality": "side",
    "pixelsize": "pixel-spacing",
    "imagerpixelspacing": "pixel-spacing",
    "mirror": "flip",
    "gender": "sex",
    "toothnotation": "notation",
    "dob": "birth-date",
    "dateofbirth": "birth-date",
    "patientbirthdate": "birth-date",
    "patientsex": "sex",
    "patientsname": "patient-name",
    "datetaken": "taken",
    "accessionnumber": "accession",
    "studyinstanceuid": "study-uid",
}
_MISSPELT = 0.8


def fact_named(name: str) -> str | None:
    """The fact that a key or a column heading stands for."""
    return _BY_KEY.get(text.key_of(name))


def fact_misspelt(name: str) -> str | None:
    """The fact that an unknown name is much like."""
    initial = text.key_of(name)[:1]
    alike = text.nearest(name, (key for key in _BY_KEY if key[0] == initial), _MISSPELT)
    return alike and _BY_KEY[alike]


def parse_fact(
    fact: str, value: str, notation: Notation | None = None, date_order: DateOrder | None = None
) -> object:
    return _parse(fact, value, notation, date_order, date.today() if fact in _DATE_PARSERS else None)


@lru_cache(maxsize=4096)  # a manifest repeats most of its values; a date's meaning lasts for a day
def _parse(
    fact: str, value: str, notation: Notation | None, date_order: DateOrder | None, today: date | None
) -> object:
    if re.fullmatch(r"#(N/A|REF!|VALUE!|NAME\?|NUM!|DIV/0!|NULL!|NV|#+)", value):
        raise InputError(f"{text.quoted(value)} is a spreadsheet's error, not a value")
    if fact == "tooth":
        return parse_teeth(value, notation)
    if fact in _DATE_PARSERS:
        return _DATE_PARSERS[fact](value, date_order)
    return _PARSERS[fact](value)
