"""The attributes of a DICOM file that a new image made from it keeps."""

from pydicom import Dataset
from pydicom.datadict import dictionary_description, dictionary_VR

from progeny_publish.dicom.attributes import has, text_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import ALL_KEPT
from progeny_publish.model.notes import Note, remark
from progeny_publish.model.values import text
from progeny_publish.model.values.names import person_name
from progeny_publish.model.values.text import number

_TEXT_CHECKS = {"SH": text.short_string, "LO": text.long_string, "ST": text.short_text, "LT": text.long_text}
# Some devices write a fraction where the standard has a whole number. The finer attribute can hold it.
_IN_THOUSANDTHS = {
    "XRayTubeCurrent": "XRayTubeCurrentInuA",
    "ExposureTime": "ExposureTimeInuS",
    "Exposure": "ExposureInuAs",
}


def read_kept(dataset: Dataset) -> tuple[dict[str, object], tuple[Note, ...]]:
    """Each kept attribute that has a valid value, and a note on those that have an invalid one."""
    kept: dict[str, object] = {}
    invalid = []
    for keyword in (keyword for keyword in ALL_KEPT if has(dataset, keyword)):
        try:
            if stated := _stated(dataset, keyword):
                kept |= _valid(keyword, stated)
        except (InputError, ValueError):
            invalid.append(dictionary_description(keyword))
    for whole, fine in _IN_THOUSANDTHS.items():
        if (
            whole in kept
            and fine in kept
            and abs(number(str(kept[fine])) / 1000 - number(str(kept[whole]))) > 0.5
        ):
            # They contradict each other, and the finer one is the one that a device measures.
            del kept[whole]
            invalid.append(dictionary_description(whole))
    notes = (remark(f"a new image leaves out its invalid {', '.join(invalid)}"),) if invalid else ()
    return kept, notes


def _stated(dataset: Dataset, keyword: str) -> str:
    """Numbers are taken from their bytes, since pydicom raises on some and rounds others."""
    raw = dataset.get_item(keyword).value
    if dictionary_VR(keyword) in ("DS", "IS") and isinstance(raw, bytes):
        return raw.decode("ascii").strip(" \0")
    return text.tidy(text_of(dataset, keyword))


def _valid(keyword: str, stated: str) -> dict[str, object]:
    vr = dictionary_VR(keyword)
    if vr == "PN":
        names = [name for name in stated.split("\\") if name.strip("^= ")]
        return {keyword: [person_name(name if "^" in name else f"{name}^") for name in names] or None}
    if vr in _TEXT_CHECKS:
        return {keyword: _TEXT_CHECKS[vr](stated)}
    value = number(stated)
    if vr == "DS":
        return {keyword: f"{value:.10g}"}
    if value % 1 and keyword in _IN_THOUSANDTHS:
        return _valid(_IN_THOUSANDTHS[keyword], str(round(value * 1000)))
    if value % 1 or abs(value) >= 2**31:
        raise ValueError(stated)
    return {keyword: int(value)}
