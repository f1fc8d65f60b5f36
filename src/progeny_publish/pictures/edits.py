"""Applying edits to pixels."""

from dataclasses import replace

from PIL import Image

from progeny_publish.model.edits import Edits
from progeny_publish.model.errors import PictureError
from progeny_publish.model.picture import Picture
from progeny_publish.pictures.raster import inverted, turned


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
    image, window = as_image(source), source.window
    if crop := edits.crop:
        image = image.crop((crop.x, crop.y, crop.x + crop.width, crop.y + crop.height))
    if edits.scaled_size != image.size:
        # Sharper filters overshoot, and a dark halo beside a filling looks like caries.
        image = image.resize(edits.scaled_size, Image.Resampling.BILINEAR)
    image = turned(image, edits.turn)
    if edits.invert:
        image, window = inverted(image, source.white), window.inverted(source.white)
    return replace(
        source,
        size=image.size,
        data=image.tobytes(),
        window=edits.window or window,
        changes=(*source.changes, *edits.describe()),
    )
