"""A JPEG of a DICOM image, for someone who has no DICOM viewer."""

import struct
from io import BytesIO
from typing import NamedTuple

from PIL import Image

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.kinds import Colour
from progeny_publish.model.picture import Spacing
from progeny_publish.pictures.conversion import to_picture
from progeny_publish.pictures.dicom.pixels import decode
from progeny_publish.pictures.edits import as_image
from progeny_publish.pictures.formats import PREVIEW_MARK
from progeny_publish.pictures.windows import windowed

_LONGEST_SIDE = 2048
_QUALITY = 90
_JFIF_HEADER_BYTES = 20
_COMMENT_MARKER = b"\xff\xfe"


class JpegView(NamedTuple):
    """A JPEG file, and its width and height."""

    data: bytes
    size: Size


def jpeg_view(dicom_file: bytes, spacing: Spacing | None) -> JpegView:
    """The file's picture through its window, with square pixels. It is marked, so it is never published."""
    picture = to_picture(decode(dicom_file, 0), Colour.AS_IN_FILE, Turn.NONE, None)
    image = as_image(picture)
    if picture.samples == 1:
        image = windowed(image, picture.window)
    # Sharper filters overshoot, and a dark halo beside a filling looks like caries.
    image = image.resize(_shown_size(picture.size, spacing), Image.Resampling.BILINEAR)
    buffer = BytesIO()
    image.save(buffer, "JPEG", quality=_QUALITY, icc_profile=picture.icc_profile)
    return JpegView(_marked(buffer.getvalue()), image.size)


def _shown_size(size: Size, spacing: Spacing | None) -> Size:
    width = size[0]
    height = size[1] * spacing.vertical / spacing.horizontal if spacing else size[1]
    zoom = min(1, _LONGEST_SIDE / max(width, height))
    return max(1, round(width * zoom)), max(1, round(height * zoom))


def _marked(jpeg: bytes) -> bytes:
    """Pillow would write a comment after the ICC profile, too far in for `formats` to find it."""
    mark = "\0".join(PREVIEW_MARK).encode()
    comment = _COMMENT_MARKER + struct.pack(">H", 2 + len(mark)) + mark
    return jpeg[:_JFIF_HEADER_BYTES] + comment + jpeg[_JFIF_HEADER_BYTES:]
