"""Drawing what the PACS will show, laid out like a dental mount."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import BinaryIO, NamedTuple

from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from progeny_publish.model.dental.mount import lay_out
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.job import Job
from progeny_publish.model.marks import Mark, Shape
from progeny_publish.model.picture import Picture
from progeny_publish.model.values.text import printable
from progeny_publish.pictures.formats import PREVIEW_MARK
from progeny_publish.pictures.render.viewer import rendered, with_square_pixels

_BACKGROUND, _TEXT, _FAINT, _LETTERS, _MARKS = "#14171c", "#f2f2f2", "#9aa4b2", "#ffd24a", "#38e0ff"
_SMALL, _LARGE = 260, 760
_MARGIN, _CAPTION, _HEADING = 30, 74, 76
# Pillow's built-in font has few letters beyond ASCII, so a system font comes first.
_FONTS = ("segoeui.ttf", "DejaVuSans.ttf", "Arial Unicode.ttf", "arial.ttf")


class Panel(NamedTuple):
    """The drawing of one job, ready to be placed in a mount."""

    job: Job
    image: Image.Image


def cell_size(jobs: Sequence[Job]) -> Size:
    """The size in pixels of one cell of the mounts. One or two small pictures are drawn large."""
    is_large = len(jobs) <= 2 and all(job.kind.spec.cells == (1, 1) for job in jobs)
    side = _LARGE if is_large else _SMALL
    return side + 2 * _MARGIN, side + 2 * _MARGIN + _CAPTION


def panel(job: Job, picture: Picture, cell: Size) -> Panel:
    """Draw one picture with its orientation letters, scale, marks and caption."""
    columns, rows = job.kind.spec.cells
    size = columns * cell[0], rows * cell[1]
    room = size[0] - 2 * _MARGIN, size[1] - 2 * _MARGIN - _CAPTION
    shown = _fitted(job, picture, room)
    image = Image.new("RGB", size, _BACKGROUND)
    left, top = _MARGIN + (room[0] - shown.width) // 2, _MARGIN + (room[1] - shown.height) // 2
    right, bottom = left + shown.width, top + shown.height
    image.paste(shown, (left, top))
    draw = ImageDraw.Draw(image)
    draw.rectangle((left - 1, top - 1, right, bottom), outline="#3a4250")
    if facing := job.orientation:
        x, y, gap = (left + right) / 2, (top + bottom) / 2, _MARGIN / 2
        edges = {
            (left - gap, y): facing.left,
            (right + gap, y): facing.right,
            (x, top - gap): facing.top,
            (x, bottom + gap): facing.bottom,
        }
        for place, letters in edges.items():
            draw.text(place, letters, _LETTERS, _font(16), "mm")
    zoom_x, zoom_y = shown.width / picture.size[0], shown.height / picture.size[1]
    for mark in job.marks:
        _draw_mark(draw, mark, [(left + x * zoom_x, top + y * zoom_y) for x, y in mark.points])
    line = bottom + _MARGIN
    spacing = job.calibration.spacing if job.calibration else job.spacing
    if spacing:
        _draw_scale(draw, (_MARGIN, line + 6), zoom_x / spacing.horizontal, room[0] / 2)
    else:
        draw.text((_MARGIN, line), "no scale", _FAINT, _font(13))
    name = f"{job.file.name} {job.page_label}"
    for number, (words, colour) in enumerate(((job.place or job.kind.value, _TEXT), (name, _FAINT)), 1):
        _write(draw, (_MARGIN, line + 20 * number), words, colour, 14, room[0] + _MARGIN)
    return Panel(job, image)


def save(panels: Sequence[Panel], cell: Size, stream: BinaryIO) -> None:
    """Write the panels as a PNG, with one mount for each patient and day."""
    visits: dict[object, list[Panel]] = {}
    for each in panels:
        visits.setdefault(each.job.visit_key, []).append(each)
    sheets = [_sheet(visit, cell) for visit in visits.values()]
    image = Image.new("RGB", (max(s.width for s in sheets), sum(s.height for s in sheets)), _BACKGROUND)
    top = 0
    for sheet in sheets:
        image.paste(sheet, (0, top))
        top += sheet.height
    chunks = PngInfo()
    chunks.add_text(*PREVIEW_MARK)
    image.save(stream, "PNG", pnginfo=chunks)


def _sheet(panels: list[Panel], cell: Size) -> Image.Image:
    layout = lay_out([each.job for each in panels])
    size = max(layout.columns * cell[0], _LARGE), _HEADING + layout.rows * cell[1]
    sheet = Image.new("RGB", size, _BACKGROUND)
    for each, box in zip(panels, layout.boxes, strict=True):
        sheet.paste(each.image, (round(box.left * cell[0]), _HEADING + box.top * cell[1]))
    draw, job = ImageDraw.Draw(sheet), panels[0].job
    _write(
        draw, (_MARGIN, 14), f"{job.patient}   taken {job.taken.day}", _TEXT, 22, sheet.width - 2 * _MARGIN
    )
    if len(panels) > 1 and any(each.job.anatomy_in_mount for each in panels):
        draw.text((_MARGIN, 52), "PATIENT'S RIGHT", _LETTERS, _font(16))
        draw.text((sheet.width - _MARGIN, 52), "PATIENT'S LEFT", _LETTERS, _font(16), "ra")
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


def _draw_mark(draw: ImageDraw.ImageDraw, mark: Mark, points: list[tuple[float, float]]) -> None:
    if mark.shape is Shape.T_SHAPE:
        (ax, ay), (bx, by), stem = points
        draw.line([(ax, ay), (bx, by), ((ax + bx) / 2, (ay + by) / 2), stem], _MARKS)
    elif mark.shape is Shape.PLANE:
        draw.line([*points, points[0]], _MARKS)
    elif mark.shape is not Shape.SURFACE:  # The points of a surface have no order.
        draw.line(points, _MARKS)
    for x, y in points:
        draw.ellipse((x - 4, y - 4, x + 4, y + 4), outline=_MARKS, width=2)
    draw.text(
        (points[0][0] + 8, points[0][1] - 8),
        mark.identifier,
        _MARKS,
        _font(14),
        "lm",
        stroke_width=2,
        stroke_fill="black",
    )


def _write(
    draw: ImageDraw.ImageDraw, place: tuple[int, int], words: str, colour: str, size: int, room: int
) -> None:
    """Write a line of text. Long text is made smaller, since cutting it could lose a name or a tooth."""
    words = printable(words)
    size = next(
        (smaller for smaller in range(size, 6, -1) if draw.textlength(words, _font(smaller)) <= room), 6
    )
    draw.text(place, words, colour, _font(size))


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    for name in _FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return ImageFont.load_default(size)
