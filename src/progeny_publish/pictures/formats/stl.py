"""STL, the surface that an intra-oral scanner exports. DICOM wraps only its binary form (PS3.3 A.85.1)."""

import re
from typing import IO

from progeny_publish.model.errors import PictureError, UnfinishedPictureError
from progeny_publish.model.job import Original
from progeny_publish.model.kinds import Kind
from progeny_publish.model.notes import remark
from progeny_publish.pictures.formats import CARD, STL, STL_HEADER_BYTES, Header, binary_stl_size

_SAMPLE_BYTES = 4096
_UNIT = remark("an STL file states no unit, so millimetres are assumed", "kind")


def read_header(stream: IO[bytes]) -> Header:
    """Raises PictureError unless the file is a whole binary STL."""
    start = stream.read(_SAMPLE_BYTES)
    size = stream.seek(0, 2)
    # A binary file's header is free text, and may start with "solid" too. So the size decides.
    if size != binary_stl_size(start):
        if re.match(STL.signature, start.lstrip(), re.IGNORECASE):
            raise PictureError("it is a text (ASCII) STL, which DICOM cannot hold; export it as binary STL")
        raise UnfinishedPictureError(
            "the STL file is damaged or cut short, since its size does not fit its number of triangles; "
            "copy or export it again"
        )
    stream.seek(max(STL_HEADER_BYTES, size - _SAMPLE_BYTES))
    if not stream.read().strip(b"\0"):
        raise UnfinishedPictureError("the STL file's triangles are missing or blank; copy or export it again")
    return Header([CARD], original=Original(wrapped_as=Kind.MODEL), notes=(_UNIT,))
