"""Users' text: tidying it, quoting it in messages, and reading it as a choice, a number or a DICOM value."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from progeny_publish.model.errors import InputError

T = TypeVar("T")

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060"
_JOINERS = "\u200c\u200d"  # Invisible, but part of ordinary spelling in Persian and in Indic scripts.
_PLAIN_SPACES = str.maketrans("\u00a0\u202f\u2009\u3000", "    ")
# Unicode NFC would replace the CJK compatibility ideographs, in which many names are officially written.
_COMPOSABLE = re.compile("[^\uf900-\ufaff\U0002f800-\U0002fa1f]+")
_UID = re.compile(r"[012](\.(0|[1-9][0-9]*))+")
_NUMBER = re.compile(r"[-+]?(\d{1,12}([.,]\d{0,24})?|[.,]\d{1,24})([eE][-+]?\d{1,2})?", re.ASCII)
_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "y", "1", "on", "x", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "0", "off", "falsch", "faux", "falso"), False),
}


def tidy(text: str) -> str:
    """Compose accents and drop the padding that copy and paste leaves around a value."""
    if text.isascii():
        return text.strip()
    composed = _COMPOSABLE.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)
    return composed.translate(_PLAIN_SPACES).strip().strip(_INVISIBLE).strip()


def printable(text: str) -> str:
    """Escape every character that could control a terminal or forge a line of output."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _JOINERS else ascii(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, printable and not too long."""
    return "'" + printable(text if len(text) <= 80 else text[:77] + "...") + "'"


def counted(number: int, noun: str) -> str:
    """Such as "1 picture" or "2 pictures"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def key_of(name: str) -> str:
    """The key for comparing names: `patient-id`, `PatientID` and `Patient ID` all give `patientid`."""
    return "".join(filter(str.isalnum, name.casefold()))


def words_of(name: str) -> set[str]:
    """The English words in `upper_left-2` or `UpperLeft`, in lower case."""
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)}


def nearest(name: str, known: Iterable[str], min_similarity: float = 0.0) -> str | None:
    """The known name most similar to `name`, or None if none reaches `min_similarity` (0 to 1)."""
    from difflib import get_close_matches

    by_key = {key_of(candidate): candidate for candidate in known}
    matches = get_close_matches(key_of(name)[:64], by_key, n=1, cutoff=min_similarity)
    return by_key[matches[0]] if matches else None


def choice(text: str, options: Mapping[str, T], aliases: Mapping[str, str] | None = None) -> T:
    """The option that the text names, in any letter case. `aliases` are spelt as `key_of` gives them."""
    wanted = key_of(text)
    wanted = (aliases or {}).get(wanted, wanted)
    for name, value in options.items():
        if key_of(name) == wanted:
            return value
    raise InputError(f"{quoted(text)} is not one of: {', '.join(options)}")


def boolean(text: str) -> bool:
    """True or false, also as a spreadsheet in another language writes it."""
    if text.casefold() not in _BOOLEANS:
        raise InputError(f"{quoted(text)} is neither true nor false")
    return _BOOLEANS[text.casefold()]


def checked_text(text: str, limit: int, *, paragraphs: bool = False) -> str:
    """The text, if a DICOM value of at most `limit` characters can hold it. Raises InputError if not."""
    if len(text) > limit:
        raise InputError(f"{quoted(text)} has {len(text)} characters, and DICOM allows {limit} here")
    if "\\" in text and not paragraphs:
        raise InputError(f"{quoted(text)} holds a backslash, which DICOM would read as two values")
    if "\ufffd" in text:
        raise InputError(f"{quoted(text)} holds a letter that was lost in a change of encoding; retype it")
    if not text.isprintable():
        allowed = _JOINERS + ("\r\n" if paragraphs else "")
        if any(not c.isprintable() and c not in allowed for c in text):
            raise InputError(f"{quoted(text)} holds a control or invisible character; retype it")
    return text


def filled_in(value: str) -> str:
    """The value. Raises InputError for a placeholder that practice software left, such as [PatNum]."""
    if re.fullmatch(r"\[[A-Za-z_]+\]", value):
        raise InputError(
            f"{quoted(value)} is a placeholder that was not filled in; "
            "select the patient in your practice software first"
        )
    return value


def short_string(text: str) -> str:
    """A value for the VR SH."""
    return checked_text(text, 16)


def long_string(text: str) -> str:
    """A value for the VR LO."""
    return checked_text(text, 64)


def short_text(text: str) -> str:
    """A value for the VR ST."""
    return checked_text(text.expandtabs(4), 1024, paragraphs=True)


def long_text(text: str) -> str:
    """A value for the VR LT."""
    return checked_text(text.expandtabs(4), 10240, paragraphs=True)


def ae_title(text: str) -> str:
    """A value for the VR AE."""
    if not text or not text.isascii():
        raise InputError(f"{quoted(text)} is not an AE title, which has 1 to 16 plain ASCII characters")
    return short_string(text)


def code_string(text: str) -> str:
    """A value for the VR CS."""
    if not re.fullmatch("[A-Z0-9_ ]{0,16}", text):
        raise InputError(f"{quoted(text)} is not a DICOM code, such as IO")
    return text


def is_uid(text: str) -> bool:
    """Whether the text is a valid UID."""
    return len(text) <= 64 and _UID.fullmatch(text) is not None


def uid(text: str) -> str:
    """A value for the VR UI."""
    if not is_uid(text):
        raise InputError(
            f"{quoted(text)} is not a UID: numbers without leading zeros, joined by dots, "
            "64 characters at most"
        )
    return text


def replacement_uid(invalid: str) -> str:
    """The UID that stands for another program's invalid one: a version 5 UUID under 2.25 (PS3.5 B.2).

    This is a stored format: a change would split a study whose images are sent in several runs.
    """
    from uuid import NAMESPACE_OID, uuid5

    return f"2.25.{uuid5(NAMESPACE_OID, invalid).int}"


def fits_latin1(text: str) -> bool:
    """Whether ISO_IR 100 can hold the text."""
    return text.isascii() or max(text) <= "\xff"


def number(text: str) -> float:
    """One number, with a decimal point or comma. Raises InputError for any other text."""
    plain = unicodedata.normalize("NFKC", text[:64]).strip().replace("\u2212", "-")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"{quoted(text)} is not a number")
    return float(plain.replace(",", "."))


def numbers(text: str) -> list[float]:
    """A list, separated by semicolons or backslashes if there are any, else by commas or spaces."""
    separator = r"[;\\]" if re.search(r"[;\\]", text) else r"\s*,\s*|\s+"
    return [number(part) for part in re.split(separator, text)]


def whole_number(text: str, lowest: int, highest: int) -> int:
    """A whole number within these bounds. Raises InputError for any other text."""
    # "1,300" and "1.000" may hold a thousands separator, so they are never taken for decimals.
    if not re.fullmatch(r"\+?\d{1,12}([.,]00?)?", text, re.ASCII) or not lowest <= number(text) <= highest:
        raise InputError(f"{quoted(text)} is not a whole number from {lowest} to {highest}")
    return int(number(text))
