"""Decoding the character sets of PS3.3 tables C.12-2 to C.12-4, with the escape sequences of ISO 2022.

pydicom does not know Latin-9, leaves the escape sequence of GB 2312 in the text, and forgets the set in G1
when the one in G0 changes.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pydicom.charset import python_encoding

from progeny_publish.model.values.encodings import parse_encoding

CODECS = {**python_encoding, "ISO_IR 203": "iso8859_15", "ISO 2022 IR 203": "iso8859_15"}
"""The Python codec of each defined term of Specific Character Set."""

ESCAPE = b"\x1b"
# The escape sequences that designate a set to G0, the bytes below 128. Python's Japanese codecs read theirs.
_G0 = {b"\x1b(B": "ascii", b"\x1b(J": "ascii", b"\x1b$B": "iso2022_jp", b"\x1b$(D": "iso2022_jp_2"}
# The escape sequences that designate a set to G1, the bytes from 128, each with the set's ISO-IR number.
_G1 = {
    ESCAPE + sequence: number
    for sequence, number in {
        b"-A": 100,
        b"-B": 101,
        b"-C": 109,
        b"-D": 110,
        b"-F": 126,
        b"-G": 127,
        b"-H": 138,
        b"-L": 144,
        b"-M": 148,
        b"-T": 166,
        b"-b": 203,
        b")I": 13,
        b"$)C": 149,
        b"$)A": 58,
    }.items()
}
_RUNS = re.compile(rb"\x1b[\x20-\x2f]*[\x30-\x7e]?|[\x80-\xff]+|[^\x1b\x80-\xff]+")
# After a delimiter the first declared set is active again (PS3.5 6.1.2.5.3). Paragraphs have only one value.
_PARAGRAPH_VRS, _CONTROLS = ("ST", "LT", "UT"), "\r\n\t\f"


class Decoded(NamedTuple):
    """A value's text."""

    text: str
    lacks_escape: bool  # The value uses a declared set without the escape sequence that switches to it.


def decode(value: bytes, terms: Sequence[str], vr: str) -> Decoded:
    """The text of a value whose dataset declares these defined terms. Raises UnicodeError."""
    declared = [_g1_codec(term) for term in terms]
    initial, extensions = declared[0], set(filter(None, declared))
    implied = extensions.pop() if len(extensions) == 1 else ""
    if ESCAPE not in value and (codec := initial or implied):
        return Decoded(_with_superset(value, codec), not initial and not value.isascii())

    delimiters = _CONTROLS + ("" if vr in _PARAGRAPH_VRS else "\\^=" if vr == "PN" else "\\")
    g0, g1, lacks_escape, parts = b"\x1b(B", initial, False, []
    for run in _RUNS.findall(value):
        if run in _G0:
            g0 = run
        elif run in _G1:
            g1 = CODECS[f"ISO 2022 IR {_G1[run]}"]
        elif run.startswith(ESCAPE) or not (run.isascii() or g1 or implied):
            raise UnicodeError("the value uses a character set that is not declared")
        elif not run.isascii():
            lacks_escape |= not g1
            parts.append(run.decode(g1 or implied))
        elif _G0[g0] != "ascii":
            parts.append((g0 + run).decode(_G0[g0]))
        else:
            parts.append(run.decode())
            if any(delimiter in parts[-1] for delimiter in delimiters):
                g1 = initial or g1
    return Decoded("".join(parts), lacks_escape)


def _g1_codec(term: str) -> str:
    """The codec of the set that the term puts in G1, or "" if it puts none there."""
    number = term.rpartition(" ")[2]
    return CODECS[term] if number.isdigit() and int(number) in _G1.values() else ""


def _with_superset(value: bytes, codec: str) -> str:
    """Windows programs write Microsoft's larger code pages under the Chinese, Japanese and Korean terms."""
    try:
        return value.decode(codec)
    except UnicodeError:
        return value.decode(parse_encoding(codec))
