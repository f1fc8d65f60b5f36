"""A view as people type it: its words in any order, or abbreviated."""

import re

from progeny_publish.model.anatomy import FMX, VIEWS, View
from progeny_publish.model.errors import InputError
from progeny_publish.model.text import key_of, nearest, quoted

_WORDS_OF_VIEWS = {name: frozenset(name.split("-")) for name in VIEWS}
_VIEWS_BY_WORDS = {words: VIEWS[name] for name, words in _WORDS_OF_VIEWS.items()}
_VIEWS_BY_KEY = {key_of(name): view for name, view in VIEWS.items()}
_VOCABULARY = frozenset().union(*_WORDS_OF_VIEWS.values())
_MOST_SUGGESTIONS = 4
_ABBREVIATIONS = {
    **dict.fromkeys(("r", "rt"), "right"),
    # An L that stands for "lower" leaves the view without a jaw, so it cannot give a wrong one.
    **dict.fromkeys(("l", "lt"), "left"),
    **dict.fromkeys(("u", "max", "maxilla", "maxillary"), "upper"),
    **dict.fromkeys(("mand", "mandible", "mandibular"), "lower"),
    **dict.fromkeys(("bw", "bwx"), "bitewing"),
    **dict.fromkeys(("pm", "bicuspid"), "premolar"),
    "cuspid": "canine",
    "ur": "upper right",
    "ul": "upper left",
    "lr": "lower right",
    "ll": "lower left",
    "rbw": "right bitewing",
    "bwr": "right bitewing",
    "lbw": "left bitewing",
    "bwl": "left bitewing",
}
_PERIAPICAL = {"pa", "periapical"}


def parse_view(text: str) -> View:
    """The view that the text names. An error suggests only views of the side and jaw that it states."""
    key = key_of(text).removesuffix("s")
    if key == FMX:
        raise InputError("fmx stands for 18 pictures, so it works only as --view fmx; name each view here")
    words = _words_in(text)
    if words.isdisjoint(("bitewing", "occlusal")):
        words -= _PERIAPICAL
    if view := _VIEWS_BY_KEY.get(key) or _VIEWS_BY_WORDS.get(frozenset(words)):
        return view
    raise InputError(f"{quoted(text)} is not a view; {_suggestion(words)}")


def _words_in(text: str) -> set[str]:
    plain = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200]).lower()
    plain = re.sub(r"\b(bite|pre|peri)[- ]", r"\1", plain)
    singular = (word if len(word) < 3 else word.removesuffix("s") for word in re.findall(r"[^\W_]+", plain))
    return {word for typed in singular for word in _ABBREVIATIONS.get(typed, typed).split()}


def _suggestion(words: set[str]) -> str:
    """Views come in pairs, so where no side or jaw is plainly stated, both are named."""
    stated = words & _VOCABULARY
    misspelt = {nearest(word, _VOCABULARY, 0.7) for word in words - stated}
    meant = stated | {word for word in misspelt if word} - {"right", "left", "upper", "lower"}
    fitting = [name for name, own in _WORDS_OF_VIEWS.items() if meant <= own]
    fewest = min((len(_WORDS_OF_VIEWS[name]) for name in fitting), default=0)
    closest = [name for name in fitting if len(_WORDS_OF_VIEWS[name]) == fewest]
    if meant and 0 < len(closest) <= _MOST_SUGGESTIONS:
        return f"the nearest is {' or '.join(closest)}"
    return "write it like upper-right-molar, lower-incisor, left-bitewing or upper-occlusal"
