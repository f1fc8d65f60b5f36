"""Crop, scale, turn, invert and window: parsing these edits, and their effect on size, spacing and points."""

from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Point, Size, Turn
from progeny_publish.model.errors import InputError
from progeny_publish.model.picture import Spacing, Window
from progeny_publish.model.values.text import choice, number, numbers, quoted

_ROTATIONS = {90: Turn.CLOCKWISE_90, 180: Turn.HALF, 270: Turn.CLOCKWISE_270}
_FLIPS = {"horizontal": Turn.FLIP_HORIZONTAL, "vertical": Turn.FLIP_VERTICAL}


class SpatialLocationsPreserved(StrEnum):
    """Whether a point of the source can be found again in the image (PS3.3 C.12.4)."""

    YES = "YES"
    REORIENTED_ONLY = "REORIENTED_ONLY"
    NO = "NO"


class Crop(NamedTuple):
    """The part of a picture that is kept, in pixels from its top left corner."""

    x: int
    y: int
    width: int
    height: int


@dataclass(frozen=True, slots=True)
class Edits:
    """What is done to a picture of `source_size`, in the order of these fields."""

    source_size: Size
    crop: Crop | None = None
    scale: float | None = None
    turns: tuple[Turn, ...] = ()
    invert: bool = False
    window: Window | None = None

    def __bool__(self) -> bool:
        return bool(self.crop or self.scale or self.turns or self.invert or self.window)

    @property
    def turn(self) -> Turn:
        """The one turn that does all of the rotations and flips."""
        return reduce(Turn.then, self.turns, Turn.NONE)

    @property
    def kept(self) -> Crop:
        """The crop, or else the whole picture."""
        return self.crop or Crop(0, 0, *self.source_size)

    @property
    def scaled_size(self) -> Size:
        """The size after cropping and scaling, before any turn."""
        factor = self.scale or 1
        return round(self.kept.width * factor), round(self.kept.height * factor)

    @property
    def size(self) -> Size:
        """The size after every edit."""
        return self.turn.size(self.scaled_size)

    @property
    def preserved(self) -> SpatialLocationsPreserved:
        """The value of Spatial Locations Preserved for all the edits together."""
        if not self.source_size == self.kept[2:] == self.scaled_size:
            return SpatialLocationsPreserved.NO
        if self.turn is Turn.NONE:
            return SpatialLocationsPreserved.YES
        return SpatialLocationsPreserved.REORIENTED_ONLY

    def spacing(self, source: Spacing) -> Spacing:
        """The pixel size after the edits, from the rounded picture size rather than the requested factor."""
        width, height = self.scaled_size
        return Spacing(
            source.vertical * (self.kept.height / height), source.horizontal * (self.kept.width / width)
        ).turned(self.turn)

    def point(self, source: Point) -> Point:
        """Where a point of the source lies after the edits."""
        kept, (width, height) = self.kept, self.scaled_size
        scaled = (source[0] - kept.x) * width / kept.width, (source[1] - kept.y) * height / kept.height
        return self.turn.point(scaled, (width, height))

    def describe(self) -> list[str]:
        """Each edit in words, in order."""
        steps = []
        if crop := self.crop:
            steps.append(f"cropped to {crop.width} x {crop.height} at {crop.x},{crop.y}")
        if self.scale:
            steps.append(f"scaled by {self.scale:g} (bilinear)")
        if self.turns:
            steps.append(self.turn.description)
        if self.invert:
            steps.append("inverted")
        if self.window:
            steps.append(f"windowed at centre {self.window.centre:g}, width {self.window.width:g}")
        return steps


def parse_crop(text: str) -> Crop:
    """A crop from X,Y,WIDTH,HEIGHT."""
    values = numbers(text)
    if len(values) != 4 or min(values) < 0 or min(values[2:]) < 1 or any(value % 1 for value in values):
        raise InputError(f"{quoted(text)} is not a crop; give X,Y,WIDTH,HEIGHT in whole pixels")
    return Crop(*map(int, values))


def parse_scale(text: str) -> float:
    """A factor, such as 0.5 or 50%."""
    factor = number(text[:-1]) / 100 if text.endswith("%") else number(text)
    if not 0.01 <= factor <= 16:
        raise InputError(f"{quoted(text)} is not a factor from 0.01 to 16")
    return factor


def parse_rotations(text: str) -> tuple[Turn, ...]:
    """A turn for each angle in a list of degrees clockwise."""
    angles = numbers(text.replace("\u00b0", ""))
    if any(angle % 90 for angle in angles):
        raise InputError(f"{quoted(text)} is not 90, 180 or 270 degrees clockwise")
    return tuple(_ROTATIONS[int(angle) % 360] for angle in angles if angle % 360)


def parse_flips(text: str) -> tuple[Turn, ...]:
    """A turn for each "horizontal" or "vertical" in a list."""
    aliases = {"h": "horizontal", "v": "vertical"}
    names = text.replace(",", " ").replace(";", " ").split() or [text]
    return tuple(choice(name, _FLIPS, aliases) for name in names if name.lower() not in ("none", "no"))
