"""Marks on a picture, and the geometry that each fiducial shape must have (PS3.3 C.21.2.1.1)."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Point, Size
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.edits import Edits
from progeny_publish.model.errors import InputError
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.text import choice, quoted


class Shape(StrEnum):
    """The Shape Type of a fiducial."""

    POINT = "POINT"
    LINE = "LINE"
    PLANE = "PLANE"
    SURFACE = "SURFACE"
    RULER = "RULER"
    L_SHAPE = "L_SHAPE"
    T_SHAPE = "T_SHAPE"
    SHAPE = "SHAPE"


class Mark(NamedTuple):
    """A fiducial: named points on a picture."""

    identifier: str
    shape: Shape
    points: tuple[Point, ...]
    description: str = ""
    code: Code | None = None

    def length(self, spacing: Spacing | None) -> str:
        """Such as "21.5 mm". Empty unless the mark is a line or a ruler on a picture that has a scale."""
        if not spacing or self.shape not in (Shape.LINE, Shape.RULER):
            return ""
        (x1, y1), (x2, y2) = self.points[0], self.points[-1]
        return f"{math.hypot((x2 - x1) * spacing.horizontal, (y2 - y1) * spacing.vertical):.1f} mm"


_MAX_POINTS = 8000  # Graphic Data has a 16-bit length in Explicit VR.
_POINT_COUNTS = {
    Shape.POINT: (1, 1),
    Shape.LINE: (2, 2),
    Shape.PLANE: (3, 3),
    Shape.SURFACE: (3, _MAX_POINTS),
    Shape.RULER: (2, _MAX_POINTS),
    Shape.L_SHAPE: (3, 3),
    Shape.T_SHAPE: (3, 3),
    Shape.SHAPE: (2, _MAX_POINTS),
}
# People place points with a mouse: allow 2% of a length, or a cosine of 0.035 (2 degrees).
_LENGTH_TOLERANCE = 0.02
_COSINE_TOLERANCE = 0.035


def parse_shape(text: str) -> Shape:
    """A shape, with a hyphen or an underscore in its name."""
    return choice(text, Shape.__members__)


def carry(marks: Sequence[Mark], edits: Edits, spacing: Spacing | None) -> tuple[Mark, ...]:
    """Check marks that were drawn on the source, and move them onto the edited picture."""
    aspect = spacing.vertical / spacing.horizontal if spacing else 1
    carried: dict[str, Mark] = {}
    for mark in marks:
        moved = mark._replace(points=tuple(map(edits.point, mark.points)))
        problem = (
            (mark.identifier in carried and "has the same id as an earlier mark")
            or _wrong_count(mark)
            or _outside(mark, edits.source_size, "lies outside the {} x {} picture")
            or _outside(moved, edits.size, "is cut off by the crop")
            or _wrong_geometry(mark, aspect)
        )
        if problem:
            raise InputError(f"mark {quoted(mark.identifier)} {problem}")
        carried[mark.identifier] = moved
    return tuple(carried.values())


def _wrong_count(mark: Mark) -> str | None:
    fewest, most = _POINT_COUNTS[mark.shape]
    if fewest <= len(mark.points) <= most:
        return None
    needed = str(fewest) if fewest == most else f"{fewest} to {most}"
    return f"has the wrong number of points: a {mark.shape} takes {needed}, not {len(mark.points)}"


def _outside(mark: Mark, size: Size, problem: str) -> str | None:
    inside = all(0 <= x <= size[0] and 0 <= y <= size[1] for x, y in mark.points)
    return None if inside else problem.format(*size)


def _wrong_geometry(mark: Mark, aspect: float) -> str | None:
    # Angles are judged in the patient, where pixels need not be square.
    points = [complex(x, y * aspect) for x, y in mark.points]
    if mark.shape not in (Shape.SURFACE, Shape.SHAPE) and len(set(points)) < len(points):
        return "repeats a point"
    match mark.shape, points:
        case Shape.PLANE, [a, b, c] if abs(((c - a) / (b - a)).imag) < 1e-6:
            return "is no plane: its three points lie on one line"
        case Shape.RULER, [first, *_, last]:
            step = (last - first) / (len(points) - 1)
            tolerance = max(1, _LENGTH_TOLERANCE * abs(step))
            if any(abs(point - first - n * step) > tolerance for n, point in enumerate(points)):
                return "is no ruler: its points must be evenly spaced, in order, along one line"
        case Shape.L_SHAPE, [a, b, c] if not _perpendicular(a - b, c - b):
            return "is no L: its arms must be perpendicular, with the corner as the second point"
        case Shape.T_SHAPE, [a, b, d] if not _perpendicular(b - a, d - (a + b) / 2):
            return "is no T: the stem (third point) must be perpendicular to the middle of the bar"
        case Shape.SHAPE, _ if mark.code is None:
            return 'is a SHAPE, which needs a "code" with "value", "scheme" and "meaning" that defines it'
    return None


def _perpendicular(first: complex, second: complex) -> bool:
    return abs((first * second.conjugate()).real) < _COSINE_TOLERANCE * abs(first) * abs(second)
