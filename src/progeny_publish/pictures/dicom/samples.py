"""A raster from the uncompressed little-endian samples of a DICOM image."""

from typing import NamedTuple

from PIL import Image

from progeny_publish.model.errors import PictureError
from progeny_publish.model.orientation import Size
from progeny_publish.pictures.raster import Raster, compute, deinterleave, extremes, from_bands, from_pillow
from progeny_publish.pictures.unsigned import from_integers


class SampleLayout(NamedTuple):
    """How the samples lie in their bytes."""

    size: Size
    samples: int
    planar: bool
    luma_chroma: bool
    bits_allocated: int
    bits_stored: int
    high_bit: int
    decompressed: bool  # A codec may have kept the whole cell, or only the stored bits.
    signed: bool
    holds_overlay: bool  # It lies in bits that the picture does not use.


def from_samples(data: bytes, layout: SampleLayout) -> tuple[Raster, int]:
    """The raster, and what was added to its values to make them unsigned."""
    sample_bytes, bits = layout.bits_allocated // 8, layout.bits_stored
    length = layout.size[0] * layout.size[1] * sample_bytes
    if layout.planar:
        planes = [data[n * length : (n + 1) * length] for n in range(layout.samples)]
    else:
        planes = deinterleave(data[: length * layout.samples], layout.samples, sample_bytes)
    bands = [Image.frombytes("L" if sample_bytes == 1 else "I;16", layout.size, plane) for plane in planes]
    if layout.luma_chroma:
        return from_pillow(Image.merge("YCbCr", bands)), 0
    if layout.decompressed and extremes(bands[0])[1] < 2**bits:
        layout = layout._replace(high_bit=bits - 1)
    white, shift = 2**bits - 1, layout.high_bit + 1 - bits
    changes: tuple[str, ...] = ()
    if bits < layout.bits_allocated:
        changes = _account_for_upper_bits(bands[0], layout)
        bands = [compute(lambda value: (value >> shift) & white, band) for band in bands]
    if layout.signed:
        sign = 2 ** (bits - 1)
        raster, offset = from_integers(compute(lambda value: (value ^ sign) - sign, bands[0]), bits)
    else:
        raster, offset = from_bands(bands, layout.samples, white), 0
    return raster.changed(*changes), offset


def _account_for_upper_bits(band: Image.Image, layout: SampleLayout) -> tuple[str, ...]:
    """The change to record if bits above High Bit are set. Raises PictureError if they hold picture."""
    upper = compute(lambda value: value >> (layout.high_bit + 1), band)
    if layout.signed:
        # A negative value may repeat its sign in all the upper bits. A mask of 0 clears those.
        all_ones = 2 ** (layout.bits_allocated - layout.high_bit) - 1
        mask = compute(lambda value: -((value >> layout.high_bit) != all_ones), band)
        upper = compute(lambda value, kept: value & kept, upper, mask)
    if not extremes(upper)[1]:
        return ()
    # The standard gives these bits no meaning. But if the lowest of them varies, the header is wrong.
    if extremes(compute(lambda value: value & 1, upper)) == (0, 1) and not layout.holds_overlay:
        raise PictureError(
            f"its values need more than the {layout.bits_stored} bits that its header states, and would "
            "wrap round; correct Bits Stored and High Bit, or export it again"
        )
    return ("bits above High Bit cleared",)
