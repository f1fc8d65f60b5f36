"""TIFF: its pages, and the choice between Pillow's loader and our own unpacking."""

from dataclasses import replace
from io import BytesIO
from itertools import zip_longest
from typing import IO

from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import MAX_FILE_BYTES, MAX_PAGES, Page
from progeny_publish.pictures import tiff_samples
from progeny_publish.pictures.camera_raw import refuse_raw_tiff
from progeny_publish.pictures.jpeg import JPEG_METHOD
from progeny_publish.pictures.metadata import INCH_MM, Metadata
from progeny_publish.pictures.pages import Header, Rows
from progeny_publish.pictures.raster import Raster, from_bands, from_pillow, lossy_step, spread_note
from progeny_publish.pictures.tags import Directory, TagFile
from progeny_publish.pictures.tiff_samples import FLOAT, UNSIGNED, Layout
from progeny_publish.pictures.unsigned import from_floats, from_integers
from progeny_publish.pictures.zlib_streams import inflated

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = 0, 1, 2, 3
_INCH, _CENTIMETRE = 2, 3
_UNCOMPRESSED, _DEFLATE = 1, (8, 32946)
_LOWEST_BIT_FIRST = 2
_MOST_PADDING_ROWS = 1024
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_REDUCED_OR_MASK = 0b101
_LOSSY_METHODS = {6: JPEG_METHOD, 7: JPEG_METHOD, 50001: ""}
# These tags say how the pixels are stored (TIFF 6.0 and its supplements). All others are metadata.
_PIXEL_TAGS = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 293, 317, 320, *range(322, 326)}
_PIXEL_TAGS |= {332, 338, 339, 347, *range(512, 522), *range(529, 533), *range(32995, 32999)}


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
        pages.append(
            Page(
                position,
                (tags.integer(Tag.ImageWidth), tags.integer(Tag.ImageLength)),
                colour=tags.integer(Tag.PhotometricInterpretation) > _BLACK_IS_ZERO,
                exif_turn=metadata.turn,
                taken=metadata.taken,
                spacing=metadata.spacing,
                thumbnail=bool(tags.integer(Tag.NewSubfileType) & _REDUCED_OR_MASK),
            )
        )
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


def _bare_page(data: bytes, page: Directory) -> tuple[bytes, ImageFileDirectory_v2]:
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
    bare, tags = _bare_page(data, directory)
    layout = Layout.of(tags)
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
        raster = raster.changed(*spread_note(8 if photometric == _PALETTE else layout.bits))
    else:
        raster = _unpacked(data, tags, layout)
        if photometric == _WHITE_IS_ZERO:
            raster = raster.inverted("WhiteIsZero values inverted")
    if photometric is None:
        raster = replace(
            raster, notes=(warning("the TIFF does not say whether 0 is black; check a --preview"),)
        )
    if layout.compression in _LOSSY_METHODS:
        raster = lossy_step(raster, sum(layout.counts) or len(data), _LOSSY_METHODS[layout.compression])
    return replace(raster, icc_profile=directory.content(Tag.InterColorProfile))


def _require_right_checksums(data: bytes, tags: ImageFileDirectory_v2, layout: Layout) -> None:
    # A single strip may claim billions of rows, or be padded to a round number of them.
    strip_height = min(tags.get(Tag.RowsPerStrip) or layout.height, layout.height + _MOST_PADDING_ROWS)
    height = tags.get(Tag.TileLength) or strip_height
    length = min(height * layout.row_bytes(layout.tile_width or layout.width), MAX_FILE_BYTES)
    is_reversed = tags.get(Tag.FillOrder) == _LOWEST_BIT_FIRST
    for start, count in set(zip_longest(layout.offsets, layout.counts)):
        if start:  # A sparse file stores nothing for an empty tile.
            stream = data[start : start + count] if count else data[start:]
            inflated(stream.translate(_REVERSED_BITS) if is_reversed else stream, length)


def _pillow_is_exact(layout: Layout, photometric: int | None) -> bool:
    if layout.compression in _LOSSY_METHODS or layout.bits == 1:
        return True
    if photometric not in (None, _WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        if layout.bits > 8:
            raise PictureError("deep palette, CMYK and Lab TIFFs are not supported; export it as grey or RGB")
        return True
    if layout.sample_format != UNSIGNED:
        return False
    if photometric == _RGB:
        return layout.bits == 8
    return photometric == _BLACK_IS_ZERO and layout.samples == 1 and layout.bits in (2, 4, 8, 16)


def _unpacked(data: bytes, tags: ImageFileDirectory_v2, layout: Layout) -> Raster:
    fits_16_bits = layout.sample_format == UNSIGNED and layout.bits <= 16
    photometric = tags.get(Tag.PhotometricInterpretation, _RGB if layout.samples > 2 else _BLACK_IS_ZERO)
    colours = 3 if photometric == _RGB else 1
    mappable_depths = (32,) if layout.sample_format == FLOAT else (8, 16, 32)
    if not fits_16_bits and (colours > 1 or layout.bits not in mappable_depths):
        raise PictureError(f"its {layout.bits}-bit samples cannot be kept exactly; export it as 16-bit")
    bands = tiff_samples.bands(data, tags, layout)
    if fits_16_bits:
        return from_bands(bands, colours, 2**layout.bits - 1)
    if layout.sample_format == FLOAT:
        return from_floats(bands[0])
    raster, offset = from_integers(bands[0], layout.bits)
    if layout.sample_format == UNSIGNED and offset > 0:  # Values from 2**31 up look negative in mode I.
        raise PictureError("its values are larger than 16 bits can hold; export it as 16-bit")
    return raster
