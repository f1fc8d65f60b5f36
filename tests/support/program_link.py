"""The manual's program links, filled in as Open Dental fills them: by replacing text, with no quoting."""

import re
from pathlib import Path

_MANUAL = (Path(__file__).parents[2] / "docs" / "windows.md").read_text("utf-8")
PROGRAM = re.search(r"\| Path of file to open \| `(.*?)` \|", _MANUAL)[1]
RECIPE, LOCAL_RECIPE = re.findall(r"^--patient-id=.*", _MANUAL, re.MULTILINE)
PATIENT = {
    "PatNum": "1042",
    "LName": "O'Phantom",
    "FName": "Mary Zoë",
    "Birthdate": "3/4/1980",
    "Birthdate_yyyyMMdd": "19800304",
    "Gender": "Female",
}


def filled(recipe, **changes):
    values = PATIENT | changes
    return re.sub(r"\[(\w+)\]", lambda placeholder: values[placeholder[1]], recipe)
