"""Legacy code pages: parsing their names, and telling which one a text was written in."""

import codecs
import re
from contextlib import suppress

from progeny_publish.model.errors import InputError
from progeny_publish.model.values.names import names_agree
from progeny_publish.model.values.text import key_of, quoted

# Patterns with wide ranges take milliseconds to compile, so `re` compiles them on first use.
# Other encodings, read as Windows-1252, give a run of accents, a split UTF-8 letter or a sign in a word.
_SIGN = "[\xa1-\xa3\xa5\xaf\xb3\xb6\xb9\xbc-\xbe\xd7\xf7\u0192\u2020\u2021\u2030\ufffd]"
_NOT_WESTERN = f"[^\0-\x7f]{{4,}}|[\xc2-\xc5][\xa1-\xbf]|{_SIGN}[a-z]{{2}}|[a-z]{_SIGN}[a-z^\xe0-\xff]"
# The lead byte of a Shift JIS or GBK character often reads as punctuation that no Western word holds.
_PUNCTUATION_IN_A_WORD = (
    "[\ufffd\u201a\u0192\u201e\u2020\u2021\u02c6\u2030\u2039][A-Za-z@\\[\\]_`{|}~\x80-\uffff]"
)
_COMMON_ENCODINGS = (
    *("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "gb18030", "cp932", "cp949", "cp950", "euc_jp", "iso2022_jp", "koi8_r", "koi8_u", "cp866"),
    *("iso8859_2", "iso8859_5", "iso8859_7", "cp850", "cp852", "mac_roman"),
)
# Excel and sensors' programs write Microsoft's supersets under the plain names.
_SUPERSETS = {"shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "euc_kr": "cp949", "big5": "cp950"}
ENCODING_ADVICE = "name its encoding, such as --encoding windows-1251, gbk, shift-jis or euc-kr"


def parse_encoding(text: str) -> str:
    """Python's name for a text encoding, such as Windows-1251, GBK or Shift JIS."""
    for name in (text, key_of(text), key_of(text).replace("windows", "cp")):
        with suppress(LookupError, ValueError):
            codec = codecs.lookup(name).name
            # The trial decoding rejects codecs that are not character sets, such as unicode_escape.
            if codec.startswith("utf") or rb"a\u0041.xn--".decode(codec) == r"a\u0041.xn--":
                return _SUPERSETS.get(codec, codec)
    raise InputError(f"{quoted(text)} is not a known encoding; write it like windows-1251, gbk or shift-jis")


def find_non_western(text: str) -> re.Match[str] | None:
    """The first place at which text that was read as Windows-1252 seems to be in another encoding."""
    if text.isascii():
        return None
    return re.search(_NOT_WESTERN, text) or re.search(_PUNCTUATION_IN_A_WORD, text)


def encoding_of_name(raw: bytes, name: str) -> str:
    """The common encoding in which these bytes spell this DICOM name, or "" if there is none.

    Only a name that is not plain ASCII can show an encoding.
    """
    for encoding in () if name.isascii() else _COMMON_ENCODINGS:
        with suppress(UnicodeError):
            if names_agree(raw.decode(encoding).strip(" \0"), name):
                return encoding
    return ""
