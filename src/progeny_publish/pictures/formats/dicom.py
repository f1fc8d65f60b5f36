"""DICOM as a format of input files, put together from the parts in `pictures.dicom`."""

from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

from pydicom import Dataset, dcmread

from progeny_publish.dicom.attributes import text_of, values_of
from progeny_publish.model.picture import Lossy
from progeny_publish.pictures.dicom import forwarded, header
from progeny_publish.pictures.dicom.compression import decompress, is_encapsulated
from progeny_publish.pictures.dicom.display import as_shown, through_palette
from progeny_publish.pictures.dicom.files import read_without_text
from progeny_publish.pictures.dicom.overlays import read_overlays
from progeny_publish.pictures.dicom.samples import from_samples, native_samples
from progeny_publish.pictures.formats import META_BYTES, Header, Rows, media_storage_class
from progeny_publish.pictures.raster import Raster, with_lossy_step


def read_header(stream: BinaryIO, encoding: str = "") -> Header:
    """The facts of a picture or of a file that is forwarded. Each reader gives None for the other's files."""
    # The meta information only says which reader to try first, since the data set may state another class.
    if media_storage_class(stream.read(META_BYTES)) not in ("", *header.READABLE_CLASSES):
        with suppress(Exception):  # The other reader is more lenient. If it passes, this one runs again.
            if found := forwarded.read_header(stream, encoding):
                return found
    stream.seek(0)
    if found := header.read_header(stream, encoding) or forwarded.read_header(stream, encoding):
        return found
    raise forwarded.lacking("SOPClassUID")  # Only its meta information names its class.


def decode(data: bytes, page: int) -> Raster:
    """The file's picture, with 0 for black. Raises PictureError if it cannot be read exactly."""
    dataset, _ = read_without_text(BytesIO(data), pixels=True)
    syntax = dataset.file_meta.TransferSyntaxUID
    if is_encapsulated(dataset, syntax):
        samples = decompress(dataset, syntax)
    else:
        samples = native_samples(dataset, syntax)
    raster, offset = from_samples(samples.data, samples.layout)
    raster = _with_lossy_history(raster, dataset, samples.lossy_method)
    if text_of(dataset, "PhotometricInterpretation") == "PALETTE COLOR" and len(raster.bands) == 1:
        colours = through_palette(raster, offset, dataset)
        raster = replace(raster, bands=colours.bands, white=colours.white).changed("palette applied")
    else:
        raster = as_shown(raster, offset, dataset)
    return replace(
        raster,
        icc_profile=dataset.get("ICCProfile") or b"",
        notes=(*samples.notes, *raster.notes),
        presentation=raster.presentation._replace(overlays=read_overlays(dataset, samples)),
    )


def _with_lossy_history(raster: Raster, dataset: Dataset, method: str) -> Raster:
    """The raster with the lossy steps that the header states, or else with the transfer syntax's."""
    flagged = dataset.get("LossyImageCompression") == "01"
    ratios = values_of(dataset, "LossyImageCompressionRatio")
    if flagged and ratios:
        methods = values_of(dataset, "LossyImageCompressionMethod") + [""] * len(ratios)
        return replace(raster, lossy=tuple(map(Lossy, map(float, ratios), methods)))
    if method:
        return with_lossy_step(raster, len(dataset.PixelData), method)
    if flagged:
        return replace(raster, lossy=(Lossy(1),)).changed(
            "lossy ratio not stated by the source, written as 1"
        )
    return raster


def rows(data: bytes) -> list[Rows]:
    """Where the rows of a little-endian DICOM file lie, if they are not compressed."""
    stream = BytesIO(data)
    dataset = dcmread(stream, stop_before_pixels=True, force=True)
    explicit = data[stream.tell() + 4 : stream.tell() + 6] in (b"OB", b"OW")
    start = stream.tell() + (12 if explicit else 8)
    length = int.from_bytes(data[start - 4 : start], "little")
    return [Rows(start, length // dataset.Rows, dataset.Rows)] if start + length <= len(data) else []
