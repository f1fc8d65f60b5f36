"""A DICOM file as input: its pixels, and the file itself where it is passed on."""

from array import array
from dataclasses import replace
from io import BytesIO
from typing import Any

from pydicom import Dataset, uid
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.utils import get_expected_length

from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import warning
from progeny_publish.model.picture import CODECS_ADVICE, Lossy, Window
from progeny_publish.pictures.dicom import files
from progeny_publish.pictures.dicom.attributes import text_of, values_of
from progeny_publish.pictures.dicom.samples import SampleLayout, from_samples
from progeny_publish.pictures.raster import Raster, lossy_step

LOSSY_METHODS = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
}
# These two syntaxes hold lossless data as well, so the header has the last word.
_PERHAPS_LOSSY_METHODS = {uid.JPEG2000: "ISO_15444_1", uid.HTJ2K: "ISO_15444_15"}
# JPEG decoders round differently. Always using the same one keeps UIDs the same on every machine.
_PLUGINS = {uid.JPEGBaseline8Bit: "pillow"}
_OVERLAY_BIT_POSITIONS = [(group, 0x0102) for group in range(0x6000, 0x6020, 2)]


def decode(data: bytes, page: int) -> Raster:
    """The file's picture, with 0 for black. Raises PictureError if it cannot be read exactly."""
    dataset = read_dataset(data)
    samples, found = decompress(dataset)
    photometric = found["photometric_interpretation"]
    count = dataset.Rows * dataset.Columns * dataset.SamplesPerPixel
    if photometric == "PALETTE COLOR" or dataset.BitsAllocated not in (8, 16) or len(samples) < count:
        raise PictureError(f"its pixel layout ({photometric}, {dataset.BitsAllocated} bits) is not supported")
    bits_allocated = 16 if len(samples) >= 2 * count and dataset.BitsAllocated == 16 else 8
    bits_stored = min(found["bits_stored"], bits_allocated)
    layout = SampleLayout(
        size=(dataset.Columns, dataset.Rows),
        samples=dataset.SamplesPerPixel,
        planar=found.get("planar_configuration") == 1,
        luma_chroma=photometric.startswith("YBR_FULL"),
        bits_allocated=bits_allocated,
        bits_stored=bits_stored,
        high_bit=bits_stored - 1 + max((dataset.get("HighBit") or 0) + 1 - dataset.BitsStored, 0),
        decompressed=dataset.file_meta.TransferSyntaxUID.is_compressed,
        signed=found["pixel_representation"] == 1,
        holds_overlay=any(tag in dataset and dataset[tag].value for tag in _OVERLAY_BIT_POSITIONS),
    )
    raster, offset = from_samples(samples, layout)
    raster = replace(
        _with_history(raster, dataset),
        icc_profile=dataset.get("ICCProfile") or b"",
        window=_window(dataset, offset),
    )
    tables = values_of(dataset, "ModalityLUTSequence")[:1]
    if raster.window is None:
        tables += values_of(dataset, "VOILUTSequence")[:1]
    if tables or text_of(dataset, "VOILUTFunction") == "SIGMOID":
        note = warning("its contrast curve is not carried into a new image; a plain window takes its place")
        raster = replace(raster, window=None if tables else raster.window, notes=(note,))
    reversals = [shows_inverted(dataset), *map(_descends, tables)]
    if reversals.count(True) % 2:
        return raster.inverted("values inverted, since the source shows its lowest as white")
    return raster


def _descends(table: Dataset) -> bool:
    entries: array[int] = array("H", table.LUTData)
    return entries[0] > entries[-1]


def shows_inverted(dataset: Dataset) -> bool:
    """Whether the header asks a viewer to show the lowest value as white."""
    return text_of(dataset, "PhotometricInterpretation") == "MONOCHROME1" or (
        text_of(dataset, "PresentationLUTShape") == "INVERSE"
    )


def read_dataset(data: bytes) -> Dataset:
    """The whole dataset, without padding after its pixels. Raises PictureError if the excess is picture."""
    dataset, _ = files.read(BytesIO(data), pixels=True)
    if dataset.file_meta.TransferSyntaxUID.is_compressed:
        return dataset
    needed = get_expected_length(dataset)
    excess, column = dataset.PixelData[needed + needed % 2 :], max(needed // dataset.Columns, 1)
    if len(excess) >= min(column, needed // dataset.Rows) and (any(excess) or len(excess) % column <= 1):
        raise PictureError(
            f"it holds {len(dataset.PixelData)} bytes of pixels where its header describes {needed}, so its "
            "size or depth is wrongly stated; export it again"
        )
    if excess:
        dataset.PixelData = dataset.PixelData[: -len(excess)]
    return dataset


def decompress(dataset: Dataset) -> tuple[bytes, dict[str, Any]]:
    """The little-endian samples, and pydicom's description of their layout."""
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        decoder = get_decoder(syntax)
    except NotImplementedError:
        raise PictureError(f"its compression ({syntax.name}) is not supported") from None
    try:
        buffer, found = decoder.as_buffer(dataset, decoding_plugin=_PLUGINS.get(syntax, ""))
    except RuntimeError as error:
        if syntax not in _PLUGINS and "pylibjpeg" in " ".join(decoder.missing_dependencies):
            raise PictureError(f"to read its compression ({syntax.name}), {CODECS_ADVICE}") from error
        raise
    if not syntax.is_little_endian and dataset["PixelData"].VR == "OW":
        words = array("H", dataset.PixelData)
        words.byteswap()
        return words.tobytes(), found
    return bytes(buffer), found


def _with_history(raster: Raster, dataset: Dataset) -> Raster:
    syntax, flag = dataset.file_meta.TransferSyntaxUID, dataset.get("LossyImageCompression")
    ratios = values_of(dataset, "LossyImageCompressionRatio")
    if flag == "01" and ratios:
        methods = values_of(dataset, "LossyImageCompressionMethod") + [""] * len(ratios)
        return replace(raster, lossy=tuple(map(Lossy, map(float, ratios), methods)))
    method = LOSSY_METHODS.get(syntax) or (_PERHAPS_LOSSY_METHODS.get(syntax) if flag != "00" else None)
    if method:
        return lossy_step(raster, len(dataset.PixelData), method)
    if flag == "01":
        return replace(raster, lossy=(Lossy(1),)).changed(
            "lossy ratio not stated by the source, written as 1"
        )
    return raster


def _window(dataset: Dataset, offset: int) -> Window | None:
    """The file's first window, moved from rescaled values to stored ones."""
    centres, widths = values_of(dataset, "WindowCenter"), values_of(dataset, "WindowWidth")
    slope, intercept = float(dataset.get("RescaleSlope") or 1), float(dataset.get("RescaleIntercept") or 0)
    if slope < 0:
        raise PictureError("its Rescale Slope is negative, which is not supported; export it as PNG")
    if not (centres and widths and widths[0] >= 1):
        return None
    return Window((centres[0] - 0.5 - intercept) / slope + 0.5 + offset, (widths[0] - 1) / slope + 1)
