"""Dates and times as people and spreadsheets write them. An ambiguous date is refused."""

import re
from contextlib import suppress
from datetime import date, time, timedelta
from enum import StrEnum
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.values.text import quoted


class DateOrder(StrEnum):
    """Whether the day or the month comes first in a date such as 03/04/2015."""

    DMY = "dmy"
    MDY = "mdy"


class Moment(NamedTuple):
    """A day, with the time on the clinic's clock where that is known."""

    day: date
    clock: time | None = None

    def __str__(self) -> str:
        return f"{self.day} {self.clock}" if self.clock else str(self.day)


_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_COMPACT_CLOCK = r"(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?(?:\.\d+)?"
_CLOCK = r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
_ZONE = r"\s*(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_WITH_CLOCK = (
    re.compile(rf"(?P<day>.+?)(?:t|,?\s+(?:at\s+)?){_CLOCK}{_ZONE}", re.ASCII),
    re.compile(rf"(?P<day>\d{{8}}|\d{{4}}-\d\d-\d\d)[t_ ]?{_COMPACT_CLOCK}{_ZONE}", re.ASCII),
)
_MAX_LENGTH = 64
# A clock that was never set shows one of the days below, perhaps shifted by its time zone.
UNIX_EPOCH = (date(1969, 12, 31), date(1970, 1, 1))
DAYS_OF_A_RESET_CLOCK = (date(1980, 1, 1), date(1990, 1, 1), date(2000, 1, 1), date(2001, 1, 1))
# Practice software writes 1 January of the year 1 for a date that was never entered.
_NO_DATE = re.compile(
    r"(0001[-./ ]*0?1[-./ ]*0?1|0?1[-./ ]+0?1[-./ ]+0001)\.?([ T](00|0|12):00(:00)?( AM)?)?"
)


def parse_moment(text: str, order: DateOrder | None = None) -> Moment:
    """A past date with an optional time. A time zone is ignored: DICOM holds the local clock's time."""
    return _read_moment(text, order, birth=False)


def parse_birth_date(text: str, order: DateOrder | None = None) -> date | None:
    """A day in the past, or None for "not known". A two-digit year is refused if both centuries fit."""
    return None if _NO_DATE.fullmatch(text) else _read_moment(text, order, birth=True).day


def parse_day(text: str, order: DateOrder | None = None) -> date:
    """Any day, past or future."""
    return _day(text, text.lower(), order, birth=False)


def parse_clock(text: str) -> time:
    """A time of day, such as 14:30, 2:30 pm or 143000."""
    match = re.fullmatch(_CLOCK, text.lower(), re.ASCII) or re.fullmatch(_COMPACT_CLOCK, text, re.ASCII)
    if not match:
        raise InputError(f"{quoted(text)} is not a time; write it like 14:30")
    return _clock(text, match)


def age_at(birth: date, day: date) -> str:
    """The age on `day`, as a value for the VR AS: in years from 24 months, else in months or days."""
    months = (day.year - birth.year) * 12 + day.month - birth.month
    if day.day < birth.day:
        months -= 1
    if months >= 24:
        return f"{months // 12:03}Y"
    return f"{months:03}M" if months else f"{(day - birth).days:03}D"


def _read_moment(text: str, order: DateOrder | None, *, birth: bool) -> Moment:
    plain = text.lower()
    matches = (pattern.fullmatch(plain) for pattern in _WITH_CLOCK if len(plain) <= _MAX_LENGTH)
    if match := next(filter(None, matches), None):
        moment = Moment(_day(text, match["day"], order, birth=birth), _clock(text, match))
    else:
        moment = Moment(_day(text, plain, order, birth=birth))
    if moment.day > date.today() + timedelta(days=1):  # Another time zone may be a day ahead.
        raise InputError(f"{quoted(text)} is in the future")
    return moment


def _clock(text: str, match: re.Match[str]) -> time:
    hour, half = int(match["h"]), match.groupdict().get("half")
    with suppress(ValueError):
        if not half:
            return time(hour, int(match["m"] or 0), int(match["s"] or 0))
        if hour <= 12:
            return time(hour % 12 + (12 if half == "p" else 0), int(match["m"] or 0), int(match["s"] or 0))
    raise InputError(f"{quoted(text)} holds a time of day that does not exist")


def _day(text: str, plain: str, order: DateOrder | None, *, birth: bool) -> date:
    """The one date that `plain` can mean. `text` is the value as typed, for messages."""
    if plain == "today":
        return date.today()
    days = set()
    for year, month, day in _readings(text, _WEEKDAY.sub("", plain), order):
        with suppress(ValueError):
            days.add(date(_full_year(text, year, birth=birth), int(month), int(day)))
    if len(days) > 1:
        either = " or ".join(f"{day.day} {_MONTHS[day.month - 1].title()}" for day in sorted(days))
        raise InputError(
            f"{quoted(text)} is ambiguous ({either}); write year-month-day, or set --date-order dmy or mdy"
        )
    if not days or min(days).year < 1880:
        in_order = f" (the date order is set to {order})" if order else ""
        raise InputError(f"{quoted(text)} is not a possible date{in_order}; write it like 2015-04-25")
    return days.pop()


def _readings(text: str, plain: str, order: DateOrder | None) -> list[tuple[str, str, str]]:
    """Each (year, month, day) that the text can mean."""
    if re.fullmatch(r"\d{8}", plain, re.ASCII):
        return [(plain[:4], plain[4:6], plain[6:])]
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", plain)
    parts = re.findall(r"[0-9]{1,4}|[a-z]+", plain)
    if len(parts) != 3 or not re.fullmatch(r"[-0-9a-z ,./:]+", plain):
        raise InputError(f"{quoted(text)} is not a date; write it like 2015-04-25")
    first, second, third = (_month_number(part) for part in parts)
    if len(first) == 4:
        return [(first, second, third)]
    if parts[0].isalpha():
        return [(third, first, second)]
    if parts[1].isalpha() or order is DateOrder.DMY:
        return [(third, second, first)]
    if order is DateOrder.MDY:
        return [(third, first, second)]
    if len(third) != 4:
        raise InputError(f"{quoted(text)} is ambiguous; write the year in full, or set --date-order")
    return [(third, second, first), (third, first, second)]


def _month_number(part: str) -> str:
    """The number of a month that is named in three letters or more. Any other part is unchanged."""
    named = (number for number, name in enumerate(_MONTHS, 1) if len(part) > 2 and name.startswith(part))
    return str(next(named, part))


def _full_year(text: str, year: str, *, birth: bool) -> int:
    if len(year) != 2:
        return int(year)
    if 2000 + int(year) > date.today().year:
        return 1900 + int(year)
    if birth:
        raise InputError(f"{quoted(text)} is ambiguous (19{year} or 20{year}); write the year in full")
    return 2000 + int(year)
