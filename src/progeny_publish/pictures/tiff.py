"""TIFF: its pages, and the choice between Pillow's loader and our own unpacking."""

from dataclasses import replace
from io import BytesIO
from typing import IO

from PIL import Image
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import warning
from progeny_publish.model.picture import MAX_PAGES, Page
from progeny_publish.pictures import tiff_samples
from progeny_publish.pictures.jpeg import JPEG_METHOD
from progeny_publish.pictures.pages import Header, exif_times, exif_turn, first_moment, spacing_of
from progeny_publish.pictures.raster import Raster, from_bands, from_pillow, lossy_step, spread_note, turned
from progeny_publish.pictures.tiff_samples import FLOAT, UNSIGNED, Layout
from progeny_publish.pictures.unsigned import from_floats, from_integers

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = 0, 1, 2, 3
_INCH, _CENTIMETRE = 2, 3
_REDUCED_OR_MASK = 0b101
_LOSSY_METHODS = {6: JPEG_METHOD, 7: JPEG_METHOD, 50001: ""}


def directories(stream: IO[bytes]) -> list[ImageFileDirectory_v2]:
    """The tags of each page. Raises EOFError if a page is missing."""
    stream.seek(0)
    header = stream.read(16)
    if header.startswith(b"MM\0+"):
        raise PictureError("big-endian BigTIFF is not supported; export it as ordinary TIFF")
    header = header if header.startswith(b"II+") else header[:8]
    pages: dict[int, ImageFileDirectory_v2] = {}
    position = ImageFileDirectory_v2(header).next
    while position and position not in pages:
        if len(pages) == MAX_PAGES:
            raise PictureError(f"the file is over the limit of {MAX_PAGES} pages")
        tags = pages[position] = ImageFileDirectory_v2(header)
        stream.seek(position)
        tags.load(stream)
        if Tag.ImageWidth not in tags:
            raise EOFError(f"page {len(pages)} is missing")
        position = tags.next
    return list(pages.values())


def read_header(stream: IO[bytes]) -> Header:
    """Each page of the file, from its directories."""
    pages = []
    for position, tags in enumerate(directories(stream)):
        exif = Image.Exif()
        stream.seek(0)
        exif.bigtiff, exif.endian = b"+" in stream.read(4), ">" if tags.prefix == b"MM" else "<"
        exif.load_from_fp(stream, tags.offset)
        unit = {_INCH: 25.4, _CENTIMETRE: 10}.get(tags.get(Tag.ResolutionUnit, _INCH), 0)
        pages.append(
            Page(
                position,
                (tags[Tag.ImageWidth], tags[Tag.ImageLength]),
                colour=tags.get(Tag.PhotometricInterpretation, 1) > 1,
                exif_turn=exif_turn(tags),
                taken=first_moment(exif_times(exif)),
                spacing=spacing_of((tags.get(Tag.XResolution, 0), tags.get(Tag.YResolution, 0)), unit),
                thumbnail=bool(tags.get(Tag.NewSubfileType, 0) & _REDUCED_OR_MASK),
            )
        )
    return Header(pages)


def decode(data: bytes, page: int) -> Raster:
    """The pixels of one page, with all their bits and with 0 for black."""
    tags = directories(BytesIO(data))[page]
    layout = Layout.of(tags)
    if any(start + count > len(data) for start, count in zip(layout.offsets, layout.counts, strict=False)):
        raise EOFError("its pixels run past the end of the file")
    photometric = tags.get(Tag.PhotometricInterpretation)
    if _pillow_is_exact(layout, photometric):
        raster = _with_pillow(data, tags).changed(*spread_note(8 if photometric == _PALETTE else layout.bits))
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
    return replace(raster, icc_profile=bytes(tags.get(Tag.InterColorProfile, b"")))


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


def _with_pillow(data: bytes, tags: ImageFileDirectory_v2) -> Raster:
    image = TiffImageFile(BytesIO(tiff_samples.starting_at(data, tags)))
    # Pillow applies the orientation as it loads. Undo that, so that it is applied once, in one place.
    applied = exif_turn(image.getexif())
    image.load()
    return from_pillow(turned(image, applied.inverse))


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
