"""Choosing a window, and showing a picture through one."""

import struct

from PIL import Image

from progeny_publish.model.picture import Window

_SAMPLE_SIDE = 40
_TISSUE_SAMPLE_SIDE = 200
_QUANTILES = 200


class FittedWindow(Window):
    """A window that was worked out for a file that states none."""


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


def tissue_window(band: Image.Image) -> Window | None:
    """A window over the tissue in a raw radiograph, or None if the picture is all but flat.

    Dead pixels, open air and masked corners lie apart from the tissue's values, and are left outside.
    """
    width, height = (min(side, _TISSUE_SAMPLE_SIDE) for side in band.size)
    sample = band.resize((width, height), Image.Resampling.NEAREST).convert("I").tobytes()
    values = sorted(struct.unpack(f"={width * height}i", sample))
    quantiles = [values[len(values) * step // _QUANTILES] for step in range(1, _QUANTILES)]
    while (tissue := _without_outlying_end(quantiles)) is not None:
        quantiles = tissue
    return Window.spanning(quantiles[0], quantiles[-1]) if quantiles[-1] > quantiles[0] else None


def _without_outlying_end(quantiles: list[int]) -> list[int] | None:
    """The quantiles without an end that lies beyond a gap, and is either rare or nearly uniform."""
    least_gap = (quantiles[-1] - quantiles[0]) / 12
    for cut in range(1, len(quantiles)):
        if quantiles[cut] - quantiles[cut - 1] <= least_gap:
            continue
        below, above = quantiles[:cut], quantiles[cut:]
        for end, rest in ((below, above), (above, below)):
            is_rare = len(end) < _QUANTILES / 20
            is_uniform = _spread(end) < _spread(rest) / 5
            if (is_rare or is_uniform) and len(rest) > _QUANTILES / 7 and _spread(rest):
                return rest
    return None


def _spread(ordered: list[int]) -> int:
    """The interquartile range."""
    return ordered[len(ordered) * 3 // 4] - ordered[len(ordered) // 4]


def shows_well(window: Window, tissue: Window) -> bool:
    """Whether a window holds the middle of the tissue's values, and is not far wider than they are."""
    reach = abs(window.centre - tissue.centre) + tissue.width / 4
    return reach <= window.width / 2 and window.width <= 2 * tissue.width


def windowed(band: Image.Image, window: Window) -> Image.Image:
    """The band as 8 bits, through the linear VOI function of PS3.3 C.11.2.1.2."""
    middle, span = window.centre - 0.5, max(window.width - 1, 1e-6)
    inputs = range(256 if band.mode == "L" else 65536)
    table = [min(255, max(0, round(((value - middle) / span + 0.5) * 255))) for value in inputs]
    return band.point(table) if band.mode == "L" else band.convert("I").point(table, "L")
