"""Look-up tables: contrast curves and palettes (PS3.3 C.11.1.1, C.11.2.1.1 and C.7.6.3.1.5)."""

import sys
from array import array
from typing import NamedTuple

from PIL import Image
from pydicom import Dataset

from progeny_publish.dicom.attributes import values_of
from progeny_publish.model.errors import PictureError
from progeny_publish.model.picture import Window
from progeny_publish.pictures.raster import Raster, compute, narrowed

CURVE_SEQUENCES = ("VOILUTSequence", "ModalityLUTSequence")
_TOE = 0.02  # This share of a curve's rise counts as flat at each end.


class Table(NamedTuple):
    """The outputs for consecutive inputs. Inputs beyond either end give the output at that end."""

    first_input: int
    entries: list[int]

    @property
    def descends(self) -> bool:
        """Whether higher inputs give lower outputs, on the whole. An end entry may be set apart."""
        half = len(self.entries) // 2
        return sum(self.entries[:half]) > sum(self.entries[len(self.entries) - half :])

    def window(self) -> Window | None:
        """The inputs over which a straight line would rise or fall as this curve does, if it does."""
        first, last = self.entries[0], self.entries[-1]
        if first == last or (first > last) != self.descends:
            return None
        shares = [(entry - first) / (last - first) for entry in self.entries]
        start = next(index for index, share in enumerate(shares) if share > _TOE) - 1
        end = next(index for index, share in enumerate(shares) if share >= 1 - _TOE)
        run = (end - start) / (shares[end] - shares[start])
        black = self.first_input + start - shares[start] * run
        return Window.spanning(round(black), round(black + run))


def first_curve(dataset: Dataset, keyword: str) -> Table | None:
    """The first table of the Modality or VOI LUT Sequence, if there is one that can be read."""
    items = values_of(dataset, keyword)
    signed = dataset.get("PixelRepresentation") == 1
    if keyword == "VOILUTSequence":
        signed = signed or float(dataset.get("RescaleIntercept") or 0) < 0
    return _table(dataset, items[0], "LUTDescriptor", "LUTData", signed=signed) if items else None


def through_palette(indices: Raster, offset: int, dataset: Dataset) -> Raster:
    """The colours of a PALETTE COLOR image, whose stored values are the indices less the offset."""
    signed, outputs = dataset.get("PixelRepresentation") == 1, []
    band = indices.bands[0].convert("I")
    for colour in ("Red", "Green", "Blue"):
        name = f"{colour}PaletteColorLookupTable"
        table = _table(dataset, dataset, f"{name}Descriptor", f"{name}Data", signed=signed)
        if table is None:
            raise PictureError("its palette is missing or segmented; export it as RGB")
        start = table.first_input + offset
        entries = [table.entries[0]] * max(start, 0) + table.entries[max(-start, 0) :]
        outputs.append((entries + [table.entries[-1]] * 65536)[:65536])
    values = set().union(*outputs)
    # Most palettes hold 8 bits: alone, in the high byte of each entry, or repeated in both bytes.
    if max(values) <= 255:
        return Raster(tuple(band.point(entries, "L") for entries in outputs), 255)
    if all(value & 255 in (0, value >> 8) for value in values):
        return Raster(tuple(_byte_of(band, entries, 8) for entries in outputs), 255)
    bands = (
        compute(lambda high, low: high << 8 | low, _byte_of(band, entries, 8), _byte_of(band, entries, 0))
        for entries in outputs
    )
    return Raster(tuple(narrowed(deep, 65535) for deep in bands), 65535)


def _byte_of(band: Image.Image, entries: list[int], shift: int) -> Image.Image:
    """Pillow looks up 8 bits at a time."""
    return band.point([entry >> shift & 255 for entry in entries], "L")


def _table(image: Dataset, owner: Dataset, descriptor: str, data: str, *, signed: bool) -> Table | None:
    values = values_of(owner, data)
    if not values:
        return None
    if isinstance(values[0], bytes):
        words = array("H", values[0] + bytes(len(values[0]) % 2))
        if image.file_meta.TransferSyntaxUID.is_little_endian != (sys.byteorder == "little"):
            words.byteswap()
        entries = words.tolist()
    else:
        entries = [value & 0xFFFF for value in values]
    described = [value & 0xFFFF for value in values_of(owner, descriptor) if isinstance(value, int)]
    if len(described) != 3:
        return Table(0, entries)
    count, first, bits = described
    count = count or 65536
    if bits <= 8 and len(entries) == (count + 1) // 2:  # Entries of 8 bits may lie two to a word.
        entries = [byte for word in entries for byte in (word & 255, word >> 8)]
    return Table(first - 65536 if signed and first >= 32768 else first, entries[:count])
