"""JPEG. Pillow decodes it; this module adds the lossy history, and reads past broken metadata."""

import math
import re
from dataclasses import replace
from io import BytesIO
from typing import IO, NamedTuple

from PIL import Image, ImageFile

from progeny_publish.model.job import Original
from progeny_publish.model.notes import warning
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.metadata import EXIF, OTHER, PROFILE, Metadata, pillow_header
from progeny_publish.pictures.raster import Raster, extremes, from_pillow, open_image, with_lossy_step

JPEG_METHOD = "ISO_10918_1"
CUT_SHORT = warning("its bottom is flat grey, as in a JPEG that was cut short")
_FILLER = 128  # libjpeg gives this grey in place of missing data.
_MPO_FRAMES = 0xB002
_LOSSLESS_FRAME = 0xC3
_EXIF = b"Exif\0\0"

_START_OF_SCAN = 0xDA
_FIRST_SEGMENT = 2
_METADATA = {*range(0xE0, 0xF0), 0xFE}
_WITH_LENGTH = {*range(0xC0, 0xD0), *range(0xDA, 0xFF)}
# Matches a whole embedded thumbnail, or else a marker at which the header may resume.
_THUMBNAIL_OR_MARKER = re.compile(
    rb"(\xff\xd8\xff.*?(?:\xff\xd9|\Z))|\xff[\xc0-\xcf\xdb\xdd\xe0-\xef\xfe]", re.DOTALL
)
_MOST_TRIES = 200

_BASELINE_FRAME, _HUFFMAN_TABLES, _QUANTISATION_TABLES, _RESTART_INTERVAL = 0xC0, 0xC4, 0xDB, 0xDD
_OF_A_BASELINE_IMAGE = {_BASELINE_FRAME, _HUFFMAN_TABLES, _QUANTISATION_TABLES, _START_OF_SCAN}
_SUBSAMPLED = (b"\x21\x11\x11", b"\x22\x11\x11")  # The sampling factors of 4:2:2 and 4:2:0.
_MARKER_AFTER_SCAN = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")  # Stuffing, restarts and fill are of the scan.
_END_OF_IMAGE = b"\xff\xd9"
# A JFIF segment that only marks the colours as YCbCr, with no resolution and no thumbnail.
_PLAIN_JFIF = b"\xff\xe0\0\x10JFIF\0\x01\x01\0\0\x01\0\x01\0\0"


def read_header(stream: IO[bytes]) -> Header:
    """The main picture's size and metadata. An MPO's further frames are a camera's previews."""
    metadata = Metadata()
    header = pillow_header(_open(stream, metadata), metadata, has_pages=False)
    return header._replace(original=Original(is_jpeg=True))


def decode(data: bytes, page: int) -> Raster:
    """The main picture, with its compression ratio unless it is lossless."""
    image = decoded_image(data)
    return described(from_pillow(image), image, data)


def decode_reduced(data: bytes, longest_side: int) -> Raster:
    """The main picture for showing only. Decoding at down to an eighth of the size saves time and memory."""
    image = _open(BytesIO(data), Metadata())
    if not _is_lossless(data):
        zoom = longest_side / max(image.size)
        image.draft(None, (math.ceil(image.width * zoom), math.ceil(image.height * zoom)))
    image.decodermaxblock = len(data)
    return from_pillow(image)


def decoded_image(data: bytes) -> Image.Image:
    """The main picture as Pillow decodes it."""
    image = _open(BytesIO(data), Metadata())
    image.decodermaxblock = len(data)  # Between blocks, the decoder would have to wait for the GIL.
    image.load()
    return image


def described(raster: Raster, image: Image.Image, data: bytes) -> Raster:
    """The raster with what the file adds to its pixels: the lossy history, and a warning of damage."""
    last_row = image.crop((0, image.height - 1, *image.size)).tobytes()
    if set(last_row) == {_FILLER} and len(set(extremes(image.getchannel(0)))) > 1:
        raster = replace(raster, notes=(CUT_SHORT,))
    size = len(data)
    if frames := getattr(image, "mpinfo", {}).get(_MPO_FRAMES):
        size = frames[0]["Size"] or size
        raster = raster.changed(f"the main picture of {len(frames)} in an MPO file")
    if _is_lossless(data):
        return raster
    metadata = sum(len(content) + 4 for _, content in getattr(image, "applist", []))
    return with_lossy_step(raster, size - metadata, JPEG_METHOD)


def bare_stream(data: bytes) -> list[bytes | memoryview]:
    """The parts of the main picture without metadata. None of them, unless DICOM's JPEG Baseline can hold it.

    That needs one baseline scan with its own Huffman tables, in grey or in YCbCr with subsampled chroma,
    since the only colour that a photograph's IOD allows in JPEG is YBR_FULL_422 (PS3.3 C.8.12.1.1.1).
    """
    segments = _segments_of(BytesIO(data))
    needed = [segment for segment in segments if segment.marker not in _METADATA]
    if {segment.marker for segment in needed} - {_RESTART_INTERVAL} != _OF_A_BASELINE_IMAGE:
        return []
    frame, scan = next(each.content for each in needed if each.marker == _BASELINE_FRAME), segments[-1]
    names, sampling = frame[6::3], frame[7::3]
    is_grey = len(names) == 1
    is_luma_chroma = sampling in _SUBSAMPLED and names.upper() != b"RGB" and not _adobe_says_rgb(segments)
    end = _MARKER_AFTER_SCAN.search(data, scan.end)
    is_one_scan = scan.content[:1] == bytes([len(names)]) and end and end[0] == _END_OF_IMAGE
    if not (end and is_one_scan and (is_grey or is_luma_chroma)):
        return []
    tables = (data[segment.start : segment.end] for segment in needed)
    return [data[:_FIRST_SEGMENT], _PLAIN_JFIF, *tables, memoryview(data)[scan.end : end.end()]]


def _adobe_says_rgb(segments: "list[_Segment]") -> bool:
    """Adobe's segment states its colour transform in its twelfth byte."""
    return any(each.content.startswith(b"Adobe") and each.content[11:12] == b"\0" for each in segments)


def _open(stream: IO[bytes], metadata: Metadata) -> ImageFile.ImageFile:
    """Open the picture in spite of any broken metadata, and note what was broken."""
    segments = _segments_of(stream)
    if mended := _with_length_mended(stream, segments):
        metadata.damaged.add(EXIF if segments[-1].content.startswith(_EXIF) else OTHER)
        stream, segments = mended, _segments_of(mended)
    try:
        image = open_image(stream, "JPEG")
    except (OSError, ValueError, ArithmeticError, LookupError, Warning):
        image = open_image(_without_metadata(stream, segments), "JPEG")
        metadata.damaged.add(OTHER)
        exif_parts = (segment.content for segment in segments if segment.content.startswith(_EXIF))
        image.info["exif"] = b"".join(part.removeprefix(_EXIF) for part in exif_parts)
    if image.info.get("icc_profile", b"") is None:  # Pillow gives None for a profile that lacks a part.
        metadata.damaged.add(PROFILE)
    return image


def _is_lossless(data: bytes) -> bool:
    return any(segment.marker == _LOSSLESS_FRAME for segment in _segments_of(BytesIO(data)))


class _Segment(NamedTuple):
    """A marker and its content, which together lie from `start` to `end` of the file."""

    marker: int
    start: int
    end: int
    content: bytes

    @property
    def is_metadata(self) -> bool:
        """Whether decoding can do without the segment. Whole JFIF and Adobe segments set the colour model."""
        names_colour_model = self.content.startswith((b"JFIF\0", b"Adobe")) and len(self.content) >= 12
        return self.marker in _METADATA and not names_colour_model


def _segments_of(stream: IO[bytes], position: int = _FIRST_SEGMENT) -> list[_Segment]:
    """The segments up to the first scan, or up to the first length that leads to no marker."""
    segments: list[_Segment] = []
    while not _reaches_scan(segments):
        stream.seek(position)
        head = stream.read(4)
        if head.startswith(b"\xff\xff"):  # Any marker may have fill bytes before it.
            position += 1
            continue
        if len(head) < 4 or head[0] != 0xFF or head[1] not in _WITH_LENGTH:
            break
        length = max(int.from_bytes(head[2:]), 2)
        segments.append(_Segment(head[1], position, position + 2 + length, stream.read(length - 2)))
        position += 2 + length
    return segments


def _with_length_mended(stream: IO[bytes], segments: list[_Segment]) -> BytesIO | None:
    """A copy of the file, if a metadata segment states a wrong length and the picture is found behind it.

    Left as it is, such a file is unreadable, or is read as the thumbnail within that segment.
    """
    if not segments or _reaches_scan(segments) or segments[-1].marker not in _METADATA:
        return None
    stream.seek(0)
    data, content_start = stream.read(), segments[-1].start + 4
    starts = (found.start() for found in _THUMBNAIL_OR_MARKER.finditer(data, content_start) if not found[1])
    for _, start in zip(range(_MOST_TRIES), starts, strict=False):
        if _reaches_scan(_segments_of(stream, start)):
            content = data[content_start:start][: 0xFFFF - 2]
            length = (len(content) + 2).to_bytes(2)
            return BytesIO(data[: content_start - 2] + length + content + data[start:])
    return None


def _without_metadata(stream: IO[bytes], segments: list[_Segment]) -> BytesIO:
    """A copy of the file with only what the pixels need."""
    stream.seek(0)
    data = stream.read()
    needed = [data[segment.start : segment.end] for segment in segments if not segment.is_metadata]
    rest = segments[-1].end if segments else _FIRST_SEGMENT
    return BytesIO(b"".join([data[:_FIRST_SEGMENT], *needed, data[rest:]]))


def _reaches_scan(segments: list[_Segment]) -> bool:
    return bool(segments) and segments[-1].marker == _START_OF_SCAN
