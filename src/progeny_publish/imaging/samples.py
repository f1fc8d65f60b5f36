"""A raster from the uncompressed little-endian samples of a DICOM image."""

from typing import NamedTuple

from PIL import Image

from progeny_publish.imaging.raster import Raster, compute, deinterleave, from_bands, from_pillow
from progeny_publish.imaging.unsigned import from_integers
from progeny_publish.model.orientation import Size


class SampleLayout(NamedTuple):
    size: Size
    samples: int
    planar: bool
    luma_chroma: bool
    bits_allocated: int
    bits_stored: int
    high_bit: int
    signed: bool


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
    white, shift = 2**bits - 1, layout.high_bit + 1 - bits
    if bits < layout.bits_allocated:  # the unused bits may hold an overlay
        bands = [compute(lambda value: (value >> shift) & white, band) for band in bands]
    if layout.signed:
        sign = 2 ** (bits - 1)
        return from_integers(compute(lambda value: (value ^ sign) - sign, bands[0]), bits)
    return from_bands(bands, layout.samples, white), 0
