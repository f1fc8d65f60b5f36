"""A decoded picture: one grey band or three colour bands, holding the file's own values."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import IO, Any

from PIL import Image, ImageFile

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note
from progeny_publish.model.orientation import Turn
from progeny_publish.model.picture import MAX_PIXELS, Lossy, Window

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

# Our own limit is checked before decoding. Pillow's must clear it, also for a TIFF viewed as bytes.
if Image.MAX_IMAGE_PIXELS:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, 8 * MAX_PIXELS)


@dataclass(frozen=True, slots=True)
class Raster:
    bands: tuple[Image.Image, ...]  # in mode L or I;16
    white: int  # the highest value that the file's depth allows
    lossy: tuple[Lossy, ...] = ()
    icc_profile: bytes = b""
    window: Window | None = None
    changes: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()

    def changed(self, *changes: str) -> "Raster":
        return replace(self, changes=(*self.changes, *changes))

    def inverted(self, why: str) -> "Raster":
        bands = tuple(inverted(band, self.white) for band in self.bands)
        return replace(self, bands=bands, window=self.window and self.window.inverted(self.white)).changed(
            why
        )


def open_image(stream: IO[bytes], pillow_format: str) -> ImageFile.ImageFile:
    return Image.open(stream, formats=[pillow_format])


def turned(image: Image.Image, turn: Turn) -> Image.Image:
    return image if turn is Turn.NONE else image.transpose(_TRANSPOSES[turn])


def inverted(image: Image.Image, white: int) -> Image.Image:
    return image.point(lambda value: white - value)


def extremes(band: Image.Image) -> tuple[int, int]:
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
    """The first `colours` bands are the picture, and any after them are alpha."""
    transparent = any(extremes(alpha)[0] < white for alpha in bands[colours:])
    kept = tuple(narrowed(band, white) for band in bands[:colours])
    return Raster(kept, white, changes=(ALPHA_DROPPED,) * transparent)


def deinterleave(data: bytes, samples: int, sample_bytes: int) -> list[bytes]:
    if samples == 1:
        return [data]
    values = array({1: "B", 2: "H", 4: "I"}[sample_bytes], data)
    return [values[first::samples].tobytes() for first in range(samples)]


def from_pillow(image: Image.Image) -> Raster:
    """For the modes that Pillow decodes exactly."""
    profile = image.info.get("icc_profile") or b""
    changes = (ALPHA_DROPPED,) * ("transparency" in image.info)
    if image.mode == "I;16B":  # convert("I;16") would clip at 255
        image = Image.frombytes("I;16", image.size, image.tobytes(), "raw", "I;16B")
    elif image.mode == "1" or (image.mode == "P" and _has_grey_palette(image)):
        image.info.pop("transparency", None)
        image = image.convert("L")
    elif image.mode in ("P", "PA"):
        image, changes = image.convert("RGBA"), ()
    elif image.mode in ("CMYK", "YCbCr", "RGBX"):
        changes += ("converted from CMYK to RGB without a colour profile",) * (image.mode == "CMYK")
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


def spread_note(bits: int) -> tuple[str, ...]:
    """Pillow spreads 1, 2 and 4 bits evenly over 8, which loses nothing. DICOM X-rays need 6 or more."""
    return (f"{bits}-bit values spread over 8 bits",) * (bits < 8)


def lossy_step(raster: Raster, compressed_bytes: int, method: str = "") -> Raster:
    width, height = raster.bands[0].size
    plain_bytes = width * height * len(raster.bands) * (1 if raster.white <= 255 else 2)
    return replace(raster, lossy=(*raster.lossy, Lossy(plain_bytes / max(compressed_bytes, 1), method)))
