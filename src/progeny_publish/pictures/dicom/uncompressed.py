"""Another program's dataset, with its pixels uncompressed and the attributes that describe them true."""

from io import BytesIO

from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import text_of, values_of
from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.dicom import files
from progeny_publish.pictures.dicom.compression import decompress, is_encapsulated
from progeny_publish.pictures.dicom.native import shares_chroma, without_padding
from progeny_publish.pictures.dicom.samples import Samples, from_samples, interleaved

_ONLY_WHEN_ENCAPSULATED = (
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
)
_ONE_SAMPLE = ("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR")


def read_uncompressed(data: bytes, encoding: str = "") -> Dataset:
    """The dataset of a little-endian file. Raises PictureError, or any error of pydicom's if damaged."""
    dataset = files.open_dicom(BytesIO(data), pixels=True, encoding=encoding).dataset
    syntax = dataset.file_meta.TransferSyntaxUID
    if not syntax.is_little_endian:
        raise PictureError("a big-endian DICOM file cannot be passed on as it is; leave out --with-source")
    if is_encapsulated(dataset, syntax):
        compressed_bytes = len(dataset.PixelData)
        samples = decompress(dataset, syntax)
        _put_pixels(dataset, samples)
        if samples.lossy_method:
            _record_loss(dataset, len(samples.data) / compressed_bytes, samples.lossy_method)
    else:
        if text_of(dataset, "PhotometricInterpretation") == "YBR_FULL_422" and not shares_chroma(dataset):
            dataset.PhotometricInterpretation = "YBR_FULL"
        dataset.PixelData = without_padding(dataset)
    _uncompress_icons(dataset, syntax)
    return dataset


def _put_pixels(dataset: Dataset, samples: Samples) -> None:
    data, layout = samples.data, samples.layout
    # A lossless picture keeps its exact YCbCr, unless its class allows only RGB.
    needs_rgb = samples.lossy_method or dataset.get("SOPClassUID") == uid.VLPhotographicImageStorage
    if layout.luma_chroma and needs_rgb:
        data = interleaved(from_samples(data, layout)[0].bands)
        layout = layout._replace(luma_chroma=False, high_bit=layout.bits_stored - 1)
    if layout.bits_allocated == 8 and dataset.BitsAllocated == 16 and not layout.signed:
        widened = bytearray(2 * len(data))
        widened[::2] = data
        data = bytes(widened)
    elif layout.bits_allocated != dataset.BitsAllocated:
        dataset.BitsAllocated = layout.bits_allocated
        dataset.BitsStored, dataset.HighBit = layout.bits_stored, layout.high_bit

    dataset.Columns, dataset.Rows = layout.size
    dataset.SamplesPerPixel = layout.samples
    if layout.samples == 3:
        dataset.PhotometricInterpretation = "YBR_FULL" if layout.luma_chroma else "RGB"
        dataset.PlanarConfiguration = 0
    else:
        dataset.pop("PlanarConfiguration", None)
        if text_of(dataset, "PhotometricInterpretation") not in _ONE_SAMPLE:
            dataset.PhotometricInterpretation = "MONOCHROME2"
    for keyword in _ONLY_WHEN_ENCAPSULATED:
        dataset.pop(keyword, None)
    dataset.add_new("PixelData", "OW" if dataset.BitsAllocated > 8 else "OB", data + bytes(len(data) % 2))


def _record_loss(dataset: Dataset, ratio: float, method: str) -> None:
    """Once the transfer syntax is gone, only these attributes tell that the pixels were lossy."""
    ratios = values_of(dataset, "LossyImageCompressionRatio")
    if dataset.get("LossyImageCompression") != "01" or not ratios:
        dataset.LossyImageCompression = "01"
        dataset.LossyImageCompressionRatio = f"{ratio:.4g}"
        dataset.LossyImageCompressionMethod = method
    elif len(ratios) == 1 and not values_of(dataset, "LossyImageCompressionMethod"):
        dataset.LossyImageCompressionMethod = method


def _uncompress_icons(dataset: Dataset, syntax: uid.UID) -> None:
    """Icons may stand in any sequence. One that cannot be decoded is left out, since it is only a copy."""
    # Other attributes stay unparsed, and so keep their bytes.
    for tag in [element.tag for element in dataset.elements() if element.VR == "SQ"]:
        for item in dataset[tag].value:
            _uncompress_icons(item, syntax)
            if "PixelData" in item and is_encapsulated(item, syntax):
                try:
                    _put_pixels(item, decompress(item, syntax))
                except (PictureError, ValueError, AttributeError, OSError):
                    del dataset[tag]
                    break
