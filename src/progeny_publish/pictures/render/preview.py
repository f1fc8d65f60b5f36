"""Drawing pictures as a dental mount: the preview, and a visit's overview for the PACS."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from math import prod
from typing import BinaryIO, NamedTuple

from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from progeny_publish.model.dental.mount import MountLayout, lay_out
from progeny_publish.model.dental.orientation import Point, Size
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.marks import Shape
from progeny_publish.model.picture import Lossy, Picture, Window
from progeny_publish.model.values.text import printable
from progeny_publish.pictures.formats import PREVIEW_MARK
from progeny_publish.pictures.render.viewer import rendered, with_square_pixels

_BACKGROUND, _TEXT, _FAINT, _LETTERS, _MARKS = "#14171c", "#f2f2f2", "#9aa4b2", "#ffd24a", "#38e0ff"
# Pillow's built-in font has few letters beyond ASCII, so a system font comes first.
_FONTS = ("segoeui.ttf", "DejaVuSans.ttf", "Arial Unicode.ttf", "arial.ttf")
_MOST_OVERVIEW_PIXELS = 40_000_000


class Style(NamedTuple):
    """The measures of a drawing, in pixels."""

    side: int = 260  # The room for a picture in one cell.
    large_side: int = 760  # The same where there are only one or two small pictures.
    margin: int = 30
    caption: int = 74
    heading: int = 76
    letters: int = 16  # The size of the orientation letters, which all other lettering and lines follow.
    is_overview: bool = False  # An overview names no file, and has no scale bars.

    @property
    def cell(self) -> Size:
        return self.side + 2 * self.margin, self.side + 2 * self.margin + self.caption

    def suited_to(self, jobs: Sequence[Job]) -> "Style":
        """The style for these pictures."""
        is_large = len(jobs) <= 2 and all(job.kind.spec.cells == (1, 1) for job in jobs)
        return self._replace(side=self.large_side) if is_large else self

    def sheet_size(self, layout: MountLayout) -> Size:
        return max(layout.columns * self.cell[0], self.large_side), self.heading + layout.rows * self.cell[1]


PREVIEW = Style()
# The second is for a visit that would have too many pixels in the first.
_OVERVIEWS = (Style(600, 1400, 52, 50, 170, 36, is_overview=True), Style(caption=30, is_overview=True))


class Panel(NamedTuple):
    """The drawing of one job, ready to be placed in a mount."""

    job: Job
    image: Image.Image


def panel(job: Job, picture: Picture, style: Style) -> Panel:
    """Draw one picture with its orientation letters, marks and caption."""
    (columns, rows), margin = job.kind.spec.cells, style.margin
    size = columns * style.cell[0], rows * style.cell[1]
    room = size[0] - 2 * margin, size[1] - 2 * margin - style.caption
    shown = _fitted(job, picture, room)
    image = Image.new("RGB", size, _BACKGROUND)
    left, top = margin + (room[0] - shown.width) // 2, margin + (room[1] - shown.height) // 2
    right, bottom = left + shown.width, top + shown.height
    image.paste(shown, (left, top))
    draw = ImageDraw.Draw(image)
    draw.rectangle((left - 1, top - 1, right, bottom), outline="#3a4250")
    if facing := job.orientation:
        x, y, gap = (left + right) / 2, (top + bottom) / 2, margin / 2
        edges = {
            (left - gap, y): facing.left,
            (right + gap, y): facing.right,
            (x, top - gap): facing.top,
            (x, bottom + gap): facing.bottom,
        }
        for place, letters in edges.items():
            draw.text(place, letters, _LETTERS, _font(style.letters), "mm")
    zoom_x, zoom_y = shown.width / picture.size[0], shown.height / picture.size[1]
    spacing = job.measuring_spacing
    for mark in job.marks:
        points = [(left + x * zoom_x, top + y * zoom_y) for x, y in mark.points]
        _draw_mark(draw, mark.shape, points, style)
        _label_mark(draw, ": ".join(filter(None, (mark.identifier, mark.length(spacing)))), points[0], style)
    line, caption = bottom + margin, job.place or job.kind.value
    if style.is_overview:
        _write(draw, (size[0] // 2, line + 4), caption, _TEXT, style.letters, room[0] + margin, "ma")
        return Panel(job, image)
    if spacing:
        _draw_scale(draw, (margin, line + 6), zoom_x / spacing.horizontal, room[0] / 2)
    else:
        draw.text((margin, line), "no scale", _FAINT, _font(13))
    for number, (words, colour) in enumerate(
        ((caption, _TEXT), (f"{job.file.name} {job.page_label}", _FAINT)), 1
    ):
        _write(draw, (margin, line + 20 * number), words, colour, 14, room[0] + margin)
    return Panel(job, image)


def save(panels: Sequence[Panel], style: Style, stream: BinaryIO) -> None:
    """Write the panels as a PNG, with one mount for each patient and day."""
    visits: dict[object, list[Panel]] = {}
    for each in panels:
        visits.setdefault(each.job.visit_key, []).append(each)
    sheets = [_sheet(visit, visit[0].job, style) for visit in visits.values()]
    image = Image.new("RGB", (max(s.width for s in sheets), sum(s.height for s in sheets)), _BACKGROUND)
    top = 0
    for sheet in sheets:
        image.paste(sheet, (0, top))
        top += sheet.height
    chunks = PngInfo()
    chunks.add_text(*PREVIEW_MARK)
    image.save(stream, "PNG", pnginfo=chunks)


def overview_picture(jobs: Sequence[Job], next_picture: Callable[[], Picture], heading: Job) -> Picture:
    """One visit's mount, under the patient and the day of `heading`. Raises PictureError."""
    layout, styles = lay_out(jobs), (each.suited_to(jobs) for each in _OVERVIEWS)
    style = next((each for each in styles if prod(each.sheet_size(layout)) <= _MOST_OVERVIEW_PIXELS), None)
    if style is None:
        raise PictureError(f"{len(jobs)} pictures are too many for one overview")
    panels, lossy = [], list[Lossy]()
    for job in jobs:
        picture = next_picture()
        panels.append(panel(job, picture, style))
        lossy += picture.lossy
    sheet = _sheet(panels, heading, style)
    return Picture(sheet.size, sheet.tobytes(), 3, 8, 255, Window.spanning(0, 255), "", tuple(lossy))


def _sheet(panels: list[Panel], heading: Job, style: Style) -> Image.Image:
    layout = lay_out([each.job for each in panels])
    sheet = Image.new("RGB", style.sheet_size(layout), _BACKGROUND)
    for each, box in zip(panels, layout.boxes, strict=True):
        sheet.paste(each.image, (round(box.left * style.cell[0]), style.heading + box.top * style.cell[1]))
    draw, margin, letters = ImageDraw.Draw(sheet), style.margin, style.letters
    title, room = f"{heading.patient}   taken {heading.taken.day}", sheet.width - 2 * margin
    _write(draw, (margin, letters * 7 // 8), title, _TEXT, letters * 11 // 8, room)
    line = letters * 13 // 4
    if len(panels) > 1 and any(each.job.anatomy_in_mount for each in panels):
        draw.text((margin, line), "PATIENT'S RIGHT", _LETTERS, _font(letters))
        draw.text((sheet.width - margin, line), "PATIENT'S LEFT", _LETTERS, _font(letters), "ra")
    if style.is_overview:
        draw.text((sheet.width / 2, line), "Overview, not to scale", _FAINT, _font(letters), "ma")
    return sheet


def _fitted(job: Job, picture: Picture, room: Size) -> Image.Image:
    image, tallness = rendered(picture), job.tallness
    zoom = min(room[0] / image.width, room[1] / (image.height * tallness))
    if zoom >= 1:
        zoom = int(zoom)  # A whole factor shows every pixel at the same size.
    size = with_square_pixels(image.size, tallness, zoom)
    return image.resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX)


def _draw_scale(draw: ImageDraw.ImageDraw, start: tuple[int, int], pixels_per_mm: float, room: float) -> None:
    lengths = (50, 20, 10, 5, 2, 1, 0.5, 0.1, 0.01)
    millimetres = next((length for length in lengths if length * pixels_per_mm <= room), lengths[-1])
    x, y = start
    end = x + round(millimetres * pixels_per_mm)
    draw.rectangle((x, y, max(x, end - 1), y + 3), _TEXT)
    draw.text((end + 8, y + 2), f"{millimetres:g} mm", _TEXT, _font(13), "lm")


def _draw_mark(draw: ImageDraw.ImageDraw, shape: Shape, points: list[Point], style: Style) -> None:
    width, radius = style.letters // 12, style.letters // 4
    if shape is Shape.T_SHAPE:
        (ax, ay), (bx, by), stem = points
        draw.line([(ax, ay), (bx, by), ((ax + bx) / 2, (ay + by) / 2), stem], _MARKS, width)
    elif shape is Shape.PLANE:
        draw.line([*points, points[0]], _MARKS, width)
    elif shape is not Shape.SURFACE:  # The points of a surface have no order.
        draw.line(points, _MARKS, width)
    for x, y in points:
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), outline=_MARKS, width=width + 1)


def _label_mark(draw: ImageDraw.ImageDraw, words: str, point: Point, style: Style) -> None:
    """Write beside the point, but within the panel, since a length that is cut off reads as another."""
    font, gap = _font(style.letters * 7 // 8), style.letters // 2
    left = min(point[0] + gap, draw.im.size[0] - gap - draw.textlength(words, font))
    draw.text((left, point[1] - gap), words, _MARKS, font, "ls", stroke_width=gap // 3, stroke_fill="black")


def _write(
    draw: ImageDraw.ImageDraw,
    place: tuple[int, int],
    words: str,
    colour: str,
    size: int,
    room: int,
    anchor: str = "la",
) -> None:
    """Write a line of text. Long text is made smaller, since cutting it could lose a name or a tooth."""
    words = printable(words)
    size = next(
        (smaller for smaller in range(size, 6, -1) if draw.textlength(words, _font(smaller)) <= room), 6
    )
    draw.text(place, words, colour, _font(size), anchor)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    for name in _FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return ImageFont.load_default(size)
