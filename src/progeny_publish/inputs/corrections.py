"""Noticing input that version 1.0.0 misread, and so sent under other UIDs than we derive today.

`--resume` uses this to tell our own correction, which must not send a second copy, from a user's.
"""

import re
import unicodedata

from progeny_publish.inputs.merge import Merged
from progeny_publish.model.config import Sensor
from progeny_publish.model.facts import FACTS, NAME_PARSER
from progeny_publish.model.job import Request
from progeny_publish.pictures.reading import PictureFile


def read_otherwise_before(
    merged: Merged, picture_file: PictureFile, sensor: Sensor | None, request: Request | None
) -> str:
    """What version 1.0.0 may have read otherwise, in a few words, or else ""."""
    typed = {fact: source.values[fact] for fact, source in merged.origins.items()}
    if any(
        FACTS[fact].parser == NAME_PARSER and _name_differs(text, merged.facts[fact])
        for fact, text in typed.items()
    ):
        return "a name"
    spacing = typed.get("pixel-spacing") or (sensor.spacing_text if sensor else "")
    if re.fullmatch(r"\d+,\d+\s*[u\u00b5\u03bc]m", spacing.lower()):
        return "the pixel size"
    if any(not unicodedata.is_normalized("NFC", text) for text in typed.values()):
        return "a rare letter"
    if request and not request.step_description.isascii():
        return "the worklist's text"
    if picture_file.is_repaired:
        return "its header"
    return ""


def _name_differs(text: str, name: str) -> bool:
    """That version split a name at its comma, or else at its last space."""
    if "^" in text or not name:
        return False
    family, given = text.split(",", 1) if "," in text else reversed(text.rpartition(" ")[::2])
    return f"{' '.join(family.split())}^{' '.join(given.split())}" != name
