"""JPEG and WebP, which Pillow decodes well. What they add is their lossy history."""

import struct
from dataclasses import replace
from io import BytesIO

from progeny_publish.imaging.formats import Format
from progeny_publish.imaging.raster import Raster, extremes, from_pillow, lossy_step, open_image
from progeny_publish.model.outcome import WARNING

JPEG_METHOD = "ISO_10918_1"
_FILLER = 128  # what the decoder gives for missing data
_LOSSLESS_FRAME, _START_OF_SCAN = 0xC3, 0xDA


def decode_jpeg(data: bytes, page: int) -> Raster:
    image = open_image(BytesIO(data), Format.JPEG)
    raster = from_pillow(image)
    last_row = image.crop((0, image.height - 1, *image.size)).tobytes()
    if set(last_row) == {_FILLER} and len(set(extremes(raster.bands[0]))) > 1:
        raster = replace(
            raster, notes=(f"{WARNING}its bottom is flat grey, as in a JPEG that was cut short",)
        )
    size = len(data)
    if frames := getattr(image, "mpinfo", {}).get(0xB002):
        size = frames[0]["Size"] or size
        raster = raster.changed(f"the main picture of {len(frames)} in an MPO file")
    if _is_lossless(data):
        return raster
    metadata = sum(len(content) + 4 for _, content in getattr(image, "applist", []))
    return lossy_step(raster, size - metadata, JPEG_METHOD)


def _is_lossless(data: bytes) -> bool:
    position = 2
    while data[position] == 0xFF and data[position + 1] not in (_LOSSLESS_FRAME, _START_OF_SCAN, 0xFF):
        position += 2 + int.from_bytes(data[position + 2 : position + 4])
    return data[position + 1] == _LOSSLESS_FRAME


def decode_webp(data: bytes, page: int) -> Raster:
    image = open_image(BytesIO(data), Format.WEBP)
    image.seek(page)
    raster, lossy_bytes, position = from_pillow(image), 0, 12
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        lossy_bytes += length * (name == b"VP8 ")
        position += 8 + (16 if name == b"ANMF" else length + length % 2)  # a frame holds chunks of its own
    return lossy_step(raster, lossy_bytes // getattr(image, "n_frames", 1)) if lossy_bytes else raster
