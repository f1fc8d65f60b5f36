"""Whether two DICOM images hold the same pixels, however each is encoded."""

from io import BytesIO

from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.errors import PictureError, reason
from progeny_publish.pictures.dicom.compression import decompress, is_encapsulated
from progeny_publish.pictures.dicom.files import read_without_text
from progeny_publish.pictures.dicom.native import native_samples
from progeny_publish.pictures.dicom.samples import Samples, from_samples


def pixel_difference(ours: Dataset, file: bytes) -> str:
    """How the file's pixels differ from those of our uncompressed dataset, or "" if they do not.

    Raises PictureError if they cannot be decoded.
    """
    try:
        theirs, _ = read_without_text(BytesIO(file), pixels=True)
        if "PixelData" not in theirs:
            return "its copy has no pixels"
        syntax = theirs.file_meta.TransferSyntaxUID
        read = decompress if is_encapsulated(theirs, syntax) else native_samples
        difference = _difference(native_samples(ours, uid.ExplicitVRLittleEndian), read(theirs, syntax))
        if not difference and _zero_is_white(ours) != _zero_is_white(theirs):
            return "its copy has black and white exchanged"
        return difference
    except PictureError:
        raise
    except Exception as error:  # pydicom and the codecs raise many types for damaged data.
        raise PictureError(f"it is damaged ({reason(error)})") from error


def _difference(ours: Samples, theirs: Samples) -> str:
    if ours.layout.size != theirs.layout.size:
        return "its copy has {} x {} pixels, not {} x {}".format(*theirs.layout.size, *ours.layout.size)
    if (ours.layout, ours.data) == (theirs.layout, theirs.data) or _values(ours) == _values(theirs):
        return ""
    return "its copy has other pixel values" + (", after lossy compression" if theirs.lossy_method else "")


def _values(samples: Samples) -> tuple[int, list[bytes]]:
    """The stored values, in one form for any byte order, depth of cell and arrangement of colours."""
    raster, offset = from_samples(samples.data, samples.layout)
    return offset, [band.convert("I").tobytes() for band in raster.bands]


def _zero_is_white(dataset: Dataset) -> bool:
    return text_of(dataset, "PhotometricInterpretation") == "MONOCHROME1"
