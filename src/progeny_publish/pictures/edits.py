"""Applying edits to pixels."""

from dataclasses import replace

from PIL import Image

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.edits import Crop, Edits, SpatialLocationsPreserved
from progeny_publish.model.errors import PictureError
from progeny_publish.model.picture import Picture
from progeny_publish.model.presentation import Presentation
from progeny_publish.pictures.raster import inverted, packed_bits, turned, unpacked_bits

_FARTHEST_CORNER = 32766  # Overlay Origin is a signed 16-bit number, counted from 1.


def as_image(picture: Picture) -> Image.Image:
    """The picture as a Pillow image that shares its bytes."""
    grey_mode = "L" if picture.bits_allocated == 8 else "I;16"
    mode = "RGB" if picture.samples == 3 else grey_mode
    return Image.frombuffer(mode, picture.size, picture.data, "raw", mode, 0, 1)


def edited(source: Picture, edits: Edits) -> Picture:
    """The picture cropped, scaled, turned and inverted, in that order, with those changes recorded.

    Raises PictureError if a colour picture is given a window.
    """
    if not edits:
        return source
    if edits.window and source.samples > 1:
        raise PictureError("it is in colour, so it cannot have a window")
    image, window, presentation = as_image(source), source.window, source.presentation
    if crop := edits.crop:
        image = image.crop((crop.x, crop.y, crop.x + crop.width, crop.y + crop.height))
    if edits.scaled_size != image.size:
        # Sharper filters overshoot, and a dark halo beside a filling looks like caries.
        image = image.resize(edits.scaled_size, Image.Resampling.BILINEAR)
    image = turned(image, edits.turn)
    if edits.preserved is not SpatialLocationsPreserved.YES:
        presentation = _with_overlays_moved(presentation, edits.kept, edits.scaled_size, edits.turn)
    if edits.invert:
        image, window = inverted(image, source.white), window.inverted(source.white)
        presentation = presentation.inverted(source.white)
    return replace(
        source,
        size=image.size,
        data=image.tobytes(),
        window=edits.window or window,
        presentation=presentation.without_contrast() if edits.window else presentation,
        changes=(*source.changes, *edits.describe()),
    )


def reduced(picture: Picture, longest_side: int) -> Picture:
    """The picture with no side longer than this, for showing only."""
    factor = longest_side / max(picture.size)
    if factor >= 1:
        return picture
    size = max(1, round(picture.size[0] * factor)), max(1, round(picture.size[1] * factor))
    return replace(
        picture,
        size=size,
        data=as_image(picture).resize(size, Image.Resampling.BOX).tobytes(),
        presentation=_with_overlays_moved(picture.presentation, Crop(0, 0, *picture.size), size, Turn.NONE),
    )


def _with_overlays_moved(presentation: Presentation, kept: Crop, size: Size, turn: Turn) -> Presentation:
    """Crop, scale and turn each overlay as its picture. One that lies outside the crop is dropped."""

    def moved(band: Image.Image, corner: tuple[int, int]) -> Image.Image:
        plane = Image.new("L", (kept.width, kept.height))
        plane.paste(band, (corner[0] - kept.x, corner[1] - kept.y))
        # Any pixel that a line touches is set in the end, so that a thin line survives a reduction.
        return turned(plane.resize(size, Image.Resampling.BOX), turn)

    overlays = []
    for overlay in presentation.overlays:
        if extent := moved(Image.new("L", overlay.size, 255), overlay.corner).getbbox():
            corner = min(extent[0], _FARTHEST_CORNER), min(extent[1], _FARTHEST_CORNER)
            bits = moved(unpacked_bits(overlay.data, overlay.size), overlay.corner).crop(
                (*corner, *extent[2:])
            )
            overlays.append(overlay._replace(corner=corner, size=bits.size, data=packed_bits(bits)))
    return presentation._replace(overlays=tuple(overlays))
