"""How a DICOM image asks to be shown: its polarity, window, look-up tables and palette."""

import math
import sys
from array import array
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from typing import NamedTuple

from PIL import Image
from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import stated_class, text_of, value_of, values_of
from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Window
from progeny_publish.model.presentation import (
    CURVE_WHITE,
    LINEAR,
    LINEAR_EXACT,
    SIGMOID,
    Curve,
    Presentation,
    VoiWindow,
)
from progeny_publish.pictures.conversion import FittedWindow, shows_well, tissue_window
from progeny_publish.pictures.raster import Raster, compute, narrowed

_RAW_WARNING = warning(
    "it is a raw picture (For Processing) without the maker's processing, so it will look flatter than in "
    "the maker's program; export the processed picture if you can"
)
_CONTRADICTORY_POLARITIES = (("MONOCHROME1", "IDENTITY"), ("MONOCHROME2", "INVERSE"))

CURVE_SEQUENCES = ("VOILUTSequence", "ModalityLUTSequence")
_FLAT_SHARE = 0.02  # The share of a curve's rise that counts as flat at each end.


class _LookUpTable(NamedTuple):
    """The outputs for consecutive inputs. Inputs beyond either end give the output at that end."""

    first_input: int
    entries: list[int]
    white: int  # The output that is shown as white.
    explanation: str = ""

    def output(self, value: float) -> int:
        return self.entries[min(max(int(value) - self.first_input, 0), len(self.entries) - 1)]

    def brightness(self, value: float) -> float:
        """How the value is shown, from 0 for black to 1 for white."""
        return self.output(value) / self.white

    @property
    def descends(self) -> bool:
        """Whether outputs fall as inputs rise. Halves are compared, since an end entry may be an outlier."""
        half = len(self.entries) // 2
        return sum(self.entries[:half]) > sum(self.entries[len(self.entries) - half :])

    def window(self) -> Window | None:
        """The linear window that approximates the curve, or None if its ends are level or contradict it."""
        first, last = self.entries[0], self.entries[-1]
        if first == last or (first > last) != self.descends:
            return None
        shares = [(entry - first) / (last - first) for entry in self.entries]
        start = next(index for index, share in enumerate(shares) if share > _FLAT_SHARE) - 1
        end = next(index for index, share in enumerate(shares) if share >= 1 - _FLAT_SHARE)
        run = (end - start) / (shares[end] - shares[start])
        black = self.first_input + start - shares[start] * run
        return Window.spanning(round(black), round(black + run))


class _Contrast(NamedTuple):
    """The way from stored values to brightness (PS3.4 N.2), with as much of each step as can be read."""

    slope: float
    intercept: float
    has_negative_slope: bool  # The rescale reverses the values. Colour and a Modality LUT are not rescaled.
    modality: _LookUpTable | None
    windows: list[VoiWindow]
    voi_tables: list[_LookUpTable]
    is_inverse: bool  # The lowest output of a window or a VOI LUT is shown as white.

    @property
    def voi_table(self) -> _LookUpTable | None:
        """The VOI LUT that a viewer starts with. A window is preferred to it."""
        return self.voi_tables[0] if self.voi_tables and not self.windows else None

    @property
    def shows_inverted(self) -> bool:
        descents = (table.descends for table in (self.modality, self.voi_table) if table)
        return sum((self.is_inverse, self.has_negative_slope, *descents)) % 2 == 1

    def first_window(self, offset: int) -> Window | None:
        """A linear window like the one that a viewer starts with, over the stored values plus the offset."""
        stated = Window(self.windows[0].centre, max(self.windows[0].width, 1)) if self.windows else None
        window = self.voi_table.window() if self.voi_table else stated
        if self.modality or not window:
            return None
        centre = (window.centre - 0.5 - self.intercept) / self.slope + 0.5 + offset
        return Window(centre, (window.width - 1) / abs(self.slope) + 1)


def _read_contrast(dataset: Dataset) -> _Contrast:
    slope = float(value_of(dataset, "RescaleSlope") or 1)
    intercept = float(value_of(dataset, "RescaleIntercept") or 0)
    is_rescaled = value_of(dataset, "SamplesPerPixel") != 3 and not values_of(dataset, "ModalityLUTSequence")
    has_negative_slope = is_rescaled and slope < 0
    highest_stored = 2 ** (value_of(dataset, "BitsStored") or 16) - 1
    lowest_rescaled = intercept + (slope * highest_stored if has_negative_slope else 0)
    signed = value_of(dataset, "PixelRepresentation") == 1
    photometric, shape = _polarity(dataset)
    return _Contrast(
        slope,
        intercept,
        has_negative_slope,
        modality=next(iter(_tables(dataset, "ModalityLUTSequence", signed=signed)), None),
        windows=_windows(dataset),
        voi_tables=_tables(dataset, "VOILUTSequence", signed=signed or lowest_rescaled < 0),
        is_inverse=photometric == "MONOCHROME1" or shape == "INVERSE",
    )


def shows_inverted(dataset: Dataset) -> bool:
    """Whether the header, with its look-up tables, asks a viewer to show the lowest value as white."""
    return _read_contrast(dataset).shows_inverted


def is_wholly_read(dataset: Dataset, keyword: str) -> bool:
    """Whether every value of this attribute of the windows, or every table of this sequence, can be used."""
    if keyword == "VOILUTFunction":
        return text_of(dataset, keyword) in (LINEAR, LINEAR_EXACT, SIGMOID)
    read = _tables(dataset, keyword, signed=False) if keyword in CURVE_SEQUENCES else _windows(dataset)
    return len(read) == len(values_of(dataset, keyword))


def as_shown(raster: Raster, offset: int, dataset: Dataset) -> Raster:
    """The raster with 0 for black and with its window. `offset` is what made the stored values unsigned."""
    contrast = _read_contrast(dataset)
    raster = replace(raster, window=contrast.first_window(offset))
    if contrast.shows_inverted:
        raster = raster.inverted("values inverted, since the source shows its lowest as white")

    window, notes, presentation = raster.window, _polarity_warnings(dataset, contrast), Presentation()
    if len(raster.bands) == 1:
        presentation = _presentation(contrast, _padding(dataset), offset, raster.white)
    if _is_raw(dataset) and len(raster.bands) == 1:
        notes.append(_RAW_WARNING)
        tissue = tissue_window(raster.bands[0])
        if tissue and not (window and shows_well(window, tissue)):
            window = tissue
            presentation = presentation.without_contrast() if presentation.windows else presentation
    if window and (contrast.modality or not contrast.windows):
        window = FittedWindow(*window)
    return replace(raster, window=window, presentation=presentation, notes=(*raster.notes, *notes))


def _presentation(contrast: _Contrast, stored_padding: list[int], offset: int, white: int) -> Presentation:
    """The windows, curves and padding, restated for our values.

    Ours is `stored + offset`, or `white - (stored + offset)` if the picture has been inverted. So

        ours = sign * stored + origin          stored = sign * (ours - origin)

    The file's windows apply to `slope * stored + intercept`, or to the output of its Modality LUT. An X-ray
    object can have neither, so those become part of each window or curve.
    """
    sign, origin = (-1, white - offset) if contrast.shows_inverted else (1, offset)
    slope, intercept, modality = contrast.slope, contrast.intercept, contrast.modality

    def curve(voi: VoiWindow | _LookUpTable) -> Curve:
        stored = (sign * (ours - origin) for ours in range(white + 1))
        values = (modality.output(each) if modality else slope * each + intercept for each in stored)
        shares = (1 - share if contrast.is_inverse else share for share in map(voi.brightness, values))
        return Curve(tuple(round(share * CURVE_WHITE) for share in shares), voi.explanation)

    windows, curves = contrast.windows, tuple(map(curve, contrast.voi_tables))
    if modality and not (windows or curves):
        windows = [VoiWindow(*Window.spanning(min(modality.entries), max(modality.entries)))]
    padding = tuple(sorted(sign * stored + origin for stored in stored_padding))
    padding = padding if all(0 <= ours <= white for ours in padding) else ()
    darkens_as_ours_rise = (sign * slope < 0) != contrast.is_inverse
    if modality or darkens_as_ours_rise:  # No window can say that.
        return Presentation((), (*map(curve, windows), *curves), padding=padding)
    rescaled = (window.rescaled(sign / slope, origin - sign * intercept / slope) for window in windows)
    return Presentation(tuple(rescaled), curves, padding=padding)


def _windows(dataset: Dataset) -> list[VoiWindow]:
    """The windows up to the first that is invalid. Only a plain linear one must be at least 1 wide."""
    stated = text_of(dataset, "VOILUTFunction")
    function = stated if stated in (LINEAR_EXACT, SIGMOID) else LINEAR
    explanations = chain(values_of(dataset, "WindowCenterWidthExplanation"), repeat(""))
    centres, widths = (
        map(float, text_of(dataset, keyword).split("\\")) for keyword in ("WindowCenter", "WindowWidth")
    )
    windows = []
    with suppress(ValueError):
        for centre, width in zip(centres, widths, strict=False):
            if not math.isfinite(centre + width) or (width < 1 if function == LINEAR else width <= 0):
                break
            windows.append(VoiWindow(centre, width, function, plain_label(next(explanations))))
    return windows


def _padding(dataset: Dataset) -> list[int]:
    """The stored value of the padding, and that of its range's other end. Their VR is often the wrong one."""
    value, limit = (
        values_of(dataset, keyword) for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")
    )
    half = 32768 if value_of(dataset, "PixelRepresentation") == 1 else 0
    return [(end + half) % 65536 - half for end in (*value[:1], *limit[:1]) if value and isinstance(end, int)]


def plain_label(*values: object) -> str:
    """An LO value, or "" unless it is printable ASCII, since pixels are read without the character set."""
    label = str(values[0]).strip() if len(values) == 1 else ""
    return label if label.isascii() and label.isprintable() and len(label) <= 64 else ""


def _polarity(dataset: Dataset) -> tuple[str, str]:
    return text_of(dataset, "PhotometricInterpretation"), text_of(dataset, "PresentationLUTShape")


def _polarity_warnings(dataset: Dataset, contrast: _Contrast) -> list[Note]:
    conflicts = []
    if _polarity(dataset) in _CONTRADICTORY_POLARITIES:
        conflicts.append("{} with Presentation LUT Shape {}".format(*_polarity(dataset)))
    if contrast.windows and contrast.voi_tables and contrast.voi_tables[0].descends:
        conflicts.append("a window beside a descending VOI LUT")
    return [
        warning(f"its header contradicts itself on black and white ({words}); if enamel is dark, --invert it")
        for words in conflicts
    ]


def _is_raw(dataset: Dataset) -> bool:
    intent = text_of(dataset, "PresentationIntentType")
    return intent == "FOR PROCESSING" or "For Processing" in uid.UID(stated_class(dataset)).name


def _tables(dataset: Dataset, keyword: str, *, signed: bool) -> list[_LookUpTable]:
    """The tables of the Modality or VOI LUT Sequence, up to the first that cannot be read."""
    tables = []
    for item in values_of(dataset, keyword):
        if not (table := _read_table(dataset, item, "LUTDescriptor", "LUTData", signed=signed)):
            break
        tables.append(table._replace(explanation=plain_label(*values_of(item, "LUTExplanation"))))
    return tables


def through_palette(indices: Raster, offset: int, dataset: Dataset) -> Raster:
    """The colours of a PALETTE COLOR image, whose stored values are the indices less the offset."""
    signed, outputs = value_of(dataset, "PixelRepresentation") == 1, []
    band = indices.bands[0].convert("I")
    for colour in ("Red", "Green", "Blue"):
        name = f"{colour}PaletteColorLookupTable"
        table = _read_table(dataset, dataset, f"{name}Descriptor", f"{name}Data", signed=signed)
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
    """One byte of each looked-up value, since Pillow's tables give only 8 bits."""
    return band.point([entry >> shift & 255 for entry in entries], "L")


def table_words(image: Dataset, owner: Dataset, data: str) -> list[int]:
    """The 16-bit words of a look-up table's data, whichever VR it has."""
    values = values_of(owner, data)
    if not (values and isinstance(values[0], bytes)):
        return [value & 0xFFFF for value in values]
    words = array("H", values[0] + bytes(len(values[0]) % 2))
    if image.file_meta.TransferSyntaxUID.is_little_endian != (sys.byteorder == "little"):
        words.byteswap()
    return words.tolist()


def _read_table(
    image: Dataset, owner: Dataset, descriptor: str, data: str, *, signed: bool
) -> _LookUpTable | None:
    if not (entries := table_words(image, owner, data)):
        return None
    described = [value & 0xFFFF for value in values_of(owner, descriptor) if isinstance(value, int)]
    if len(described) != 3:
        return _LookUpTable(0, entries, _white_of(entries, 8))
    count, first, bits = described
    count = count or 65536
    if bits <= 8 and len(entries) == (count + 1) // 2:  # Entries of 8 bits may lie two to a word.
        entries = [byte for word in entries for byte in (word & 255, word >> 8)]
    entries = entries[:count]
    return _LookUpTable(
        first - 65536 if signed and first >= 32768 else first, entries, _white_of(entries, bits)
    )


def _white_of(entries: list[int], stated_bits: int) -> int:
    """The highest output that a table's depth allows. The entries overrule a depth that cannot be right."""
    return (1 << max(stated_bits if 8 <= stated_bits <= 16 else 8, max(entries).bit_length())) - 1
