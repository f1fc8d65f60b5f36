"""Keeping a spreadsheet from taking text for a formula, in a way that can be undone."""

import re

# A spreadsheet that expects another delimiter starts a cell after each of these characters.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA_AHEAD = r"""(?=['"\s]*[-=+@\uff0b\uff0d\uff1d\uff20])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA_AHEAD)
_GUARDED = re.compile(f"{_CELL_START}'{_FORMULA_AHEAD}")


def guarded(text: str) -> str:
    """The text with an apostrophe wherever a formula could start."""
    return _UNGUARDED.sub(r"\1'", text)


def unguarded(text: str) -> str:
    """The text that `guarded` was given. Any other text is returned as the same object."""
    return _GUARDED.sub(r"\1", text) if _GUARDED.search(text) else text
