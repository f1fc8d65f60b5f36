"""A DICOM image's overlays, whether in planes of their own or in the spare bits of its pixels."""

from array import array
from contextlib import suppress
from typing import Any

from PIL import Image
from pydicom import Dataset

from progeny_publish.dicom.attributes import element_values
from progeny_publish.model.presentation import OVERLAY_GROUPS, Overlay
from progeny_publish.pictures.dicom.display import plain_label
from progeny_publish.pictures.dicom.samples import Samples
from progeny_publish.pictures.raster import packed_bits

_ROWS, _COLUMNS, _DESCRIPTION, _TYPE, _ORIGIN = 0x0010, 0x0011, 0x0022, 0x0040, 0x0050
_BIT_POSITION, _LABEL, _DATA = 0x0102, 0x1500, 0x3000


def read_overlays(dataset: Dataset, samples: Samples) -> tuple[Overlay, ...]:
    """The overlays that can be read. A new image lacks any other, and so names it in a warning."""
    overlays = []
    for group in sorted({element.tag.group for element in dataset.values()}.intersection(OVERLAY_GROUPS)):
        with suppress(Exception):  # pydicom parses each attribute only now, and raises many types.
            overlays.append(_overlay(dataset, group, samples))
    return tuple(overlays)


def _overlay(dataset: Dataset, group: int, samples: Samples) -> Overlay:
    def stated(element: int) -> list[Any]:
        return element_values(dataset[group, element]) if (group, element) in dataset else []

    if stated(_DATA):
        size, data = (*stated(_COLUMNS), *stated(_ROWS)), _little_endian_data(dataset, group)
    else:
        size, data = samples.layout.size, _spare_bit(samples, *stated(_BIT_POSITION))
    width, height = size
    length = (width * height + 7) // 8
    if not 0 < length <= len(data):
        raise ValueError("the overlay's data is shorter than its size")
    # An origin that is wrongly written as unsigned still holds a signed number's bits.
    row, column = ((value + 32768) % 65536 - 32768 for value in stated(_ORIGIN) or (1, 1))
    return Overlay(
        group,
        (column - 1, row - 1),
        (width, height),
        data[:length],
        is_region=stated(_TYPE) == ["R"],
        description=plain_label(*stated(_DESCRIPTION)),
        label=plain_label(*stated(_LABEL)),
    )


def _little_endian_data(dataset: Dataset, group: int) -> bytes:
    element = dataset[group, _DATA]
    if dataset.file_meta.TransferSyntaxUID.is_little_endian or element.VR != "OW":
        return bytes(element.value)
    words = array("H", element.value)
    words.byteswap()
    return words.tobytes()


def _spare_bit(samples: Samples, position: int) -> bytes:
    """One bit of each sample, as editions before 2004 allowed an overlay to be stored."""
    layout = samples.layout
    is_in_picture = layout.high_bit - layout.bits_stored < position <= layout.high_bit
    if is_in_picture or position >= layout.bits_allocated or layout.samples > 1:
        raise ValueError("the overlay has no data")
    holders = Image.frombytes("L", layout.size, samples.data[position // 8 :: layout.bits_allocated // 8])
    return packed_bits(holders.point(lambda value: value >> position % 8 & 1))
