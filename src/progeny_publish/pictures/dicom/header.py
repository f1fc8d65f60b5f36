"""The header of a DICOM input: its facts, its dates, and what else it says of its picture."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from pydicom import Dataset, uid
from pydicom.datadict import dictionary_description, dictionary_VR

from progeny_publish.dicom.attributes import (
    name_of,
    stated_class,
    text_of,
    valid_codes,
    valid_text,
    value_of,
    values_of,
)
from progeny_publish.dicom.character_sets import TextReading
from progeny_publish.model.dental.views import PROJECTIONS
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import (
    DETECTOR_TYPES,
    POSITIONERS,
    Calibration,
    Equipment,
    Original,
    Request,
)
from progeny_publish.model.kinds import DEFAULT_KIND, Kind
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.picture import Page, check_size
from progeny_publish.model.values import text
from progeny_publish.model.values.dates import DAYS_OF_A_RESET_CLOCK, UNIX_EPOCH, parse_moment
from progeny_publish.model.values.pixel_sizes import read_pixel_size
from progeny_publish.model.values.text import number
from progeny_publish.pictures.dicom.anatomy import is_animal, is_quadruped, read_anatomy
from progeny_publish.pictures.dicom.carried import read_carried
from progeny_publish.pictures.dicom.compression import stored_size
from progeny_publish.pictures.dicom.display import shows_inverted
from progeny_publish.pictures.dicom.files import open_dicom
from progeny_publish.pictures.dicom.kinds import stated_kind, valid_as
from progeny_publish.pictures.dicom.violations import Violation, find_violations
from progeny_publish.pictures.formats import Header

READABLE_CLASSES = (
    uid.DigitalIntraOralXRayImageStorageForPresentation,
    uid.DigitalIntraOralXRayImageStorageForProcessing,
    uid.DigitalXRayImageStorageForPresentation,
    uid.DigitalXRayImageStorageForProcessing,
    uid.ComputedRadiographyImageStorage,
    uid.SecondaryCaptureImageStorage,
    uid.VLPhotographicImageStorage,
)
_DCMTK_PLACEHOLDER = "1.2.276.0.7230010.3.1.0.1"
_SPACINGS = ("ImagerPixelSpacing", "PixelSpacing", "NominalScannedPixelSpacing")
_STANDARD_FORMS = {
    "PatientSex": re.compile("[MFO]"),
    "PatientBirthDate": re.compile("[0-9]{8}"),
    "StudyDate": re.compile("[0-9]{8}"),
    "StudyTime": re.compile("[0-9]{2,6}(\\.[0-9]{1,6})?"),
}
_ATTRIBUTE_FACTS = [
    (name, row.keyword, name_of if dictionary_VR(row.keyword) == "PN" else text_of)
    for name, row in FACTS.items()
    if row.keyword
]
_MOST_OBLONG = 100
_NEAR_TEETH = re.compile("JAW|MOUTH|TEETH|TOOTH|DENT|ORAL|MAXILLA|MANDIB|HEAD|SKULL|FACE", re.IGNORECASE)

_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d{1,6})?)?)?", re.ASCII)
# The epochs of databases and spreadsheets lie on or before this day, and no living patient is as old.
_LATEST_EPOCH = date(1904, 1, 2)


def read_header(stream: BinaryIO, encoding: str = "") -> Header | None:
    """The image's size, facts and original. None for a file that is forwarded."""
    file = open_dicom(stream, pixels=False, encoding=encoding)
    dataset, notes, name_bytes = file.dataset, file.notes, file.name_bytes
    if is_forwarded(dataset):
        return None
    sop_class = _sop_class(dataset)
    pixel_data_start = stream.tell()
    if not stream.read(4) and not dataset.file_meta.TransferSyntaxUID.is_deflated:
        raise EOFError("it holds no pixels")
    stream.seek(pixel_data_start)
    size, contradictions = stored_size(dataset, stream)
    notes += contradictions
    page = Page(0, size, colour=value_of(dataset, "SamplesPerPixel") == 3)
    check_size(page.size)

    kind = stated_kind(dataset)
    anatomy, dates = read_anatomy(dataset), read_dates(dataset)
    spacing, spacing_notes = _pixel_spacing(dataset)
    carried = read_carried(dataset)
    facts = {
        **stated_facts(dataset),
        **anatomy.facts,
        **dates.facts,
        "pixel-spacing": spacing,
        "kind": kind or "",
    }
    if dates.placeholders:
        notes += (remark(f"it has no real {' or '.join(dates.placeholders)}, only a placeholder"),)
    # We read past the faults below, but a file that is sent as it is would carry them to the PACS.
    malformed = _malformed_attributes(dataset)
    if malformed:
        notes += (remark(f"its malformed {' and '.join(malformed)} cannot be passed on unchanged"),)
    misleads = file.text_is_changed or bool(malformed) or "birth-date" in dates.facts
    is_extra_oral = kind is not None and bool(kind.spec.projections)
    if kind and is_extra_oral and not facts["source-orientation"]:
        facts["view"] = _view_from_view_position(dataset, kind)
    is_repaired = misleads or anatomy.has_former_codes or bool(dates.placeholders or notes or is_extra_oral)
    # Version 1.0.0 read the headers below as we do, or refused them, so their notes follow `is_repaired`.
    valid_kind = None if misleads or contradictions else valid_as(dataset, kind or DEFAULT_KIND)
    violations = find_violations(dataset) if valid_kind else []
    if file.reading in (TextReading.MISDECLARED, TextReading.UNDECLARED) and not file.text_is_changed:
        notes += (remark("its header does not name its character set rightly; the right one is declared"),)
    if valid_kind and file.reading is TextReading.MISDECLARED:
        violations.append(Violation("a PACS would misread its text"))
    if errors := dict.fromkeys(violation.words for violation in violations if not violation.mend):
        notes += (remark(f"it cannot go as it is, since {'; '.join(errors)}"),)
        valid_kind = None
    requests = values_of(dataset, "RequestAttributesSequence")
    original = Original(
        is_dicom=True,
        sop_class_uid=sop_class,
        sop_instance_uid=sop_class and valid_text(dataset, "SOPInstanceUID", text.uid),
        series_uid=valid_text(dataset, "SeriesInstanceUID", text.uid),
        study_uid=valid_text(dataset, "StudyInstanceUID", text.uid),
        stated_study_uid=text.tidy(text_of(dataset, "StudyInstanceUID")),
        stated_series_uid=text.tidy(text_of(dataset, "SeriesInstanceUID")),
        study_time=valid_time(dataset, "StudyTime"),
        equipment=_equipment(dataset),
        intensity_relationship="LIN" if value_of(dataset, "PixelIntensityRelationship") == "LIN" else "LOG",
        intensity_sign=_intensity_sign(dataset),
        calibration=_calibration(dataset),
        request=request_of(requests[0], requests[0]) if requests else None,
        carried_values=carried.values,
        stated_attributes=carried.stated,
        is_animal=is_animal(dataset),
        is_quadruped=is_quadruped(dataset),
        tallness=_tallness(dataset, spacing),
        encoding=encoding,
        is_antero_posterior=_is_antero_posterior(dataset),
        region=anatomy.region,
        modality=valid_text(dataset, "Modality", text.code_string),
        name_bytes=b"" if name_bytes.isascii() and b"\x1b" not in name_bytes else name_bytes,
        valid_as=valid_kind,
        has_violations=bool(violations),
        is_transcoded=file.is_transcoded,
    )
    notes += (
        *_header_notes(dataset, original),
        *anatomy.notes,
        *spacing_notes,
    )
    return Header([page], facts, original, notes, is_repaired)


def is_forwarded(dataset: Dataset) -> bool:
    """Whether the object is anything but a single picture of a class that we read, or of no stated class."""
    return _sop_class(dataset) not in ("", *READABLE_CLASSES) or frame_count(dataset) > 1


def frame_count(dataset: Dataset) -> int:
    return int(value_of(dataset, "NumberOfFrames") or 1)


def _sop_class(dataset: Dataset) -> str:
    """The SOP Class UID, or "" if it is missing or a placeholder."""
    stated, sop_class = text_of(dataset, "SOPClassUID"), uid.UID(stated_class(dataset))
    is_real = sop_class.type == "SOP Class" or (text.is_uid(stated) and stated != _DCMTK_PLACEHOLDER)
    return sop_class if is_real else ""


def _malformed_attributes(dataset: Dataset) -> list[str]:
    """The names of the attributes that a PACS indexes and whose values are not in the standard's form."""
    stated = {keyword: text_of(dataset, keyword) for keyword in _STANDARD_FORMS}
    wrong = [
        keyword
        for keyword, value in stated.items()
        if value and not _STANDARD_FORMS[keyword].fullmatch(value)
    ]
    return [dictionary_description(keyword) for keyword in wrong]


def _view_from_view_position(dataset: Dataset, kind: Kind) -> str:
    position = text_of(dataset, "ViewPosition")
    fitting = (name for name in kind.spec.projections if position in dict(PROJECTIONS[name].view_positions))
    return next(fitting, "")


def _pixel_spacing(dataset: Dataset) -> tuple[str, tuple[Note, ...]]:
    """The first valid pixel size, or else the first one stated, so that the resolver reports its fault."""
    stated = {keyword: value for keyword in _SPACINGS if (value := text_of(dataset, keyword))}
    for keyword, value in stated.items():
        with suppress(InputError):
            spacing = read_pixel_size(value)
            if keyword != "PixelSpacing":
                return value, ()
            words = (
                f"it states no pixel size at the detector, so its Pixel Spacing of {spacing} is used instead"
            )
            return value, (remark(f"{words}; that may be a calibrated size"),)
    return next(iter(stated.values()), ""), ()


def _tallness(dataset: Dataset, spacing: str) -> float:
    """A pixel's height over its width, from its size or else from Pixel Aspect Ratio."""
    for stated in (spacing, text_of(dataset, "PixelAspectRatio")):
        with suppress(InputError, ValueError):
            height, width = map(number, stated.split("\\"))
            if height > 0 and 1 / _MOST_OBLONG <= width / height <= _MOST_OBLONG:
                return height / width
    return 1


def _header_notes(dataset: Dataset, original: Original) -> Iterator[Note]:
    if not original.sop_instance_uid:
        yield remark("the file has no valid SOP Class or Instance UID, so it is treated as a picture")
    if original.stated_series_uid and not original.series_uid:
        yield remark(
            f"its series UID {text.quoted(original.stated_series_uid)} is not valid, and is replaced"
        )
    if "For Processing" in uid.UID(original.sop_class_uid).name and original.intensity_sign > 0:
        yield warning("its values rise with dose, so enamel shows dark unless you --invert it")
    if {text_of(dataset, "ImageLaterality"), text_of(dataset, "Laterality")} == {"R", "L"}:
        yield warning("its header states both sides; Image Laterality overrules the series' Laterality")
    if (part := text_of(dataset, "BodyPartExamined")) and not _NEAR_TEETH.search(part):
        yield warning(f"its header says that it shows {text.quoted(part)}, not teeth")


def stated_facts(dataset: Dataset) -> dict[str, str]:
    """The facts that map to one attribute each, from an image or a worklist answer."""
    return {name: read(dataset, keyword) for name, keyword, read in _ATTRIBUTE_FACTS}


def request_of(procedure: Dataset, step: Dataset) -> Request:
    """The request in a worklist answer and one of its steps, or in an item of Request Attributes Sequence."""
    return Request(
        valid_text(procedure, "RequestedProcedureID", text.short_string),
        valid_text(procedure, "RequestedProcedureDescription", text.long_string),
        valid_text(step, "ScheduledProcedureStepID", text.short_string),
        valid_text(step, "ScheduledProcedureStepDescription", text.long_string),
        valid_codes(procedure, "RequestedProcedureCodeSequence"),
        valid_codes(step, "ScheduledProtocolCodeSequence"),
    )


def _is_antero_posterior(dataset: Dataset) -> bool:
    codes = {code.value for code in valid_codes(dataset, "ViewCodeSequence")}
    return text_of(dataset, "ViewPosition") == "AP" or not codes.isdisjoint(("399348003", "R-10206"))


def _equipment(dataset: Dataset) -> Equipment:
    detector, positioner = text_of(dataset, "DetectorType"), text_of(dataset, "PositionerType")
    return Equipment(
        valid_text(dataset, "Manufacturer", text.long_string),
        valid_text(dataset, "ManufacturerModelName", text.long_string),
        valid_text(dataset, "DetectorID", text.short_string),
        detector if detector in DETECTOR_TYPES else "",
        positioner if positioner in POSITIONERS else "NONE",
        valid_text(dataset, "InstitutionName", text.long_string),
    )


def _intensity_sign(dataset: Dataset) -> int:
    """The Pixel Intensity Relationship Sign after the pixels have been made MONOCHROME2."""
    sign = value_of(dataset, "PixelIntensityRelationshipSign")
    if sign not in (1, -1):
        return -1
    return int(-sign if shows_inverted(dataset) else sign)


def _calibration(dataset: Dataset) -> Calibration | None:
    kind = text_of(dataset, "PixelSpacingCalibrationType")
    with suppress(InputError):
        return Calibration(
            read_pixel_size(text_of(dataset, "PixelSpacing")),
            kind if kind in ("GEOMETRY", "FIDUCIAL") else "",
            valid_text(dataset, "PixelSpacingCalibrationDescription", text.long_string),
        )
    return None


class StatedDates(NamedTuple):
    """What a header says of when the picture was taken and the patient was born."""

    facts: dict[str, str]
    placeholders: list[str]  # The names of the attributes that held only a placeholder date.


def read_dates(dataset: Dataset) -> StatedDates:
    """Read the dates, without the placeholders that programs write when they have none.

    The time taken is the first real one of the acquisition, the content, the series and the study.
    """
    stated = {
        "Acquisition Date": _date_and_time(dataset, "Acquisition"),
        "Acquisition DateTime": text_of(dataset, "AcquisitionDateTime"),
        "Content Date": _date_and_time(dataset, "Content"),
        "Series Date": _date_and_time(dataset, "Series"),
        "Study Date": _date_and_time(dataset, "Study"),
    }
    days = {name: _day_of(text) for name, text in stated.items() if text}
    real = [name for name, day in days.items() if day and day > _LATEST_EPOCH and day not in UNIX_EPOCH]
    # A picture can really be taken on such a day, so it is dropped only if another date is real.
    real = [name for name in real if days[name] not in DAYS_OF_A_RESET_CLOCK] or real
    facts = {"taken": stated[real[0]] if real else ""}
    placeholders = [name for name in days if name not in real]
    if "Study Date" in placeholders:
        facts |= {"study-date": "", "study-time": ""}
    born = _day_of(text_of(dataset, "PatientBirthDate"))
    if born and born <= _LATEST_EPOCH:
        facts["birth-date"] = ""
        placeholders.append("Patient's Birth Date")
    return StatedDates(facts, placeholders)


def valid_time(dataset: Dataset, keyword: str) -> str:
    """A TM value without colons, or "" if it is invalid, so that a bad time does not void its date."""
    clock = text_of(dataset, keyword).replace(":", "")
    return clock if _TIME.fullmatch(clock) else ""


def _date_and_time(dataset: Dataset, level: str) -> str:
    """A level's date and time as one text. The date is parsed apart, as older programs write it with dots."""
    stated = text_of(dataset, f"{level}Date")
    day = _day_of(stated)
    return f"{day} {valid_time(dataset, f'{level}Time')}".strip() if day else stated


def _day_of(text: str) -> date | None:
    with suppress(InputError):
        return _parsed_day(text)
    return None


@lru_cache(maxsize=256)  # The files of a series repeat their dates. A future date raises, so is not cached.
def _parsed_day(text: str) -> date:
    return parse_moment(text).day
