"""Phantom radiographs: one invented mouth, drawn as a strip and cut into views."""

import math
import random
from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageChops, ImageDraw, ImageFilter

from progeny_publish.model.dental.anatomy import View
from progeny_publish.model.dental.orientation import Point
from progeny_publish.model.dental.teeth import Jaw, Side
from progeny_publish.pictures.raster import compute

SPACING = 0.05  # A pixel is this many millimetres wide.
# Sizes are in millimetres. The midline and the biting plane cross at the middle of the strip.
_STRIP = (144, 72)
_SENSOR = (36, 27)
_AIR, _BONE, _LAMINA, _LIGAMENT, _PULP, _DENTINE, _ENAMEL, _METAL = 22, 92, 128, 58, 84, 150, 204, 252


class _Form(NamedTuple):
    """The shape of a tooth. Its sizes are in millimetres."""

    width: float
    crown: float
    length: float
    cusps: int
    roots: int


_UPPER = [
    _Form(*form)
    for form in (
        (8.6, 10, 23, 0, 1),
        (6.6, 9, 21.5, 0, 1),
        (7.6, 10, 26, 1, 1),
        (7, 8, 21.5, 1, 1),
        (6.8, 7.6, 21, 1, 1),
        (10.4, 7.4, 20.5, 2, 2),
        (9.8, 7, 19.5, 2, 2),
        (8.8, 6.6, 17, 2, 2),
    )
]
_LOWER = [
    _Form(*form)
    for form in (
        (5.4, 8.8, 21, 0, 1),
        (5.9, 9.2, 22, 0, 1),
        (6.9, 10, 25, 1, 1),
        (7, 8.2, 22, 1, 1),
        (7.2, 8, 22, 1, 1),
        (11.2, 7.4, 21, 3, 2),
        (10.6, 7, 20, 2, 2),
        (9.8, 6.8, 18, 2, 2),
    )
]
# The two sides have different fillings, so that a flipped picture can be recognised.
_FILLED = {(1, Jaw.UPPER, 5), (-1, Jaw.LOWER, 6), (-1, Jaw.UPPER, 7)}


class Phantom:
    """An invented mouth, the same in every run, from which any standard view can be taken."""

    def __init__(self) -> None:
        self._random = random.Random(1)
        size = (round(_STRIP[0] / SPACING), round(_STRIP[1] / SPACING))
        self._strip = Image.new("L", size, _AIR)
        self._lay_bone()
        draw = ImageDraw.Draw(self._strip)
        for jaw, forms in ((Jaw.UPPER, _UPPER), (Jaw.LOWER, _LOWER)):
            for sign in (-1, 1):
                edge = 0.0
                for position, form in enumerate(forms, 1):
                    _Tooth(draw, form, sign * (edge + form.width / 2), jaw).draw(
                        (sign, jaw, position) in _FILLED
                    )
                    edge += form.width + 0.1
        self._strip = self._strip.filter(ImageFilter.GaussianBlur(2.4))

    def expose(self, view: View, file: Path) -> None:
        """Write the view to a file as sensors do, with 12 bits in a 16-bit PNG."""
        width, height = _SENSOR if view.region.position > 3 else _SENSOR[::-1]
        x = {1: 0, 3: 18, 4: 29, 6: 49}[view.region.position] * (-1 if view.side is Side.RIGHT else 1)
        y = {Jaw.UPPER: -1, Jaw.BOTH: 0, Jaw.LOWER: 1}[view.jaw] * (
            height / 2 - (0.4 if width > height else 3)
        )
        strip = self._strip.copy()
        if view.jaw is not Jaw.BOTH:  # The other jaw is off the sensor.
            strip.paste(
                _AIR, (0, strip.height // 2, *strip.size) if y < 0 else (0, 0, strip.width, strip.height // 2)
            )
        left, top = _pixel((x - width / 2, y - height / 2))
        area = strip.crop((left, top, left + round(width / SPACING), top + round(height / SPACING)))
        grain = self._noise(area.size, 1)
        compute(lambda level, speck: level * 15 + speck * 3 / 4, area, grain).convert("I;16").save(
            file, compress_level=1
        )

    def both_jaws(self, spacing: float) -> Image.Image:
        """All of the teeth, as a panoramic unrolls them, at this many millimetres a pixel."""
        return self._strip.resize(
            (round(_STRIP[0] / spacing), round(_STRIP[1] / spacing)), Image.Resampling.BOX
        )

    def _lay_bone(self) -> None:
        size = self._strip.size
        texture = ImageChops.add(self._noise(size, 11), self._noise(size, 26), scale=2)
        bone = texture.point(lambda value: _BONE + (value - 128) * 0.42)
        outside = Image.new("L", size, 255)
        ImageDraw.Draw(outside).rectangle((_pixel((-_STRIP[0], -10.6)), _pixel((_STRIP[0], 10.6))), 0)
        self._strip.paste(bone, mask=outside.filter(ImageFilter.GaussianBlur(9)))

    def _noise(self, size: tuple[int, int], grain: int) -> Image.Image:
        coarse = (size[0] // grain, size[1] // grain)
        values = Image.frombytes("L", coarse, self._random.randbytes(coarse[0] * coarse[1]))
        return values.resize(size, Image.Resampling.BICUBIC)


class _Tooth:
    """Draws one tooth. Its coordinates are millimetres: x from its axis, and depth from its biting edge."""

    def __init__(self, draw: ImageDraw.ImageDraw, form: _Form, centre: float, jaw: Jaw) -> None:
        self._draw, self._form, self._centre, self._down = draw, form, centre, -1 if jaw is Jaw.UPPER else 1

    def draw(self, filled: bool) -> None:
        form = self._form
        for level, margin, start in (
            (_LAMINA, 0.55, 10.6),
            (_LIGAMENT, 0.25, 10.2),
            (_DENTINE, 0, form.crown - 1),
        ):
            self._roots(level, 1, margin, start)
        self._crown(_ENAMEL, 1, 0)
        self._crown(_DENTINE, 0.76, 1.7)
        half = form.width * (0.2 if form.roots > 1 else 0.085)
        self._fill(
            _PULP, [(half * math.cos(a), form.crown - 0.3 + 1.9 * math.sin(a)) for a in _steps(0, math.tau)]
        )
        self._roots(_PULP, 0.2, 0, form.crown)
        if filled:
            self._fill(
                _METAL,
                [
                    (form.width * 0.24 * math.cos(a), 2 + (1.3 + 0.3 * math.cos(3 * a)) * math.sin(a))
                    for a in _steps(0, math.tau)
                ],
            )

    def _crown(self, level: int, share: float, sunk: float) -> None:
        form = self._form
        widest = 0.3 if form.cusps == 0 else 0.42

        def half_width(t: float) -> float:
            bulge = 1 - (
                0.3 * (1 - t / widest) ** 2 if t < widest else 0.26 * ((t - widest) / (1 - widest)) ** 1.6
            )
            return form.width / 2 * (bulge * share + (1 - share) * 0.74 * t**3)

        def biting(u: float) -> float:
            return 0.25 * u**4 if form.cusps == 0 else 0.55 * (1 + math.cos((u + 1) * form.cusps * math.pi))

        top = 0.3 + sunk
        shoulder = top + biting(1)
        flank = [(half_width(t), shoulder + t * (form.crown - shoulder)) for t in _steps(0, 1)]
        edge = [(u * half_width(0), top + biting(u)) for u in _steps(-1, 1)]
        self._fill(level, [*edge, *flank, *((-x, depth) for x, depth in reversed(flank))])

    def _roots(self, level: int, share: float, margin: float, start: float) -> None:
        form = self._form
        neck = form.width * 0.37
        apex = form.length + margin
        end = apex - 1 if share < 1 else apex  # The pulp stops short of the apex.
        for lean in (0,) if form.roots == 1 else (-1, 1):
            flanks: tuple[list[Point], list[Point]] = ([], [])
            for depth in _steps(start, end):
                t = max(0, (depth - form.crown) / (apex - form.crown))
                axis = (
                    lean * neck * (0.34 + 0.62 * math.sin(t * 2.2)) + math.copysign(1.1, self._centre) * t**3
                )
                half = (neck * (0.66 if lean else 1) * (1 - 0.5 * t) * share + margin) * math.sqrt(
                    max(0, 1 - t**8)
                )
                flanks[0].append((axis - half, depth))
                flanks[1].append((axis + half, depth))
            self._fill(level, [*flanks[0], *reversed(flanks[1])])

    def _fill(self, level: int, outline: list[Point]) -> None:
        self._draw.polygon([_pixel((self._centre + x, self._down * depth)) for x, depth in outline], level)


def _steps(start: float, end: float) -> list[float]:
    return [start + (end - start) * step / 48 for step in range(49)]


def _pixel(point: Point) -> tuple[int, int]:
    return round((point[0] + _STRIP[0] / 2) / SPACING), round((point[1] + _STRIP[1] / 2) / SPACING)
