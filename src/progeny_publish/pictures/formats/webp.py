"""WebP, which Pillow decodes well. This module adds whether it was lossy."""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.metadata import EXIF, XMP, Metadata, pillow_header
from progeny_publish.pictures.raster import Raster, from_pillow, open_image, with_lossy_step

_METADATA_CHUNKS = {b"EXIF": EXIF, b"XMP ": XMP}
_FIRST_CHUNK = 12


def read_header(stream: IO[bytes]) -> Header:
    """The size and metadata of each frame."""
    metadata = Metadata()
    return pillow_header(_open(stream.read(), metadata), metadata)


def decode(data: bytes, page: int) -> Raster:
    """One frame, with its compression ratio if the file is lossy."""
    image = _open(data, Metadata())
    image.seek(page)
    raster = from_pillow(image)
    lossy_bytes = sum(length for name, _, length in _chunks(data) if name == b"VP8 ")
    return with_lossy_step(raster, lossy_bytes // getattr(image, "n_frames", 1)) if lossy_bytes else raster


def _open(data: bytes, metadata: Metadata) -> Image.Image:
    """Open the picture. libwebp refuses a whole file if the metadata after its pixels has a wrong length."""
    try:
        return open_image(BytesIO(data), "WEBP")
    except OSError:
        last = [(name, position) for name, position, _ in _chunks(data) if name in _METADATA_CHUNKS][-1:]
        if not last or len(data) < 8 + int.from_bytes(data[4:8], "little"):
            raise
    name, end = last[0]
    metadata.damaged.add(_METADATA_CHUNKS[name])
    return open_image(BytesIO(b"RIFF" + (end - 8).to_bytes(4, "little") + data[8:end]), "WEBP")


def _chunks(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The name, position and length of each chunk."""
    position = _FIRST_CHUNK
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        yield name, position, length
        # The frame of an animation holds chunks of its own, after a header of 16 bytes.
        position += 8 + (16 if name == b"ANMF" else length + length % 2)
