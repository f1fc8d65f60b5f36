"""The teeth and the region in a DICOM header, under today's codes or earlier ones."""

from collections.abc import Iterable
from typing import NamedTuple

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of, valid_codes, values_of
from progeny_publish.model.dental.anatomy import JAW_CODES, VIEWS, Region
from progeny_publish.model.dental.teeth import TEETH, Code, Jaw
from progeny_publish.model.notes import Note, remark

_SNOMED = ("SCT", "SRT", "SNM3", "99SDM")
_TEETH = {code: tooth for tooth in TEETH for code in (tooth.code.value, *tooth.former_codes)}
# A region had a code in SNOMED-RT, and before that one of DICOM's own in the same form.
_FORMER_REGION_CODES = {
    Region.CENTRAL_INCISOR: ("R-FB322", "T-51005"),
    Region.LATERAL_INCISOR: ("R-FB35C", "T-51006"),
    Region.CANINE: ("R-FB35B", "T-51007"),
    Region.FIRST_PREMOLAR: ("R-FB35A", "T-51008"),
    Region.SECOND_PREMOLAR: ("R-FB359", "T-51009"),
    Region.FIRST_MOLAR: ("R-FB358", "T-5100A"),
    Region.SECOND_MOLAR: ("R-FB356", "T-5100B"),
    Region.THIRD_MOLAR: ("R-FB354", "T-5100C"),
}
_REGIONS = {code: region for region in Region for code in (region.code.value, *_FORMER_REGION_CODES[region])}
_FORMER_JAW_CODES = {"T-11170": Jaw.UPPER, "T-11180": Jaw.LOWER, "T-D1213": Jaw.BOTH, "T-D1217": Jaw.BOTH}
_JAWS = {code.value: jaw for jaw, code in JAW_CODES.items()} | _FORMER_JAW_CODES


class StatedAnatomy(NamedTuple):
    """What a header says of the place in the mouth."""

    facts: dict[str, str]  # Teeth are in FDI notation.
    region: Code | None  # The header's Anatomic Region, in today's code.
    has_former_codes: bool
    notes: tuple[Note, ...]


def read_anatomy(dataset: Dataset) -> StatedAnatomy:
    """Read the place in the mouth. One unknown tooth code voids all, as a subset could be the wrong side."""
    structures = _codes_in(values_of(dataset, "PrimaryAnatomicStructureSequence"))
    teeth = [_TEETH[code] for code in structures if code in _TEETH]
    regions = values_of(dataset, "AnatomicRegionSequence")
    modifiers = _codes_in(
        item for region in regions for item in values_of(region, "AnatomicRegionModifierSequence")
    )
    jaw = next((_JAWS[code] for code in _codes_in(regions) if code in _JAWS), None)
    side = text_of(dataset, "ImageLaterality") or text_of(dataset, "Laterality")
    comment = next(iter(text_of(dataset, "ImageComments").splitlines()), "")
    facts = {
        "tooth": ",".join(str(tooth.fdi) for tooth in teeth) if len(teeth) == len(structures) else "",
        "region": ""
        if structures
        else next((_REGIONS[code].label for code in modifiers if code in _REGIONS), ""),
        "jaw": jaw.value if jaw else "",
        "side": "" if side == "U" else side,
        "view": comment if comment in VIEWS else "",
    }
    notes: tuple[Note, ...] = ()
    if len(teeth) != len(structures):
        notes = (remark("its header holds tooth codes that are not known, so they are not read"),)
    current = {tooth.code.value for tooth in teeth} | {region.code.value for region in Region} | {""}
    has_former_codes = not current.issuperset([*structures, *modifiers]) or "T-D1217" in _codes_in(regions)
    return StatedAnatomy(facts, JAW_CODES[jaw] if jaw else _other_region(dataset), has_former_codes, notes)


def _codes_in(items: Iterable[Dataset]) -> list[str]:
    """Each item's code value, or "" if it is not from SNOMED."""
    return [
        text_of(item, "CodeValue").upper()
        if text_of(item, "CodingSchemeDesignator").upper() in _SNOMED
        else ""
        for item in items
    ]


def _other_region(dataset: Dataset) -> Code | None:
    code = next(iter(valid_codes(dataset, "AnatomicRegionSequence")), None)
    if code is None or code.scheme not in _SNOMED[1:]:
        return code
    # pydicom's SNOMED table is slow to import, and is rarely needed.
    from pydicom.sr.coding import snomed_mapping  # type: ignore[attr-defined]

    value = snomed_mapping["SRT"].get(code.value)
    return Code(value, code.meaning) if value else None
