"""Encapsulated Pixel Data: decoding it, and rewriting a dataset with native Pixel Data in its place.

Where the compressed stream contradicts the attributes, the stream is believed.
"""

import struct
from array import array
from contextlib import suppress
from io import BytesIO
from typing import BinaryIO

from pydicom import Dataset, uid
from pydicom.encaps import generate_fragments

from progeny_publish.dicom.attributes import text_of, values_of
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.picture import MAX_SIDE, check_size
from progeny_publish.pictures.codecs.headers import (
    Codec,
    StreamHeader,
    is_stream,
    read_stream_header,
    with_height,
)
from progeny_publish.pictures.codecs.streams import decode_rle, decode_stream
from progeny_publish.pictures.dicom.files import open_dicom
from progeny_publish.pictures.dicom.samples import (
    SampleLayout,
    Samples,
    from_samples,
    interleaved,
    shares_chroma,
    stated_layout,
    without_padding,
)

LOSSY_METHODS = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
}
# The two syntaxes below may hold lossless data too, so Lossy Image Compression decides.
_PERHAPS_LOSSY_METHODS = {uid.JPEG2000: "ISO_15444_1", uid.HTJ2K: "ISO_15444_15"}
_ITEM_TAG = b"\xfe\xff\x00\xe0"
_ITEM = struct.Struct("<4sL")
_ELEMENT_HEADER_BYTES = 12
# How many bytes to try in turn. A stream's header is short, unless it holds a profile or a thumbnail.
_PEEK_LENGTHS = (4096, 2**17, 2**22)

_ONLY_WHEN_ENCAPSULATED = (
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
)
_ONE_SAMPLE = ("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR")


def stored_size(dataset: Dataset, stream: BinaryIO) -> tuple[Size, tuple[Note, ...]]:
    """The picture's true size, and a warning for each attribute that its compressed stream contradicts.

    The dataset was read without pixels. The stream is positioned at Pixel Data, and is left there. Damage
    is not reported until the pixels are decoded.
    """
    header = _peek_at_header(stream) if dataset.file_meta.TransferSyntaxUID.is_compressed else None
    if header is None or max(header.size) > MAX_SIDE:
        return (dataset.Columns, dataset.Rows), ()
    notes = (
        warning(f"its header says {stated}, but its compressed pixels are {found}; the header is overruled")
        for stated, found in _contradictions(dataset, header)
    )
    return _true_size(dataset, header), tuple(notes)


def is_encapsulated(dataset: Dataset, syntax: uid.UID) -> bool:
    """Whether an image's or an icon's Pixel Data is compressed. Either may differ from the file's syntax."""
    element = dataset["PixelData"]
    return element.is_undefined_length or (syntax.is_compressed and element.value.startswith(_ITEM_TAG))


def decompress(dataset: Dataset, syntax: uid.UID) -> Samples:
    """The samples of encapsulated Pixel Data. Raises PictureError, or ValueError if they are damaged."""
    _offset_table, *fragments = generate_fragments(dataset.PixelData)
    if fragments and any(is_stream(later) and later[:8] == fragments[0][:8] for later in fragments[1:]):
        raise PictureError("it is a multi-frame DICOM file; export its frames one by one")
    stream = b"".join(fragments)
    if is_stream(stream):
        return _from_stream(dataset, stream, syntax)
    if syntax == uid.RLELossless:
        layout = stated_layout(dataset)._replace(planar=False, decompressed=True)
        check_size(layout.size)
        data, _, notes = decode_rle(
            stream, layout.size, layout.samples, layout.bits_allocated // 8, luma_chroma=layout.luma_chroma
        )
        return Samples(data, layout, notes=notes)
    if syntax in (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes):
        raise ValueError("its compressed pixels do not begin as their format requires")
    raise PictureError(f"its compression ({syntax.name}) is not supported; export it uncompressed")


def _from_stream(dataset: Dataset, stream: bytes, syntax: uid.UID) -> Samples:
    header = read_stream_header(stream)
    if max(header.size) > MAX_SIDE:
        raise ValueError("its compressed pixels state a size that no DICOM image can have")
    size = _true_size(dataset, header)
    check_size(size)
    if size != header.size:
        stream, header = with_height(stream, size[1]), header._replace(size=size)
    layout = _layout(dataset, header)
    data, luma_chroma, notes = decode_stream(stream, header, luma_chroma=layout.luma_chroma)
    layout = layout._replace(luma_chroma=luma_chroma)
    samples = Samples(data, layout, _lossy_method(dataset, header, syntax), notes)
    if samples.lossy_method and layout.high_bit + 1 == layout.bits_stored < header.precision:
        return _without_overshoot(samples)
    return samples


def _without_overshoot(samples: Samples) -> Samples:
    """Clamp the values that lossy ringing pushed past Bits Stored, since masking would wrap them round."""
    layout = samples.layout
    steps = 2**layout.bits_stored
    least = -steps // 2 if layout.signed else 0
    most = least + steps - 1
    code = "B" if layout.bits_allocated == 8 else "H"
    values = array(code.lower() if layout.signed else code, samples.data)
    overshoot = max(least - min(values), max(values) - most)
    if not 0 < overshoot < steps // 8:
        return samples
    limited = array(values.typecode, (min(max(value, least), most) for value in values))
    note = remark(f"values that lossy compression pushed past {layout.bits_stored} bits are limited to them")
    return samples._replace(data=limited.tobytes(), notes=(*samples.notes, note))


def _layout(dataset: Dataset, header: StreamHeader) -> SampleLayout:
    stated = stated_layout(dataset, size=header.size, samples=header.samples)
    layout = stated._replace(
        planar=False,
        luma_chroma=stated.luma_chroma if header.luma_chroma is None else header.luma_chroma,
        bits_allocated=header.bits_allocated,
        decompressed=True,
    )
    if header.precision > stated.bits_allocated:
        return layout._replace(bits_stored=header.precision, high_bit=header.precision - 1)
    if stated.high_bit >= header.bits_allocated:
        bits = min(stated.bits_stored, header.bits_allocated)
        return layout._replace(bits_stored=bits, high_bit=bits - 1)
    return layout


def _lossy_method(dataset: Dataset, header: StreamHeader, syntax: uid.UID) -> str:
    if header.lossy:
        return _PERHAPS_LOSSY_METHODS.get(syntax, header.codec.value)
    if header.codec is Codec.JPEG_2000 and dataset.get("LossyImageCompression") != "00":
        return _PERHAPS_LOSSY_METHODS.get(syntax, "")
    return LOSSY_METHODS.get(syntax, "")


def _true_size(dataset: Dataset, header: StreamHeader) -> Size:
    width, height = header.size
    if height == 0 and header.codec is not Codec.JPEG_2000:
        return width, dataset.get("Rows") or 0
    return width, height


def stream_contradicts(dataset: Dataset, header: StreamHeader) -> bool:
    """Whether the attributes describe another picture than the stream's header does."""
    return bool(_contradictions(dataset, header))


def _contradictions(dataset: Dataset, header: StreamHeader) -> list[tuple[str, str]]:
    """What the attributes state and what the stream holds, in words, wherever the two differ."""
    found = []
    stated_size, size = (dataset.get("Columns") or 0, dataset.get("Rows") or 0), _true_size(dataset, header)
    if stated_size != size:
        found.append(("{} x {} pixels".format(*stated_size), "{} x {}".format(*size)))
    if header.precision > (allocated := dataset.get("BitsAllocated") or 0):
        found.append((f"{allocated} bits", f"{header.precision}-bit"))
    photometric = text_of(dataset, "PhotometricInterpretation")
    if header.samples != (samples := dataset.get("SamplesPerPixel")):
        found.append((f"Samples per Pixel {samples}", "grey" if header.samples == 1 else "in colour"))
    elif header.luma_chroma not in (None, photometric.startswith(("YBR_FULL", "YBR_PARTIAL"))):
        found.append((photometric, "YCbCr" if header.luma_chroma else "RGB"))
    return found


def _peek_at_header(stream: BinaryIO) -> StreamHeader | None:
    position = stream.tell()
    for length in _PEEK_LENGTHS:
        start = _fragments_in(stream.read(length))
        stream.seek(position)
        if not is_stream(start):
            break
        with suppress(ValueError):
            return read_stream_header(start)
    return None


def _fragments_in(element: bytes) -> bytes:
    """The start of the compressed stream, from the first bytes of an encapsulated Pixel Data element."""
    # The items begin sooner in a file that wrongly has implicit VRs.
    position, items = element.find(_ITEM_TAG, 0, _ELEMENT_HEADER_BYTES + len(_ITEM_TAG)), []
    while 0 <= position <= len(element) - _ITEM.size:
        tag, length = _ITEM.unpack_from(element, position)
        if tag != _ITEM_TAG:
            break
        position += _ITEM.size
        items.append(element[position : position + length])
        position += length
    return b"".join(items[1:])  # The first item is the offset table.


def read_uncompressed(data: bytes, encoding: str = "") -> Dataset:
    """A little-endian file's dataset with native Pixel Data, and with attributes that describe it truly.

    Raises PictureError, or any of pydicom's errors if the file is damaged.
    """
    dataset = open_dicom(BytesIO(data), pixels=True, encoding=encoding).dataset
    syntax = dataset.file_meta.TransferSyntaxUID
    if not syntax.is_little_endian:
        raise PictureError("a big-endian DICOM file cannot be passed on as it is; leave out --with-source")
    if is_encapsulated(dataset, syntax):
        compressed_bytes = len(dataset.PixelData)
        samples = decompress(dataset, syntax)
        _set_native_pixels(dataset, samples)
        if samples.lossy_method:
            _record_loss(dataset, len(samples.data) / compressed_bytes, samples.lossy_method)
    else:
        if text_of(dataset, "PhotometricInterpretation") == "YBR_FULL_422" and not shares_chroma(dataset):
            dataset.PhotometricInterpretation = "YBR_FULL"
        dataset.PixelData = without_padding(dataset)
    _uncompress_icons(dataset, syntax)
    return dataset


def _set_native_pixels(dataset: Dataset, samples: Samples) -> None:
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
    """Write the Lossy Image Compression attributes, as the transfer syntax will no longer show the loss."""
    ratios = values_of(dataset, "LossyImageCompressionRatio")
    if dataset.get("LossyImageCompression") != "01" or not ratios:
        dataset.LossyImageCompression = "01"
        dataset.LossyImageCompressionRatio = f"{ratio:.4g}"
        dataset.LossyImageCompressionMethod = method
    elif len(ratios) == 1 and not values_of(dataset, "LossyImageCompressionMethod"):
        dataset.LossyImageCompressionMethod = method


def _uncompress_icons(dataset: Dataset, syntax: uid.UID) -> None:
    """Decompress the icons in every sequence. An icon is only a copy, so an undecodable one is dropped."""
    # Other attributes stay unparsed, and so keep their bytes.
    for tag in [element.tag for element in dataset.elements() if element.VR == "SQ"]:
        for item in dataset[tag].value:
            _uncompress_icons(item, syntax)
            if "PixelData" in item and is_encapsulated(item, syntax):
                try:
                    _set_native_pixels(item, decompress(item, syntax))
                except (PictureError, ValueError, AttributeError, OSError):
                    del dataset[tag]
                    break
