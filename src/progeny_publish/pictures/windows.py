"""Choosing a window, and showing a picture through one."""

import struct

from PIL import Image

from progeny_publish.model.picture import Window

_SAMPLE_SIDE = 40


def fitting_window(band: Image.Image, lowest: int, highest: int) -> Window:
    """A window over all values of a 16-bit band, unless a few strays would leave the rest nearly flat."""
    sample = band.resize((_SAMPLE_SIDE, _SAMPLE_SIDE), Image.Resampling.NEAREST).tobytes()
    values = sorted(struct.unpack(f"<{_SAMPLE_SIDE**2}H", sample))
    low, high = values[len(values) // 20], values[-len(values) // 20]
    bulk = high - low
    if 0 < bulk < (highest - lowest) / 8:
        near = [value for value in values if low - 2 * bulk <= value <= high + 2 * bulk]
        return Window.spanning(near[0], near[-1])
    return Window.spanning(lowest, highest) if highest > lowest else Window.spanning(0, max(highest, 1))


def windowed(band: Image.Image, window: Window) -> Image.Image:
    """The band as 8 bits, through the linear VOI function of PS3.3 C.11.2.1.2."""
    middle, span = window.centre - 0.5, max(window.width - 1, 1e-6)
    inputs = range(256 if band.mode == "L" else 65536)
    table = [min(255, max(0, round(((value - middle) / span + 0.5) * 255))) for value in inputs]
    return band.point(table) if band.mode == "L" else band.convert("I").point(table, "L")
