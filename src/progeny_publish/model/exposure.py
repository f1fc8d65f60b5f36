"""Exposure values, with their units as people type them. Each parser gives the unit that DICOM uses."""

import re
import unicodedata
from collections.abc import Mapping

from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.names import display_name
from progeny_publish.model.numbers import number
from progeny_publish.model.text import key_of, quoted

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


def _quantity(
    text: str, units: Mapping[str, float], bounds: tuple[float, float], what: str, example: str
) -> float:
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text[:64]).lower())
    # This leaves "mgycm2" of "mGy·cm²", "mGy*cm^2" and "mGy x cm2".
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
    # Read with a thousands separator instead, such a number would often be possible too.
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[1]) and value * 1000 <= bounds[1]:
        raise InputError(
            f"{quoted(text)} may hold a thousands separator; write it without, or with fewer decimals"
        )
    return value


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
