"""The icon of the shortcuts: a white tooth on blue."""

from pathlib import Path

from PIL import Image, ImageDraw

_BLUE = "#14588c"
_SIZES = [(side, side) for side in (16, 24, 32, 48, 64, 256)]


def write_icon(file: Path) -> None:
    """Draw the icon large, and save it in the sizes that Explorer shows."""
    icon = Image.new("RGBA", (1024, 1024))
    pen = ImageDraw.Draw(icon)
    pen.rounded_rectangle((0, 0, 1023, 1023), 180, _BLUE)
    cusps = [(210, 170, 580, 560), (444, 170, 814, 560)]
    roots = [(270, 280, 480, 880), (544, 280, 754, 880)]
    for box in (*cusps, *roots, (300, 300, 724, 640)):
        pen.ellipse(box, "white")
    icon.save(file, sizes=_SIZES)
