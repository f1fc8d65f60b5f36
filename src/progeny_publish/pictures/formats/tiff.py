"""TIFF.

Pillow's loader is used only for the layouts that it reads exactly. For the others, Pillow is shown the page
as 8-bit grey with one "pixel" for each byte, so that it only decompresses, and the samples are unpacked here.
"""

import struct
import sys
from array import array
from dataclasses import replace
from io import BytesIO
from itertools import accumulate, zip_longest
from typing import IO, Any, NamedTuple

from PIL import Image
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import MAX_FILE_BYTES, MAX_PAGES, Page
from progeny_publish.pictures.codecs.zlib_streams import inflated
from progeny_publish.pictures.formats import Header, Rows
from progeny_publish.pictures.formats.camera_raw import refuse_raw_tiff
from progeny_publish.pictures.formats.jpeg import JPEG_METHOD
from progeny_publish.pictures.formats.metadata import INCH_MM, Metadata
from progeny_publish.pictures.formats.tags import Directory, TagFile
from progeny_publish.pictures.raster import (
    Raster,
    deinterleave,
    from_bands,
    from_floats,
    from_integers,
    from_pillow,
    spread_change,
    with_lossy_step,
)

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = 0, 1, 2, 3
_INCH, _CENTIMETRE = 2, 3
_UNCOMPRESSED, _PACKBITS, _DEFLATE = 1, 32773, (8, 32946)
_LOWEST_BIT_FIRST = 2
_MOST_PADDING_ROWS = 1024
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_REDUCED_OR_MASK = 0b101
_LOSSY_METHODS = {6: JPEG_METHOD, 7: JPEG_METHOD, 50001: ""}
# The tags that say how the pixels are stored (TIFF 6.0 and its supplements). All others are metadata.
_PIXEL_TAGS = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 293, 317, 320, *range(322, 326)}
_PIXEL_TAGS |= {332, 338, 339, 347, *range(512, 522), *range(529, 533), *range(32995, 32999)}

_UNSIGNED, _SIGNED, _FLOAT = 1, 2, 3
_NO_PREDICTOR, _FLOAT_PREDICTOR = 1, 3
_LONG = 4


class _Layout(NamedTuple):
    """How the samples of one page are stored."""

    width: int
    height: int
    samples: int
    bits: int
    sample_format: int
    planes: int
    compression: int
    predictor: int
    tile_width: int  # 0 for a page in strips.
    offsets: tuple[int, ...]
    counts: tuple[int, ...]
    big_endian: bool

    @classmethod
    def of(cls, tags: ImageFileDirectory_v2) -> "_Layout":
        """The layout that a page's tags state. Raises PictureError if its channels differ or are too many."""
        samples, compression = tags.get(Tag.SamplesPerPixel, 1), tags.get(Tag.Compression, _UNCOMPRESSED)
        bits = tags.get(Tag.BitsPerSample, (1,))
        if len(set(bits)) > 1 or samples > 4:
            raise PictureError("its channels are not plain grey or RGB; export it as grey or RGB")
        return cls(
            width=tags[Tag.ImageWidth],
            height=tags[Tag.ImageLength],
            samples=samples,
            bits=bits[0],
            sample_format=tags.get(Tag.SampleFormat, (_UNSIGNED,))[0],
            planes=samples if tags.get(Tag.PlanarConfiguration) == 2 else 1,
            compression=compression,
            predictor=_NO_PREDICTOR
            if compression in (_UNCOMPRESSED, _PACKBITS)
            else tags.get(Tag.Predictor, _NO_PREDICTOR),
            tile_width=tags.get(Tag.TileWidth, 0),
            offsets=tags.get(Tag.TileOffsets) or tags[Tag.StripOffsets],
            counts=tags.get(Tag.TileByteCounts) or tags.get(Tag.StripByteCounts, ()),
            big_endian=tags.prefix == b"MM",
        )

    @property
    def interleaved(self) -> int:
        """How many samples of a pixel lie side by side in one plane."""
        return self.samples // self.planes

    def row_bytes(self, pixels: int) -> int:
        """How many bytes a row of this many pixels takes in one plane."""
        return (pixels * self.interleaved * self.bits + 7) // 8


def read_header(stream: IO[bytes]) -> Header:
    """Each page of the file, from its directories. Raises PictureError for a camera's raw file."""
    directories = _directories(stream)
    pages: list[Page] = []
    notes: list[Note] = []
    for position, tags in enumerate(directories):
        metadata = Metadata()
        metadata.read_tags(tags)
        metadata.check_xmp(tags.content(Tag.XMLPacket))
        unit = {_INCH: INCH_MM, _CENTIMETRE: 10}.get(tags.integer(Tag.ResolutionUnit, _INCH), 0)
        metadata.read_resolution(
            [(tags.numbers(tag) or [0])[0] for tag in (Tag.XResolution, Tag.YResolution)], unit
        )
        notes += metadata.notes
        page = Page(
            position,
            (tags.integer(Tag.ImageWidth), tags.integer(Tag.ImageLength)),
            colour=tags.integer(Tag.PhotometricInterpretation) > _BLACK_IS_ZERO,
            exif_turn=metadata.turn,
            spacing=metadata.spacing,
            thumbnail=bool(tags.integer(Tag.NewSubfileType) & _REDUCED_OR_MASK),
        )
        pages.append(metadata.dated(page))
    refuse_raw_tiff(directories, only_thumbnails=all(page.thumbnail for page in pages))
    return Header(pages, notes=tuple(dict.fromkeys(notes)))


def rows(data: bytes) -> list[Rows]:
    """Where the rows of each page and plane lie, if they are in uncompressed strips."""
    return [area for tags in _directories(BytesIO(data)) for area in _rows_of(tags)]


def _rows_of(tags: Directory) -> list[Rows]:
    offsets = tags.integers(Tag.StripOffsets)
    if tags.integer(Tag.Compression, _UNCOMPRESSED) != _UNCOMPRESSED or not offsets:
        return []
    samples, height = tags.integer(Tag.SamplesPerPixel, 1), tags.integer(Tag.ImageLength)
    planes = samples if tags.integer(Tag.PlanarConfiguration) == 2 else 1
    row_bits = tags.integer(Tag.ImageWidth) * tags.integer(Tag.BitsPerSample, 1) * samples // planes
    return [Rows(start, (row_bits + 7) // 8, height) for start in offsets[:: len(offsets) // planes]]


def _directories(stream: IO[bytes]) -> list[Directory]:
    file = TagFile(stream)
    pages: dict[int, Directory] = {}
    position = file.first
    while position not in pages and (position or not pages):
        if len(pages) == MAX_PAGES:
            raise PictureError(f"the file is over the limit of {MAX_PAGES} pages")
        tags = pages[position] = Directory(file, position)
        if not {Tag.ImageWidth, Tag.ImageLength} <= tags.entries.keys():
            raise EOFError(f"page {len(pages)} is missing")
        position = tags.next
    return list(pages.values())


def _page_without_metadata(data: bytes, page: Directory) -> tuple[bytes, ImageFileDirectory_v2]:
    """The file with this page as its only one and with no metadata, and that page's tags.

    Pillow can then neither fail on broken metadata nor apply the orientation.
    """
    if page.broken & _PIXEL_TAGS:
        raise EOFError("the tags that describe its pixels are broken")
    file = page.file
    entries = [entry.stored for tag, entry in page.entries.items() if tag in _PIXEL_TAGS]
    end = len(data) + len(data) % 2
    header = data[: file.offset.size] + file.offset.pack(end)
    directory = [file.count.pack(len(entries)), *entries, file.offset.pack(0)]
    bare = b"".join([header, memoryview(data)[len(header) :], bytes(end - len(data)), *directory])
    tags, stream = ImageFileDirectory_v2(header), BytesIO(bare)
    stream.seek(end)
    tags.load(stream)
    return bare, tags


def decode(data: bytes, page: int) -> Raster:
    """The pixels of one page, with all their bits and with 0 for black."""
    directory = _directories(BytesIO(data))[page]
    bare, tags = _page_without_metadata(data, directory)
    layout = _Layout.of(tags)
    ends = [start + count for start, count in zip(layout.offsets, layout.counts, strict=False)]
    # The stated lengths may be missing or too small, so uncompressed rows are measured as well.
    ends += [area.end for area in _rows_of(directory) if list(layout.offsets) == sorted(set(layout.offsets))]
    if max(ends, default=0) > len(data):
        raise EOFError("its pixels run past the end of the file")
    if layout.compression in _DEFLATE:
        _require_right_checksums(data, tags, layout)
    photometric = tags.get(Tag.PhotometricInterpretation)
    if _pillow_is_exact(layout, photometric):
        raster = from_pillow(TiffImageFile(BytesIO(bare)))
        raster = raster.changed(*spread_change(8 if photometric == _PALETTE else layout.bits))
    else:
        raster = _unpacked_raster(data, tags, layout)
        if photometric == _WHITE_IS_ZERO:
            raster = raster.inverted("WhiteIsZero values inverted")
    if photometric is None:
        raster = replace(
            raster, notes=(warning("the TIFF does not say whether 0 is black; check a --preview"),)
        )
    if layout.compression in _LOSSY_METHODS:
        raster = with_lossy_step(raster, sum(layout.counts) or len(data), _LOSSY_METHODS[layout.compression])
    return replace(raster, icc_profile=directory.content(Tag.InterColorProfile))


def _require_right_checksums(data: bytes, tags: ImageFileDirectory_v2, layout: _Layout) -> None:
    # A single strip may claim billions of rows, or be padded to a round number of them.
    strip_height = min(tags.get(Tag.RowsPerStrip) or layout.height, layout.height + _MOST_PADDING_ROWS)
    height = tags.get(Tag.TileLength) or strip_height
    length = min(height * layout.row_bytes(layout.tile_width or layout.width), MAX_FILE_BYTES)
    is_reversed = tags.get(Tag.FillOrder) == _LOWEST_BIT_FIRST
    for start, count in set(zip_longest(layout.offsets, layout.counts)):
        if start:  # A sparse file stores nothing for an empty tile.
            stream = data[start : start + count] if count else data[start:]
            inflated(stream.translate(_REVERSED_BITS) if is_reversed else stream, length)


def _pillow_is_exact(layout: _Layout, photometric: int | None) -> bool:
    if layout.compression in _LOSSY_METHODS or layout.bits == 1:
        return True
    if photometric not in (None, _WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        if layout.bits > 8:
            raise PictureError(
                "palette, CMYK and Lab TIFFs of over 8 bits are not supported; export it as grey or RGB"
            )
        return True
    if layout.sample_format != _UNSIGNED:
        return False
    if photometric == _RGB:
        return layout.bits == 8
    return photometric == _BLACK_IS_ZERO and layout.samples == 1 and layout.bits in (2, 4, 8, 16)


def _unpacked_raster(data: bytes, tags: ImageFileDirectory_v2, layout: _Layout) -> Raster:
    fits_16_bits = layout.sample_format == _UNSIGNED and layout.bits <= 16
    photometric = tags.get(Tag.PhotometricInterpretation, _RGB if layout.samples > 2 else _BLACK_IS_ZERO)
    colours = 3 if photometric == _RGB else 1
    mappable_depths = (32,) if layout.sample_format == _FLOAT else (8, 16, 32)
    if not fits_16_bits and (colours > 1 or layout.bits not in mappable_depths):
        raise PictureError(f"its {layout.bits}-bit samples cannot be kept exactly; export it as 16-bit")
    bands = _stored_bands(data, tags, layout)
    if fits_16_bits:
        return from_bands(bands, colours, 2**layout.bits - 1)
    if layout.sample_format == _FLOAT:
        return from_floats(bands[0])
    raster, offset = from_integers(bands[0], layout.bits)
    if layout.sample_format == _UNSIGNED and offset > 0:  # Values from 2**31 up look negative in mode I.
        raise PictureError("its values are larger than 16 bits can hold; export it as 16-bit")
    return raster


def _stored_bands(data: bytes, tags: ImageFileDirectory_v2, layout: _Layout) -> list[Image.Image]:
    """One band for each sample of a pixel, in mode I or F, holding the stored values."""
    planes = (
        TiffImageFile(BytesIO(_plane_as_grey_tiff(data, tags, layout, n))).tobytes()
        for n in range(layout.planes)
    )
    return [band for plane in planes for band in _bands_of_plane(plane, layout)]


def _plane_as_grey_tiff(data: bytes, tags: ImageFileDirectory_v2, layout: _Layout, plane: int) -> bytes:
    """A TIFF that describes one plane of the page as 8-bit grey."""
    per_plane = len(layout.offsets) // layout.planes
    offsets, counts = (part[plane * per_plane :][:per_plane] for part in (layout.offsets, layout.counts))
    view: dict[int, Any] = {
        Tag.ImageWidth: [layout.row_bytes(layout.width)],
        Tag.ImageLength: [layout.height],
        Tag.BitsPerSample: [8],
        Tag.Compression: [layout.compression],
        Tag.PhotometricInterpretation: [1],
        Tag.FillOrder: [tags.get(Tag.FillOrder, 1)],
    }
    if layout.tile_width:
        view[Tag.TileWidth], view[Tag.TileLength] = (
            [layout.row_bytes(layout.tile_width)],
            [tags[Tag.TileLength]],
        )
        view[Tag.TileOffsets], view[Tag.TileByteCounts] = offsets, counts
    else:
        view[Tag.RowsPerStrip] = [tags.get(Tag.RowsPerStrip, layout.height)]
        view[Tag.StripOffsets], view[Tag.StripByteCounts] = offsets, counts
    arrays, entries = bytearray(len(data) % 2), []
    for tag, values in sorted(view.items()):
        if values:
            where = values[0] if len(values) == 1 else len(data) + len(arrays)
            entries.append(struct.pack("<HHII", tag, _LONG, len(values), where))
            arrays += struct.pack(f"<{len(values)}I", *values)
    header = b"II*\0" + struct.pack("<I", len(data) + len(arrays))
    return b"".join(
        (header, memoryview(data)[8:], arrays, struct.pack("<H", len(entries)), *entries, bytes(4))
    )


def _bands_of_plane(plane: bytes, layout: _Layout) -> list[Image.Image]:
    size, sample_bytes = (layout.width, layout.height), layout.bits // 8
    if layout.bits not in (8, 16, 32):
        wide = Image.frombytes(
            "F", (layout.width * layout.interleaved, layout.height), plane, "bit", layout.bits, 8
        )
        parts = deinterleave(wide.tobytes(), layout.interleaved, 4)
        return [Image.frombytes("F", size, part).convert("I") for part in parts]
    values = array({1: "B", 2: "H", 4: "I"}[sample_bytes])
    by_bytes = layout.predictor == _FLOAT_PREDICTOR
    values.frombytes(_undo_float_predictor(plane, layout) if by_bytes else plane)
    if (layout.big_endian or by_bytes) != (sys.byteorder == "big"):
        values.byteswap()
    if layout.predictor != _NO_PREDICTOR and not by_bytes:
        _undo_differencing(
            values,
            layout.width * layout.interleaved,
            layout.tile_width * layout.interleaved,
            layout.interleaved,
        )
    if layout.sample_format == _FLOAT:
        mode, raw_mode = "F", "F"
    else:
        native_order = "N" if sample_bytes > 1 else ""
        signed = "S" if layout.sample_format == _SIGNED else ""
        mode, raw_mode = "I", f"I;{layout.bits}{native_order}{signed}"
    parts = deinterleave(values.tobytes(), layout.interleaved, sample_bytes)
    return [Image.frombytes(mode, size, part, "raw", raw_mode) for part in parts]


def _undo_differencing(values: "array[int]", row_length: int, tile_length: int, step: int) -> None:
    """Undo horizontal differencing, which starts afresh in each row of each tile."""
    wrap = (2 ** (8 * values.itemsize) - 1).__and__
    for row in range(0, len(values), row_length):
        for start in range(row, row + row_length, tile_length or row_length):
            end = min(start + (tile_length or row_length), row + row_length)
            for first in range(start, start + step):
                values[first:end:step] = array(values.typecode, map(wrap, accumulate(values[first:end:step])))


def _undo_float_predictor(plane: bytes, layout: _Layout) -> bytes:
    """Undo predictor 3: a row holds the differences of all first bytes, then all second bytes, and so on."""
    if layout.tile_width:
        raise PictureError(
            "tiled floating-point TIFFs with a predictor are not supported; export it as 16-bit"
        )
    length = layout.row_bytes(layout.width)
    shuffled = array("B", plane)
    _undo_differencing(shuffled, length, 0, layout.interleaved)
    floats = array("B", plane)
    for row in range(0, len(plane), length):
        for byte in range(4):
            start = row + byte * length // 4
            floats[row + byte : row + length : 4] = shuffled[start : start + length // 4]
    return floats.tobytes()
