"""Where pictures hang in a mount: upper jaw on top, the patient's right on the left."""

from collections.abc import Sequence

from progeny_publish.model.anatomy import Anatomy
from progeny_publish.model.teeth import Jaw, Side

Row = list[int | None]
_MOST = {Side.RIGHT: 4, Side.BOTH: 3, Side.LEFT: 4}  # Further pictures start another row.


def mount(places: Sequence[Anatomy | None]) -> list[Row]:
    """Rows of equal length, holding indexes into `places`. Those with no place come last."""
    if len(places) == 1:
        return [[0]]
    known = {index: place for index, place in enumerate(places) if place}
    backmost_first = sorted(known, key=lambda index: -abs(known[index].centre))
    groups = {
        (jaw, side): [
            index for index in backmost_first if (known[index].jaw, known[index].side) == (jaw, side)
        ]
        for jaw in Jaw
        for side in Side
    }
    widths = {side: min(_MOST[side], max(len(groups[jaw, side]) for jaw in Jaw)) for side in Side}
    # Both halves are always there, so that a gap shows which side is missing.
    widths[Side.RIGHT] = widths[Side.LEFT] = max(widths[Side.RIGHT], widths[Side.LEFT])
    rows: list[Row] = []
    for jaw in (Jaw.UPPER, Jaw.BOTH, Jaw.LOWER):
        while any(groups[jaw, side] for side in Side):
            right, middle, left = (
                _take(groups[jaw, side], widths[side]) for side in (Side.RIGHT, Side.BOTH, Side.LEFT)
            )
            rows.append([*right, *middle, *reversed(left)])
    unplaced = [index for index in range(len(places)) if index not in known]
    width = sum(widths.values()) or min(len(unplaced), 6)
    while unplaced:
        rows.append(_take(unplaced, width))
    return rows


def _take(waiting: list[int], count: int) -> Row:
    return [waiting.pop(0) if waiting else None for _ in range(count)]
