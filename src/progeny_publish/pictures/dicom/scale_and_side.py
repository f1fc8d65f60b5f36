"""Whether a copy of a DICOM image states the same scale and the same place in the mouth."""

import math
from io import BytesIO

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.errors import PictureError, reason
from progeny_publish.model.values.text import quoted
from progeny_publish.pictures.dicom.anatomy import read_anatomy
from progeny_publish.pictures.dicom.files import read_without_text

_SPACINGS = {
    "ImagerPixelSpacing": "imager pixel spacing",
    "PixelSpacing": "pixel spacing",
    "NominalScannedPixelSpacing": "scanned pixel spacing",
}
# An archive may write a number again with fewer digits.
_ROUNDING = 1e-4


def scale_or_side_difference(ours: Dataset, file: bytes) -> str:
    """What the file states otherwise than our dataset, or "". Raises PictureError if it is damaged.

    What the file leaves out is no difference, since an archive may discard optional attributes (PS3.4 B.4.1).
    """
    try:
        theirs, _ = read_without_text(BytesIO(file), pixels=False)
        return _other_scale(ours, theirs) or _other_place(ours, theirs)
    except Exception as error:  # pydicom raises many types for damaged data.
        raise PictureError(f"it is damaged ({reason(error)})") from error


def _other_scale(ours: Dataset, theirs: Dataset) -> str:
    # A copy that repeats our spacing in a further attribute has the same scale.
    our_first = next(filter(None, (text_of(ours, keyword) for keyword in _SPACINGS)), "")
    for keyword, label in _SPACINGS.items():
        wanted, found = text_of(ours, keyword) or our_first, text_of(theirs, keyword)
        if found and not _same_numbers(wanted, found):
            return _words(label, wanted, found)
    return ""


def _same_numbers(one: str, other: str) -> bool:
    try:
        pairs = zip(one.split("\\"), other.split("\\"), strict=True)
        return all(math.isclose(float(first), float(second), rel_tol=_ROUNDING) for first, second in pairs)
    except ValueError:
        return one == other


def _other_place(ours: Dataset, theirs: Dataset) -> str:
    wanted = _place(ours)
    for label, found in _place(theirs).items():
        if found and found != wanted[label]:
            return _words(label, wanted[label], found)
    return ""


def _place(dataset: Dataset) -> dict[str, str]:
    anatomy = read_anatomy(dataset).facts
    return {
        "laterality": anatomy["side"],
        "orientation": text_of(dataset, "PatientOrientation").replace(" ", ""),
        "teeth (FDI)": ",".join(sorted(set(anatomy["tooth"].split(",")))),
    }


def _words(label: str, wanted: str, found: str) -> str:
    return (
        f"its copy states the {label} {quoted(found)}, where ours has {quoted(wanted) if wanted else 'none'}"
    )
