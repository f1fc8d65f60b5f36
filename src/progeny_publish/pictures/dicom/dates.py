"""The dates in a DICOM header, without the placeholders that programs write when they have none."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.values.dates import parse_moment

_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d{1,6})?)?)?", re.ASCII)
# Databases and spreadsheets count their days from dates up to this one, and no living patient is as old.
_LAST_DAY_ZERO = date(1904, 1, 2)
# A clock that was never set shows one of these, perhaps moved by its time zone.
_UNIX_DAY_ZERO = (date(1969, 12, 31), date(1970, 1, 1))
_DAYS_OF_A_RESET_CLOCK = (date(1980, 1, 1), date(1990, 1, 1), date(2000, 1, 1), date(2001, 1, 1))


class StatedDates(NamedTuple):
    """What a header says of when the picture was taken and the patient was born."""

    facts: dict[str, str]
    placeholders: list[str]  # They name the attributes that were passed over.


def read_dates(dataset: Dataset) -> StatedDates:
    """The time taken is the first real one: the acquisition's, the content's, the series' or the study's."""
    stated = {
        "Acquisition Date": _moment(dataset, "Acquisition"),
        "Acquisition DateTime": text_of(dataset, "AcquisitionDateTime"),
        "Content Date": _moment(dataset, "Content"),
        "Series Date": _moment(dataset, "Series"),
        "Study Date": _moment(dataset, "Study"),
    }
    days = {name: _day_of(text) for name, text in stated.items() if text}
    real = [name for name, day in days.items() if day and day > _LAST_DAY_ZERO and day not in _UNIX_DAY_ZERO]
    # A picture can be taken on New Year's Day, so such a date gives way only to another.
    real = [name for name in real if days[name] not in _DAYS_OF_A_RESET_CLOCK] or real
    facts = {"taken": stated[real[0]] if real else ""}
    placeholders = [name for name in days if name not in real]
    if "Study Date" in placeholders:
        facts |= {"study-date": "", "study-time": ""}
    born = _day_of(text_of(dataset, "PatientBirthDate"))
    if born and born <= _LAST_DAY_ZERO:
        facts["birth-date"] = ""
        placeholders.append("Patient's Birth Date")
    return StatedDates(facts, placeholders)


def valid_time(dataset: Dataset, keyword: str) -> str:
    """A time as the file spells it, or "" if it is not valid. A bad time must not take its date with it."""
    clock = text_of(dataset, keyword).replace(":", "")
    return clock if _TIME.fullmatch(clock) else ""


def _moment(dataset: Dataset, level: str) -> str:
    """The day is read by itself, since older programs write it with dots."""
    stated = text_of(dataset, f"{level}Date")
    day = _day_of(stated)
    return f"{day} {valid_time(dataset, f'{level}Time')}".strip() if day else stated


def _day_of(text: str) -> date | None:
    with suppress(InputError):
        return parse_moment(text).day
    return None
