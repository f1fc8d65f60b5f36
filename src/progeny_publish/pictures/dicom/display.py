"""How a DICOM file asks to be shown: which end is white, and through which window."""

from dataclasses import replace

from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import stated_class, text_of, values_of
from progeny_publish.model.errors import PictureError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Window
from progeny_publish.pictures.dicom.tables import Table, first_curve
from progeny_publish.pictures.raster import Raster
from progeny_publish.pictures.windows import FittedWindow, shows_well, tissue_window

_RAW = warning(
    "it is a raw picture (For Processing) without the maker's processing, so it will look flatter than in "
    "the maker's program; export the processed picture if you can"
)
_CURVE_LOST = warning("its contrast curve is not carried into a new image; a plain window takes its place")
_CONTRADICTORY_POLARITIES = (("MONOCHROME1", "IDENTITY"), ("MONOCHROME2", "INVERSE"))


def shows_inverted(dataset: Dataset) -> bool:
    """Whether the header, with its look-up tables, asks a viewer to show the lowest value as white."""
    photometric, shape = _polarity(dataset)
    reversals = [photometric == "MONOCHROME1" or shape == "INVERSE"]
    reversals += [curve.descends for curve in _curves(dataset) if curve]
    return reversals.count(True) % 2 == 1


def has_curve(dataset: Dataset) -> bool:
    """Whether a viewer shows it through more than a plain window."""
    return any(_curves(dataset)) or text_of(dataset, "VOILUTFunction") == "SIGMOID"


def as_shown(raster: Raster, offset: int, dataset: Dataset) -> Raster:
    """The raster with 0 for black, and with the window to show it by. The offset was added to its values."""
    modality_curve, voi_curve = _curves(dataset)
    if float(dataset.get("RescaleSlope") or 1) < 0:
        raise PictureError("its Rescale Slope is negative, which is not supported; export it as PNG")
    stated = None if modality_curve else _stated_window(dataset)
    window = stated or (voi_curve.window() if voi_curve and not modality_curve else None)
    raster = replace(raster, window=window and _in_stored_values(window, offset, dataset))
    if shows_inverted(dataset):
        raster = raster.inverted("values inverted, since the source shows its lowest as white")

    window, notes = raster.window, _polarity_doubts(dataset)
    if has_curve(dataset):
        notes.append(_CURVE_LOST)
    if _is_raw(dataset) and len(raster.bands) == 1:
        notes.append(_RAW)
        tissue = tissue_window(raster.bands[0])
        if tissue and not (window and shows_well(window, tissue)):
            window = tissue
    if window and not stated:
        window = FittedWindow(*window)
    return replace(raster, window=window, notes=(*raster.notes, *notes))


def _polarity(dataset: Dataset) -> tuple[str, str]:
    return text_of(dataset, "PhotometricInterpretation"), text_of(dataset, "PresentationLUTShape")


def _polarity_doubts(dataset: Dataset) -> list[Note]:
    conflicts = []
    if _polarity(dataset) in _CONTRADICTORY_POLARITIES:
        conflicts.append("{} with Presentation LUT Shape {}".format(*_polarity(dataset)))
    unused_curve = first_curve(dataset, "VOILUTSequence") if _stated_window(dataset) else None
    if unused_curve and unused_curve.descends:
        conflicts.append("a window beside a descending VOI LUT")
    return [
        warning(f"its header contradicts itself on black and white ({words}); if enamel is dark, --invert it")
        for words in conflicts
    ]


def _curves(dataset: Dataset) -> tuple[Table | None, Table | None]:
    """The Modality LUT and the VOI LUT that apply. A window is preferred to a VOI LUT."""
    voi_curve = None if _stated_window(dataset) else first_curve(dataset, "VOILUTSequence")
    return first_curve(dataset, "ModalityLUTSequence"), voi_curve


def _is_raw(dataset: Dataset) -> bool:
    intent = text_of(dataset, "PresentationIntentType")
    return intent == "FOR PROCESSING" or "For Processing" in uid.UID(stated_class(dataset)).name


def _stated_window(dataset: Dataset) -> Window | None:
    centres, widths = values_of(dataset, "WindowCenter"), values_of(dataset, "WindowWidth")
    return Window(centres[0], widths[0]) if centres and widths and widths[0] >= 1 else None


def _in_stored_values(window: Window, offset: int, dataset: Dataset) -> Window:
    slope, intercept = float(dataset.get("RescaleSlope") or 1), float(dataset.get("RescaleIntercept") or 0)
    return Window((window.centre - 0.5 - intercept) / slope + 0.5 + offset, (window.width - 1) / slope + 1)
