"""The teeth and the region in a DICOM header, under today's codes or earlier ones, and an animal's traits."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of, valid_codes, values_of
from progeny_publish.model.dental.anatomy import JAW_CODES, VIEWS, Region, View
from progeny_publish.model.dental.orientation import QUADRUPED, parse_orientation
from progeny_publish.model.dental.teeth import TEETH, Code, Jaw
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import Kind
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
# Words for a human in several languages, and placeholders, which say nothing of an animal.
_HUMAN = re.compile(
    r"\b(h?uman[eo]?|humain|homo|homme|sapiens|mensch|unknown|none|n/a)\b|^\W+$", re.IGNORECASE
)
_HUMAN_CODES = ("337915000", "30996001", "L-85003", "L-85B00")
_JAWS = {code.value: jaw for jaw, code in JAW_CODES.items()} | _FORMER_JAW_CODES


class StatedAnatomy(NamedTuple):
    """What a header says of the place in the mouth."""

    facts: dict[str, str]  # Teeth are in FDI notation.
    region: Code | None  # The header's Anatomic Region, in today's code.
    has_former_codes: bool
    notes: tuple[Note, ...]


def read_anatomy(dataset: Dataset) -> StatedAnatomy:
    """Read the place in the mouth. One unknown tooth code voids all, as a subset could be the wrong side."""
    view = _named_view(dataset)
    structures = _codes_in(values_of(dataset, "PrimaryAnatomicStructureSequence"))
    if view and view.photo:  # The view accounts for the structure that is no tooth.
        structures = [code for code in structures if code != view.photo.structure.value]
    teeth = [_TEETH[code] for code in structures if code in _TEETH]
    regions = values_of(dataset, "AnatomicRegionSequence")
    modifiers = _codes_in(
        item for region in regions for item in values_of(region, "AnatomicRegionModifierSequence")
    )
    jaw = next((_JAWS[code] for code in _codes_in(regions) if code in _JAWS), None)
    side = text_of(dataset, "ImageLaterality") or text_of(dataset, "Laterality")
    facts = {
        "tooth": ",".join(str(tooth.fdi) for tooth in teeth) if len(teeth) == len(structures) else "",
        "region": ""
        if structures
        else next((_REGIONS[code].label for code in modifiers if code in _REGIONS), ""),
        "jaw": jaw.value if jaw else "",
        "side": "" if side == "U" else side,
        "view": view.name if view else "",
    }
    if view and view.photo:  # The only modifier of its region is the side.
        modifiers = []
    notes: tuple[Note, ...] = ()
    if len(teeth) != len(structures):
        notes = (remark("its header holds tooth codes that are not known, so they are not read"),)
    if is_animal(dataset):  # An animal's codes for teeth are carried as they are, and never read as ours.
        facts, notes = (
            {**facts, "tooth": "", "view": "", "source-orientation": _animal_orientation(dataset)},
            (),
        )
    current = {tooth.code.value for tooth in teeth} | {region.code.value for region in Region} | {""}
    has_former_codes = not current.issuperset([*structures, *modifiers]) or "T-D1217" in _codes_in(regions)
    return StatedAnatomy(facts, JAW_CODES[jaw] if jaw else _other_region(dataset), has_former_codes, notes)


def _named_view(dataset: Dataset) -> View | None:
    """The view that the first line of Image Comments names. Only a photo can have a photo's view."""
    view = VIEWS.get(next(iter(text_of(dataset, "ImageComments").splitlines()), ""))
    is_photo = text_of(dataset, "SOPClassUID") == Kind.PHOTO.spec.sop_class
    return view if view and (is_photo or not view.photo) else None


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
    value = todays_snomed_code(code.value, code.scheme)
    return Code(value, code.meaning) if value else None


def todays_snomed_code(value: str, scheme: str) -> str:
    """The SNOMED CT code for one of an earlier SNOMED scheme. "" if it is not such a code, or has none."""
    if scheme not in _SNOMED[1:]:
        return ""
    # pydicom's SNOMED table is slow to import, and is rarely needed.
    from pydicom.sr.coding import snomed_mapping  # type: ignore[attr-defined]

    return str(snomed_mapping["SRT"].get(value, ""))


def is_animal(dataset: Dataset) -> bool:
    """Whether the patient is not human. Some programs write a species for people too."""
    codes = valid_codes(dataset, "PatientSpeciesCodeSequence")
    species = [text_of(dataset, "PatientSpeciesDescription"), *(code.meaning for code in codes)]
    if any(map(_HUMAN.search, species)) or any(code.value in _HUMAN_CODES for code in codes):
        return False
    has_breed = text_of(dataset, "PatientBreedDescription") or values_of(dataset, "PatientBreedCodeSequence")
    return bool(any(species) or has_breed) or is_quadruped(dataset)


def is_quadruped(dataset: Dataset) -> bool:
    return text_of(dataset, "AnatomicalOrientationType") == "QUADRUPED"


def _animal_orientation(dataset: Dataset) -> str:
    """Patient Orientation as a fact. Letters that are valid in only one system overrule the stated type."""
    letters = text_of(dataset, "PatientOrientation")
    readings = [f"{QUADRUPED} {letters}", letters]
    for reading in readings if is_quadruped(dataset) else reversed(readings):
        with suppress(InputError):
            parse_orientation(reading)
            return reading
    return letters
