"""Signed and floating-point samples, mapped without loss to the unsigned ones that DICOM X-rays need."""

from functools import partial
from typing import Any

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.raster import Raster, compute, extremes, narrowed


def from_integers(band: Image.Image, bits: int) -> tuple[Raster, int]:
    """The raster of a band in mode I, and what was added to its values."""
    lowest, highest = extremes(band)
    white = 2 ** min(bits, 16) - 1
    if highest - lowest > white:
        raise PictureError(
            f"its values run from {lowest} to {highest}, which 16 bits cannot hold; export it as 16-bit"
        )
    if lowest >= 0 and highest <= white:
        return Raster((narrowed(band, white),), white), 0
    offset = 2 ** (bits - 1) if bits <= 16 else -lowest
    raster = Raster((narrowed(compute(lambda value: value + offset, band), white),), white)
    return raster.changed(f"{offset} added to every value to make it unsigned 16-bit or less"), offset


def from_floats(band: Image.Image) -> Raster:
    """Accept whole numbers, and 8- or 16-bit values that were divided down to the range 0 to 1."""
    lowest, highest = extremes(band)
    for steps in (255, 65535) if lowest >= 0 and highest <= 1 else (1,):
        whole = compute(lambda value, n=steps: value * n + 0.5 * (n > 1), band).convert("I")
        agrees = compute(partial(_agrees, steps), whole.convert("F"), band)
        if extremes(agrees)[0]:
            raster, _ = from_integers(whole, 8 if steps == 255 else 32)
            scaled = f", multiplied by {steps}" * (steps > 1)
            return raster.changed(f"floating-point values stored as whole numbers{scaled}")
    raise PictureError(
        "it holds floating-point values that whole numbers cannot represent exactly; export it as 16-bit"
    )


def _agrees(steps: int, whole: Any, original: Any) -> Any:
    """Programs that divide may round the last bit of a float either way."""
    return abs(whole / float(steps) - original) <= original * (2.0**-22 if steps > 1 else 0.0)
