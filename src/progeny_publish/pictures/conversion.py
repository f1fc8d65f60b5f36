"""From a decoded raster to the source picture: its colour model, depth, orientation and window."""

import hashlib
import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from itertools import chain

from PIL import Image, ImageChops

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.kinds import Colour
from progeny_publish.model.notes import warning
from progeny_publish.model.picture import Picture, Window
from progeny_publish.model.presentation import Presentation
from progeny_publish.pictures.raster import (
    Raster,
    compute,
    extremes,
    narrowed,
    turned,
)

_USUAL_DEPTHS = (12, 14, 16)

_STRIP_ROWS = 64
_SAMPLE_SIDE = 40
_TISSUE_SAMPLE_SIDE = 200
_QUANTILES = 200
_PLAIN_CHROMA = 24  # A difference between 8-bit channels that JPEG's noise does not reach.
_PLAIN_SHARE = 0.1  # A share of the picture that a viewer's lines and labels do not reach.


def to_picture(raster: Raster, colour: Colour, turn: Turn, sensor_bits: int | None) -> Picture:
    """The raster in the colour model that its kind needs, turned as its EXIF asks, with a window."""
    first_band = raster.bands[0]
    first_plane = first_band.tobytes()
    if all(band.tobytes() == first_plane for band in raster.bands[1:]):
        raster = replace(raster, bands=(first_band,))
    planes = chain([first_plane], (band.tobytes() for band in raster.bands[1:]))
    digest = _digest(first_band.size, len(raster.bands), planes)

    if colour is Colour.GREY and len(raster.bands) == 3:
        raster = _luminance(raster)
    elif colour is Colour.RGB or len(raster.bands) == 3:
        raster = _eight_bit_colour(raster)
    image, *green_and_blue = (turned(band, turn) for band in raster.bands)
    if green_and_blue:
        data = _interleaved([image, *green_and_blue])
    else:
        data = first_plane if image is first_band else image.tobytes()
    if turn is not Turn.NONE:
        raster = raster.changed(f"{turn.description}, as the file's EXIF orientation asks")

    white, window, notes = raster.white, raster.window, raster.notes
    if image.mode == "I;16":
        lowest, highest = extremes(image)
        window = window or fitting_window(image, lowest, highest)
        if sensor_bits and highest >= 2**sensor_bits:
            notes += (
                warning(f"values reach {highest}, above the sensor's {sensor_bits} bits; all are kept"),
            )
        # A 16-bit file seldom says how many bits it uses, unless it states a window.
        if white == 65535 and (raster.window is None or isinstance(raster.window, FittedWindow)):
            depths = (max(sensor_bits or 0, 9), *_USUAL_DEPTHS) if sensor_bits else _USUAL_DEPTHS
            white = next(2**bits - 1 for bits in depths if highest < 2**bits)
    return Picture(
        size=image.size,
        data=data,
        samples=len(raster.bands),
        bits_stored=max(8, white.bit_length()),
        white=white,
        window=window or Window.spanning(0, white),
        digest=digest,
        lossy=raster.lossy,
        icc_profile=rgb_profile(raster.icc_profile) if len(raster.bands) == 3 else b"",
        changes=raster.changes,
        notes=notes,
        presentation=raster.presentation.up_to(white),
    )


def _interleaved(bands: Sequence[Image.Image]) -> bytes:
    """RGB pixels, merged in strips, since a whole photo would be in memory three times over."""
    stream, (width, height) = BytesIO(), bands[0].size
    for top in range(0, height, _STRIP_ROWS):
        strip = (0, top, width, min(top + _STRIP_ROWS, height))
        stream.write(Image.merge("RGB", [band.crop(strip) for band in bands]).tobytes())
    return stream.getvalue()


def rgb_profile(profile: bytes) -> bytes:
    """The ICC profile if it describes RGB values, and otherwise nothing."""
    return profile if profile[16:20] == b"RGB " else b""


def pixel_digest(size: Size, planes: Sequence[bytes | memoryview]) -> str:
    """The hash that identifies a picture. It must never change: UIDs and the journal depend on it."""
    return _digest(size, len(planes), planes)


def digest_in_strips(image: Image.Image) -> tuple[str, bool]:
    """The digest that `to_picture` gives an L or RGB image, and whether the image is grey.

    No plane is copied whole, which halves the memory that a large photo needs.
    """

    def strips(band: str) -> Iterator[bytes]:
        for top in range(0, image.height, _STRIP_ROWS):
            yield image.crop((0, top, image.width, min(top + _STRIP_ROWS, image.height))).tobytes("raw", band)

    is_grey = image.mode == "L" or all(len(set(each)) == 1 for each in zip(*map(strips, "RGB"), strict=True))
    bands = image.mode[:1] if is_grey else image.mode
    return _digest(image.size, len(bands), (strip for band in bands for strip in strips(band))), is_grey


def _digest(size: Size, planes: int, parts: Iterable[bytes | memoryview]) -> str:
    digest = hashlib.sha256(b"%d %d %d " % (*size, planes))
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def is_plainly_coloured(raster: Raster) -> bool:
    """True for a photo; false for a radiograph with a viewer's coloured lines, or with a tint."""
    if len(raster.bands) == 1:
        return False
    small = replace(
        raster, bands=tuple(band.resize((96, 96), Image.Resampling.NEAREST) for band in raster.bands)
    )
    red, green, blue = _eight_bit_colour(small).bands
    spread = ImageChops.lighter(ImageChops.difference(red, green), ImageChops.difference(green, blue))
    if sum(spread.histogram()[_PLAIN_CHROMA:]) <= _PLAIN_SHARE * 96 * 96:
        return False
    return not _is_tinted_grey(list(zip(red.tobytes(), green.tobytes(), blue.tobytes(), strict=True)))


def _is_tinted_grey(pixels: list[tuple[int, int, int]]) -> bool:
    """Whether each brightness has one colour, as on blue film or in sepia, other than the red of flesh."""
    # The hue of flesh lies between orange and rose, which leaves out sepia and purple.
    flesh = sum(
        red - green >= max(_PLAIN_CHROMA, green - blue, 1.5 * (blue - green)) for red, green, blue in pixels
    )
    chroma_by_brightness = defaultdict(list)
    for red, green, blue in pixels:
        chroma_by_brightness[(3 * red + 6 * green + blue) // 80].append((red - green, green - blue))
    off_tint = 0
    for chromas in chroma_by_brightness.values():
        tint = [sorted(axis)[len(axis) // 2] for axis in zip(*chromas, strict=True)]
        off_tint += sum(math.dist(chroma, tint) >= _PLAIN_CHROMA for chroma in chromas)
    return max(flesh, off_tint) <= _PLAIN_SHARE * len(pixels)


def _luminance(raster: Raster) -> Raster:
    grey = compute(
        lambda red, green, blue: (299 * red + 587 * green + 114 * blue + 500) / 1000, *raster.bands
    )
    notes = raster.notes
    if is_plainly_coloured(raster):
        notes += (warning("this looks like a colour photo; use --kind photo to keep its colour"),)
    raster = replace(raster, bands=(narrowed(grey, raster.white),), notes=notes)
    return raster.changed("colour converted to luminance")


def _eight_bit_colour(raster: Raster) -> Raster:
    bands = raster.bands
    if raster.white != 255:
        highest = max(extremes(band)[1] for band in bands)
        white = 4095 if highest <= 4095 < raster.white else raster.white
        bands = tuple(windowed(band, Window.spanning(0, white)) for band in bands)
        raster = raster.changed(f"values from 0 to {white} scaled to the 8 bits that DICOM colour allows")
    presentation = Presentation(overlays=raster.presentation.overlays)
    return replace(raster, bands=bands * (3 // len(bands)), white=255, window=None, presentation=presentation)


class FittedWindow(Window):
    """A window that we computed, as opposed to one that the file states."""


def fitting_window(band: Image.Image, lowest: int, highest: int) -> Window:
    """A window over all values of a 16-bit band, or without outliers that would flatten its contrast."""
    sample = band.resize((_SAMPLE_SIDE, _SAMPLE_SIDE), Image.Resampling.NEAREST).tobytes()
    values = sorted(struct.unpack(f"<{_SAMPLE_SIDE**2}H", sample))
    low, high = values[len(values) // 20], values[-len(values) // 20]
    bulk = high - low
    if 0 < bulk < (highest - lowest) / 8:
        near = [value for value in values if low - 2 * bulk <= value <= high + 2 * bulk]
        return Window.spanning(near[0], near[-1])
    return Window.spanning(lowest, highest) if highest > lowest else Window.spanning(0, max(highest, 1))


def tissue_window(band: Image.Image) -> Window | None:
    """A window over the tissue in a raw radiograph, or None if the picture is nearly flat.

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
    """The quantiles without a rare or nearly uniform end that a gap sets apart, or None if none is."""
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
