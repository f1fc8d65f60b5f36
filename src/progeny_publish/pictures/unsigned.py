"""Signed and floating-point samples, mapped without loss to the unsigned ones that DICOM X-rays need."""

from functools import partial
from typing import Any

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.raster import Raster, compute, extremes, narrowed


def from_integers(band: Image.Image, bits: int) -> tuple[Raster, int]:
    """The raster of a band in mode I, and the offset that was added to its values.

    Raises PictureError if they span more than 16 bits.
    """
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
    """The raster of whole numbers, or of 8- or 16-bit values that were divided down to the range 0 to 1.

    Raises PictureError for any other values.
    """
    lowest, highest = extremes(band)
    for steps in (255, 65535) if lowest >= 0 and highest <= 1 else (1,):
        whole = compute(partial(_scaled, steps), band).convert("I")
        agrees = compute(partial(_agrees, steps), whole.convert("F"), band)
        if extremes(agrees)[0]:
            raster, _ = from_integers(whole, 8 if steps == 255 else 32)
            scaled = f", multiplied by {steps}" if steps > 1 else ""
            return raster.changed(f"floating-point values stored as whole numbers{scaled}")
    raise PictureError(
        "it holds floating-point values that whole numbers cannot represent exactly; export it as 16-bit"
    )


def _scaled(steps: int, value: Any) -> Any:
    """Half is added to a scaled value, since the conversion to whole numbers rounds down."""
    return value * steps + 0.5 if steps > 1 else value


def _agrees(steps: int, whole: Any, original: Any) -> Any:
    """Whether the whole number gives the float back. A division may have rounded its last bit either way."""
    return abs(whole / float(steps) - original) <= original * (2.0**-22 if steps > 1 else 0.0)
