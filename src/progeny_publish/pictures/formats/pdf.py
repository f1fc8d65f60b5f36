"""PDF. A document is wrapped whole, so only its two ends are read, to tell that all of it is there."""

from typing import IO

from progeny_publish.model.errors import PictureError, UnfinishedPictureError
from progeny_publish.model.job import Original
from progeny_publish.model.kinds import Kind
from progeny_publish.pictures.formats import CARD, Header

_MARKER_REACH = 1024  # Readers look for each marker within this many bytes of its end of the file.
_MOST_PADDING = 65536


def read_header(stream: IO[bytes]) -> Header:
    """Raises PictureError unless the file starts and ends as a PDF does."""
    start = stream.read(_MARKER_REACH)
    if b"%PDF-" not in start and start.strip(b"\0") and len(start) >= len(b"%PDF-"):
        raise PictureError("the file is named as a PDF, but is not one; save or export it as a PDF again")
    stream.seek(max(0, stream.seek(0, 2) - _MOST_PADDING))
    if b"%PDF-" not in start or b"%%EOF" not in stream.read().rstrip(b"\0 \r\n")[-_MARKER_REACH:]:
        raise UnfinishedPictureError("the PDF is damaged or cut short; copy or export it again")
    return Header([CARD], original=Original(wrapped_as=Kind.DOCUMENT))
