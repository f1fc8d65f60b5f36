"""Quarter turns and flips, and what they do to points and to Patient Orientation."""

import re
from enum import Enum
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.values.text import quoted

Point = tuple[float, float]  # x, y from the outer corner of the first pixel
Size = tuple[int, int]  # width, height

_OPPOSITE = str.maketrans("APRLHF", "PALRFH")
_AXIS = str.maketrans("PLF", "ARH")

QUADRUPED = "quadruped"
# A quadruped's directions (PS3.3 C.7.6.1.1.1), each with its name and its opposite. On the head, which our
# pictures show, the opposite of caudal is rostral. Two letters come before one, so that they match first.
_QUADRUPED_DIRECTIONS = {
    "LE": ("left", "RT"),
    "RT": ("right", "LE"),
    "CR": ("cranial", "CD"),
    "CD": ("caudal", "R"),
    "PR": ("proximal", "DI"),
    "DI": ("distal", "PR"),
    "PA": ("palmar", "D"),
    "PL": ("plantar", "D"),
    "D": ("dorsal", "V"),
    "V": ("ventral", "D"),
    "R": ("rostral", "CD"),
    "M": ("medial", "L"),
    "L": ("lateral", "M"),
}
_QUADRUPED_DIRECTION = re.compile("|".join(_QUADRUPED_DIRECTIONS))
_QUADRUPED_EDGE = f"((?:{_QUADRUPED_DIRECTION.pattern}){{1,3}})"
_SEPARATOR = r"\s*(?:\\+|[,;/ ])\s*"


class Turn(Enum):
    """The eight rotations and reflections of a picture, each as the 2 x 2 matrix that maps its x and y."""

    NONE = (1, 0, 0, 1)
    CLOCKWISE_90 = (0, -1, 1, 0)
    HALF = (-1, 0, 0, -1)
    CLOCKWISE_270 = (0, 1, -1, 0)
    FLIP_HORIZONTAL = (-1, 0, 0, 1)
    FLIP_VERTICAL = (1, 0, 0, -1)
    TRANSPOSE = (0, 1, 1, 0)
    TRANSVERSE = (0, -1, -1, 0)

    def then(self, later: "Turn") -> "Turn":
        """The single turn that equals this turn followed by `later`."""
        a, b, c, d = later.value
        e, f, g, h = self.value
        return Turn((a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h))

    @property
    def inverse(self) -> "Turn":
        """The turn that undoes this one."""
        a, b, c, d = self.value
        return Turn((a, c, b, d))

    @property
    def swaps_axes(self) -> bool:
        """Whether rows become columns."""
        return not self.value[0]

    @property
    def mirrors(self) -> bool:
        """Whether the turn leaves a mirror image. Two flips are only a half turn."""
        a, b, c, d = self.value
        return a * d - b * c < 0

    @property
    def description(self) -> str:
        """The turn in words, as in "the picture was ..."."""
        return _DESCRIPTIONS[self]

    def size(self, size: Size) -> Size:
        """The size of a picture after the turn."""
        return (size[1], size[0]) if self.swaps_axes else size

    def point(self, point: Point, size: Size) -> Point:
        """Where a point of a picture of this size lies after the turn."""
        a, b, c, d = self.value
        x, y = a * point[0] + b * point[1], c * point[0] + d * point[1]
        width, height = self.size(size)
        return (x + width if a + b < 0 else x, y + height if c + d < 0 else y)


_DESCRIPTIONS = {
    Turn.NONE: "turned back to where it started",
    Turn.CLOCKWISE_90: "rotated 90 degrees clockwise",
    Turn.HALF: "rotated 180 degrees",
    Turn.CLOCKWISE_270: "rotated 270 degrees clockwise",
    Turn.FLIP_HORIZONTAL: "flipped horizontally",
    Turn.FLIP_VERTICAL: "flipped vertically",
    Turn.TRANSPOSE: "rotated 90 degrees clockwise and flipped horizontally",
    Turn.TRANSVERSE: "rotated 270 degrees clockwise and flipped horizontally",
}


class Orientation(NamedTuple):
    """Patient Orientation: the body directions towards the picture's right and bottom edges."""

    right: str
    bottom: str

    def __str__(self) -> str:
        return f"{self.right}\\{self.bottom}"

    @property
    def left(self) -> str:
        """The body direction towards the left edge."""
        return self._opposite(self.right)

    @property
    def top(self) -> str:
        """The body direction towards the top edge."""
        return self._opposite(self.bottom)

    def _opposite(self, letters: str) -> str:
        return letters.translate(_OPPOSITE)

    def turned(self, turn: Turn) -> "Orientation":
        """The orientation of the picture after this turn."""
        towards = {(1, 0): self.right, (-1, 0): self.left, (0, 1): self.bottom, (0, -1): self.top}
        return type(self)(towards[turn.value[:2]], towards[turn.value[2:]])

    def turn_towards(self, goal: "Orientation") -> Turn | None:
        """The turn that brings this orientation closest to `goal`, or None if `goal` is in another plane."""
        agreement = {turn: self.turned(turn)._agreement(goal) for turn in Turn}
        best = max(agreement, key=agreement.__getitem__)
        return best if agreement[best] else None

    def _agreement(self, other: "Orientation") -> int:
        """A score: 0 unless each edge shares a direction with `other`. Main directions count double."""
        shared = [len(set(a) & set(b)) + (1 if a[0] == b[0] else 0) for a, b in zip(self, other, strict=True)]
        return shared[0] * shared[1]


class QuadrupedOrientation(Orientation):
    """An orientation in a quadruped's letters, in which R is rostral and L is lateral."""

    def _opposite(self, letters: str) -> str:
        return "".join(_QUADRUPED_DIRECTIONS[each][1] for each in _QUADRUPED_DIRECTION.findall(letters))

    def turn_towards(self, goal: Orientation) -> Turn | None:
        """None, since every goal is a human's mounting."""
        return None

    @staticmethod
    def in_words(letters: str) -> str:
        """Such as "rostral and dorsal" for RD."""
        return " and ".join(_QUADRUPED_DIRECTIONS[each][0] for each in _QUADRUPED_DIRECTION.findall(letters))


def parse_orientation(text: str) -> Orientation:
    """An orientation from two directions, such as H,A, or quadruped,R,V."""
    named = re.fullmatch(
        f"({QUADRUPED.upper()}{_SEPARATOR})?{_QUADRUPED_EDGE}{_SEPARATOR}{_QUADRUPED_EDGE}", text.upper()
    )
    if named and named[1]:
        orientation = QuadrupedOrientation(named[2], named[3])
        if len({orientation.right, orientation.left, orientation.bottom, orientation.top}) < 4:
            raise InputError(f"{quoted(text)} is impossible: it uses one body axis twice")
        return orientation
    match = re.fullmatch(f"([APRLHF]{{1,3}}){_SEPARATOR}([APRLHF]{{1,3}})", text.upper())
    if not match:
        raise InputError(
            f"{quoted(text)} is not an orientation; give the directions of the right and bottom edges "
            "from the letters A, P, R, L, H and F, such as H,A"
            + (f"; for an animal, give {QUADRUPED},{named[2]},{named[3]}" if named else "")
        )
    right, bottom = (value.translate(_AXIS) for value in match.groups())
    if right[0] == bottom[0] or len(set(right)) < len(right) or len(set(bottom)) < len(bottom):
        raise InputError(f"{quoted(text)} is impossible: it uses one body axis twice")
    return Orientation(*match.groups())
