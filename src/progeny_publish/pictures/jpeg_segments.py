"""The segments of a JPEG's header, and how to find the picture behind a broken one."""

import re
from io import BytesIO
from typing import IO, NamedTuple

START_OF_SCAN = 0xDA
_FIRST_SEGMENT = 2
_METADATA = {*range(0xE0, 0xF0), 0xFE}
_WITH_LENGTH = {*range(0xC0, 0xD0), *range(0xDA, 0xFF)}
# This matches a whole embedded thumbnail, or else a marker with which the header may go on.
_THUMBNAIL_OR_MARKER = re.compile(
    rb"(\xff\xd8\xff.*?(?:\xff\xd9|\Z))|\xff[\xc0-\xcf\xdb\xdd\xe0-\xef\xfe]", re.DOTALL
)
_MOST_TRIES = 200


class Segment(NamedTuple):
    """A marker and its content, which together lie from `start` to `end` of the file."""

    marker: int
    start: int
    end: int
    content: bytes

    @property
    def is_metadata(self) -> bool:
        """Whether the pixels decode alike without it. Whole JFIF and Adobe segments name the colour model."""
        names_colour_model = self.content.startswith((b"JFIF\0", b"Adobe")) and len(self.content) >= 12
        return self.marker in _METADATA and not names_colour_model


def segments_of(stream: IO[bytes], position: int = _FIRST_SEGMENT) -> list[Segment]:
    """The segments up to the first scan, or as far as one leads to the next."""
    segments: list[Segment] = []
    while not _reaches_scan(segments):
        stream.seek(position)
        head = stream.read(4)
        if head.startswith(b"\xff\xff"):  # Any marker may have fill bytes before it.
            position += 1
            continue
        if len(head) < 4 or head[0] != 0xFF or head[1] not in _WITH_LENGTH:
            break
        length = max(int.from_bytes(head[2:]), 2)
        segments.append(Segment(head[1], position, position + 2 + length, stream.read(length - 2)))
        position += 2 + length
    return segments


def with_length_mended(stream: IO[bytes], segments: list[Segment]) -> BytesIO | None:
    """A copy of the file, if a metadata segment states a wrong length and the picture is found behind it.

    Left as it is, such a file is unreadable, or is read as the thumbnail within that segment.
    """
    if not segments or _reaches_scan(segments) or segments[-1].marker not in _METADATA:
        return None
    stream.seek(0)
    data, content_start = stream.read(), segments[-1].start + 4
    starts = (found.start() for found in _THUMBNAIL_OR_MARKER.finditer(data, content_start) if not found[1])
    for _, start in zip(range(_MOST_TRIES), starts, strict=False):
        if _reaches_scan(segments_of(stream, start)):
            content = data[content_start:start][: 0xFFFF - 2]
            length = (len(content) + 2).to_bytes(2)
            return BytesIO(data[: content_start - 2] + length + content + data[start:])
    return None


def without_metadata(stream: IO[bytes], segments: list[Segment]) -> BytesIO:
    """A copy of the file with only what the pixels need."""
    stream.seek(0)
    data = stream.read()
    kept = [data[segment.start : segment.end] for segment in segments if not segment.is_metadata]
    rest = segments[-1].end if segments else _FIRST_SEGMENT
    return BytesIO(b"".join([data[:_FIRST_SEGMENT], *kept, data[rest:]]))


def _reaches_scan(segments: list[Segment]) -> bool:
    return bool(segments) and segments[-1].marker == START_OF_SCAN
