"""The form of one value of each text VR (PS3.5 6.2), without its padding, as dciodvfy checks it."""

import re

_TEXT = r"[^\x00-\x1a\x1c-\x1f\x7f]"
_PARAGRAPHS = r"[^\x00-\x08\x0b\x0e-\x1a\x1c-\x1f\x7f]"
_NAME_GROUP = r"[^=^\x00-\x1a\x1c-\x1f]*(\^[^=^\x00-\x1a\x1c-\x1f]*){0,4}"
_MONTH, _DAY = r"(0[1-9]|1[012])", r"(0[1-9]|[12]\d|3[01])"
_CLOCK = r"([01]\d|2[0-3])([0-5]\d(([0-5]\d|60)(\.\d*)?)?)?"
VALUE_FORMS = {
    vr: re.compile(form, re.ASCII | re.DOTALL)
    for vr, form in {
        "AE": r"[ -~]{1,16}",
        "AS": r"\d{3}[DWMY]",
        "CS": r"[A-Z0-9_ ]{1,16}",
        "DA": rf"[12]\d{{3}}{_MONTH}{_DAY}",
        "DS": r"(?!.{17}) *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?",
        "DT": rf"\d{{4}}({_MONTH}({_DAY}({_CLOCK})?)?)?([-+]\d{{4}})?",
        "IS": r"(?!.{13}) *[-+]?0*[012]?\d{1,9}",
        "LO": rf"{_TEXT}{{1,64}}",
        "LT": rf"{_PARAGRAPHS}{{1,10240}}",
        "PN": rf"(?!.*[^=]{{65}}){_NAME_GROUP}(={_NAME_GROUP}){{0,2}}",
        "SH": rf"{_TEXT}{{1,16}}",
        "ST": rf"{_PARAGRAPHS}{{1,1024}}",
        "TM": _CLOCK,
        "UC": rf"{_TEXT}+",
        "UI": r"(?!.{65})[012](\.(0|[1-9]\d*))+",
        "UT": rf"{_PARAGRAPHS}+",
    }.items()
}
