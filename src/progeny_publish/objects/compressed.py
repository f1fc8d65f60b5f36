"""An object's compressed form, which holds its file's own stream. No pixel is compressed anew."""

from copy import deepcopy
from io import BytesIO

from pydicom import Dataset, uid
from pydicom.dataelem import DataElement
from pydicom.encaps import generate_fragments

from progeny_publish.dicom.attributes import PIXEL_DATA, value_of
from progeny_publish.objects.elements import IMPLICIT_HEADER
from progeny_publish.pictures.codecs.headers import Codec, is_stream, read_stream_header
from progeny_publish.pictures.dicom.compression import is_encapsulated, stream_contradicts
from progeny_publish.pictures.dicom.files import read_without_text

_ITEM = (0xFFFE, 0xE000)
_SYNTAXES = {
    Codec.JPEG: (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit),
    Codec.JPEG_LOSSLESS: (uid.JPEGLossless, uid.JPEGLosslessSV1),
    Codec.JPEG_LS: uid.JPEGLSTransferSyntaxes,
    Codec.JPEG_2000: uid.JPEG2000TransferSyntaxes,
}
_LOSSLESS_ONLY = (uid.JPEGLSLossless, uid.JPEG2000Lossless, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL)
_LAYOUT = (
    "Rows",
    "Columns",
    "SamplesPerPixel",
    "BitsAllocated",
    "BitsStored",
    "HighBit",
    "PixelRepresentation",
)
_COLOUR_MODEL = ("PhotometricInterpretation", "PlanarConfiguration")


def with_jpeg(dataset: Dataset, stream: bytes) -> Dataset:
    """A new image in JPEG Baseline, with this stream as its pixels."""
    return _with_pixels(dataset, stream, uid.JPEGBaseline8Bit)


def as_compressed_in(file: bytes, uncompressed: Dataset) -> Dataset | None:
    """The object that is passed on for this DICOM file, in the file's own compression.

    None if the file has none, or if its pixels can only be described truly once they are decompressed.
    """
    own, _ = read_without_text(BytesIO(file), pixels=True)
    syntax = own.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        dataset = deepcopy(uncompressed)
        dataset.file_meta.TransferSyntaxUID = syntax
        return dataset
    has_same_layout = all(value_of(own, keyword) == value_of(uncompressed, keyword) for keyword in _LAYOUT)
    if not (syntax.is_compressed and is_encapsulated(own, syntax) and has_same_layout):
        return None
    _offset_table, *fragments = generate_fragments(own.PixelData)
    stream = b"".join(fragments)
    if not _is_as_declared(own, stream, syntax):
        return None
    dataset = deepcopy(uncompressed)
    for keyword in _COLOUR_MODEL:
        if keyword in own:
            dataset[keyword] = own[keyword]
    return _with_pixels(dataset, stream, syntax)


def _is_as_declared(dataset: Dataset, stream: bytes, syntax: uid.UID) -> bool:
    """Whether a decoder that trusts the transfer syntax and the attributes reads the stream as we did."""
    if not is_stream(stream):
        return syntax == uid.RLELossless
    header = read_stream_header(stream)
    is_misnamed = (header.lossy and syntax in _LOSSLESS_ONLY) or (
        header.precision > 8 and syntax == uid.JPEGBaseline8Bit
    )
    return syntax in _SYNTAXES[header.codec] and not (is_misnamed or stream_contradicts(dataset, header))


def _with_pixels(dataset: Dataset, stream: bytes, syntax: uid.UID) -> Dataset:
    # An empty offset table, and one fragment (PS3.5 A.4). pydicom's `encapsulate` would copy it four times.
    padding = bytes(len(stream) % 2)
    items = (IMPLICIT_HEADER.pack(*_ITEM, length) for length in (0, len(stream) + len(padding)))
    encapsulated = b"".join([*items, stream, padding])
    dataset[PIXEL_DATA] = DataElement(PIXEL_DATA, "OB", encapsulated, is_undefined_length=True)
    dataset.file_meta.TransferSyntaxUID = syntax
    return dataset
