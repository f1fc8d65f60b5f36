"""Phantom pictures of one invented patient: intra-oral views, a panoramic, a cephalogram and a photo."""

import math
import random
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageChops, ImageDraw, ImageFilter

from progeny_publish.model.dental.anatomy import View
from progeny_publish.model.dental.orientation import Point
from progeny_publish.model.dental.teeth import Jaw, Side
from progeny_publish.pictures.raster import compute

SPACING = 0.05  # Millimetres per pixel in the intra-oral views.
# The mouth is drawn as one strip, from which the views are cut. Sizes and outlines are in millimetres.
# The midline and the occlusal plane cross at the middle of the strip.
_STRIP = (144, 72)
_SENSOR = (36, 27)
_AIR, _BONE, _LAMINA, _LIGAMENT, _PULP, _DENTINE, _ENAMEL, _METAL = 22, 92, 128, 58, 84, 150, 204, 252

# The two sides have different fillings, so that a flipped picture can be recognised.
_FILLINGS = {(1, Jaw.UPPER, 5), (-1, Jaw.LOWER, 6), (-1, Jaw.UPPER, 7)}

HEAD_SPACING = 0.2  # Millimetres per pixel in the panoramic and the cephalogram.
_MANDIBLE = [
    *[(22, 16), (30, 14), (38, 34), (47, 24), (54, 60), (60, 76), (130, 78), (130, 122)],
    *[(84, 116), (36, 98), (28, 60)],
]
_MAXILLA = [(56, 64), (58, 30), (84, 20), (130, 24), (130, 62)]
_PROFILE = [
    *[(158, 50), (168, 78), (166, 92), (184, 122), (171, 130), (176, 146), (170, 152), (175, 160)],
    *[(167, 172), (169, 190), (152, 200), (112, 196), (104, 220), (52, 220), (56, 160)],
]
_JAW_FROM_THE_SIDE = [
    *[(88, 112), (96, 112), (104, 130), (114, 120), (120, 154), (160, 156), (161, 186), (150, 193)],
    *[(98, 166)],
]


class _ToothShape(NamedTuple):
    """The shape of a tooth, in millimetres."""

    width: float
    crown: float
    length: float
    cusps: int
    roots: int


_UPPER = [
    _ToothShape(*form)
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
    _ToothShape(*form)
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
                        (sign, jaw, position) in _FILLINGS
                    )
                    edge += form.width + 0.1
        self._strip = self._strip.filter(ImageFilter.GaussianBlur(2.4))

    def expose(self, view: View, file: Path) -> None:
        """Write the view to a file as sensors do, with 12 bits in a 16-bit PNG."""
        assert view.region, "a phantom has no photographs"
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
        left, top = _strip_pixel((x - width / 2, y - height / 2))
        area = strip.crop((left, top, left + round(width / SPACING), top + round(height / SPACING)))
        grain = self._noise(area.size, 1)
        compute(lambda level, speck: level * 15 + speck * 3 / 4, area, grain).convert("I;16").save(
            file, compress_level=1
        )

    def both_jaws(self, spacing: float) -> Image.Image:
        """All of the teeth, as a panoramic unrolls them, at `spacing` millimetres per pixel."""
        return self._strip.resize(
            (round(_STRIP[0] / spacing), round(_STRIP[1] / spacing)), Image.Resampling.BOX
        )

    def _lay_bone(self) -> None:
        size = self._strip.size
        texture = ImageChops.add(self._noise(size, 11), self._noise(size, 26), scale=2)
        bone = texture.point(lambda value: _BONE + (value - 128) * 0.42)
        outside = Image.new("L", size, 255)
        ImageDraw.Draw(outside).rectangle(
            (_strip_pixel((-_STRIP[0], -10.6)), _strip_pixel((_STRIP[0], 10.6))), 0
        )
        self._strip.paste(bone, mask=outside.filter(ImageFilter.GaussianBlur(9)))

    def _noise(self, size: tuple[int, int], grain: int) -> Image.Image:
        coarse = (size[0] // grain, size[1] // grain)
        values = Image.frombytes("L", coarse, self._random.randbytes(coarse[0] * coarse[1]))
        return values.resize(size, Image.Resampling.BICUBIC)


class _Tooth:
    """Draws one tooth, in millimetres: x from its axis, and depth from its occlusal edge."""

    def __init__(self, draw: ImageDraw.ImageDraw, form: _ToothShape, centre: float, jaw: Jaw) -> None:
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
        self._draw.polygon(
            [_strip_pixel((self._centre + x, self._down * depth)) for x, depth in outline], level
        )


def _steps(start: float, end: float) -> list[float]:
    return [start + (end - start) * step / 48 for step in range(49)]


def _strip_pixel(point: Point) -> tuple[int, int]:
    return round((point[0] + _STRIP[0] / 2) / SPACING), round((point[1] + _STRIP[1] / 2) / SPACING)


def expose_panoramic(phantom: Phantom, file: Path) -> None:
    """Write the phantom's teeth within the outlines of both jaws."""
    half = _canvas(130, 130, 18)
    _polygon(half, _MAXILLA, 84)
    _polygon(half, _MANDIBLE, 88)
    _oval(half, (68, 22, 112, 44), 40)
    _oval(half, (118, 14, 128, 40), 36)
    image = _canvas(260, 130, 0)
    image.paste(half)
    image.paste(half.transpose(Image.Transpose.FLIP_LEFT_RIGHT), (half.width, 0))
    image = image.filter(ImageFilter.GaussianBlur(7))
    teeth = phantom.both_jaws(HEAD_SPACING)
    fading = Image.new("L", teeth.size)
    ImageDraw.Draw(fading).rounded_rectangle((12, 44, teeth.width - 12, teeth.height - 44), 60, 255)
    image.paste(
        teeth,
        ((image.width - teeth.width) // 2, round(34 / HEAD_SPACING)),
        fading.filter(ImageFilter.GaussianBlur(8)),
    )
    image.save(file, compress_level=1)


def expose_cephalogram(phantom: Phantom, file: Path) -> None:
    """Write a head from the side, with its face to the right."""
    image = _canvas(200, 220, 12)
    _oval(image, (14, 8, 168, 150), 46)
    _polygon(image, _PROFILE, 46)
    _oval(image, (19, 13, 163, 136), 150)
    _oval(image, (25, 19, 157, 128), 92)
    _polygon(image, [(112, 104), (160, 84), (164, 128), (162, 144), (118, 144)], 112)
    _oval(image, (134, 82, 158, 106), 58)
    _polygon(image, _JAW_FROM_THE_SIDE, 124)
    for top in range(142, 210, 18):
        _polygon(image, [(72, top), (90, top + 2), (89, top + 15), (71, top + 13)], 118)
    image = image.filter(ImageFilter.GaussianBlur(6))
    teeth = phantom.both_jaws(1.4 * HEAD_SPACING)
    right_side = teeth.crop((0, teeth.height // 5, teeth.width // 2, teeth.height * 4 // 5))
    layer = Image.new("L", image.size)
    layer.paste(right_side.point(lambda value: value if value > 135 else 0), _head_pixels([(113, 135)])[0])
    ImageChops.lighter(image, layer.filter(ImageFilter.GaussianBlur(1))).save(file, compress_level=1)


def take_photo(file: Path) -> None:
    """Write a drawing of a smile, in colour."""
    image = Image.new("RGB", (900, 600), "#d9a58b")
    mouth = Image.new("RGB", image.size, "#c9606c")
    draw = ImageDraw.Draw(mouth)
    draw.rectangle((0, 270, 900, 350), "#3a1418")
    for top, bottom, widths in ((300, 390, (52, 54, 58, 54, 50)), (196, 316, (84, 66, 64, 52, 46))):
        edge = 0
        for width in widths:
            for left in (450 + edge, 450 - edge - width):
                draw.rounded_rectangle(
                    (left + 1, top + edge // 14, left + width - 1, bottom - edge // 14),
                    18,
                    "#f4efe0",
                    "#cfc6ae",
                )
            edge += width
    ImageDraw.Draw(image).ellipse((90, 120, 810, 480), "#b5505a")
    opening = Image.new("L", image.size)
    ImageDraw.Draw(opening).ellipse((130, 175, 770, 415), 255)
    image.paste(mouth, mask=opening)
    image.filter(ImageFilter.GaussianBlur(1.5)).save(file, compress_level=1)


def _canvas(width: float, height: float, level: int) -> Image.Image:
    return Image.new("L", _head_pixels([(width, height)])[0], level)


def _polygon(image: Image.Image, outline: Sequence[Point], level: int) -> None:
    ImageDraw.Draw(image).polygon(_head_pixels(outline), level)


def _oval(image: Image.Image, box: tuple[int, int, int, int], level: int) -> None:
    ImageDraw.Draw(image).ellipse(_head_pixels([box[:2], box[2:]]), level)


def _head_pixels(points: Sequence[Point]) -> list[tuple[int, int]]:
    return [(round(x / HEAD_SPACING), round(y / HEAD_SPACING)) for x, y in points]
