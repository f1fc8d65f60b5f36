"""The table of picture formats, and recognising a file by its content. Each format has a module here."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from progeny_publish.model.errors import PictureError, PublishError, UnfinishedPictureError, reason
from progeny_publish.model.job import Original
from progeny_publish.model.kinds import (
    FIDUCIALS_CLASS,
    MOUNT_CLASS,
    OVERVIEW_CLASS,
    OVERVIEW_IMAGE_TYPE,
    Kind,
)
from progeny_publish.model.lazy_import import lazy_import
from progeny_publish.model.notes import Note
from progeny_publish.model.picture import Page, check_file_size
from progeny_publish.pictures.formats.camera_raw import RAW_SUFFIXES, raw_format_of, raw_refusal

if TYPE_CHECKING:
    from progeny_publish.pictures.raster import Raster


class Header(NamedTuple):
    """What any format's reader finds in a header. Only a DICOM file states facts."""

    pages: list[Page]
    facts: Mapping[str, str] | None = None  # The values are text, with teeth in FDI notation.
    original: Original = Original()
    notes: tuple[Note, ...] = ()
    is_repaired: bool = False  # The facts could be read only by mending or passing over a part of the header.


class Rows(NamedTuple):
    """Uncompressed rows of pixels that follow one another in a file. Offset and length are in bytes."""

    start: int
    length: int
    height: int

    @property
    def end(self) -> int:
        """The offset just after the last row."""
        return self.start + self.length * self.height


class Format(NamedTuple):
    """A row in the table of formats.

    The format's module has two functions: `read_header`, which decodes no pixel, and `decode`.
    """

    name: str
    module: str  # A module of this package, imported only when a file of the format is met.
    signature: bytes  # A regular expression that matches the start of the file.
    suffixes: str
    has_rows: bool = False  # The format can be uncompressed, and its module has the function `rows`.
    has_text: bool = False  # The module's `read_header` also takes the text encoding that the user named.
    wrapped_as: Kind | None = None  # The format holds no picture, so its module has no `decode`.

    def read_header(self, stream: BinaryIO, encoding: str = "") -> Header:
        """What the file says of its pictures. No pixel is decoded."""
        read_header = self._function("read_header")
        header: Header = read_header(stream, encoding) if self.has_text else read_header(stream)
        return header

    def decode(self, data: bytes, page: int) -> "Raster":
        """The pixels of one page, counted from 0, as they are stored."""
        raster: Raster = self._function("decode")(data, page)
        return raster

    def rows(self, data: bytes) -> list[Rows]:
        """Where the uncompressed rows of pixels lie in a file, if it has any."""
        areas: list[Rows] = self._function("rows")(data) if self.has_rows else []
        return areas

    def _function(self, name: str) -> Any:
        return lazy_import(f"pictures.formats.{self.module}:{name}")


DICOM = Format(
    "DICOM",
    "dicom",
    # Old files have no preamble, and start with an element of group 0008 or 0002.
    rb".{128}DICM|\x08\0[\0\x01\x05\x08\x12\x16]\0([A-Z]{2}.\0|.\0\0\0)|\x02\0\0\0UL",
    ".dcm .dicom",
    has_rows=True,
    has_text=True,
)
FORMATS = (
    DICOM,  # DICOM comes first, since its preamble may hold a TIFF header.
    Format("PNG", "png", rb"\x89PNG\r\n\x1a\n", ".png"),
    Format("TIFF", "tiff", rb"II[*+]\0|MM\0[*+]", ".tif .tiff", has_rows=True),
    Format("BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", ".bmp", has_rows=True),
    Format("JPEG", "jpeg", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif .mpo"),
    Format("JPEG 2000", "jpeg2000", rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51", ".jp2 .j2k .j2c .jpx"),
    Format("PGM", "pnm", rb"P[1-6]\s+[#0-9]", ".pgm .ppm .pbm .pnm", has_rows=True),
    Format("WebP", "webp", rb"RIFF.{4}WEBP", ".webp"),
    Format("GIF", "gif", rb"GIF8[79]a", ".gif"),
    # AVIF comes before HEIC, since both may start with a brand that names no codec.
    Format("AVIF", "avif", rb".{4}ftyp((mif1|msf1|miaf)(.{4}){1,8})?avi[fs]", ".avif"),
    Format("HEIC", "heic", rb".{4}ftyp(he[iv][cxms]|mif1|msf1|miaf)", ".heic .heif .hif"),
)
PDF = Format("PDF", "pdf", rb"(\xef\xbb\xbf)?\s*%PDF-", ".pdf", wrapped_as=Kind.DOCUMENT)
STL = Format("STL", "stl", rb"solid\b[^\0]*\sfacet\s", ".stl", wrapped_as=Kind.MODEL)
WRAPPED_FORMATS = (PDF, STL)
# A binary STL file has no signature. Its header ends with the number of triangles, which gives its size.
STL_HEADER_BYTES, STL_TRIANGLE_BYTES = 84, 50
# A file that is wrapped whole is shown as a card of this size.
CARD = Page(0, (240, 240))
# Cameras' raw files are not read, but one in a folder must be reported rather than skipped.
_SUFFIXES = RAW_SUFFIXES.union(*(each.suffixes.split() for each in FORMATS))
_SIGNATURE_BYTES, META_BYTES, _START_BYTES = 132, 256, 1024
_MEDIA_STORAGE_CLASS = re.compile(rb"\x02\0\x02\0UI.\0([0-9.]+)", re.DOTALL)
# Our previews and JPEG views carry this text, so that they are never published as pictures.
PREVIEW_MARK = ("Software", "progeny-publish preview")
_PREVIEW_CHUNK = "\0".join(PREVIEW_MARK).encode()


class FileStart:
    """What a file's name and first bytes say of it. The file is read once, for any number of questions."""

    def __init__(self, file: Path) -> None:
        self._suffix, self._is_unreadable = file.suffix.lower(), False
        try:
            with file.open("rb", buffering=0) as stream:
                self._start, self._size = stream.read(_START_BYTES), os.fstat(stream.fileno()).st_size
        except OSError:
            self._start, self._size, self._is_unreadable = b"", 0, True
        self._signature = self._start[:_SIGNATURE_BYTES]
        self._format = format_of(self._signature)

    @property
    def looks_like_picture(self) -> bool:
        """Whether the file's name or content is a picture's, and it is no preview.

        A damaged or unreadable file counts, so that in a folder it is reported rather than skipped.
        """
        is_picture = self._format or self._suffix in _SUFFIXES or raw_format_of(self._signature)
        return self._is_unreadable or (bool(is_picture) and not self.is_preview)

    @property
    def looks_like_dicom(self) -> bool:
        """Whether the file's content is DICOM. So may be an unreadable file, or a damaged .dcm file."""
        if self._format:
            return self._format is DICOM
        return self._is_unreadable or self._suffix in DICOM.suffixes.split()

    @property
    def wrapped_kind(self) -> Kind | None:
        """The kind of a document or a model, even a damaged one. None for a picture or any other file."""
        found = self._format or _wrapped_format_of(self._signature, self._size, self._suffix)
        return found.wrapped_as if found else None

    @property
    def is_preview(self) -> bool:
        """Whether the file is a drawing that --preview made."""
        return _PREVIEW_CHUNK in self._signature

    @property
    def sop_class(self) -> str:
        return media_storage_class(self._start)

    @property
    def is_marks_or_mount(self) -> bool:
        """Whether the file is Spatial Fiducials, a Structured Display or one of our overviews.

        An overview that went as a picture of its own would not be withdrawn with the images that it shows.
        """
        if self.sop_class == OVERVIEW_CLASS:  # Image Type is among the first attributes.
            return "\\".join(OVERVIEW_IMAGE_TYPE).encode() in self._start
        return self.sop_class in (FIDUCIALS_CLASS, MOUNT_CLASS)


def has_known_suffix(file: Path) -> bool:
    """Whether the file's name is that of a picture, a document or a model."""
    suffix = file.suffix.lower()
    return suffix in _SUFFIXES or any(suffix == each.suffixes for each in WRAPPED_FORMATS)


def binary_stl_size(start: bytes) -> int:
    """The size of a binary STL file that starts with these bytes."""
    triangles = int.from_bytes(start[STL_HEADER_BYTES - 4 : STL_HEADER_BYTES], "little")
    return STL_HEADER_BYTES + triangles * STL_TRIANGLE_BYTES


def _wrapped_format_of(start: bytes, size: int, suffix: str) -> Format | None:
    if size > STL_HEADER_BYTES and size == binary_stl_size(start):
        return STL
    by_content = (each for each in WRAPPED_FORMATS if re.match(each.signature, start))
    by_suffix = (each for each in WRAPPED_FORMATS if suffix == each.suffixes)
    return next(by_content, None) or next(by_suffix, None)


def format_of(start: bytes) -> Format | None:
    """The format whose signature starts these bytes."""
    start = start[:_SIGNATURE_BYTES]
    return next((each for each in FORMATS if re.match(each.signature, start, re.DOTALL)), None)


def media_storage_class(start: bytes) -> str:
    """The Media Storage SOP Class UID of a file that starts so, or "". A search needs no pydicom."""
    found = _MEDIA_STORAGE_CLASS.search(start[:META_BYTES])
    return found[1].decode() if found else ""


@contextmanager
def opened(file: Path) -> Iterator[tuple[BinaryIO, Format]]:
    """Open a picture file. Whatever a decoder raises inside the block becomes a PictureError."""
    with open_file(file) as stream, decoding():
        yield stream, _recognise(stream, file.suffix.lower())


def open_file(file: Path) -> BinaryIO:
    """Open a file without recognising its format. Raises PictureError."""
    try:
        return file.open("rb")
    except OSError as error:
        raise PictureError(f"cannot open the file: {reason(error)}") from error


@contextmanager
def decoding() -> Iterator[None]:
    """Whatever a decoder raises inside the block becomes a PictureError."""
    try:
        yield
    except PublishError:
        raise
    except MemoryError:
        raise PictureError("this computer has too little free memory for the picture") from None
    except Exception as error:  # Decoders raise nearly every built-in type on damaged data.
        detail = re.sub(r" <.*>", "", reason(error))
        raise UnfinishedPictureError(
            f"the file is damaged, cut short or of a rare variant ({detail}); copy or export it again"
        ) from error


def _recognise(stream: BinaryIO, suffix: str) -> Format:
    start = stream.read(_SIGNATURE_BYTES)
    size, found = stream.seek(0, 2), format_of(start)
    if found is not DICOM:  # Only its header tells whether a DICOM file is forwarded, which has no limit.
        check_file_size(size)
    stream.seek(0)
    if _PREVIEW_CHUNK in start:
        raise PictureError("this is a --preview drawing, not a clinical picture")
    if found and found.name != "TIFF":
        return found
    if not found and size and (wrapped := _wrapped_format_of(start, size, suffix)):
        return wrapped
    if not start.strip(b"\0"):
        raise UnfinishedPictureError("the file is empty; copy or export it again")
    # Many raw files look like a TIFF of their thumbnail, and only the suffix gives some of them away.
    if suffix in RAW_SUFFIXES:
        raise raw_refusal(suffix[1:].upper())
    if raw_format := raw_format_of(start):
        raise raw_refusal(raw_format)
    if found:
        return found
    dicom, *others = (each.name for each in FORMATS)
    raise PictureError(
        f"the file is not a picture that can be read; export it as {', '.join(others)} or {dicom}"
    )
