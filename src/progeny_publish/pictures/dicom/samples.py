"""Uncompressed samples: reading them from native Pixel Data, and making a raster of them."""

from array import array
from typing import NamedTuple

from PIL import Image
from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note
from progeny_publish.model.presentation import OVERLAY_GROUPS
from progeny_publish.pictures.raster import (
    Raster,
    compute,
    deinterleave,
    extremes,
    from_bands,
    from_integers,
    to_rgb,
    unpacked_bits,
)

_OVERLAY_BIT_POSITIONS = [(group, 0x0102) for group in OVERLAY_GROUPS]
_MODES = {8: "L", 16: "I;16", 32: "I"}


class SampleLayout(NamedTuple):
    """How the samples lie in their bytes."""

    size: Size
    samples: int
    planar: bool
    luma_chroma: bool
    bits_allocated: int
    bits_stored: int
    high_bit: int
    signed: bool
    holds_overlay: bool  # An overlay is embedded in the bits that the picture does not use.
    decompressed: bool = False  # A codec may have kept all allocated bits, or only the stored ones.


class Samples(NamedTuple):
    """An image's uncompressed little-endian samples, and what decoding revealed about them."""

    data: bytes
    layout: SampleLayout
    lossy_method: str = ""  # Empty unless the file's own compression was lossy.
    notes: tuple[Note, ...] = ()


def stated_layout(dataset: Dataset, *, size: Size | None = None, samples: int = 0) -> SampleLayout:
    """The layout that the attributes state, unless an argument overrides it. Raises PictureError."""
    photometric = text_of(dataset, "PhotometricInterpretation")
    if not photometric:
        raise PictureError("its header does not say whether 0 is black or white; export it again")
    samples = samples or dataset.get("SamplesPerPixel") or 1
    allocated, signed = dataset.BitsAllocated, dataset.get("PixelRepresentation") == 1
    depths = (1, 8, 16, 32) if samples == 1 else (8, 16, 32)
    if samples not in (1, 3) or allocated not in depths or (photometric == "HSV" and samples == 3):
        raise PictureError(
            f"its pixel layout ({photometric}, {samples} x {allocated} bits) is not supported; "
            "export it as PNG"
        )
    stored = min(dataset.get("BitsStored") or allocated, allocated)
    return SampleLayout(
        size=size or (dataset.Columns, dataset.Rows),
        samples=samples,
        planar=dataset.get("PlanarConfiguration") == 1,
        luma_chroma=samples == 3 and photometric.startswith(("YBR_FULL", "YBR_PARTIAL")),
        bits_allocated=allocated,
        bits_stored=stored,
        high_bit=min(max(dataset.get("HighBit") or 0, stored - 1), allocated - 1),
        signed=signed and samples == 1,  # Colour is never signed, whatever the attribute says.
        holds_overlay=any(tag in dataset and dataset[tag].value for tag in _OVERLAY_BIT_POSITIONS),
    )


def from_samples(data: bytes, layout: SampleLayout) -> tuple[Raster, int]:
    """The raster, and the offset that was added to its values to make them unsigned."""
    if layout.bits_allocated == 1:
        return Raster((unpacked_bits(data, layout.size).point(lambda value: value // 255),), 1), 0
    if layout.bits_allocated == 32 and _repeats_16_bits(data, layout):
        halved = layout._replace(bits_allocated=16, bits_stored=16, high_bit=15)
        raster, _ = from_samples(array("H", data)[::2].tobytes(), halved)
        return raster.changed("32-bit values divided by 65537, which leaves no remainder"), 0

    bands, bits = _bands(data, layout), layout.bits_stored
    if layout.decompressed and extremes(bands[0])[1] < 2**bits:
        layout = layout._replace(high_bit=bits - 1)
    white, shift = 2**bits - 1, layout.high_bit + 1 - bits
    changes: tuple[str, ...] = ()
    if bits < layout.bits_allocated and not _needs_no_mask(bands, layout):
        changes = _account_for_upper_bits(bands[0], layout)
        bands = [compute(lambda value: (value >> shift) & white, band) for band in bands]
    if layout.signed:
        sign = 2 ** (bits - 1)
        signed = bands[0] if bits == 32 else compute(lambda value: (value ^ sign) - sign, bands[0])
        raster, offset = from_integers(signed, bits)
    elif bits > 16:
        raster, offset = _from_over_16_bits(bands)
    else:
        bands = to_rgb(bands, white) if layout.luma_chroma else bands
        raster, offset = from_bands(bands, layout.samples, white), 0
    return raster.changed(*changes), offset


def interleaved(bands: tuple[Image.Image, ...]) -> bytes:
    """The samples of bands in mode L or I;16, pixel by pixel."""
    planes = [array("B" if band.mode == "L" else "H", band.tobytes()) for band in bands]
    samples = planes[0] * len(planes)
    for first, plane in enumerate(planes):
        samples[first :: len(planes)] = plane
    return samples.tobytes()


def _bands(data: bytes, layout: SampleLayout) -> list[Image.Image]:
    sample_bytes = layout.bits_allocated // 8
    length = layout.size[0] * layout.size[1] * sample_bytes
    if layout.planar:
        planes = [data[n * length : (n + 1) * length] for n in range(layout.samples)]
    else:
        planes = deinterleave(data[: length * layout.samples], layout.samples, sample_bytes)
    return [Image.frombytes(_MODES[layout.bits_allocated], layout.size, plane) for plane in planes]


def _repeats_16_bits(data: bytes, layout: SampleLayout) -> bool:
    """Whether 16-bit values were stretched over 32 bits, which repeats each of them."""
    halves = array("H", data)
    return layout.bits_stored == 32 and not layout.signed and any(halves) and halves[::2] == halves[1::2]


def _from_over_16_bits(bands: list[Image.Image]) -> tuple[Raster, int]:
    """The raster of unsigned samples of over 16 bits. Pillow reads values from 2**31 up as negative."""
    lowest = min(extremes(band)[0] for band in bands)
    highest = max(extremes(band)[1] for band in bands)
    if lowest < 0 or (len(bands) > 1 and highest > 65535):
        raise PictureError("its values need more than 16 bits; export it as 16-bit")
    return (from_bands(bands, 3, 65535), 0) if len(bands) > 1 else from_integers(bands[0], 32)


def _needs_no_mask(bands: list[Image.Image], layout: SampleLayout) -> bool:
    """Whether the grey values lie in the low bits with nothing above them, as nearly all do."""
    is_plain = len(bands) == 1 and layout.bits_allocated <= 16 and not layout.signed
    return (
        is_plain
        and layout.high_bit + 1 == layout.bits_stored
        and extremes(bands[0])[1] < 2**layout.bits_stored
    )


def _account_for_upper_bits(band: Image.Image, layout: SampleLayout) -> tuple[str, ...]:
    """The change to record if bits above High Bit are set. Raises PictureError if they hold image data."""
    upper = compute(lambda value: value >> (layout.high_bit + 1), band)
    if layout.signed:
        # A negative value may repeat its sign in all the upper bits. A mask of 0 clears those.
        all_ones = 2 ** (layout.bits_allocated - layout.high_bit) - 1
        mask = compute(lambda value: -((value >> layout.high_bit) != all_ones), band)
        upper = compute(lambda value, bits: value & bits, upper, mask)
    if not extremes(upper)[1]:
        return ()
    # The standard gives the upper bits no meaning. But if the lowest of them varies, Bits Stored is wrong.
    if extremes(compute(lambda value: value & 1, upper)) == (0, 1) and not layout.holds_overlay:
        raise PictureError(
            f"its values need more than the {layout.bits_stored} bits that its header states, and would "
            "wrap round; correct Bits Stored and High Bit, or export it again"
        )
    return ("bits above High Bit cleared",)


def native_samples(dataset: Dataset, syntax: uid.UID) -> Samples:
    """The samples, without any padding. Raises PictureError if there are more or fewer than stated."""
    layout = stated_layout(dataset)
    if layout.samples == 3 and text_of(dataset, "PhotometricInterpretation").startswith("YBR_PARTIAL"):
        raise PictureError("its colour model (YBR_PARTIAL) is not supported; export it as RGB")
    data = without_padding(dataset)
    if not syntax.is_little_endian and dataset["PixelData"].VR == "OW":
        words = array("I" if layout.bits_allocated == 32 else "H", data)
        words.byteswap()
        data = words.tobytes()
    if shares_chroma(dataset):
        if layout.bits_allocated != 8 or layout.size[0] % 2:
            raise PictureError("its YBR_FULL_422 pixels are not 8-bit pairs; export it as RGB")
        data, layout = _with_full_chroma(data), layout._replace(planar=False)
    return Samples(data, layout)


def without_padding(dataset: Dataset) -> bytes:
    """Pixel Data cut to its stated even length. Raises PictureError if it is short or its excess is image.

    An excess of a row or a column means a wrongly stated size, which would shear or cut the picture.
    """
    layout = stated_layout(dataset)
    data: bytes = dataset.PixelData
    needed = _length(layout._replace(samples=2) if shares_chroma(dataset) else layout)
    excess = data[needed + needed % 2 :]
    column, row = (max(needed // side, 1) for side in layout.size)
    is_picture = len(excess) >= min(column, row) and (any(excess) or len(excess) % column <= 1)
    if is_picture or len(data) < needed:
        raise PictureError(
            f"it holds {len(data)} bytes of pixels where its header describes {needed}, so its "
            "size or depth is wrongly stated; export it again"
        )
    return data[: needed + needed % 2]


def shares_chroma(dataset: Dataset) -> bool:
    """Whether the pixels are YBR_FULL_422. Some programs keep that name for what they have decompressed."""
    is_named = text_of(dataset, "PhotometricInterpretation") == "YBR_FULL_422"
    return is_named and len(dataset.PixelData) < _length(stated_layout(dataset))


def _length(layout: SampleLayout) -> int:
    width, height = layout.size
    return (width * height * layout.samples * layout.bits_allocated + 7) // 8


def _with_full_chroma(data: bytes) -> bytes:
    """Expand 8-bit YBR_FULL_422, where two pixels share their chroma, to YBR_FULL."""
    full = bytearray(len(data) // 4 * 6)
    for target, source in enumerate((0, 2, 3, 1, 2, 3)):
        full[target::6] = data[source::4]
    return bytes(full)
