"""PNG. Pillow's loader keeps only the high byte of 16-bit colour, so this module drives its decoder."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import IO, NamedTuple

import deflate
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.codecs.zlib_streams import inflated
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.metadata import (
    EXIF,
    OTHER,
    PROFILE,
    RESOLUTION,
    Metadata,
    first_moment,
    pillow_header,
)
from progeny_publish.pictures.raster import Raster, from_bands, from_pillow, spread_change

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGB_ALPHA = 0, 2, 3, 4, 6
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGB_ALPHA: 4}
# Each interlaced pass has a first column, a first row, a step across and a step down.
_ADAM7 = ((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2))

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEAD, _SIZE = struct.Struct(">I4s"), struct.Struct(">II")
_SEQUENCE_NUMBER_BYTES = 4
_CHUNK_OVERHEAD = 12  # The bytes of a chunk's length, name and CRC.
_COLOUR_TYPE_OFFSET = 25
_FOR_PIXELS = (b"IHDR", b"PLTE", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"IEND")
_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_METADATA_NAMES = {b"eXIf": EXIF, b"iCCP": PROFILE, b"pHYs": RESOLUTION} | dict.fromkeys(_TEXTS, "text")
_KNOWN_NAME = re.compile(b"|".join((*_FOR_PIXELS, *_METADATA_NAMES, b"tRNS")))
_LENGTHS = {b"pHYs": 9, b"gAMA": 4, b"cHRM": 32, b"sRGB": 1, b"tIME": 7}
_MOST_BROKEN_CHUNKS = 100
_MOST_INFLATED_BYTES = 8 * 1024**2


def read_header(stream: IO[bytes]) -> Header:
    """The size and metadata of each frame."""
    chunks = _Chunks(stream, with_pixels=False)
    header = pillow_header(PngImageFile(BytesIO(chunks.plain_file(header_only=True))), chunks.metadata)
    return header._replace(is_repaired=header.is_repaired or chunks.has_late_exif)


def decode(data: bytes, page: int) -> Raster:
    """The pixels of one frame, with all their bits. Raises EOFError if the file is cut short."""
    chunks = _Chunks(BytesIO(data), with_pixels=True)
    header = PngImageFile(BytesIO(chunks.plain_file(header_only=not page)))
    depth, colour_type, interlaced = data[24], data[25], data[28]
    if colour_type == _PALETTE and not header.palette:
        raise ValueError("the PNG has no palette")
    if page and depth == 16:
        raise PictureError("the later frames of a 16-bit animated PNG cannot be read exactly")
    header.info["icc_profile"] = chunks.icc_profile
    if not page and chunks.for_pixels[-1][0] != b"IEND":
        raise EOFError("the PNG has no end marker")
    chunks.require_intact_pixels()
    frames = chunks.frames(header.size)

    def rows(number: int) -> bytes | bytearray:
        """A frame's rows, each with its filter. Pillow would leave missing ones black."""
        size, parts = frames[number]
        length = _inflated_length(size, depth * _SAMPLES[colour_type], interlaced)
        found = inflated(b"".join(parts), length)
        if len(found) < length:
            raise EOFError("the PNG lacks its last rows")
        return found

    if page:
        header.seek(page)
        for number in range(page + 1):  # Each frame is laid on those before it.
            rows(number)
        return from_pillow(header)

    def unpacked(mode: str, layout: object) -> Image.Image:
        # libdeflate inflates faster than Pillow, which gets a stored stream and only undoes the filters.
        stream = deflate.zlib_compress(rows(0), 0)
        image = Image.new(mode, header.size, None)  # No fill colour, since every row will be written.
        image.frombytes(stream, "zip", layout, interlaced)  # `frombytes` releases the GIL.
        return image

    if depth < 16 or colour_type == _GREY:
        image = unpacked(header.mode, header.tile[0].args)
        image.info = header.info
        if header.palette:
            image.putpalette(header.palette)
        return from_pillow(image).changed(*spread_change(depth if colour_type == _GREY else 8))
    if colour_type == _GREY_ALPHA:
        halves = unpacked("RGBA", "RGBA").split()
        high, low = halves[0::2], halves[1::2]
    else:
        mode = "RGB" if colour_type == _RGB else "RGBA"
        high, low = (unpacked(mode, f"{mode};16{order}").split() for order in "BL")
    bands = [
        Image.frombytes("I;16", header.size, Image.merge("LA", pair).tobytes())
        for pair in zip(low, high, strict=True)
    ]
    raster = from_bands(bands, 1 if colour_type == _GREY_ALPHA else 3, 65535)
    return replace(raster, icc_profile=chunks.icc_profile)


def _inflated_length(size: Size, pixel_bits: int, interlaced: int) -> int:
    """How many bytes all rows take before compression. Each row starts with a filter-type byte."""
    total = 0
    for left, top, across, down in _ADAM7 if interlaced else [(0, 0, 1, 1)]:
        if columns := len(range(left, size[0], across)):
            total += len(range(top, size[1], down)) * (1 + (columns * pixel_bits + 7) // 8)
    return total


class _Frame(NamedTuple):
    """One picture in a PNG."""

    size: Size
    parts: list[memoryview]  # The pieces of the frame's zlib stream.


class _Chunks:
    """The chunks of a PNG, sorted into those that the pixels need and metadata, which may stand anywhere.

    Without `with_pixels`, the compressed pixels are skipped unread.
    Broken metadata is left out, and named in `metadata.damaged`.
    """

    def __init__(self, stream: IO[bytes], *, with_pixels: bool) -> None:
        self.metadata = Metadata()
        self.icc_profile = b""
        self.for_pixels: list[tuple[bytes, bytes]] = []  # Pairs of name and whole chunk.
        self._stream, self._size = stream, stream.seek(0, 2)
        self._exif = self._exif_from_text = b""
        self._past_header = False
        self.has_late_exif = False  # The EXIF data follows the pixels, or is in a text chunk.
        for name, chunk in self._walk(with_pixels):
            if name in _FOR_PIXELS:
                self.for_pixels.append((name, chunk))
                self._past_header = self._past_header or name == b"IDAT"
                continue
            try:
                self._read_metadata(name, chunk[8:-4])
            except (ValueError, IndexError, zlib.error):
                self.metadata.damaged.add(_METADATA_NAMES.get(name, OTHER))
        self.has_late_exif |= bool(self._exif_from_text and not self._exif)
        self.metadata.read_exif(self._exif or self._exif_from_text)

    def plain_file(self, *, header_only: bool) -> bytes:
        """The PNG without its metadata. With `header_only`, it ends after the first IDAT chunk's name."""
        parts = [_SIGNATURE]
        for name, chunk in self.for_pixels:
            if header_only and name == b"IDAT":
                return b"".join([*parts, chunk[:8]])
            parts.append(chunk)
        return b"".join(parts)

    def frames(self, size: Size) -> list[_Frame]:
        """The main picture, which has this size, and after it any other frames of an animation."""
        main = _Frame(size, [])
        frames = [main]
        for name, chunk in self.for_pixels:
            content = memoryview(chunk)[8:-4]
            if name == b"IDAT":
                main.parts.append(content)
            elif name == b"fcTL" and main.parts:  # An fcTL before IDAT describes the main picture.
                frames.append(_Frame(_SIZE.unpack_from(content, _SEQUENCE_NUMBER_BYTES), []))
            elif name == b"fdAT" and len(frames) > 1:
                frames[-1].parts.append(content[_SEQUENCE_NUMBER_BYTES:])
        return frames

    def require_intact_pixels(self) -> None:
        """Raise ValueError if a chunk that the pixels depend on fails its CRC. Pillow checks only a few."""
        if not all(_has_right_crc(chunk) for name, chunk in self.for_pixels if name != b"IEND"):
            raise ValueError("its pixels do not match their checksum")

    def _walk(self, with_pixels: bool) -> Iterator[tuple[bytes, bytes]]:
        position, name, broken_count = len(_SIGNATURE), b"", 0
        while name != b"IEND" and position + _HEAD.size <= self._size:
            head = self._read(position, _HEAD.size)
            length, name = _HEAD.unpack(head)
            if name in (b"IDAT", b"fdAT") and not with_pixels:
                yield name, head
                position += length + _CHUNK_OVERHEAD
                continue
            chunk = self._read(position, length + _CHUNK_OVERHEAD)
            if name in _FOR_PIXELS or _has_right_crc(chunk):
                yield name, chunk
                position += len(chunk)
            elif broken_count == _MOST_BROKEN_CHUNKS:
                raise ValueError("too many of its chunks are broken")
            else:
                broken_count += 1
                self.metadata.damaged.add(_METADATA_NAMES.get(name, OTHER))
                position = self._after_broken_chunk(position, len(chunk))

    def _after_broken_chunk(self, position: int, length: int) -> int:
        """The position of the next chunk. The length may be what is broken, so look for a known name."""
        if _KNOWN_NAME.fullmatch(self._read(position + length + 4, 4)):
            return position + length
        found = _KNOWN_NAME.search(self._read(position + _HEAD.size, _MOST_INFLATED_BYTES))
        return position + _HEAD.size + found.start() - 4 if found else self._size

    def _read(self, position: int, length: int) -> bytes:
        self._stream.seek(position)
        return self._stream.read(max(0, min(length, self._size - position)))

    def _read_metadata(self, name: bytes, content: bytes) -> None:
        if len(content) != _LENGTHS.get(name, len(content)):
            raise ValueError("the chunk has the wrong length")
        if name == b"eXIf":
            self.has_late_exif |= self._past_header and not self._exif
            self._exif = self._exif or content
        elif name == b"tRNS":
            self._keep_transparency(content)
        elif name == b"iCCP":
            self.icc_profile = _inflated_metadata(content.partition(b"\0")[2][1:])
        elif name == b"pHYs":
            across, down, in_metres = struct.unpack(">IIB", content)
            if in_metres == 1:
                self.metadata.read_resolution((across * 0.0254, down * 0.0254))
        elif name == b"tIME":
            self.metadata.unused_dates.append("{:04}-{:02}-{:02}".format(*struct.unpack(">HBB3x", content)))
        elif name in _TEXTS:
            self._read_text(*_keyword_and_text(name, content))

    def _keep_transparency(self, content: bytes) -> None:
        """Keep a valid tRNS chunk. Pillow needs it to compose an animation, but fails on a short one."""
        colour_type = self._read(_COLOUR_TYPE_OFFSET, 1)
        if len(content) < {b"\0": 2, b"\2": 6}.get(colour_type, 0) or len(content) > 256:
            raise ValueError("the chunk has the wrong length")
        named = b"tRNS" + content
        self.for_pixels.append((b"tRNS", len(content).to_bytes(4) + named + zlib.crc32(named).to_bytes(4)))

    def _read_text(self, keyword: bytes, text: bytes) -> None:
        if keyword == b"Creation Time":
            stated = text.decode(errors="replace")
            self.metadata.unused_dates.insert(0, stated)
            # Released versions read no date after the pixels. Reading one now would change the UIDs.
            if not self._past_header:
                self.metadata.taken = first_moment([stated])
        elif keyword in (b"date:create", b"date:modify"):  # ImageMagick writes the times of its input file.
            self.metadata.unused_dates.append(text.decode(errors="replace"))
        elif keyword == b"XML:com.adobe.xmp":
            self.metadata.check_xmp(text)
        elif keyword == b"exif":
            self._exif_from_text = text
        elif keyword in (b"Raw profile type exif", b"Raw profile type APP1"):
            # ImageMagick and GIMP write a name, a length and then hexadecimal digits.
            block = bytes.fromhex(b"".join(text.split()[2:]).decode())
            if not block.startswith(b"http"):  # An APP1 segment may hold XMP data instead.
                self._exif_from_text = block


def _has_right_crc(chunk: bytes) -> bool:
    return deflate.crc32(memoryview(chunk)[4:-4]).to_bytes(4) == chunk[-4:]


def _keyword_and_text(name: bytes, content: bytes) -> tuple[bytes, bytes]:
    keyword, rest = content.split(b"\0", 1)
    if name == b"tEXt":
        return keyword, rest
    if name == b"zTXt":
        return keyword, _inflated_metadata(rest[1:])
    _language, _translated_keyword, text = rest[2:].split(b"\0", 2)
    is_compressed = rest[0]
    return keyword, _inflated_metadata(text) if is_compressed else text


def _inflated_metadata(compressed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(compressed, _MOST_INFLATED_BYTES)
    if not inflater.eof:
        raise ValueError("the chunk is cut short or too large")
    return content
