"""Finding the character set that another program's text is really in, whatever it declares."""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from itertools import pairwise

from pydicom import Dataset
from pydicom.charset import convert_encodings, python_encoding
from pydicom.dataelem import RawDataElement
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR

from progeny_publish.dicom.attributes import items_within, raw_elements, vr_of
from progeny_publish.model.config import LATIN_1, UTF_8
from progeny_publish.model.values.encodings import find_non_western
from progeny_publish.model.values.text import key_of, quoted

_TERMS = {key_of(term): term for term in python_encoding}
_ASCII = {"", "ISO_IR 6", "ISO 2022 IR 6"}
_LATIN_1 = {LATIN_1, "ISO 2022 IR 100"}
_ESCAPE = b"\x1b"


class UnknownCharacterSetError(ValueError):
    """A dataset declares an unknown character set. pydicom would assume Latin-1, and garble the names."""


class TextReading(Enum):
    """How the character set of a dataset's text was chosen."""

    AS_DECLARED = auto()
    UNDECLARED = auto()  # The dataset has no usable declaration, but the bytes or the caller leave no doubt.
    OVERRULED = auto()  # The bytes or the caller contradict the dataset's declaration.
    DOUBTFUL = auto()  # The text was read as Latin-1 or as declared, and may be garbled.


def choose_character_set(dataset: Dataset, *, assumed: str = "", encoding: str = "") -> TextReading:
    """Set the character set in which pydicom will decode the dataset. Call this before reading any text.

    `assumed` is a value of Specific Character Set, for a dataset that declares none. `encoding` is a Python
    codec that overrules the declaration, unless it would garble text that is sound as declared. Raises
    UnknownCharacterSetError if the text cannot be read.
    """
    non_ascii = [value for value in _raw_texts(dataset) if not value.isascii() or _ESCAPE in value]
    if not non_ascii:
        return TextReading.AS_DECLARED
    declared = dataset.get("SpecificCharacterSet") or []
    terms = [declared] if isinstance(declared, str) else list(declared)
    # Each declared term as the standard spells it, or None if it is no defined term.
    known = [_TERMS.get(key_of(term)) for term in terms]
    is_usable = None not in known and not _ASCII.issuperset(known)
    has_escapes = any(_ESCAPE in value for value in non_ascii)
    is_utf8 = not has_escapes and _decodes(non_ascii, "utf-8")

    if is_usable and (has_escapes or (is_utf8 and known == [UTF_8])):
        return _as_declared(dataset, terms, known)
    if encoding and not is_utf8 and not (is_usable and _declaration_reads_better(non_ascii, known, encoding)):
        _transcode(dataset, encoding)
        return TextReading.OVERRULED if is_usable else TextReading.UNDECLARED
    if is_usable:
        return _judge_declaration(dataset, terms, known, non_ascii, is_utf8=is_utf8)
    if assumed or is_utf8:
        _declare(dataset, assumed.split("\\") if assumed else [UTF_8])
        return TextReading.UNDECLARED
    if None in known:
        raise UnknownCharacterSetError(f"declares the unknown character set {quoted(' '.join(terms))}")
    _declare(dataset, [LATIN_1])
    return TextReading.DOUBTFUL


def _judge_declaration(
    dataset: Dataset, terms: list[str], known: list[str | None], non_ascii: list[bytes], *, is_utf8: bool
) -> TextReading:
    """Test a usable declaration against the bytes, since programs often write another character set."""
    is_latin1 = _LATIN_1.issuperset(known)
    # No text in Latin-1 is valid UTF-8 by chance, while a short one in a two-byte character set can be.
    if is_utf8 and (is_latin1 or not _decodes(non_ascii, python_encoding[known[-1] or ""])):
        _declare(dataset, [UTF_8])
        return TextReading.OVERRULED
    if known == [UTF_8]:
        _declare(dataset, [LATIN_1])
        return TextReading.DOUBTFUL
    reading = _as_declared(dataset, terms, known)
    return TextReading.DOUBTFUL if is_utf8 or not _fits_declaration(non_ascii, known) else reading


def _fits_declaration(values: list[bytes], known: list[str | None]) -> bool:
    if _LATIN_1.issuperset(known):
        return not any(find_non_western(value.decode("cp1252", "replace")) for value in values)
    return any(_reads_plausibly(values, python_encoding[term or ""]) for term in known)


def _declaration_reads_better(values: list[bytes], known: list[str | None], encoding: str) -> bool:
    """Whether the declaration beats `encoding`, which is given for a whole batch and may not suit a file."""
    if not _fits_declaration(values, known):
        return False
    if not _reads_plausibly(values, encoding):
        return True
    words = re.findall(r"[^\W\d_]+", b" ".join(values).decode(encoding))
    return any(_is_jumbled(word) for word in words if not word.isascii())


def _is_jumbled(word: str) -> bool:
    """Whether the word mixes Latin with another script, or has a non-ASCII capital after a small letter."""
    is_latin = {unicodedata.name(letter, "").startswith("LATIN") for letter in word}
    has_stray_capital = any(
        first.islower() and second.isupper() and not second.isascii() for first, second in pairwise(word)
    )
    return len(is_latin) > 1 or has_stray_capital


def _reads_plausibly(values: list[bytes], codec: str) -> bool:
    """Whether the values decode without the signs of a wrong single-byte code page.

    Those signs are C1 control characters, a numero or section sign in a name, and a lower-case initial.
    """
    if not _decodes(values, codec):
        return False
    texts = [value.decode(codec) for value in values]
    names = [text for text in texts if "^" in text]
    has_odd_name = any(
        (name[0].islower() and not name[0].isascii()) or re.search("[\u2116\xa7]", name) for name in names
    )
    return not has_odd_name and not re.search("[\x80-\x9f]", "".join(texts))


def _as_declared(dataset: Dataset, terms: list[str], known: list[str | None]) -> TextReading:
    if terms == known:
        return TextReading.AS_DECLARED
    _declare(dataset, [term or "" for term in known])
    return TextReading.UNDECLARED


def _decodes(values: list[bytes], codec: str) -> bool:
    try:
        b" ".join(values).decode(codec)
    except UnicodeError:
        return False
    return True


def _declare(dataset: Dataset, terms: list[str]) -> None:
    for each in _sharing_character_set(dataset):
        implicit, little_endian = each.original_encoding
        each.set_original_encoding(implicit, little_endian, convert_encodings(terms))
    # Without the declaration, pydicom would write the text back as question marks.
    dataset.SpecificCharacterSet = terms


def _transcode(dataset: Dataset, encoding: str) -> None:
    """Re-encode the text from this codec into UTF-8, since DICOM has no term for most code pages."""
    for each in _sharing_character_set(dataset):
        for element in _text_elements(each):
            value = (element.value or b"").rstrip(b" \0").decode(encoding, "replace").encode()
            value += b" " * (len(value) % 2)
            each[element.tag] = element._replace(value=value, length=len(value))
    _declare(dataset, [UTF_8])


def _raw_texts(dataset: Dataset) -> Iterator[bytes]:
    for each in _sharing_character_set(dataset):
        yield from (element.value or b"" for element in _text_elements(each))


def _text_elements(dataset: Dataset) -> list[RawDataElement]:
    return [element for element in raw_elements(dataset) if vr_of(element) in CUSTOMIZABLE_CHARSET_VR]


def _sharing_character_set(dataset: Dataset) -> Iterator[Dataset]:
    """The dataset, and each item within it that declares no character set of its own."""
    yield dataset
    for item in items_within(dataset):
        if "SpecificCharacterSet" not in item:
            yield from _sharing_character_set(item)
