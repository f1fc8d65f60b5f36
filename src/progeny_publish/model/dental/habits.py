"""How a clinic takes each view: which way the sensor stands, and how its pictures must be turned."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from progeny_publish.model.dental.anatomy import Region, View
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.dental.views import BUILT_IN_SERIES
from progeny_publish.model.values.text import key_of

LastTurns = Mapping[tuple[str, Size], int]
"""Degrees clockwise, by a view's name and the size of the unturned picture, which tells sensors apart."""

_LEAST_OBLONG = 1.15  # Every receptor is more oblong than this, and a squarer picture has been trimmed.
_EITHER_WAY = {key_of(name): series.either_way for name, series in BUILT_IN_SERIES.items()}


class Habit(NamedTuple):
    """One view as it is taken in one series."""

    series: str  # The name in the form that `key_of` gives.
    view: View
    is_vertical: bool | None  # The shape of the mounted picture. None if it may have either.
    rotate: int = 0  # The degrees clockwise that bring the sensor's picture to standard mounting.

    def is_crossed_by(self, width: float, height: float) -> bool:
        """Whether a picture of this size lies across the place."""
        along, across = (height, width) if self.is_vertical else (width, height)
        return self.is_vertical is not None and across >= _LEAST_OBLONG * along


def usual_habit(series: str, view: View) -> Habit:
    """The sensor stands for front teeth and lies for back teeth, unless the series allows both."""
    if view.region is None or view.occlusal or view.region in _EITHER_WAY.get(series, ()):
        return Habit(series, view, None)
    return Habit(series, view, view.region.position <= Region.CANINE.position)


def habit_among(stated: Sequence[Habit], series: str, view: View) -> Habit:
    """The habit for a view of this series. Outside any series, each shape that the clinic uses will do."""
    usual, of_view = usual_habit(series, view), [habit for habit in stated if habit.view == view]
    if not series and any(habit.is_vertical != usual.is_vertical for habit in of_view):
        return usual._replace(is_vertical=None)
    return next((habit for habit in of_view if habit.series == series), usual)
