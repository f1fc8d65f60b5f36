"""Pixel sizes: reading them in millimetres, micrometres or dpi, and judging whether they are plausible."""

import re

from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import Kind
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.text import number, numbers, quoted

_UNIT = re.compile(
    r"\s*(mm|millimet(?:er|re)s?|[u\u00b5\u03bc]m?|microns?|micromet(?:er|re)s?|[dp]pi)\b\.?"
    r"(?: ?/ ?(?:px|pixel))?"
)
_TIMES_SIGN = re.compile(r"\s*[x\u00d7*]\s*")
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
    """The text of a warning if the pixel size has a second likely reading, or else ""."""
    plain = _UNIT.sub("", text.lower()).strip()
    if plain == "file":
        return ""
    values, unit = _values_and_unit(text)
    comma = _COMMA_IN_A_NUMBER.fullmatch(plain) if unit != "mm" else None
    if comma and len(values) == 1 and values[0] < 1000 and re.fullmatch(r"[1-9]\d", comma[2]):
        pair = plain.replace(",", "x")
        return f"{quoted(text)} was read as the one number {values[0]:g}; for two sizes, write {pair}"
    if len(set(values)) == 1:
        return ""
    reading = f"{quoted(text)} was read as {values[0]:g} high and {values[1]:g} wide"
    if comma:
        return f"{reading}; if it is one number, write {plain.replace(',', '.')}"
    return f"{reading}; if the width comes first, swap them" if _TIMES_SIGN.search(plain) else ""


def is_far_from_square(height: float, width: float) -> bool:
    """Whether one side of a pixel is more than 1.5 times the other."""
    return max(height, width) > 1.5 * min(height, width) * (1 + 1e-9)


def is_usual_pixel_size(spacing: Spacing, kind: Kind) -> bool:
    """Whether a sensor, a plate or a film scan of this kind could have this pixel size."""
    return all(0.005 <= size <= kind.spec.largest_pixel for size in spacing)


def is_too_large(millimetres: tuple[float, float], kind: Kind) -> bool:
    """Whether no receptor of this kind has that width and height. A scan may add a tenth as its margin."""
    largest = kind.spec.largest
    return largest is not None and any(
        side > 1.1 * limit for side, limit in zip(sorted(millimetres), largest, strict=True)
    )


def size_in_millimetres(size: Size, spacing: Spacing) -> tuple[float, float]:
    """The width and height of a picture at the receptor."""
    return size[0] * spacing.horizontal, size[1] * spacing.vertical


def size_doubt(millimetres: tuple[float, float], kind: Kind) -> str:
    """The message for a picture that is too large for its kind, naming the two likely causes."""
    receptor = f"{kind} receptor" if kind.spec.projections else "intra-oral receptor"
    others = " or ".join(f"--kind {other}" for other in Kind if other.spec.projections and other is not kind)
    return (
        f"it measures {millimetres[0]:.0f} x {millimetres[1]:.0f} mm, which fits no {receptor}: either it is "
        f"another kind of picture ({others}), or its pixel size is wrong (--pixel-spacing)"
    )


def _values_and_unit(text: str) -> tuple[list[float], str]:
    units = {_unit_named(name) for name in _UNIT.findall(text.lower())}
    if len(units) > 1:
        raise InputError(f"{quoted(text)} mixes units; give both sizes in the same one")
    unit, plain = next(iter(units), "mm"), _UNIT.sub("", text.lower()).strip()
    if re.search("[a-df-wyz]", plain):
        raise InputError(
            f"{quoted(text)} is not a number in a known unit; write it like 0.019 mm, 19 um or 600 dpi"
        )
    if unit == "dpi":
        plain = re.sub(r"\b(\d)[,.](\d00)\b", r"\1\2", plain)  # Drop a thousands separator.
    if _TIMES_SIGN.search(plain):
        return [number(part) for part in _TIMES_SIGN.split(plain)], unit
    parts = plain.replace(" ", "").split(",")
    # No pixel measures 0, so "0,019" and "0,019,0,020" hold decimal commas.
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
    """Whether text such as 18,5 is one number with a decimal comma, rather than two sizes.

    Two sizes would make the pixels far from square. Nobody gives micrometres or dpi to three decimals, so
    300,600 is two sizes all the same.
    """
    match = _COMMA_IN_A_NUMBER.fullmatch(plain[:32])
    if not match:
        return False
    return match[2].startswith("0") or (
        len(match[2]) < 3 and is_far_from_square(int(match[1]), int(match[2]))
    )
