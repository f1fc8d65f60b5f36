"""Recognising a file by its content, within the limits on size."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import BinaryIO

from progeny_publish.model.errors import PictureError, PublishError, UnfinishedPictureError, reason
from progeny_publish.model.picture import MAX_FILE_BYTES


class Format(StrEnum):
    """The values are Pillow's names."""

    DICOM = "DICOM"
    PNG = "PNG"
    TIFF = "TIFF"
    BMP = "BMP"
    JPEG = "JPEG"
    JPEG_2000 = "JPEG2000"
    PNM = "PPM"
    WEBP = "WEBP"
    GIF = "GIF"


_SIGNATURES = {
    # DICOM comes first, since its preamble may hold a TIFF header. Old files have no preamble.
    Format.DICOM: rb".{128}DICM|\x08\0[\0\x01\x05\x08\x12\x16]\0([A-Z]{2}.\0|.\0\0\0)|\x02\0\0\0UL",
    Format.PNG: rb"\x89PNG\r\n\x1a\n",
    Format.TIFF: rb"II[*+]\0|MM\0[*+]",
    Format.BMP: rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    Format.JPEG: rb"\xff\xd8\xff",
    Format.JPEG_2000: rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    Format.PNM: rb"P[1-6]\s+[#0-9]",
    Format.WEBP: rb"RIFF.{4}WEBP",
    Format.GIF: rb"GIF8[79]a",
}
_PATTERN = re.compile(
    b"|".join(b"(?P<%s>%s)" % (kind.name.encode(), signature) for kind, signature in _SIGNATURES.items()),
    re.DOTALL,
)
_SIGNATURE_BYTES = 132
PREVIEW_MARK = ("Software", "progeny-publish preview")  # a preview must never be filed as a picture
_PREVIEW_CHUNK = "\0".join(PREVIEW_MARK).encode()
SUFFIXES = frozenset(
    f".{suffix}"
    for suffix in (
        *("png", "tif", "tiff", "bmp", "jpg", "jpeg", "jpe", "jfif", "mpo", "jp2", "j2k", "j2c", "jpx"),
        *("pgm", "ppm", "pbm", "pnm", "webp", "gif", "dcm", "dicom", "heic", "heif", "avif"),
    )
)


def looks_like_picture(file: Path) -> bool:
    """By name or by content, so that a damaged picture in a folder is reported and not passed over."""
    start = _start_of(file)
    if start is None:
        return True
    return _PREVIEW_CHUNK not in start and (file.suffix.lower() in SUFFIXES or bool(_PATTERN.match(start)))


def is_preview(file: Path) -> bool:
    return _PREVIEW_CHUNK in (_start_of(file) or b"")


def _start_of(file: Path) -> bytes | None:
    try:
        with file.open("rb", buffering=0) as stream:
            return stream.read(_SIGNATURE_BYTES)
    except OSError:
        return None


@contextmanager
def opened(file: Path) -> Iterator[tuple[BinaryIO, Format]]:
    """Open a picture file. Whatever a decoder raises inside the block becomes a PictureError."""
    try:
        stream = file.open("rb")
    except OSError as error:
        raise PictureError(f"cannot open the file: {reason(error)}") from error
    with stream:
        try:
            kind = _recognise(stream)
            yield stream, kind
        except PublishError:
            raise
        except MemoryError:
            raise PictureError("this computer has too little free memory for the picture") from None
        except Exception as error:  # decoders raise nearly every built-in type on damaged data
            detail = re.sub(r" <.*>", "", reason(error))
            raise UnfinishedPictureError(
                f"the file is damaged, cut short or of a rare variant ({detail}); copy or export it again"
            ) from error


def _recognise(stream: BinaryIO) -> Format:
    start = stream.read(_SIGNATURE_BYTES)
    if stream.seek(0, 2) > MAX_FILE_BYTES:
        raise PictureError(f"the file is over the limit of {MAX_FILE_BYTES // 1024**3} GiB")
    stream.seek(0)
    if _PREVIEW_CHUNK in start:
        raise PictureError("this is a --preview drawing, not a clinical picture")
    if match := _PATTERN.match(start):
        return Format[str(match.lastgroup)]
    if not start.strip(b"\0"):
        raise UnfinishedPictureError("the file is empty; copy or export it again")
    raise PictureError(
        "the file is not a picture that can be read; export it as PNG, TIFF, BMP, JPEG, JPEG 2000, PGM, "
        "WebP, GIF or DICOM"
    )


def has_blank_stretch(data: bytes, share: float) -> bool:
    """Zeros in a row make up this share of the file. A black margin at its start does not count."""
    if re.match(_SIGNATURES[Format.PNG], data):  # its checksums tell, and plain areas compress to zeros
        return False
    return bytes(max(int(len(data) * share), 64)) in data[len(data) // 10 :]


def blank_tail(data: bytes) -> int:
    """How many zero bytes end a file. A copy that reserved its space first leaves them, and may decode."""
    return len(data) - len(data.rstrip(b"\0"))
