"""A picture file or DICOM file: first its header, later its pixels."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from progeny_publish.imaging.formats import Format, opened
from progeny_publish.imaging.headers import read_pages
from progeny_publish.imaging.raster import Raster
from progeny_publish.imaging.reading import decode, develop, is_plainly_coloured
from progeny_publish.inputs.vocabulary import dicom_source
from progeny_publish.model.errors import PictureError, UnfinishedPictureError
from progeny_publish.model.facts import Source
from progeny_publish.model.job import Job, Original, Stamp
from progeny_publish.model.picture import Page, Picture


class Survey(NamedTuple):
    stamp: Stamp
    pages: list[Page]
    header: Source | None = None
    original: Original | None = None
    notes: tuple[str, ...] = ()


def survey(file: Path) -> Survey:
    with opened(file) as (stream, kind):
        stamp = Stamp.of(file)
        if kind is not Format.DICOM:
            return Survey(stamp, read_pages(stream, kind))
        from progeny_publish.objects.original import read_header

        page, facts, original, notes = read_header(stream)
    header, warnings = dicom_source(facts, f"{file}, DICOM header's ")
    original = original._replace(complete=original.complete and not warnings)
    return Survey(stamp, [page], header, original, (*notes, *warnings))


def read_source(job: Job) -> tuple[Picture, bytes]:
    """The picture before any edit, and the file's bytes."""
    with opened(job.file) as (stream, kind):
        data = stream.read()
        if Stamp.of(job.file) != job.stamp:
            raise UnfinishedPictureError("the file changed after it was checked; run the command again")
        picture = develop(_raster(data, kind, job.page), job.kind, job.exif_turn, job.sensor_bits)
        if picture.size != job.edits.source_size:
            raise ValueError("its pixels have another size than its header says")
        return picture, data


def is_colour_photo(file: Path) -> bool:
    with suppress(PictureError):  # reported when it is published
        if survey(file).pages[0].colour:
            with opened(file) as (stream, kind):
                return is_plainly_coloured(_raster(stream.read(), kind, 0))
    return False


def _raster(data: bytes, kind: Format, page: int) -> Raster:
    if kind is not Format.DICOM:
        return decode(data, kind, page)
    from progeny_publish.objects import original_pixels

    return original_pixels.decode(data)
