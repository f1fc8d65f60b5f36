"""Panoramic and cephalometric projections, and reading the name of any view as people type it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from progeny_publish.model.dental.anatomy import (
    BITEWINGS,
    FMX_ORDER,
    JAW_CODES,
    ORTHODONTIC,
    VIEWS,
    Region,
    View,
)
from progeny_publish.model.dental.orientation import Orientation, Turn
from progeny_publish.model.dental.teeth import Code, Jaw, Side
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import Kind
from progeny_publish.model.values.text import key_of, nearest, quoted


class Series(NamedTuple):
    """A built-in series, with its views in the order in which they are taken."""

    views: tuple[View, ...]
    either_way: tuple[Region, ...] = ()  # The regions for which the sensor may stand or lie.


class Projection(NamedTuple):
    """An extra-oral view: the anatomy that it shows, and its standard orientation (`mounting`)."""

    name: str
    description: str
    mounting: Orientation
    body_part: str
    region: Code
    laterality: str
    code: Code | None = None  # For View Code Sequence.
    states_facing: bool = False  # The name says which way the face points in the published picture.
    # The View Positions that mean this projection in a header, each with the code that then replaces `code`.
    view_positions: tuple[tuple[str, Code], ...] = ()

    def of_side(self, side: Side) -> "Projection":
        """The same view of one side only, as in a half panoramic. A view that has no sides stays as it is."""
        if self.laterality != Side.BOTH or side is Side.BOTH:
            return self
        return self._replace(
            laterality=side.value, description=f"{self.description}, {side.name.lower()} side"
        )


_SKULL = Code("89546000", "Skull")
_LATERAL = Code("399067008", "lateral")
_POSTERO_ANTERIOR = Code("272479007", "postero-anterior")
PROJECTIONS = {
    projection.name: projection
    for projection in (
        Projection("panoramic", "panoramic", Orientation("L", "F"), "JAW", JAW_CODES[Jaw.BOTH], "B"),
        Projection(
            "lateral-facing-right",
            "lateral cephalogram, face to the right",
            Orientation("A", "F"),
            "SKULL",
            _SKULL,
            "U",
            _LATERAL,
            states_facing=True,
        ),
        Projection(
            "lateral-facing-left",
            "lateral cephalogram, face to the left",
            Orientation("P", "F"),
            "SKULL",
            _SKULL,
            "U",
            _LATERAL,
            states_facing=True,
        ),
        Projection(
            "frontal",
            "frontal cephalogram",
            Orientation("L", "F"),
            "SKULL",
            _SKULL,
            "U",
            _POSTERO_ANTERIOR,
            view_positions=(("PA", _POSTERO_ANTERIOR), ("AP", Code("399348003", "antero-posterior"))),
        ),
    )
}

_TWO_BITEWINGS = (VIEWS["right-bitewing"], VIEWS["left-bitewing"])
_CHILD_PERIAPICALS = (
    VIEWS[f"{jaw}-{name}"] for jaw in ("upper", "lower") for name in ("right-molar", "incisor", "left-molar")
)
BUILT_IN_SERIES = {
    "fmx": Series(FMX_ORDER),
    "bitewings": Series(BITEWINGS),
    "two-bitewings": Series(_TWO_BITEWINGS),
    "child": Series((*_CHILD_PERIAPICALS, *_TWO_BITEWINGS), either_way=(Region.CENTRAL_INCISOR,)),
    "orthodontic": Series(ORTHODONTIC),
}
_ALL_VIEWS: dict[str, View | Projection] = {**VIEWS, **PROJECTIONS}
VIEW_NAMES = (*BUILT_IN_SERIES, *_ALL_VIEWS)
_WORDS_OF_VIEWS = {name: frozenset(name.replace("face-", "facing-").split("-")) for name in _ALL_VIEWS}
_VIEWS_BY_WORDS = {words: _ALL_VIEWS[name] for name, words in _WORDS_OF_VIEWS.items()}
_VIEWS_BY_KEY = {key_of(name): view for name, view in _ALL_VIEWS.items()}
_VOCABULARY = frozenset().union(*_WORDS_OF_VIEWS.values())
_MAX_SUGGESTIONS = 4
_ABBREVIATIONS = {
    **dict.fromkeys(("r", "rt"), "right"),
    # Someone may mean "lower" by L. The name then lacks a jaw and is refused, so no wrong view results.
    **dict.fromkeys(("l", "lt"), "left"),
    **dict.fromkeys(("u", "max", "maxilla", "maxillary"), "upper"),
    **dict.fromkeys(("mand", "mandible", "mandibular"), "lower"),
    **dict.fromkeys(("bw", "bwx"), "bitewing"),
    **dict.fromkeys(("pm", "bicuspid"), "premolar"),
    "cuspid": "canine",
    **dict.fromkeys(("face", "looking"), "facing"),
    "smile": "smiling",
    **dict.fromkeys(("pano", "opg"), "panoramic"),
    # Filler words, which are dropped.
    **dict.fromkeys(("to", "the", "ceph", "cephalogram", "cephalometric"), ""),
    "ur": "upper right",
    "ul": "upper left",
    "lr": "lower right",
    "ll": "lower left",
    "ru": "upper right",
    "lu": "upper left",
    **{
        f"{side[0]}{teeth[0]}bw": f"{side} {teeth} bitewing"
        for side in ("right", "left")
        for teeth in ("molar", "premolar")
    },
    "rbw": "right bitewing",
    "bwr": "right bitewing",
    "lbw": "left bitewing",
    "bwl": "left bitewing",
}
_PERIAPICAL = {"pa", "periapical"}


def kind_of_view(view: View | Projection | None) -> Kind | None:
    """The only kind that can have this view. A sensor's position suits several kinds, and so gives none."""
    if isinstance(view, View):
        return Kind.PHOTO if view.photo else None
    return next((kind for kind in Kind if view and view.name in kind.spec.projections), None)


def projection_shown(orientation: Orientation, candidates: Sequence[Projection]) -> Projection | None:
    """The candidate whose mounting matches this orientation, or else the first in the same plane."""
    turns = {candidate: orientation.turn_towards(candidate.mounting) for candidate in candidates}
    in_plane = [candidate for candidate, turn in turns.items() if turn]
    return next(
        (candidate for candidate in in_plane if turns[candidate] is Turn.NONE), next(iter(in_plane), None)
    )


def parse_view(text: str) -> View | Projection:
    """The view that the text names. An error suggests only views of the side and jaw that it states."""
    if name := next((name for name in BUILT_IN_SERIES if key_of(name) == key_of(text)), None):
        raise InputError(
            f"{name} stands for {len(BUILT_IN_SERIES[name].views)} pictures, so it works only as "
            f"--view {name}; name each view here"
        )
    key = key_of(text).removesuffix("s")
    words = _words_in(text)
    if words.isdisjoint(("bitewing", "occlusal")):
        words -= _PERIAPICAL
    if view := _VIEWS_BY_KEY.get(key) or _VIEWS_BY_WORDS.get(frozenset(words)):
        return view
    raise InputError(f"{quoted(text)} is not a view; {_suggestion(words)}")


def parse_intraoral_view(text: str) -> View:
    """Like `parse_view`, where only a place in the mouth makes sense."""
    view = parse_view(text)
    if not isinstance(view, View):
        raise InputError(f"{quoted(text)} is not an intra-oral view")
    return view


def _words_in(text: str) -> set[str]:
    plain = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200]).lower()
    plain = re.sub(r"\b(bite|pre|peri)[- ]", r"\1", plain)
    singular = (word if len(word) < 3 else word.removesuffix("s") for word in re.findall(r"[^\W_]+", plain))
    return {word for typed in singular for word in _ABBREVIATIONS.get(typed, typed).split()}


def _suggestion(words: set[str]) -> str:
    """Advice for an unknown view. A side or jaw is never guessed from a misspelling: both are named."""
    stated = words & _VOCABULARY
    misspelt = {nearest(word, _VOCABULARY, 0.7) for word in words - stated}
    meant = stated | {word for word in misspelt if word} - {"right", "left", "upper", "lower"}
    # In "right lateral" the side is the patient's, which says nothing of the way that the face points.
    if "lateral" in meant and "facing" not in meant:
        meant -= {"right", "left"}
    fitting = [name for name, own in _WORDS_OF_VIEWS.items() if meant <= own]
    fewest = min((len(_WORDS_OF_VIEWS[name]) for name in fitting), default=0)
    closest = [name for name in fitting if len(_WORDS_OF_VIEWS[name]) == fewest]
    sides_offered = {"right", "left"} & {word for name in closest for word in _WORDS_OF_VIEWS[name]}
    picks_a_side = len(sides_offered - meant) == 1  # Only the right profile is a standard photograph.
    if meant and 0 < len(closest) <= _MAX_SUGGESTIONS and not picks_a_side:
        return f"the nearest is {' or '.join(closest)}"
    return (
        "write it like upper-right-molar, lower-incisor or left-bitewing, or for a cephalogram "
        "lateral-facing-right, lateral-facing-left or frontal, or for a photo face-smiling or right-buccal"
    )
