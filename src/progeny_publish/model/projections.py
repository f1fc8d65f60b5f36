"""Views of the whole jaw or head, for the kinds of picture that show no particular teeth."""

from collections.abc import Sequence
from typing import NamedTuple

from progeny_publish.model.anatomy import JAW_CODES, View
from progeny_publish.model.kinds import Kind
from progeny_publish.model.orientation import Orientation, Turn
from progeny_publish.model.teeth import Code, Jaw, Side


class Projection(NamedTuple):
    """A view with what it says of the anatomy, and the way in which it is hung."""

    name: str
    description: str
    mounting: Orientation
    body_part: str
    region: Code
    laterality: str
    code: Code | None = None  # It goes in View Code Sequence.
    states_facing: bool = False  # Its name says which way the published picture faces.
    # A header may give these View Positions for it. Each has the code that then takes the place of `code`.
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


def kind_of_view(view: View | Projection | None) -> Kind | None:
    """The kind that a projection belongs to. An intra-oral view suits several kinds, and so gives none."""
    return next((kind for kind in Kind if view and view.name in kind.spec.projections), None)


def projection_shown(orientation: Orientation, candidates: Sequence[Projection]) -> Projection | None:
    """The projection of a picture that lies like this: the one that it hangs in, or else any of its plane."""
    turns = {candidate: orientation.turn_towards(candidate.mounting) for candidate in candidates}
    in_plane = [candidate for candidate, turn in turns.items() if turn]
    return next(
        (candidate for candidate in in_plane if turns[candidate] is Turn.NONE), next(iter(in_plane), None)
    )
