"""Finding the character set that another program's text is really in, whatever it declares."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from itertools import pairwise

from pydicom import Dataset
from pydicom.charset import convert_encodings, decode_bytes
from pydicom.dataelem import RawDataElement
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR, TEXT_VR_DELIMS

from progeny_publish.dicom.attributes import items_within, raw_elements, text_of, values_of, vr_of
from progeny_publish.dicom.code_extensions import CODECS, ESCAPE, decode
from progeny_publish.model.config import LATIN_1, UTF_8
from progeny_publish.model.errors import InputError
from progeny_publish.model.values.encodings import find_non_western, parse_encoding
from progeny_publish.model.values.text import key_of, quoted

_TERMS = {key_of(term): term for term in CODECS}
_ASCII = {"", "ISO_IR 6", "ISO 2022 IR 6"}
_LATIN_1 = {LATIN_1, "ISO 2022 IR 100"}
_LATIN_9 = {"ISO_IR 203", "ISO 2022 IR 203"}


class UnknownCharacterSetError(ValueError):
    """A dataset declares an unknown character set. pydicom would assume Latin-1, and garble the names."""


class TextReading(Enum):
    """How the character set of a dataset's text was chosen."""

    AS_DECLARED = auto()
    UNDECLARED = auto()  # The dataset has no usable declaration, but the bytes or the caller leave no doubt.
    OVERRULED = auto()  # The bytes or the caller contradict the dataset's declaration.
    MISDECLARED = auto()  # The declaration breaks the standard, but leaves no doubt of what it means.
    DOUBTFUL = auto()  # The text was read as Latin-1 or as declared, and may be garbled.


def choose_character_set(dataset: Dataset, *, assumed: str = "", encoding: str = "") -> TextReading:
    """Set the character set in which pydicom will decode the dataset. Call this before reading any text.

    `assumed` is a value of Specific Character Set, for a dataset that declares none. `encoding` is a Python
    codec that overrules the declaration, unless it would garble text that is sound as declared. Raises
    UnknownCharacterSetError if the text cannot be read.
    """
    for item in _with_own_character_set(dataset):
        with suppress(UnknownCharacterSetError):  # No name that we use is in such an item.
            choose_character_set(item)
    non_ascii = [value for value in _raw_texts(dataset) if not value.isascii() or ESCAPE in value]
    if not non_ascii:
        return TextReading.AS_DECLARED
    declared = dataset.get("SpecificCharacterSet") or []
    terms = [declared] if isinstance(declared, str) else list(declared)
    # Each declared term as the standard spells it, or None if it is no defined term.
    known = [_TERMS.get(key_of(term)) for term in terms]
    is_usable = None not in known and not _ASCII.issuperset(known)
    has_escapes = any(ESCAPE in value for value in non_ascii)
    is_utf8 = not has_escapes and _decodes(non_ascii, "utf-8")

    if is_usable and (has_escapes or (is_utf8 and known == [UTF_8])):
        return _as_declared(dataset, terms, known)
    if encoding and not is_utf8 and not (is_usable and _declaration_reads_better(non_ascii, known, encoding)):
        _transcode(dataset, lambda value, vr: value.decode(encoding, "replace"))
        return TextReading.OVERRULED if is_usable else TextReading.UNDECLARED
    if is_usable:
        return _judge_declaration(dataset, terms, known, non_ascii, is_utf8=is_utf8)
    if assumed or is_utf8:
        _read_as(dataset, assumed.split("\\") if assumed else [UTF_8])
        return TextReading.UNDECLARED
    if None in known:
        _read_misspelt(dataset, terms, non_ascii)
        return TextReading.MISDECLARED
    _declare(dataset, [LATIN_1])
    return TextReading.DOUBTFUL


def has_foreign_text(dataset: Dataset) -> bool:
    """Whether any text outside the sequences depends on the character set. No sequence is parsed."""
    texts = b"".join([element.value or b"" for element in _text_elements(dataset)])
    return not texts.isascii() or ESCAPE in texts


def is_transcoded(dataset: Dataset, declared: str, reading: TextReading) -> bool:
    """Whether the text is as the dataset had `declared`, but was put in UTF-8 since pydicom misreads it."""
    follows_declaration = reading in (TextReading.AS_DECLARED, TextReading.MISDECLARED)
    return follows_declaration and declared != text_of(dataset, "SpecificCharacterSet")


def _judge_declaration(
    dataset: Dataset, terms: list[str], known: list[str | None], non_ascii: list[bytes], *, is_utf8: bool
) -> TextReading:
    """Test a usable declaration against the bytes, since programs often write another character set."""
    is_western = (_LATIN_1 | _LATIN_9).issuperset(known)
    # No Western text is valid UTF-8 by chance, while a short one in a two-byte character set can be.
    if is_utf8 and (is_western or not _decodes(non_ascii, CODECS[known[-1] or ""])):
        _declare(dataset, [UTF_8])
        return TextReading.OVERRULED
    if known == [UTF_8]:
        _declare(dataset, [LATIN_1])
        return TextReading.DOUBTFUL
    reading = _as_declared(dataset, terms, known)
    if reading is TextReading.MISDECLARED:
        return reading
    return TextReading.DOUBTFUL if is_utf8 or not _fits_declaration(non_ascii, known) else reading


def _fits_declaration(values: list[bytes], known: list[str | None]) -> bool:
    if _LATIN_1.issuperset(known):
        return not any(find_non_western(value.decode("cp1252", "replace")) for value in values)
    return any(_reads_plausibly(values, CODECS[term or ""]) for term in known)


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
    if _read_as(dataset, [term or "" for term in known]):
        return TextReading.MISDECLARED
    return TextReading.AS_DECLARED if terms == known else TextReading.UNDECLARED


def _read_as(dataset: Dataset, terms: list[str]) -> bool:
    """Have the text read in these defined terms. True if that took an escape sequence which the text lacks.

    The bytes stay as they are unless pydicom would misread them.
    """
    encodings, is_misread, lacks_escape = convert_encodings(terms), False, False
    for each in _sharing_character_set(dataset):
        for element in _text_elements(each):
            # A value that fits no declared set is left for the check of that value to report.
            with suppress(UnicodeError):
                decoded = decode(element.value or b"", terms, vr_of(element))
                if decoded.text != decode_bytes(element.value or b"", encodings, TEXT_VR_DELIMS):
                    is_misread, lacks_escape = True, lacks_escape or decoded.lacks_escape

    if is_misread:
        _transcode(dataset, lambda value, vr: _decoded_or_lost(value, terms, vr))
    elif terms != values_of(dataset, "SpecificCharacterSet"):
        _declare(dataset, terms)
    return lacks_escape


def _read_misspelt(dataset: Dataset, terms: list[str], non_ascii: list[bytes]) -> None:
    """Read text under a name such as ISO_IR 149 or EUC-KR, which is no defined term but names one set."""
    with suppress(KeyError, UnicodeError):
        meant = [_TERMS.get(key_of(term)) or _TERMS[_with_code_extensions(term)] for term in terms]
        for value in non_ascii:
            decode(value, meant, "")
        return _transcode(dataset, lambda value, vr: _decoded_or_lost(value, meant, vr))
    with suppress(InputError):
        codec = parse_encoding(terms[-1])
        if len(terms) == 1 and _decodes(non_ascii, codec):
            return _transcode(dataset, lambda value, vr: value.decode(codec, "replace"))
    raise UnknownCharacterSetError(f"declares the unknown character set {quoted(' '.join(terms))}")


def _with_code_extensions(term: str) -> str:
    """The key of ISO 2022 IR 149 for ISO_IR 149. The sets of two bytes have no term of the latter form."""
    return re.sub("^(iso)?ir", "iso2022ir", key_of(term))


def _decoded_or_lost(value: bytes, terms: list[str], vr: str) -> str:
    with suppress(UnicodeError):
        return decode(value, terms, vr).text
    return value.decode("ascii", "replace")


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


def _transcode(dataset: Dataset, read: Callable[[bytes, str], str]) -> None:
    """Re-encode the text into UTF-8, private attributes included. `read` decodes a value of some VR."""
    _declare(dataset, [UTF_8])  # This comes first, since pydicom decodes a private attribute when it is set.
    for each in _sharing_character_set(dataset):
        for element in raw_elements(each):
            if (vr := vr_of(element) or element.VR or "") in CUSTOMIZABLE_CHARSET_VR:
                value = read((element.value or b"").rstrip(b" \0"), vr).encode()
                value += b" " * (len(value) % 2)
                each[element.tag] = element._replace(value=value, length=len(value))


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


def _with_own_character_set(dataset: Dataset) -> list[Dataset]:
    """The outermost items within the dataset that declare a character set of their own."""
    items = (item for each in _sharing_character_set(dataset) for item in items_within(each))
    return [item for item in items if "SpecificCharacterSet" in item]
