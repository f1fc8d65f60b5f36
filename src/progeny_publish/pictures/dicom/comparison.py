"""Whether a PACS's copy of an image has our pixels, scale and side, however the copy is encoded."""

import math
from contextlib import suppress
from io import BytesIO

from pydicom import Dataset, uid
from pydicom.datadict import dictionary_description
from pydicom.encaps import generate_fragments

from progeny_publish.dicom.attributes import items_within, text_of, values_of
from progeny_publish.dicom.encoded import EncodedDataSet
from progeny_publish.model.errors import PictureError, reason
from progeny_publish.model.values.text import quoted
from progeny_publish.pictures.dicom.anatomy import read_anatomy
from progeny_publish.pictures.dicom.compression import LOSSY_METHODS, decompress, is_encapsulated
from progeny_publish.pictures.dicom.files import read_without_text
from progeny_publish.pictures.dicom.forwarded import content_digest, content_of, read_attributes
from progeny_publish.pictures.dicom.header import frame_count
from progeny_publish.pictures.dicom.samples import Samples, from_samples, native_samples
from progeny_publish.pictures.raster import compute, extremes

_SPACINGS = {
    "ImagerPixelSpacing": "imager pixel spacing",
    "PixelSpacing": "pixel spacing",
    "NominalScannedPixelSpacing": "scanned pixel spacing",
}
_GEOMETRY = (
    *("Rows", "Columns", "PixelSpacing", "ImagerPixelSpacing", "SliceThickness"),
    *("ImagePositionPatient", "ImageOrientationPatient", "RescaleSlope", "RescaleIntercept"),
)
_PIXEL_DESCRIPTION = (
    *("Rows", "Columns", "SamplesPerPixel", "PhotometricInterpretation"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation"),
)
# An archive may write a number again with fewer digits.
_ROUNDING = 1e-4


def pixel_difference(ours: Dataset, file: bytes, tolerance: int = 0) -> str:
    """How the file's pixels differ from those of our uncompressed dataset, or "" if they do not.

    Values may differ by `tolerance`. Raises PictureError if the file's pixels cannot be decoded.
    """
    try:
        theirs, _ = read_without_text(BytesIO(file), pixels=True)
        if "PixelData" not in theirs:
            return "its copy has no pixels"
        syntax = theirs.file_meta.TransferSyntaxUID
        read = decompress if is_encapsulated(theirs, syntax) else native_samples
        difference = _sample_difference(
            native_samples(ours, uid.ExplicitVRLittleEndian), read(theirs, syntax), tolerance
        )
        if not difference and _zero_is_white(ours) != _zero_is_white(theirs):
            return "its copy has black and white exchanged"
        return difference
    except PictureError:
        raise
    except Exception as error:  # pydicom and the codecs raise many types for damaged data.
        raise PictureError(f"it is damaged ({reason(error)})") from error


def has_same_stream(ours: Dataset, file: bytes) -> bool:
    """Whether the file has our dataset's compressed pixels, however fragmented, and describes them alike."""
    with suppress(Exception):  # pydicom raises many types for damaged data, which decoding will report.
        theirs, _ = read_without_text(BytesIO(file), pixels=True)
        return _stream_and_description(ours) == _stream_and_description(theirs)
    return False


def _stream_and_description(dataset: Dataset) -> tuple[bytes, list[str]]:
    _offset_table, *fragments = generate_fragments(dataset.PixelData)
    return b"".join(fragments), [text_of(dataset, keyword) for keyword in _PIXEL_DESCRIPTION]


def document_difference(ours: Dataset, file: bytes) -> str:
    """How the file's encapsulated document differs from ours, or "". Raises PictureError if it is damaged."""
    try:
        theirs, _ = read_without_text(BytesIO(file), pixels=True)
        is_same = theirs.get("EncapsulatedDocument") == ours.EncapsulatedDocument
    except Exception as error:  # pydicom raises many types for damaged data.
        raise PictureError(f"it is damaged ({reason(error)})") from error
    return "" if is_same else "its copy has different content"


def _sample_difference(ours: Samples, theirs: Samples, tolerance: int = 0) -> str:
    if ours.layout.size != theirs.layout.size:
        return "its copy has {} x {} pixels, not {} x {}".format(*theirs.layout.size, *ours.layout.size)
    if (ours.layout, ours.data) == (theirs.layout, theirs.data) or _largest_difference(
        ours, theirs
    ) <= tolerance:
        return ""
    return "its copy has different pixel values" + (
        ", after lossy compression" if theirs.lossy_method else ""
    )


def _largest_difference(ours: Samples, theirs: Samples) -> float:
    """Of the stored values, independent of byte order, Bits Allocated and Planar Configuration."""
    (one, our_offset), (other, their_offset) = (
        from_samples(each.data, each.layout) for each in (ours, theirs)
    )
    if (our_offset, len(one.bands)) != (their_offset, len(other.bands)):
        return math.inf
    pairs = zip(one.bands, other.bands, strict=True)
    return max(extremes(compute(lambda first, second: abs(first - second), *pair))[1] for pair in pairs)


def _zero_is_white(dataset: Dataset) -> bool:
    return text_of(dataset, "PhotometricInterpretation") == "MONOCHROME1"


def scale_or_side_difference(ours: Dataset, file: bytes) -> str:
    """How the file's scale or side differs from our dataset's, or "". Raises PictureError if it is damaged.

    What the file leaves out is no difference, since an archive may discard optional attributes (PS3.4 B.4.1).
    """
    try:
        theirs, _ = read_without_text(BytesIO(file), pixels=False)
        return _scale_difference(ours, theirs) or _place_difference(ours, theirs)
    except Exception as error:  # pydicom raises many types for damaged data.
        raise PictureError(f"it is damaged ({reason(error)})") from error


def _scale_difference(ours: Dataset, theirs: Dataset) -> str:
    # A copy that repeats our spacing in a further attribute has the same scale.
    our_first = next(filter(None, (text_of(ours, keyword) for keyword in _SPACINGS)), "")
    for keyword, label in _SPACINGS.items():
        wanted, found = text_of(ours, keyword) or our_first, text_of(theirs, keyword)
        if found and not _same_numbers(wanted, found):
            return _describe_difference(label, wanted, found)
    return ""


def _same_numbers(one: str, other: str) -> bool:
    try:
        pairs = zip(one.split("\\"), other.split("\\"), strict=True)
        return all(math.isclose(float(first), float(second), rel_tol=_ROUNDING) for first, second in pairs)
    except ValueError:
        return one == other


def _place_difference(ours: Dataset, theirs: Dataset) -> str:
    wanted = _place(ours)
    for label, found in _place(theirs).items():
        if found and found != wanted[label]:
            return _describe_difference(label, wanted[label], found)
    return ""


def _place(dataset: Dataset) -> dict[str, str]:
    anatomy = read_anatomy(dataset).facts
    return {
        "laterality": anatomy["side"],
        "orientation": text_of(dataset, "PatientOrientation").replace(" ", ""),
        "teeth (FDI)": ",".join(sorted(set(anatomy["tooth"].split(",")))),
    }


def _describe_difference(label: str, wanted: str, found: str) -> str:
    return (
        f"its copy states the {label} {quoted(found)}, where ours has {quoted(wanted) if wanted else 'none'}"
    )


def forwarded_difference(ours: EncodedDataSet, theirs: EncodedDataSet) -> str:
    """How the copy of a forwarded file differs in its pixels or its geometry, or "".

    Pixels that are encoded alike are compared piece by piece. Raises PictureError if they cannot be compared.
    """
    our_content, their_content = content_of(ours), content_of(theirs)
    if not (our_content and their_content):
        return "its copy has no pixels"
    our_header, their_header = (read_attributes(each).dataset for each in (ours, theirs))
    for keyword in _GEOMETRY:
        wanted, found = (_in_any_frame(header, keyword) for header in (our_header, their_header))
        if found and not _same_numbers(wanted, found):
            return _describe_difference(dictionary_description(keyword), wanted, found)
    if _zero_is_white(our_header) != _zero_is_white(their_header):
        return "its copy has black and white exchanged"

    are_native = not (our_content.is_delimited or their_content.is_delimited)
    if ours.transfer_syntax == theirs.transfer_syntax or (are_native and ours.is_little_endian):
        return "" if content_digest(ours) == content_digest(theirs) else "its copy has different pixel values"
    # Two decoders of a lossy format round differently.
    if frame_count(our_header) > 1 or ours.transfer_syntax in LOSSY_METHODS:
        raise PictureError(f"the PACS returned it in {theirs.transfer_syntax.name}, and not as it was sent")
    return _sample_difference(_samples_of(ours), _samples_of(theirs))


def _in_any_frame(dataset: Dataset, keyword: str) -> str:
    """An attribute that holds for every frame. An enhanced image has it in a shared functional group."""
    shared = values_of(dataset, "SharedFunctionalGroupsSequence")
    groups = (group for each in shared for group in items_within(each))
    return next(filter(None, (text_of(each, keyword) for each in (dataset, *groups))), "")


def _samples_of(encoded: EncodedDataSet) -> Samples:
    dataset, syntax = encoded.dataset(encoded.elements.values()), encoded.transfer_syntax
    return (decompress if is_encapsulated(dataset, syntax) else native_samples)(dataset, syntax)
