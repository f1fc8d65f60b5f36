"""A DICOM file as input: the facts in its header."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from pydicom import Dataset, uid
from pydicom.datadict import dictionary_VR

from progeny_publish.model import text
from progeny_publish.model.anatomy import JAW_CODES, VIEWS, Region
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import DETECTOR_TYPES, POSITIONERS, Calibration, Equipment, Original, Request
from progeny_publish.model.kinds import Kind
from progeny_publish.model.late import load
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.picture import Page, check_size, parse_spacing
from progeny_publish.model.teeth import TEETH, Code
from progeny_publish.pictures.dicom import files
from progeny_publish.pictures.dicom.attributes import name_of, text_of, valid_codes, valid_text, values_of
from progeny_publish.pictures.dicom.pixels import shows_inverted
from progeny_publish.pictures.pages import Header

_READABLE = (
    uid.DigitalIntraOralXRayImageStorageForPresentation,
    uid.DigitalIntraOralXRayImageStorageForProcessing,
    uid.DigitalXRayImageStorageForPresentation,
    uid.DigitalXRayImageStorageForProcessing,
    uid.ComputedRadiographyImageStorage,
    uid.SecondaryCaptureImageStorage,
    uid.VLPhotographicImageStorage,
)
_SPACINGS = ("ImagerPixelSpacing", "PixelSpacing", "NominalScannedPixelSpacing")
_NEAR_TEETH = re.compile("JAW|MOUTH|TEETH|TOOTH|DENT|ORAL|MAXILLA|MANDIB|HEAD|SKULL|FACE", re.IGNORECASE)
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d{1,6})?)?)?", re.ASCII)


def read_header(stream: BinaryIO) -> Header:
    dataset, notes = files.read(stream, pixels=False)
    sop_class = uid.UID(
        text_of(dataset, "SOPClassUID") or text_of(dataset.file_meta, "MediaStorageSOPClassUID")
    )
    if sop_class and sop_class not in _READABLE:
        raise PictureError(
            f"it is a DICOM file of another kind ({sop_class.name}); only single intra-oral, DX, CR, "
            "Secondary Capture and VL Photographic images are read"
        )
    if int(dataset.get("NumberOfFrames") or 1) > 1:
        raise PictureError("it is a multi-frame DICOM file; export its frames one by one")
    if not stream.read(4) and not dataset.file_meta.TransferSyntaxUID.is_deflated:
        raise EOFError("it holds no pixels")
    page = Page(0, (dataset.Columns, dataset.Rows), colour=dataset.get("SamplesPerPixel") == 3)
    check_size(page.size)
    anatomy, anatomy_notes = _anatomy(dataset)
    facts = {
        **stated_facts(dataset),
        **anatomy,
        "taken": _taken(dataset),
        "pixel-spacing": next(filter(None, (text_of(dataset, keyword) for keyword in _SPACINGS)), ""),
        "kind": _kind(sop_class),
    }
    original = _original(dataset, sop_class)
    notes += tuple(_remarks(dataset, original, has_spacing=bool(facts["pixel-spacing"])))
    return Header([page], facts, original, notes + anatomy_notes)


def _remarks(dataset: Dataset, original: Original, *, has_spacing: bool) -> Iterator[Note]:
    if not original.sop_instance_uid:
        yield remark("the file has no valid SOP Class or Instance UID, so it is treated as a picture")
    if "For Processing" in uid.UID(original.sop_class_uid).name and original.intensity_sign > 0:
        yield warning("its values rise with dose, so enamel shows dark unless you --invert it")
    if not has_spacing and len(set(values_of(dataset, "PixelAspectRatio"))) > 1:
        yield warning("its pixels are not square; without --pixel-spacing V,H it will look stretched")
    if {text_of(dataset, "ImageLaterality"), text_of(dataset, "Laterality")} == {"R", "L"}:
        yield warning("its header states both sides; Image Laterality counts, not the series'")
    if text_of(dataset, "Modality") == "PX":
        yield warning("its header says that it is a panoramic, not an intra-oral picture")
    if (part := text_of(dataset, "BodyPartExamined")) and not _NEAR_TEETH.search(part):
        yield warning(f"its header says that it shows {text.quoted(part)}, not teeth")


def stated_facts(dataset: Dataset) -> dict[str, str]:
    """The facts that stand in attributes of their own, in an image or a worklist answer."""
    keywords = {name: row.keyword for name, row in FACTS.items() if row.keyword}
    return {
        name: name_of(dataset, keyword) if dictionary_VR(keyword) == "PN" else text_of(dataset, keyword)
        for name, keyword in keywords.items()
    }


def _kind(sop_class: str) -> str:
    recognisable = (kind for kind in Kind if kind.spec.recognised_by_class)
    return next((kind.value for kind in recognisable if kind.spec.sop_class == sop_class), "")


def _valid_as(dataset: Dataset) -> Kind | None:
    return next((kind for kind in Kind if kind.spec.validator and load(kind.spec.validator)(dataset)), None)


def request_of(procedure: Dataset, step: Dataset) -> Request:
    return Request(
        valid_text(procedure, "RequestedProcedureID", text.short_string),
        valid_text(procedure, "RequestedProcedureDescription", text.long_string),
        valid_text(step, "ScheduledProcedureStepID", text.short_string),
        valid_text(step, "ScheduledProcedureStepDescription", text.long_string),
        valid_codes(procedure, "RequestedProcedureCodeSequence"),
        valid_codes(step, "ScheduledProtocolCodeSequence"),
    )


def _taken(dataset: Dataset) -> str:
    for level in ("Acquisition", "Content", "Series", "Study"):
        if day := text_of(dataset, f"{level}Date"):
            return f"{day} {_clock(dataset, f'{level}Time')}"
        if level == "Acquisition" and (moment := text_of(dataset, "AcquisitionDateTime")):
            return moment
    return ""


def _clock(dataset: Dataset, keyword: str) -> str:
    """A bad time must not take its date with it."""
    clock = text_of(dataset, keyword).replace(":", "")
    return clock if _TIME.fullmatch(clock) else ""


def _anatomy(dataset: Dataset) -> tuple[dict[str, str], tuple[Note, ...]]:
    structures = values_of(dataset, "PrimaryAnatomicStructureSequence")
    teeth = [str(tooth.fdi) for item in structures for tooth in TEETH if _is(item, tooth.code)]
    jaws = values_of(dataset, "AnatomicRegionSequence")
    modifiers = [item for jaw in jaws for item in values_of(jaw, "AnatomicRegionModifierSequence")]
    regions = (region.label for item in modifiers for region in Region if _is(item, region.code))
    side = text_of(dataset, "ImageLaterality") or text_of(dataset, "Laterality")
    facts = {
        "tooth": ",".join(teeth) if len(teeth) == len(structures) else "",
        "region": "" if structures else next(regions, ""),
        "jaw": next((jaw.value for item in jaws for jaw, code in JAW_CODES.items() if _is(item, code)), ""),
        "side": "" if side == "U" else side,
        "view": comment if (comment := text_of(dataset, "ImageComments")) in VIEWS else "",
    }
    if len(teeth) == len(structures):
        return facts, ()
    unknown = "its header holds tooth codes that are not in the current standard, so they are not read"
    return facts, (remark(unknown),)


def _is(item: Dataset, code: Code) -> bool:
    value, scheme = text_of(item, "CodeValue"), text_of(item, "CodingSchemeDesignator")
    if scheme not in ("SRT", "SNM3"):
        return (value, scheme) == (code.value, code.scheme)
    from pydicom.sr.coding import Code as Concept  # slow to import, but knows the retired SNOMED-RT codes

    return bool(Concept(value, "SRT", "") == Concept(code.value, code.scheme, ""))


def _original(dataset: Dataset, sop_class: str) -> Original:
    detector, positioner = text_of(dataset, "DetectorType"), text_of(dataset, "PositionerType")
    sign = dataset.get("PixelIntensityRelationshipSign")
    requests = values_of(dataset, "RequestAttributesSequence")
    return Original(
        sop_class_uid=sop_class,
        sop_instance_uid=sop_class and valid_text(dataset, "SOPInstanceUID", text.uid),
        series_uid=valid_text(dataset, "SeriesInstanceUID", text.uid),
        study_uid=valid_text(dataset, "StudyInstanceUID", text.uid),
        study_time=_clock(dataset, "StudyTime"),
        equipment=Equipment(
            valid_text(dataset, "Manufacturer", text.long_string),
            valid_text(dataset, "ManufacturerModelName", text.long_string),
            valid_text(dataset, "DetectorID", text.short_string),
            detector if detector in DETECTOR_TYPES else "",
            positioner if positioner in POSITIONERS else "NONE",
            valid_text(dataset, "InstitutionName", text.long_string),
        ),
        intensity_relationship="LIN" if dataset.get("PixelIntensityRelationship") == "LIN" else "LOG",
        intensity_sign=(-sign if shows_inverted(dataset) else sign) if sign in (1, -1) else -1,
        calibration=_calibration(dataset),
        request=request_of(requests[0], requests[0]) if requests else None,
        valid_as=_valid_as(dataset),
    )


def _calibration(dataset: Dataset) -> Calibration | None:
    kind = text_of(dataset, "PixelSpacingCalibrationType")
    with suppress(InputError):
        return Calibration(
            parse_spacing(text_of(dataset, "PixelSpacing")),
            kind if kind in ("GEOMETRY", "FIDUCIAL") else "",
            valid_text(dataset, "PixelSpacingCalibrationDescription", text.long_string),
        )
    return None
