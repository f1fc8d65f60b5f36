"""Where pictures hang in a mount: upper jaw on top, the patient's right on the left."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from progeny_publish.model.dental.anatomy import FMX_ORDER, ORTHODONTIC, Anatomy
from progeny_publish.model.dental.photos import PHOTO_COLUMNS
from progeny_publish.model.dental.teeth import Jaw, Side
from progeny_publish.model.job import Job

_FMX_COLUMNS = 7
# A lone bitewing shares its number with that side's molar bitewing.
_VIEW_NUMBERS = {view.name: number for number, view in enumerate(FMX_ORDER, 1)} | {
    "right-bitewing": 15,
    "left-bitewing": 18,
    "upper-occlusal": 19,
    "lower-occlusal": 20,
    **{view.name: number for number, view in enumerate(ORTHODONTIC, 1)},
}
# Instance Numbers for teeth and regions lie within 16 of these: two numbers for each tooth position.
_MIDDLE_OF_ROW = {Jaw.UPPER: 150, Jaw.LOWER: 250, Jaw.BOTH: 350}
_MAX_PER_ROW = {Side.RIGHT: 4, Side.BOTH: 3, Side.LEFT: 4}  # Further pictures start another row.

_Row = list[int | None]


class ImageReference(NamedTuple):
    """A stored image, as another object refers to it."""

    sop_class: str
    instance_uid: str
    series_uid: str
    study_uid: str


class Box(NamedTuple):
    """The cells that one picture takes in a mount, counted from the top left."""

    left: float
    top: int
    columns: int
    rows: int


class MountLayout(NamedTuple):
    """A mount: its size in cells, and a box for each job in the order given."""

    columns: int
    rows: int
    boxes: list[Box]


def lay_out(jobs: Sequence[Job]) -> MountLayout:
    """Arrange one visit's pictures. The preview and the Structured Display both follow this layout."""
    if len(jobs) == 1:
        cells = jobs[0].kind.spec.cells
        return MountLayout(*cells, [Box(0, 0, *cells)])
    small = [index for index, job in enumerate(jobs) if job.kind.spec.cells == (1, 1)]
    grid = grid_of([jobs[index].anatomy_in_mount for index in small]) if small else []
    boxes = {
        small[member]: Box(left, top, 1, 1)
        for top, row in enumerate(grid)
        for left, member in enumerate(row)
        if member is not None
    }
    # The larger pictures hang beneath, side by side for as long as they fit.
    large = sorted(set(range(len(jobs))) - set(small), key=lambda index: jobs[index].kind.spec.series.number)
    grid_width = max(map(len, grid), default=0)
    left, top, bottom = 0, len(grid), len(grid)
    for index in large:
        columns, rows = jobs[index].kind.spec.cells
        if left + columns > max(grid_width, _FMX_COLUMNS):
            left, top = 0, bottom
        boxes[index] = Box(left, top, columns, rows)
        left, bottom = left + columns, max(bottom, top + rows)
    width = int(max(grid_width, *(box.left + box.columns for box in boxes.values())))
    # The teeth stay in the middle, so that the patient's right is the left half of the mount.
    for index in small:
        boxes[index] = boxes[index]._replace(
            left=boxes[index].left + (width - len(grid[boxes[index].top])) / 2
        )
    return MountLayout(width, bottom, [boxes[index] for index in range(len(jobs))])


def grid_of(places: Sequence[Anatomy | None]) -> list[_Row]:
    """The mount's cells, as rows of indexes into `places`. None is a gap.

    The teeth come first, then the standard photographs, whose rows have a width of their own, and then the
    unknown places.
    """
    if len(places) == 1:
        return [[0]]
    known = {index: place for index, place in enumerate(places) if place and not place.photo}
    backmost_first = sorted(known, key=lambda index: -abs(known[index].centre))
    groups = {
        (jaw, side): [
            index for index in backmost_first if (known[index].jaw, known[index].side) == (jaw, side)
        ]
        for jaw in Jaw
        for side in Side
    }
    widths = {side: min(_MAX_PER_ROW[side], max(len(groups[jaw, side]) for jaw in Jaw)) for side in Side}
    # Both halves are always there, so that a gap shows which side is missing.
    widths[Side.RIGHT] = widths[Side.LEFT] = max(widths[Side.RIGHT], widths[Side.LEFT])
    rows: list[_Row] = []
    for jaw in (Jaw.UPPER, Jaw.BOTH, Jaw.LOWER):
        while any(groups[jaw, side] for side in Side):
            right, middle, left = (
                _take(groups[jaw, side], widths[side]) for side in (Side.RIGHT, Side.BOTH, Side.LEFT)
            )
            rows.append([*right, *middle, *reversed(left)])
    rows += _photo_rows(places)
    unplaced = [index for index, place in enumerate(places) if not place]
    width = len(rows[0]) if rows else min(len(unplaced), 6)
    while unplaced:
        rows.append(_take(unplaced, width))
    return rows


def _photo_rows(places: Sequence[Anatomy | None]) -> list[_Row]:
    """Each standard photograph in its own column. A second one of a view starts another row."""
    cells: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for index, place in enumerate(places):
        if place and place.photo:
            cells[place.photo.cell].append(index)
    rows: list[_Row] = []
    for row in sorted({row for row, _ in cells}):
        rows += map(list, zip_longest(*(cells[row, column] for column in range(PHOTO_COLUMNS))))
    return rows


def instance_number(job: Job) -> int:
    """An Instance Number that sorts a series in the mount's reading order, and depends on no other picture.

    The views of a full-mouth series are 1 to 18: the upper jaw, the lower jaw and the bitewings, each from
    the patient's right to the left. Other places follow in that order. The orthodontic photographs are 1 to
    8. A picture with no place is numbered by its time of day, as HHMMSS.
    """
    anatomy = job.anatomy
    if job.projection:
        return job.kind.spec.projections.index(job.projection.name) + 1
    if anatomy and anatomy.view:
        return _VIEW_NUMBERS[anatomy.view.name]
    if anatomy and (anatomy.teeth or anatomy.region):
        return _MIDDLE_OF_ROW[anatomy.jaw] + round(2 * anatomy.centre)
    return max(1, int(f"{job.taken.clock:%H%M%S}")) if job.taken.clock else 1


def _take(waiting: list[int], count: int) -> _Row:
    return [waiting.pop(0) if waiting else None for _ in range(count)]
