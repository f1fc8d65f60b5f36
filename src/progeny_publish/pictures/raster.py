"""A decoded picture: one grey band or three colour bands of unsigned values, and the ways to make one.

Signed and floating-point samples are mapped without loss to the unsigned ones that DICOM X-rays need.
"""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

from PIL import Image, ImageFile

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note
from progeny_publish.model.picture import MAX_PIXELS, Lossy, Window
from progeny_publish.model.presentation import NO_PRESENTATION, Presentation

ALPHA_DROPPED = "transparency dropped; the values beneath it are kept"
_TRANSPOSES = {
    Turn.CLOCKWISE_90: Image.Transpose.ROTATE_270,
    Turn.HALF: Image.Transpose.ROTATE_180,
    Turn.CLOCKWISE_270: Image.Transpose.ROTATE_90,
    Turn.FLIP_HORIZONTAL: Image.Transpose.FLIP_LEFT_RIGHT,
    Turn.FLIP_VERTICAL: Image.Transpose.FLIP_TOP_BOTTOM,
    Turn.TRANSPOSE: Image.Transpose.TRANSPOSE,
    Turn.TRANSVERSE: Image.Transpose.TRANSVERSE,
}

# Our own limit is checked before decoding. Pillow's must lie well above it, because some TIFFs are
# decoded with each byte as a pixel.
if Image.MAX_IMAGE_PIXELS:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, 8 * MAX_PIXELS)


@dataclass(frozen=True, slots=True)
class Raster:
    """The pixels of one page as they are stored, and what the reader learned while decoding them."""

    bands: tuple[Image.Image, ...]  # Each band has mode L or I;16.
    white: int  # The highest value that the file's bit depth allows.
    lossy: tuple[Lossy, ...] = ()
    icc_profile: bytes = b""
    window: Window | None = None
    changes: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    presentation: Presentation = NO_PRESENTATION

    def changed(self, *changes: str) -> "Raster":
        """A copy with these descriptions added to `changes`."""
        return replace(self, changes=(*self.changes, *changes))

    def inverted(self, why: str) -> "Raster":
        """A copy with black and white exchanged, in its window too. `why` is recorded as the change."""
        bands = tuple(inverted(band, self.white) for band in self.bands)
        window = self.window.inverted(self.white) if self.window else None
        return replace(self, bands=bands, window=window).changed(why)


def open_image(stream: IO[bytes], pillow_format: str) -> ImageFile.ImageFile:
    """Open a stream with one named Pillow plugin. Only the header is read."""
    return Image.open(stream, formats=[pillow_format])


def turned(image: Image.Image, turn: Turn) -> Image.Image:
    """The image turned or flipped. No value changes."""
    return image if turn is Turn.NONE else image.transpose(_TRANSPOSES[turn])


def inverted(image: Image.Image, white: int) -> Image.Image:
    """The image with each value subtracted from `white`."""
    return image.point(lambda value: white - value)


def unpacked_bits(data: bytes, size: Size) -> Image.Image:
    """A band of 0 and 255. DICOM packs the first pixel into the lowest bit, and does not pad rows."""
    row = Image.frombytes("1", (size[0] * size[1], 1), data, "raw", "1;R")
    return Image.frombytes("L", size, row.convert("L").tobytes())


def packed_bits(band: Image.Image) -> bytes:
    """A bit for each pixel of an 8-bit band, which is set unless the pixel is 0, packed as in DICOM."""
    row = Image.frombytes("1", (band.width * band.height, 1), band.tobytes(), "raw", "1;8")
    return row.tobytes("raw", "1;R")


def extremes(band: Image.Image) -> tuple[int, int]:
    """The lowest and the highest value in a band."""
    bounds: Any = band.getextrema()
    return bounds[0], bounds[1]


def compute(formula: Callable[..., Any], *bands: Image.Image) -> Image.Image:
    """Apply a formula to bands in 32-bit arithmetic. The result is in mode I or F."""
    from PIL import ImageMath

    operands: dict[str, Any] = {
        f"band{n}": band if band.mode == "F" else band.convert("I") for n, band in enumerate(bands)
    }
    result: Image.Image = ImageMath.lambda_eval(lambda given: formula(*map(given.get, operands)), **operands)
    return result


def narrowed(band: Image.Image, white: int) -> Image.Image:
    """A band of whole numbers from 0 to `white`, in the smallest mode that holds them."""
    mode = "L" if white <= 255 else "I;16"
    return band if band.mode == mode else band.convert("I").convert(mode)


def from_bands(bands: list[Image.Image], colours: int, white: int) -> Raster:
    """A raster of the first `colours` bands. Any band after them is alpha, and is dropped."""
    transparent = any(extremes(alpha)[0] < white for alpha in bands[colours:])
    colour_bands = tuple(narrowed(band, white) for band in bands[:colours])
    return Raster(colour_bands, white, changes=(ALPHA_DROPPED,) if transparent else ())


def deinterleave(data: bytes, samples: int, sample_bytes: int) -> list[bytes]:
    """Split pixels of several samples into one plane for each sample."""
    if samples == 1:
        return [data]
    values = array({1: "B", 2: "H", 4: "I"}[sample_bytes], data)
    return [values[first::samples].tobytes() for first in range(samples)]


def from_pillow(image: Image.Image) -> Raster:
    """The raster of an image that Pillow decodes exactly. Raises PictureError for a rare colour model."""
    profile = image.info.get("icc_profile") or b""
    changes = [ALPHA_DROPPED] if "transparency" in image.info else []
    if image.mode == "I;16B":  # Pillow's own conversion to I;16 would clip at 255.
        image = Image.frombytes("I;16", image.size, image.tobytes(), "raw", "I;16B")
    elif image.mode == "1" or (image.mode == "P" and _has_grey_palette(image)):
        image.info.pop("transparency", None)
        image = image.convert("L")
    elif image.mode in ("P", "PA"):
        image, changes = image.convert("RGBA"), []
    elif image.mode in ("CMYK", "YCbCr", "RGBX"):
        if image.mode == "CMYK":
            changes.append("converted from CMYK to RGB without a colour profile")
        image = image.convert("RGB")
    if image.mode not in ("L", "LA", "I;16", "RGB", "RGBA"):
        raise PictureError(f"its colour model ({image.mode}) is not supported; export it as grey or RGB")
    image.load()
    bands = [image] if image.mode in ("L", "I;16") else list(image.split())
    raster = from_bands(bands, 3 if len(bands) > 2 else 1, 65535 if image.mode == "I;16" else 255)
    return replace(raster, icc_profile=profile).changed(*changes)


def _has_grey_palette(image: Image.Image) -> bool:
    palette = image.getpalette() or []
    return palette[0::3] == palette[1::3] == palette[2::3]


def spread_change(bits: int) -> tuple[str, ...]:
    """The change to record for a file of fewer than 8 bits, whose values Pillow spreads evenly over 8.

    Spreading loses nothing, and DICOM X-rays need 6 bits or more.
    """
    return (f"{bits}-bit values spread over 8 bits",) if bits < 8 else ()


def with_lossy_step(raster: Raster, compressed_bytes: int, method: str = "") -> Raster:
    """The raster with one more lossy compression in its history. `method` is DICOM's term for it, if any."""
    width, height = raster.bands[0].size
    plain_bytes = width * height * len(raster.bands) * (1 if raster.white <= 255 else 2)
    return replace(raster, lossy=(*raster.lossy, Lossy(plain_bytes / max(compressed_bytes, 1), method)))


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
    """The value times `steps`. Half is added, since the conversion to whole numbers rounds down."""
    return value * steps + 0.5 if steps > 1 else value


def _agrees(steps: int, whole: Any, original: Any) -> Any:
    """Whether the whole number gives the float back. A division may have rounded its last bit either way."""
    return abs(whole / float(steps) - original) <= original * (2.0**-22 if steps > 1 else 0.0)


def to_rgb(bands: list[Image.Image], white: int) -> list[Image.Image]:
    """Convert full-range YCbCr (YBR_FULL) bands to RGB, by the equations of PS3.3 C.7.6.3.1.2."""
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
