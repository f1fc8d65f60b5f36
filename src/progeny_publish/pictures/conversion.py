"""From a file's bytes to the source picture: the right bands, depth, window and way up."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from PIL import Image, ImageChops

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.kinds import Colour
from progeny_publish.model.notes import warning
from progeny_publish.model.picture import Picture, Window
from progeny_publish.pictures.raster import (
    Raster,
    compute,
    extremes,
    narrowed,
    turned,
)
from progeny_publish.pictures.windows import FittedWindow, fitting_window, windowed

_USUAL_DEPTHS = (12, 14, 16)


def to_picture(raster: Raster, colour: Colour, turn: Turn, sensor_bits: int | None) -> Picture:
    """The raster in the colour model that its kind needs, turned as its EXIF asks, with a window."""
    planes = [band.tobytes() for band in raster.bands]
    if all(plane == planes[0] for plane in planes[1:]):
        raster, planes = replace(raster, bands=raster.bands[:1]), planes[:1]
    digest = pixel_digest(raster.bands[0].size, planes)

    first_band = raster.bands[0]
    if colour is Colour.GREY and len(raster.bands) == 3:
        raster = _luminance(raster)
    elif colour is Colour.RGB or len(raster.bands) == 3:
        raster = _eight_bit_colour(raster)
    image = turned(Image.merge("RGB", raster.bands) if len(raster.bands) == 3 else raster.bands[0], turn)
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
        data=planes[0] if image is first_band else image.tobytes(),
        samples=len(raster.bands),
        bits_stored=max(8, white.bit_length()),
        white=white,
        window=window or Window.spanning(0, white),
        digest=digest,
        lossy=raster.lossy,
        icc_profile=raster.icc_profile
        if len(raster.bands) == 3 and raster.icc_profile[16:20] == b"RGB "
        else b"",
        changes=raster.changes,
        notes=notes,
    )


def pixel_digest(size: Size, planes: Sequence[bytes | memoryview]) -> str:
    """What tells one picture from another. This is a stored format: UIDs and the journal depend on it."""
    digest = hashlib.sha256(b"%d %d %d " % (*size, len(planes)))
    for plane in planes:
        digest.update(plane)
    return digest.hexdigest()


def is_plainly_coloured(raster: Raster) -> bool:
    """True for a photo; false for a radiograph with a viewer's coloured lines or JPEG's tint."""
    if len(raster.bands) == 1:
        return False
    small = replace(
        raster, bands=tuple(band.resize((96, 96), Image.Resampling.NEAREST) for band in raster.bands)
    )
    red, green, blue = _eight_bit_colour(small).bands
    spread = ImageChops.lighter(ImageChops.difference(red, green), ImageChops.difference(green, blue))
    return sum(spread.histogram()[24:]) > 0.1 * 96 * 96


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
    return replace(raster, bands=bands * (3 // len(bands)), white=255, window=None)
