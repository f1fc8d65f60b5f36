"""Uncompressed Pixel Data."""

from array import array

from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.errors import PictureError
from progeny_publish.pictures.codecs.colours import with_full_chroma
from progeny_publish.pictures.dicom.samples import SampleLayout, Samples, stated_layout


def native_samples(dataset: Dataset, syntax: uid.UID) -> Samples:
    """The samples, without any padding. Raises PictureError if there are more or fewer than stated."""
    layout = stated_layout(dataset)
    if layout.samples == 3 and text_of(dataset, "PhotometricInterpretation").startswith("YBR_PARTIAL"):
        raise PictureError("its colour model (YBR_PARTIAL) is not supported; export it as RGB")
    data = without_padding(dataset)
    if not syntax.is_little_endian and dataset["PixelData"].VR == "OW":
        words = array("I" if layout.bits_allocated == 32 else "H", data)
        words.byteswap()
        data = words.tobytes()
    if shares_chroma(dataset):
        if layout.bits_allocated != 8 or layout.size[0] % 2:
            raise PictureError("its YBR_FULL_422 pixels are not 8-bit pairs; export it as RGB")
        data, layout = with_full_chroma(data), layout._replace(planar=False)
    return Samples(data, layout)


def without_padding(dataset: Dataset) -> bytes:
    """Pixel Data of the stated length, made even. Dropping just any excess would shear or cut a picture."""
    layout = stated_layout(dataset)
    data: bytes = dataset.PixelData
    needed = _length(layout._replace(samples=2) if shares_chroma(dataset) else layout)
    excess = data[needed + needed % 2 :]
    column, row = (max(needed // side, 1) for side in layout.size)
    is_picture = len(excess) >= min(column, row) and (any(excess) or len(excess) % column <= 1)
    if is_picture or len(data) < needed:
        raise PictureError(
            f"it holds {len(data)} bytes of pixels where its header describes {needed}, so its "
            "size or depth is wrongly stated; export it again"
        )
    return data[: needed + needed % 2]


def shares_chroma(dataset: Dataset) -> bool:
    """Whether the pixels are YBR_FULL_422. Some programs keep that name for what they have decompressed."""
    is_named = text_of(dataset, "PhotometricInterpretation") == "YBR_FULL_422"
    return is_named and len(dataset.PixelData) < _length(stated_layout(dataset))


def _length(layout: SampleLayout) -> int:
    width, height = layout.size
    return (width * height * layout.samples * layout.bits_allocated + 7) // 8
