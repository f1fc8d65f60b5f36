"""A pixel size as people type it: in millimetres, micrometres or dots per inch."""

import re

from progeny_publish.model.errors import InputError
from progeny_publish.model.numbers import number, numbers
from progeny_publish.model.picture import Spacing
from progeny_publish.model.text import quoted

_UNIT = re.compile(r"\s*(mm|millimet(?:er|re)s?|[u\u00b5\u03bc]m?|microns?|micromet(?:er|re)s?|[dp]pi)\b\.?")
_BY = re.compile(r"\s*[x\u00d7*]\s*")
_COMMA_IN_A_NUMBER = re.compile(r"(\d+),(\d+)")


def read_pixel_size(text: str) -> Spacing:
    """Read `0.019`, `18,5 um`, `20x20 um` or `600 dpi`. Of two sizes, the first is the vertical one."""
    values, unit = _values_and_unit(text)
    if unit == "dpi":
        sizes = [25.4 / value if value else 0 for value in values]
    else:
        sizes = [value / 1000 if unit == "um" else value for value in values]
    if len(sizes) > 2 or not all(0.001 <= size <= 1 for size in sizes):
        raise InputError(
            f"{quoted(text)} is not a pixel size; give millimetres from 0.001 to 1, such as 0.019 "
            "(which is 19 micrometres), or vertical,horizontal"
        )
    return Spacing(sizes[0], sizes[-1])


def pixel_size_doubt(text: str) -> str:
    """What a reader should know about a pixel size that has a second reading, or else ""."""
    plain = _UNIT.sub("", text.lower()).strip()
    if plain == "file" or len(set(values := _values_and_unit(text)[0])) == 1:
        return ""
    reading = f"{quoted(text)} was read as {values[0]:g} high and {values[1]:g} wide"
    if _COMMA_IN_A_NUMBER.fullmatch(plain):
        return f"{reading}; if it is one number, write {plain.replace(',', '.')}"
    if _BY.search(plain):
        return f"{reading}; if the width comes first, swap them"
    return ""


def _values_and_unit(text: str) -> tuple[list[float], str]:
    units = {_unit_named(name) for name in _UNIT.findall(text.lower())}
    if len(units) > 1:
        raise InputError(f"{quoted(text)} mixes units; give both sizes in the same one")
    unit, plain = next(iter(units), "mm"), _UNIT.sub("", text.lower()).strip()
    if unit == "dpi":
        plain = re.sub(r"\b(\d)[,.](\d00)\b", r"\1\2", plain)  # This takes out a thousands separator.
    if _BY.search(plain):
        return [number(part) for part in _BY.split(plain)], unit
    parts = plain.replace(" ", "").split(",")
    # No pixel measures 0, so these are decimal commas.
    if set(parts[::2]) == {"0"} and len(parts) in (2, 4):
        return [number(f"0.{decimals}") for decimals in parts[1::2]], unit
    if unit != "mm" and _has_decimal_comma(plain):
        return [number(plain)], unit
    return numbers(plain), unit


def _unit_named(name: str) -> str:
    if name.endswith("pi"):
        return "dpi"
    return "mm" if name == "mm" or name.startswith("milli") else "um"


def _has_decimal_comma(plain: str) -> bool:
    """As two sizes, 18,5 would make pixels that no device has, so it is one number. 19,20 may be two."""
    match = _COMMA_IN_A_NUMBER.fullmatch(plain[:32])
    if not match:
        return False
    return match[2].startswith("0") or is_far_from_square(int(match[1]), int(match[2]))


def is_far_from_square(height: float, width: float) -> bool:
    """Whether one side of a pixel is over half as long again as the other."""
    return max(height, width) > 1.5 * min(height, width) * (1 + 1e-9)
