"""WebP, which Pillow decodes well. This module adds whether it was lossy."""

import struct
from io import BytesIO
from typing import IO

from progeny_publish.pictures.pages import Header, pillow_header
from progeny_publish.pictures.raster import Raster, from_pillow, lossy_step, open_image


def read_header(stream: IO[bytes]) -> Header:
    """The size and metadata of each frame."""
    return pillow_header(open_image(stream, "WEBP"))


def decode(data: bytes, page: int) -> Raster:
    """One frame, with its compression ratio if the file is lossy."""
    image = open_image(BytesIO(data), "WEBP")
    image.seek(page)
    raster, lossy_bytes, position = from_pillow(image), 0, 12
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        if name == b"VP8 ":
            lossy_bytes += length
        # The frame of an animation holds chunks of its own, after a header of 16 bytes.
        position += 8 + (16 if name == b"ANMF" else length + length % 2)
    return lossy_step(raster, lossy_bytes // getattr(image, "n_frames", 1)) if lossy_bytes else raster
