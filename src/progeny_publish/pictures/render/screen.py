"""Pictures as a DICOM viewer would show them: PNGs for the review page, and JPEGs for a patient's medium."""

import struct
from dataclasses import replace
from io import BytesIO
from typing import NamedTuple

from PIL import Image

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.edits import Edits
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Colour
from progeny_publish.model.picture import Picture, Spacing, Window
from progeny_publish.pictures.conversion import to_picture, windowed
from progeny_publish.pictures.edits import as_image, edited
from progeny_publish.pictures.formats import DICOM, PREVIEW_MARK
from progeny_publish.pictures.reading import load_picture

_JPEG_LONGEST_SIDE = 2048
_JPEG_QUALITY = 90
_JFIF_HEADER_BYTES = 20
_COMMENT_MARKER = b"\xff\xfe"


def cropped_and_scaled(job: Job) -> Picture:
    """The job's picture with only its crop and scale, which `as_png` does not apply. Raises PictureError."""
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
    image = as_image(shown) if shown.samples == 3 else _windowed_directly(as_image(shown), shown.window)
    stream = BytesIO()
    # The bytes never leave this computer, so compressing them would only cost time.
    image.save(stream, "PNG", compress_level=0, icc_profile=shown.icc_profile or None)
    return stream.getvalue()


def _windowed_directly(band: Image.Image, window: Window) -> Image.Image:
    """The VOI function of PS3.3 C.11.2.1.2, with no table, which is quicker for a small band."""
    gain = 255 / max(window.width - 1, 1e-3)
    # Converting to 8 bits cuts off the fraction, so 128 stands for 127.5 and a half for rounding.
    offset = 128 - (window.centre - 0.5) * gain
    return band.convert("F").point(lambda value: value * gain + offset).convert("L")


class JpegView(NamedTuple):
    """A JPEG file, and its width and height."""

    data: bytes
    size: Size


def jpeg_view(dicom_file: bytes, spacing: Spacing | None) -> JpegView:
    """A DICOM file's picture through its window, with square pixels, and marked never to be published."""
    picture = to_picture(DICOM.decode(dicom_file, 0), Colour.AS_IN_FILE, Turn.NONE, None)
    image = as_image(picture)
    if picture.samples == 1:
        image = windowed(image, picture.window)
    # Sharper filters overshoot, and a dark halo beside a filling looks like caries.
    image = image.resize(_shown_size(picture.size, spacing), Image.Resampling.BILINEAR)
    buffer = BytesIO()
    image.save(buffer, "JPEG", quality=_JPEG_QUALITY, icc_profile=picture.icc_profile)
    return JpegView(_with_preview_mark(buffer.getvalue()), image.size)


def _shown_size(size: Size, spacing: Spacing | None) -> Size:
    width = size[0]
    height = size[1] * spacing.vertical / spacing.horizontal if spacing else size[1]
    zoom = min(1, _JPEG_LONGEST_SIDE / max(width, height))
    return max(1, round(width * zoom)), max(1, round(height * zoom))


def _with_preview_mark(jpeg: bytes) -> bytes:
    """Insert the preview mark. Pillow would put it after the ICC profile, too far in to be recognised."""
    mark = "\0".join(PREVIEW_MARK).encode()
    comment = _COMMENT_MARKER + struct.pack(">H", 2 + len(mark)) + mark
    return jpeg[:_JFIF_HEADER_BYTES] + comment + jpeg[_JFIF_HEADER_BYTES:]
