"""JPEG, which Pillow decodes well. This module adds its lossy history."""

from dataclasses import replace
from io import BytesIO
from typing import IO

from PIL import Image

from progeny_publish.model.notes import warning
from progeny_publish.pictures.jpeg_segments import segments_of, with_length_mended, without_metadata
from progeny_publish.pictures.metadata import EXIF, OTHER, PROFILE, Metadata
from progeny_publish.pictures.pages import Header, pillow_header
from progeny_publish.pictures.raster import Raster, extremes, from_pillow, lossy_step, open_image

JPEG_METHOD = "ISO_10918_1"
_FILLER = 128  # The decoder gives this grey in place of missing data.
_MPO_FRAMES = 0xB002
_LOSSLESS_FRAME = 0xC3
_EXIF = b"Exif\0\0"


def read_header(stream: IO[bytes]) -> Header:
    """The main picture's size and metadata. An MPO's further frames are a camera's previews."""
    metadata = Metadata()
    return pillow_header(_open(stream, metadata), metadata, has_pages=False)


def decode(data: bytes, page: int) -> Raster:
    """The main picture, with its compression ratio unless it is lossless."""
    image = _open(BytesIO(data), Metadata())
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


def _open(stream: IO[bytes], metadata: Metadata) -> Image.Image:
    """Open the picture in spite of any broken metadata, and note what was broken."""
    segments = segments_of(stream)
    if mended := with_length_mended(stream, segments):
        metadata.damaged.add(EXIF if segments[-1].content.startswith(_EXIF) else OTHER)
        stream, segments = mended, segments_of(mended)
    try:
        image = open_image(stream, "JPEG")
    except (OSError, ValueError, ArithmeticError, LookupError, Warning):
        image = open_image(without_metadata(stream, segments), "JPEG")
        metadata.damaged.add(OTHER)
        exif_parts = (segment.content for segment in segments if segment.content.startswith(_EXIF))
        image.info["exif"] = b"".join(part.removeprefix(_EXIF) for part in exif_parts)
    if image.info.get("icc_profile", b"") is None:  # Pillow gives this for a profile that lacks a part.
        metadata.damaged.add(PROFILE)
    return image


def _is_lossless(data: bytes) -> bool:
    return any(segment.marker == _LOSSLESS_FRAME for segment in segments_of(BytesIO(data)))
