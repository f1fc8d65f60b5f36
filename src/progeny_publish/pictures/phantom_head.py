"""The phantom's panoramic, cephalogram and photo. Their outlines are in millimetres."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageChops, ImageDraw, ImageFilter

from progeny_publish.model.dental.orientation import Point
from progeny_publish.pictures.phantom import Phantom

HEAD_SPACING = 0.2  # This is millimetres a pixel.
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


def expose_panoramic(phantom: Phantom, file: Path) -> None:
    """Write the phantom's teeth within the outlines of both jaws."""
    half = _canvas(130, 130, 18)
    _fill(half, _MAXILLA, 84)
    _fill(half, _MANDIBLE, 88)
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
    _fill(image, _PROFILE, 46)
    _oval(image, (19, 13, 163, 136), 150)
    _oval(image, (25, 19, 157, 128), 92)
    _fill(image, [(112, 104), (160, 84), (164, 128), (162, 144), (118, 144)], 112)
    _oval(image, (134, 82, 158, 106), 58)
    _fill(image, _JAW_FROM_THE_SIDE, 124)
    for top in range(142, 210, 18):
        _fill(image, [(72, top), (90, top + 2), (89, top + 15), (71, top + 13)], 118)
    image = image.filter(ImageFilter.GaussianBlur(6))
    teeth = phantom.both_jaws(1.4 * HEAD_SPACING)
    right_side = teeth.crop((0, teeth.height // 5, teeth.width // 2, teeth.height * 4 // 5))
    layer = Image.new("L", image.size)
    layer.paste(right_side.point(lambda value: value if value > 135 else 0), _pixels([(113, 135)])[0])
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
    return Image.new("L", _pixels([(width, height)])[0], level)


def _fill(image: Image.Image, outline: Sequence[Point], level: int) -> None:
    ImageDraw.Draw(image).polygon(_pixels(outline), level)


def _oval(image: Image.Image, box: tuple[int, int, int, int], level: int) -> None:
    ImageDraw.Draw(image).ellipse(_pixels([box[:2], box[2:]]), level)


def _pixels(points: Sequence[Point]) -> list[tuple[int, int]]:
    return [(round(x / HEAD_SPACING), round(y / HEAD_SPACING)) for x, y in points]
