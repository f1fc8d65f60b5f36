"""JPEG, which Pillow decodes well. This module adds its lossy history."""

from dataclasses import replace
from io import BytesIO
from typing import IO

from progeny_publish.model.notes import warning
from progeny_publish.pictures.pages import Header, pillow_header
from progeny_publish.pictures.raster import Raster, extremes, from_pillow, lossy_step, open_image

JPEG_METHOD = "ISO_10918_1"
_FILLER = 128  # The decoder gives this grey in place of missing data.
_MPO_FRAMES = 0xB002
_LOSSLESS_FRAME, _START_OF_SCAN = 0xC3, 0xDA


def read_header(stream: IO[bytes]) -> Header:
    """The main picture's size and metadata. An MPO's further frames are a camera's previews."""
    return pillow_header(open_image(stream, "JPEG"), has_pages=False)


def decode(data: bytes, page: int) -> Raster:
    """The main picture, with its compression ratio unless it is lossless."""
    image = open_image(BytesIO(data), "JPEG")
    raster = from_pillow(image)
    last_row = image.crop((0, image.height - 1, *image.size)).tobytes()
    if set(last_row) == {_FILLER} and len(set(extremes(raster.bands[0]))) > 1:
        raster = replace(raster, notes=(warning("its bottom is flat grey, as in a JPEG that was cut short"),))
    size = len(data)
    if frames := getattr(image, "mpinfo", {}).get(_MPO_FRAMES):
        size = frames[0]["Size"] or size
        raster = raster.changed(f"the main picture of {len(frames)} in an MPO file")
    if _is_lossless(data):
        return raster
    metadata = sum(len(content) + 4 for _, content in getattr(image, "applist", []))
    return lossy_step(raster, size - metadata, JPEG_METHOD)


def _is_lossless(data: bytes) -> bool:
    """Whether the frame header before the first scan is that of the lossless process."""
    position = 2
    while data[position] == 0xFF and data[position + 1] not in (_LOSSLESS_FRAME, _START_OF_SCAN, 0xFF):
        position += 2 + int.from_bytes(data[position + 2 : position + 4])
    return data[position + 1] == _LOSSLESS_FRAME
