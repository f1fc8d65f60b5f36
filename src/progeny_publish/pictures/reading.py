"""Reading a picture file of any format: first its header, and later its pixels."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from PIL import Image

from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.entries import Source, dicom_source
from progeny_publish.model.errors import PictureError, UnfinishedPictureError
from progeny_publish.model.job import Job, Original, Route, Stamp
from progeny_publish.model.kinds import Colour, Role
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Page, Picture, Window, check_file_size, check_size
from progeny_publish.pictures.conversion import digest_in_strips, is_plainly_coloured, rgb_profile, to_picture
from progeny_publish.pictures.edits import edited
from progeny_publish.pictures.formats import decoding, format_of, open_file, opened
from progeny_publish.pictures.formats.metadata import without_broken_profile
from progeny_publish.pictures.incomplete_copies import blank_tail
from progeny_publish.pictures.raster import Raster

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.verbatim import Verbatim


class PictureFile(NamedTuple):
    """What is known of a file before any pixel is decoded."""

    stamp: Stamp
    pages: list[Page]
    header: Source | None = None  # The facts that the file itself states.
    original: Original = Original()
    notes: tuple[Note, ...] = ()
    is_repaired: bool = False


class LoadedPicture(NamedTuple):
    """A job's pixels, before and after its edits."""

    source: Picture
    edited: Picture
    file: bytes  # The file's bytes if the job passes them on or wraps them, and otherwise empty.


def inspect_file(file: Path, encoding: str = "") -> PictureFile:
    """Read a file's header, decoding its text with any given encoding. Raises PictureError."""
    with opened(file) as (stream, file_format):
        stamp = Stamp.of(file)
        try:
            pages, facts, original, notes, is_repaired = file_format.read_header(stream, encoding)
        except Image.DecompressionBombError as error:
            raise PictureError("the picture is far over the limit on pixels") from error
    if not original.forwarding:
        check_file_size(stamp.size)
        for page in pages:
            check_size(page.size)
    if facts is None:
        return PictureFile(stamp, pages, None, original, notes, is_repaired)
    header, left_out = dicom_source(facts, header_prefix(file))
    if left_out:
        original = original._replace(valid_as=None)
    return PictureFile(stamp, pages, header, original, (*notes, *left_out), is_repaired)


def header_prefix(file: Path) -> str:
    """How a message says that a fact stands in this file's header."""
    return f"{file}, DICOM header's "


def load_picture(job: Job) -> LoadedPicture:
    """Decode and edit a job's picture. Raises PictureError, also if the file changed after its check."""
    data = read_file(job)
    return loaded_picture(job, data, decode_source(job, data))


def read_source(job: Job) -> Picture:
    """The job's picture before any edit. Raises PictureError."""
    return decode_source(job, read_file(job))


def is_colour_photo(file: Path) -> bool:
    """Whether the first page looks like a photo. False for an unreadable file, which fails later."""
    with suppress(PictureError):
        if inspect_file(file).pages[0].colour:
            with opened(file) as (stream, file_format):
                return is_plainly_coloured(file_format.decode(stream.read(), 0))
    return False


def read_file(job: Job) -> bytes:
    """The bytes of the job's file. Raises PictureError, also if the file changed after its check."""
    with open_file(job.file) as stream, decoding():
        # Given a size, a buffered file reads straight into the result.
        data = stream.read(job.stamp.size)
        require_unchanged(job)
        return data


def require_unchanged(job: Job) -> None:
    """Raise PictureError if the file is no longer the one that was checked, or OSError if it is gone."""
    if Stamp.of(job.file) != job.stamp:
        raise UnfinishedPictureError("the file changed after it was checked; run the command again")


def verbatim_of(job: Job, data: bytes) -> "Verbatim | None":
    """The job's file, if its bytes can be sent unchanged and the job sends no other object."""
    is_changed = job.original.encoding or job.original.has_violations or job.former or job.facts.revision
    if job.objects != {Role.IMAGE: Route.PASSED_ON} or is_changed:
        return None
    from progeny_publish.pictures.dicom.verbatim import read_verbatim

    return read_verbatim(job, data)


def loaded_picture(job: Job, data: bytes, source: Picture) -> LoadedPicture:
    """The job's picture with its edits, from its file's bytes and their decoding. Raises PictureError."""
    needs_file = any(route is not Route.BUILT for route in job.objects.values())
    try:
        return LoadedPicture(source, edited(source, job.edits), data if needs_file else b"")
    except MemoryError:
        raise PictureError("this computer has too little free memory for the picture") from None


def decode_source(job: Job, data: bytes) -> Picture:
    """The job's picture before any edit, from its file's bytes. Raises PictureError."""
    if job.route is Route.WRAPPED:
        from progeny_publish.pictures.render.card import card

        return card(job.kind, data)
    with decoding():
        file_format = format_of(data)
        if file_format is None:
            raise ValueError("it is no longer in a picture format")
        raster = file_format.decode(data, job.page)
        if not job.original.is_dicom:
            raster = without_broken_profile(raster)
        # A DICOM file states the length of its pixels, and may be padded after them.
        if not job.original.is_dicom and _ends_blank(data):
            blank = warning("over a quarter of the file is blank at its end, as after an unfinished copy")
            raster = replace(raster, notes=(*raster.notes, blank))
        picture = to_picture(raster, job.kind.spec.colour, job.exif_turn, job.sensor_bits)
        if picture.size != job.edits.source_size:
            raise ValueError("the size of its picture differs from the size in its header")
        return picture


def may_keep_jpeg(job: Job) -> bool:
    """Whether the job is a JPEG photo or capture whose pixels are published as they are stored."""
    is_untouched = not job.edits and job.exif_turn is Turn.NONE
    return job.original.is_jpeg and is_untouched and job.kind.spec.colour is not Colour.GREY


def as_jpeg(job: Job, data: bytes, decoded: Picture | None = None) -> Picture | None:
    """The job's picture as its file's own stream, or None if it must go decoded. Raises PictureError.

    The stream is decoded all the same, since the UIDs follow from the pixels, unless `decoded` describes it.
    """
    if not may_keep_jpeg(job) or _ends_blank(data):
        return None
    from progeny_publish.pictures.codecs.headers import read_stream_header
    from progeny_publish.pictures.formats import jpeg

    with decoding():
        parts = jpeg.bare_stream(data)
        if not parts:
            return None
        picture = decoded or _jpeg_without_pixels(job, data)
        stream = b"".join(parts)  # The copy is made once the pixels have been freed.
        header = read_stream_header(stream)
    # Decoders differ in what they make of a damaged stream, and grey that is stored as colour goes as grey.
    fits = (header.size, header.samples) == (picture.size, picture.samples)
    return replace(picture, data=b"", jpeg=stream) if fits and jpeg.CUT_SHORT not in picture.notes else None


def _jpeg_without_pixels(job: Job, data: bytes) -> Picture:
    """What `decode_source` gives for an unturned grey or YCbCr JPEG, except for `data`."""
    from progeny_publish.pictures.formats import jpeg

    image = jpeg.decoded_image(data)
    digest, is_grey = digest_in_strips(image)
    # Describing the raster needs only the number and the size of its bands, so the image stands for each.
    raster = Raster((image,) * len(image.mode), 255, icc_profile=image.info.get("icc_profile") or b"")
    raster = without_broken_profile(jpeg.described(raster, image, data))
    samples = 1 if is_grey and job.kind.spec.colour is not Colour.RGB else 3
    return Picture(
        size=image.size,
        data=b"",
        samples=samples,
        bits_stored=8,
        white=255,
        window=Window.spanning(0, 255),
        digest=digest,
        lossy=raster.lossy,
        icc_profile=rgb_profile(raster.icc_profile) if samples == 3 else b"",
        changes=raster.changes,
        notes=raster.notes,
    )


def _ends_blank(data: bytes) -> bool:
    return len(data) > 4096 and blank_tail(data) > len(data) // 4
