"""Reading the values that a new image carries from a DICOM file, as `model/carried.py` lists them."""

import re
from functools import cache
from typing import Any, NamedTuple

from pydicom import Dataset
from pydicom.datadict import dictionary_VM, dictionary_VR, keyword_for_tag
from pydicom.dataelem import DataElement, RawDataElement

from progeny_publish.dicom.attributes import text_of, values_of
from progeny_publish.dicom.value_forms import VALUE_FORMS
from progeny_publish.model.carried import CONTRAST_KEYWORDS, RULES, Matters, Rule, StatedAttribute
from progeny_publish.model.values import text
from progeny_publish.model.values.names import person_name
from progeny_publish.model.values.text import number
from progeny_publish.pictures.dicom.anatomy import is_animal, todays_snomed_code
from progeny_publish.pictures.dicom.display import is_wholly_read

_TEXT_CHECKS = {
    "SH": text.short_string,
    "LO": text.long_string,
    "ST": text.short_text,
    "UI": text.uid,
    **dict.fromkeys(("LT", "UT", "UC", "UR"), text.long_text),
}
_BINARY_NUMBERS = ("US", "SS", "UL", "SL", "FL", "FD")
_CODE_VALUES = ("CodeValue", "LongCodeValue", "URNCodeValue")
# The attribute that holds the value of an acquisition context item, by its Value Type (PS3.3 table 10-2).
_CONTEXT_VALUES = {
    "CODE": "ConceptCodeSequence",
    "NUMERIC": "NumericValue",
    "TEXT": "TextValue",
    "PNAME": "PersonName",
    "DATE": "Date",
    "TIME": "Time",
    "DATETIME": "DateTime",
    "UIDREF": "UID",
}
# Some devices write a fraction where the standard has a whole number. The finer attribute can hold it.
_IN_THOUSANDTHS = {
    "XRayTubeCurrent": "XRayTubeCurrentInuA",
    "ExposureTime": "ExposureTimeInuS",
    "Exposure": "ExposureInuAs",
}
# Devices write these as Body Part Examined, though they are no defined terms. Our own term replaces them.
_WORDS_FOR_TEETH = re.compile("TEETH|TOOTH|DENT|ORAL|MANDIB", re.IGNORECASE)
_NO_RULE = Rule()
_IN_AN_ITEM = Rule(is_signed=True)


class Carried(NamedTuple):
    """What a header holds for a new image."""

    values: dict[str, Any]  # The valid values of the attributes that can be carried, by keyword.
    stated: tuple[StatedAttribute, ...]


def read_carried(dataset: Dataset) -> Carried:
    """Every standard attribute that has a value, and the values of those that a new image can carry."""
    stated = [
        attribute
        for element in dataset.values()
        if (attribute := _standard_attribute(int(element.tag))) and _has_value(element)
    ]
    if _WORDS_FOR_TEETH.search(text_of(dataset, "BodyPartExamined")):
        stated = [attribute for attribute in stated if attribute.keyword != "BodyPartExamined"]
    values: dict[str, Any] = {}
    invalid = set()
    for keyword in (each.keyword for each in stated):
        try:
            if keyword in CONTRAST_KEYWORDS:
                _require(is_wholly_read(dataset, keyword))
            elif RULES.get(keyword, _NO_RULE).module:
                values |= _carried_value(dataset, keyword)
        except Exception:  # pydicom parses each attribute only now, and raises many types.
            invalid.add(keyword)
    for whole, fine in _IN_THOUSANDTHS.items():
        if whole in values and fine in values and abs(float(values[fine]) / 1000 - values[whole]) > 0.5:
            # The two attributes disagree, and the finer one is what a device measures.
            del values[whole]
            invalid.add(whole)
    if text_of(dataset, "PixelSpacingCalibrationType") and not text_of(dataset, "ImagerPixelSpacing"):
        # The calibrated size will stand in for the detector's, which a viewer divides by this factor.
        values.pop("EstimatedRadiographicMagnificationFactor", None)
    for index, (tag, keyword, *_) in enumerate(stated):
        if keyword in RULES:
            is_invalid = keyword in invalid
            matters = _matters(dataset, keyword, is_invalid=is_invalid)
            stated[index] = StatedAttribute(tag, keyword, matters, is_invalid)
    return Carried(values, tuple(stated))


@cache
def _standard_attribute(tag: int) -> StatedAttribute | None:
    """None for a private attribute or a group's length."""
    is_standard = tag >> 16 & 1 == 0 and tag & 0xFFFF != 0
    keyword = keyword_for_tag(tag) if is_standard else ""
    return StatedAttribute(tag, keyword) if keyword else None


def _has_value(element: DataElement | RawDataElement) -> bool:
    if isinstance(element, RawDataElement):
        return bool(element.value and element.value.strip(b" "))
    return not element.is_empty


def _matters(dataset: Dataset, keyword: str, *, is_invalid: bool) -> bool:
    """Whether the loss of the attribute matters in this file."""
    match RULES[keyword].matters:
        case Matters.IN_AN_ANIMAL:
            return is_animal(dataset)
        case Matters.IN_GREY:
            return text_of(dataset, "PhotometricInterpretation").startswith("MONOCHROME")
        case Matters.UNLESS_NO:
            return text_of(dataset, keyword) != "NO"
        case Matters.IF_VALID:
            return not is_invalid
        case other:
            return other is Matters.ALWAYS


def _carried_value(dataset: Dataset, keyword: str) -> dict[str, Any]:
    if keyword in _IN_THOUSANDTHS and (value := number(_spelt_values(dataset, keyword)[0])) % 1:
        fine = _IN_THOUSANDTHS[keyword]
        return {fine: _valid(str(round(value * 1000)), dictionary_VR(fine), RULES[fine])}
    return {keyword: _value(dataset, keyword, RULES[keyword])}


def _value(dataset: Dataset, keyword: str, rule: Rule) -> Any:
    """The attribute's value, or its list of values, or None. Raises if it breaks its VR or its rule."""
    vr, multiplicity = dictionary_VR(keyword), dictionary_VM(keyword)
    if vr == "SQ":
        items = [_item(item, rule) for item in values_of(dataset, keyword)]
        _require(len(items) <= 1 or not rule.has_one_item)
        return items or None
    values = [_valid(stated, vr, rule) for stated in _spelt_values(dataset, keyword)]
    if values and multiplicity.isdigit():
        _require(len(values) == int(multiplicity))
    return values[0] if len(values) == 1 else values or None


def _spelt_values(dataset: Dataset, keyword: str) -> list[str]:
    """Numbers come from the raw bytes, since pydicom rejects some and rounds others."""
    raw, vr = dataset.get_item(keyword).value, dictionary_VR(keyword)
    is_raw_number = vr in ("DS", "IS") and isinstance(raw, bytes)
    stated = raw.decode("ascii").strip(" \0") if is_raw_number else text.tidy(text_of(dataset, keyword))
    parts = [stated] if vr in ("ST", "LT", "UT") else stated.split("\\")
    return [part.strip() for part in parts if part.strip("^= " if vr == "PN" else " ")]


def _valid(stated: str, vr: str, rule: Rule) -> Any:
    if vr == "PN":
        return person_name(stated if "^" in stated else f"{stated}^")
    if vr in _TEXT_CHECKS:
        return _TEXT_CHECKS[vr](stated)
    if vr in ("CS", "AS", "DA", "TM", "DT"):
        _require(VALUE_FORMS[vr].fullmatch(stated))
        return stated if not rule.terms or stated in rule.terms.split(",") else None
    if vr in _BINARY_NUMBERS:
        return float(stated) if vr.startswith("F") else int(stated)
    value = number(stated)
    _require(value > 0 or rule.is_signed)
    if vr == "DS":
        return f"{value:.10g}"
    _require(vr == "IS" and value % 1 == 0 and abs(value) < 2**31)
    return int(value)


def _item(item: Dataset, rule: Rule) -> dict[str, Any]:
    """An item's standard attributes. An item is a code, unless the rule names other members."""
    keywords = [each.keyword for element in item.values() if (each := _standard_attribute(int(element.tag)))]
    values = {
        keyword: value for keyword in keywords if (value := _value(item, keyword, _IN_AN_ITEM)) is not None
    }
    if not rule.members:
        _require("CodeMeaning" in values and any(keyword in values for keyword in _CODE_VALUES))
        _require("CodingSchemeDesignator" in values or "URNCodeValue" in values)
        if today := todays_snomed_code(values.get("CodeValue", ""), values.get("CodingSchemeDesignator", "")):
            values |= {"CodeValue": today, "CodingSchemeDesignator": "SCT", "CodingSchemeVersion": None}
        return values
    _require(all(keyword in values for keyword in rule.members.split()))
    if "ConceptNameCodeSequence" in values:  # Earlier editions asked for no Value Type.
        (values["ValueType"],) = (name for name, keyword in _CONTEXT_VALUES.items() if keyword in values)
        _require(("NumericValue" in values) == ("MeasurementUnitsCodeSequence" in values))
    return values


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the value is not valid")
