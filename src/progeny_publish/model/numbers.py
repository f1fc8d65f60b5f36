"""Numbers as people type them, with a decimal point or a decimal comma."""

import re
import unicodedata

from progeny_publish.model.errors import InputError
from progeny_publish.model.text import quoted

_NUMBER = re.compile(r"[-+]?(\d{1,12}([.,]\d{0,24})?|[.,]\d{1,24})([eE][-+]?\d{1,2})?", re.ASCII)


def number(text: str) -> float:
    """One number. Raises InputError for any other text."""
    plain = unicodedata.normalize("NFKC", text[:64]).strip().replace("\u2212", "-")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"{quoted(text)} is not a number")
    return float(plain.replace(",", "."))


def numbers(text: str) -> list[float]:
    """A list. Commas part its values, unless semicolons or backslashes do."""
    separator = r"[;\\]" if re.search(r"[;\\]", text) else r"\s*,\s*|\s+"
    return [number(part) for part in re.split(separator, text)]


def whole_number(text: str, lowest: int, highest: int) -> int:
    """A whole number within these bounds. Raises InputError for any other text."""
    # "1,300" and "1.000" may hold a thousands separator, so they are never taken for decimals.
    if not re.fullmatch(r"\+?\d{1,12}([.,]00?)?", text, re.ASCII) or not lowest <= number(text) <= highest:
        raise InputError(f"{quoted(text)} is not a whole number from {lowest} to {highest}")
    return int(number(text))
