"""Finding the character set of text that others leave undeclared."""

from collections.abc import Iterator

from pydicom import Dataset
from pydicom.charset import convert_encodings, python_encoding
from pydicom.datadict import dictionary_has_tag, dictionary_VR
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR

from progeny_publish.model.config import LATIN_1, UTF_8
from progeny_publish.model.text import key_of, quoted

_TERMS = {key_of(term): term for term in python_encoding}


class UnknownCharacterSetError(ValueError):
    """pydicom would fall back to Latin-1, and so turn a name into gibberish."""


def declare_character_set(dataset: Dataset, assumed: str = "") -> bool:
    """Call before reading any text of a received dataset. True if Latin-1 is a mere guess."""
    declared = dataset.get("SpecificCharacterSet") or []
    terms = [declared] if isinstance(declared, str) else list(declared)
    if terms and all(term in python_encoding for term in terms):
        return False
    foreign = b" ".join(value for value in _raw_texts(dataset) if not value.isascii() or b"\x1b" in value)
    if not foreign:
        return False
    is_utf8 = b"\x1b" not in foreign and "\ufffd" not in foreign.decode(errors="replace")
    spelt_right = [_TERMS.get(key_of(term)) for term in terms]
    if terms and None in spelt_right and not (assumed or is_utf8):
        raise UnknownCharacterSetError(f"declares the unknown character set {quoted(' '.join(terms))}")
    known = assumed.split("\\") if assumed else [UTF_8] if is_utf8 else [term or "" for term in spelt_right]
    implicit, little_endian = dataset.original_encoding
    dataset.set_original_encoding(implicit, little_endian, convert_encodings(known or [LATIN_1]))
    dataset.SpecificCharacterSet = known or LATIN_1  # or pydicom would write the text back as question marks
    return not known


def _raw_texts(dataset: Dataset) -> Iterator[bytes]:
    for element in dataset.elements():
        is_text = dictionary_has_tag(element.tag) and dictionary_VR(element.tag) in CUSTOMIZABLE_CHARSET_VR
        if is_text and isinstance(element.value, bytes):
            yield element.value
