"""The one renderer: a picture as a DICOM viewer shows it. The preview, the page and a medium all use it."""

from PIL import Image

from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.picture import Picture
from progeny_publish.model.presentation import SIGMOID
from progeny_publish.pictures.edits import as_image
from progeny_publish.pictures.raster import unpacked_bits

_DIMMING_OUTSIDE_A_REGION = 16  # The standard leaves this open, so it is dcmtk's.


def rendered(picture: Picture) -> Image.Image:
    """The picture in 8 bits, through its window or curve, with its overlays.

    A shutter is not drawn, since the pixels behind it are sent too, and many viewers show them.
    """
    image = as_image(picture).copy() if picture.samples == 3 else _greys(picture)
    for overlay in picture.presentation.overlays:
        bits = unpacked_bits(overlay.data, overlay.size)
        if overlay.is_region:
            left, top = overlay.corner
            covered = image.crop((left, top, left + bits.width, top + bits.height))
            dimmed = covered.point(lambda value: value // _DIMMING_OUTSIDE_A_REGION)
            image.paste(Image.composite(covered, dimmed, bits), overlay.corner)
        else:
            image.paste(Image.new(image.mode, bits.size, "white"), overlay.corner, bits)
    return image


def with_square_pixels(size: Size, tallness: float, zoom: float = 1) -> Size:
    """The size at which to show a picture whose pixels are `tallness` times as high as they are wide."""
    return max(1, round(size[0] * zoom)), max(1, round(size[1] * tallness * zoom))


def _greys(picture: Picture) -> Image.Image:
    band = as_image(picture)
    if not picture.windows:
        return _through_table(band, [round(entry / 257) for entry in picture.presentation.curves[0].entries])
    window = picture.windows[0]
    if window.function == SIGMOID:
        return _through_table(band, [round(255 * window.brightness(v)) for v in range(picture.white + 1)])
    # A straight line needs no table, which would take longer to fill than a small picture takes to draw.
    gain = 255 / max(window.span, 1e-3)
    # Converting to 8 bits cuts off the fraction, so 128 stands for 127.5 and a half for rounding.
    offset = 128 - window.middle * gain
    return band.convert("F").point(lambda value: value * gain + offset).convert("L")


def _through_table(band: Image.Image, table: list[int]) -> Image.Image:
    table += table[-1:] * (65536 - len(table))
    return band.point(table[:256]) if band.mode == "L" else band.convert("I").point(table, "L")
