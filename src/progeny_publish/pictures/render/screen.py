"""Pictures as a DICOM viewer would show them: PNGs for the review page, and JPEGs for a patient's medium."""

import struct
from dataclasses import replace
from io import BytesIO
from typing import NamedTuple

from PIL import Image

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.edits import Edits
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Colour, Kind
from progeny_publish.model.picture import Picture
from progeny_publish.pictures.conversion import is_plainly_coloured, to_picture
from progeny_publish.pictures.edits import as_image, edited, reduced
from progeny_publish.pictures.formats import DICOM, PREVIEW_MARK, decoding
from progeny_publish.pictures.formats.jpeg import decode_reduced
from progeny_publish.pictures.formats.metadata import without_broken_profile
from progeny_publish.pictures.raster import from_pillow
from progeny_publish.pictures.reading import load_picture, read_file, read_source
from progeny_publish.pictures.render.viewer import rendered, with_square_pixels

_JPEG_LONGEST_SIDE = 2048
_JPEG_QUALITY = 90
_THUMBNAIL_SIZE = (256, 256)
_JFIF_HEADER_BYTES = 20
_COMMENT_MARKER = b"\xff\xfe"


def cropped_and_scaled(job: Job) -> Picture:
    """The job's picture with only its crop and scale, which `as_png` does not apply. Raises PictureError."""
    edits = Edits(job.edits.source_size, job.edits.crop, job.edits.scale)
    return load_picture(replace(job, edits=edits)).edited


def reduced_copy(job: Job, longest_side: int) -> Picture:
    """Like `cropped_and_scaled`, with no side longer than this."""
    if not job.original.is_jpeg or job.edits.crop or job.edits.scaled_size != job.edits.source_size:
        return reduced(cropped_and_scaled(job), longest_side)
    data = read_file(job)
    with decoding():
        raster = without_broken_profile(decode_reduced(data, longest_side))
    return reduced(to_picture(raster, job.kind.spec.colour, job.exif_turn, job.sensor_bits), longest_side)


def looks_like_photo(picture: Picture) -> bool:
    return is_plainly_coloured(from_pillow(as_image(picture)))


def as_png(picture: Picture, edits: Edits) -> bytes:
    """The picture turned, inverted and windowed, as a viewer would show it."""
    window = edits.window if picture.samples == 1 else None
    shown = edited(picture, Edits(picture.size, turns=edits.turns, invert=edits.invert, window=window))
    image = rendered(shown)
    stream = BytesIO()
    # The bytes never leave this computer, so compressing them would only cost time.
    image.save(stream, "PNG", compress_level=0, icc_profile=shown.icc_profile or None)
    return stream.getvalue()


def thumbnail(job: Job) -> bytes:
    """A small JPEG of the job's file, unedited and in its own colours. Raises PictureError."""
    image = rendered(read_source(replace(job, kind=Kind.CAPTURE)))
    image.thumbnail(_THUMBNAIL_SIZE)
    stream = BytesIO()
    image.save(stream, "JPEG")
    return stream.getvalue()


class JpegView(NamedTuple):
    """A JPEG file, and its width and height."""

    data: bytes
    size: Size


def jpeg_view(dicom_file: bytes, tallness: float) -> JpegView:
    """A DICOM file's picture as a viewer shows it, with square pixels, and marked never to be published."""
    picture = to_picture(DICOM.decode(dicom_file, 0), Colour.AS_IN_FILE, Turn.NONE, None)
    zoom = min(1, _JPEG_LONGEST_SIDE / max(with_square_pixels(picture.size, tallness)))
    # Sharper filters overshoot, and a dark halo beside a filling looks like caries.
    image = rendered(picture).resize(
        with_square_pixels(picture.size, tallness, zoom), Image.Resampling.BILINEAR
    )
    buffer = BytesIO()
    image.save(buffer, "JPEG", quality=_JPEG_QUALITY, icc_profile=picture.icc_profile)
    return JpegView(_with_preview_mark(buffer.getvalue()), image.size)


def _with_preview_mark(jpeg: bytes) -> bytes:
    """Insert the preview mark. Pillow would put it after the ICC profile, too far in to be recognised."""
    mark = "\0".join(PREVIEW_MARK).encode()
    comment = _COMMENT_MARKER + struct.pack(">H", 2 + len(mark)) + mark
    return jpeg[:_JFIF_HEADER_BYTES] + comment + jpeg[_JFIF_HEADER_BYTES:]
