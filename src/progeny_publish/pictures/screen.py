"""Pictures for a screen: reduced once, and then turned and windowed as often as a person likes."""

from dataclasses import replace
from io import BytesIO

from PIL import Image

from progeny_publish.model.edits import Edits
from progeny_publish.model.job import Job
from progeny_publish.model.picture import Picture, Window
from progeny_publish.pictures.edits import as_image, edited
from progeny_publish.pictures.reading import load_picture


def cropped_and_scaled(job: Job) -> Picture:
    """The job's picture with only the edits that `as_png` leaves out. Raises PictureError."""
    edits = Edits(job.edits.source_size, job.edits.crop, job.edits.scale)
    return load_picture(replace(job, edits=edits)).edited


def reduced(picture: Picture, longest_side: int) -> Picture:
    """The picture with no side longer than this."""
    factor = longest_side / max(picture.size)
    if factor >= 1:
        return picture
    size = max(1, round(picture.size[0] * factor)), max(1, round(picture.size[1] * factor))
    return replace(picture, size=size, data=as_image(picture).resize(size, Image.Resampling.BOX).tobytes())


def as_png(picture: Picture, edits: Edits) -> bytes:
    """The picture turned, inverted and windowed, as a viewer would show it."""
    window = edits.window if picture.samples == 1 else None
    shown = edited(picture, Edits(picture.size, turns=edits.turns, invert=edits.invert, window=window))
    image = as_image(shown) if shown.samples == 3 else _through(as_image(shown), shown.window)
    stream = BytesIO()
    # The bytes never leave this computer, so compressing them would only cost time.
    image.save(stream, "PNG", compress_level=0, icc_profile=shown.icc_profile or None)
    return stream.getvalue()


def _through(band: Image.Image, window: Window) -> Image.Image:
    """The function of PS3.3 C.11.2.1.2 with no table, which takes longer to fill than a small band to map."""
    gain = 255 / max(window.width - 1, 1e-3)
    # Converting to 8 bits cuts off the fraction, so 128 stands for 127.5 and a half for rounding.
    offset = 128 - (window.centre - 0.5) * gain
    return band.convert("F").point(lambda value: value * gain + offset).convert("L")
