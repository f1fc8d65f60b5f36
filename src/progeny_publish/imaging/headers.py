"""What a file's header says of its pictures, read without decoding any pixel."""

from collections.abc import Sequence
from typing import IO

from PIL import Image
from PIL.ExifTags import Base as Tag

from progeny_publish.imaging import bmp
from progeny_publish.imaging.exif import exif_times, exif_turn, first_moment
from progeny_publish.imaging.formats import Format
from progeny_publish.imaging.raster import open_image
from progeny_publish.model.errors import PictureError
from progeny_publish.model.picture import MAX_PAGES, Page, Spacing, check_size

_INCH, _CENTIMETRE = 2, 3
_REDUCED_OR_MASK = 0b101


def read_pages(stream: IO[bytes], kind: Format) -> list[Page]:
    try:
        pages = _tiff_pages(stream) if kind is Format.TIFF else _frames(stream, kind)
    except Image.DecompressionBombError as error:
        raise PictureError("the picture is far over the limit on pixels") from error
    for page in pages:
        check_size(page.size)
    return pages


def _frames(stream: IO[bytes], kind: Format) -> list[Page]:
    image = bmp.open_header(stream) if kind is Format.BMP else open_image(stream, kind)
    page = Page(
        0,
        image.size,
        colour=Image.getmodebase(image.mode) != "L",
        taken=first_moment([image.info.get("Creation Time")]),
        spacing=_spacing(image.info.get("dpi"), 25.4),
    )
    if "exif" in image.info:
        exif = Image.Exif()
        exif.load(image.info["exif"])
        page = page._replace(exif_turn=exif_turn(exif), taken=first_moment(exif_times(exif)) or page.taken)
    # The further frames of an MPO are a camera's previews, not pictures of their own.
    frames = 1 if kind is Format.JPEG else getattr(image, "n_frames", 1)
    if frames > MAX_PAGES:
        raise PictureError(f"the file is over the limit of {MAX_PAGES} pages")
    return [page._replace(position=position) for position in range(frames)]


def _tiff_pages(stream: IO[bytes]) -> list[Page]:
    from progeny_publish.imaging.tiff import directories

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
                spacing=_spacing((tags.get(Tag.XResolution, 0), tags.get(Tag.YResolution, 0)), unit),
                thumbnail=bool(tags.get(Tag.NewSubfileType, 0) & _REDUCED_OR_MASK),
            )
        )
    return pages


def _spacing(resolution: Sequence[float] | None, unit_mm: float) -> Spacing | None:
    if not (unit_mm and resolution and all(dots > 1 for dots in resolution)):
        return None
    return Spacing(unit_mm / float(resolution[1]), unit_mm / float(resolution[0]))
