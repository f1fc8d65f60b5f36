"""The samples of TIFFs that Pillow misreads or refuses.

Pillow still does the decompressing: it is shown the page as plain 8-bit grey, one "pixel" a byte.
"""

import struct
import sys
from array import array
from io import BytesIO
from itertools import accumulate
from typing import Any, NamedTuple

from PIL import Image
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile

from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.raster import deinterleave

UNSIGNED, SIGNED, FLOAT = 1, 2, 3
_UNCOMPRESSED, _PACKBITS = 1, 32773
_NO_PREDICTOR, _FLOAT_PREDICTOR = 1, 3
_LONG = 4


class Layout(NamedTuple):
    """How the samples of one page are stored."""

    width: int
    height: int
    samples: int
    bits: int
    sample_format: int
    planes: int
    compression: int
    predictor: int
    tile_width: int  # It is 0 for a page in strips.
    offsets: tuple[int, ...]
    counts: tuple[int, ...]
    big_endian: bool

    @classmethod
    def of(cls, tags: ImageFileDirectory_v2) -> "Layout":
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
            sample_format=tags.get(Tag.SampleFormat, (UNSIGNED,))[0],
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


def bands(data: bytes, tags: ImageFileDirectory_v2, layout: Layout) -> list[Image.Image]:
    """One band for each sample of a pixel, in mode I or F, holding the stored values."""
    planes = (
        TiffImageFile(BytesIO(_as_bytes(data, tags, layout, n))).tobytes() for n in range(layout.planes)
    )
    return [band for plane in planes for band in _unpack(plane, layout)]


def _as_bytes(data: bytes, tags: ImageFileDirectory_v2, layout: Layout, plane: int) -> bytes:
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


def _unpack(plane: bytes, layout: Layout) -> list[Image.Image]:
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
        _add_up_rows(
            values,
            layout.width * layout.interleaved,
            layout.tile_width * layout.interleaved,
            layout.interleaved,
        )
    if layout.sample_format == FLOAT:
        mode, raw_mode = "F", "F"
    else:
        native_order = "N" if sample_bytes > 1 else ""
        signed = "S" if layout.sample_format == SIGNED else ""
        mode, raw_mode = "I", f"I;{layout.bits}{native_order}{signed}"
    parts = deinterleave(values.tobytes(), layout.interleaved, sample_bytes)
    return [Image.frombytes(mode, size, part, "raw", raw_mode) for part in parts]


def _add_up_rows(values: "array[int]", row_length: int, tile_length: int, step: int) -> None:
    """Undo horizontal differencing, which starts afresh in each row of each tile."""
    wrap = (2 ** (8 * values.itemsize) - 1).__and__
    for row in range(0, len(values), row_length):
        for start in range(row, row + row_length, tile_length or row_length):
            end = min(start + (tile_length or row_length), row + row_length)
            for first in range(start, start + step):
                values[first:end:step] = array(values.typecode, map(wrap, accumulate(values[first:end:step])))


def _undo_float_predictor(plane: bytes, layout: Layout) -> bytes:
    """Each row holds the differences of all first bytes, then of all second bytes, and so on."""
    if layout.tile_width:
        raise PictureError(
            "tiled floating-point TIFFs with a predictor are not supported; export it as 16-bit"
        )
    length = layout.row_bytes(layout.width)
    shuffled = array("B", plane)
    _add_up_rows(shuffled, length, 0, layout.interleaved)
    floats = array("B", plane)
    for row in range(0, len(plane), length):
        for byte in range(4):
            start = row + byte * length // 4
            floats[row + byte : row + length : 4] = shuffled[start : start + length // 4]
    return floats.tobytes()
