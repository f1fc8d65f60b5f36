"""Full-range YCbCr, which DICOM calls YBR_FULL, as RGB."""

from collections.abc import Callable
from typing import Any

from PIL import Image

from progeny_publish.pictures.raster import compute, narrowed


def to_rgb(bands: list[Image.Image], white: int) -> list[Image.Image]:
    """The red, green and blue of luma and two chroma bands, by the equations of PS3.3 C.7.6.3.1.2."""
    if white == 255:
        return list(Image.merge("YCbCr", [narrowed(band, white) for band in bands]).convert("RGB").split())
    luma, blue, red = bands
    centred = [compute(lambda value: value - (white + 1) // 2, band).convert("F") for band in (blue, red)]
    formulas: tuple[Callable[..., Any], ...] = (
        lambda y, cb, cr: y + 1.402 * cr + 0.5,
        lambda y, cb, cr: y - 0.344136 * cb - 0.714136 * cr + 0.5,
        lambda y, cb, cr: y + 1.772 * cb + 0.5,
    )
    return [_clipped(compute(formula, luma, *centred), white) for formula in formulas]


def _clipped(band: Image.Image, white: int) -> Image.Image:
    from PIL import ImageMath

    within = ImageMath.lambda_eval(
        lambda given: given["min"](given["max"](given["band"], 0), white), band=band.convert("I")
    )
    return narrowed(within, white)


def with_full_chroma(data: bytes) -> bytes:
    """8-bit YBR_FULL_422, where two pixels share their chroma, as YBR_FULL."""
    full = bytearray(len(data) // 4 * 6)
    for target, source in enumerate((0, 2, 3, 1, 2, 3)):
        full[target::6] = data[source::4]
    return bytes(full)
