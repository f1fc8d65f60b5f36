"""The PS3.3 modules that all of our objects share, one function each."""

from collections.abc import Sequence
from fractions import Fraction

from pydicom.uid import UID

from progeny_publish.model.carried import RULES, Module
from progeny_publish.model.dental.anatomy import JAW_CODES, VIEWS
from progeny_publish.model.dental.mount import instance_number
from progeny_publish.model.dental.orientation import QuadrupedOrientation
from progeny_publish.model.dental.photos import MOUTH
from progeny_publish.model.dental.teeth import Code, Jaw
from progeny_publish.model.edits import SpatialLocationsPreserved
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import (
    FACES_SERIES,
    MARKS_SERIES,
    MOUNT_SERIES,
    OVERVIEW_SERIES,
    Role,
    Series,
)
from progeny_publish.model.picture import Picture
from progeny_publish.model.values.dates import age_at, parse_clock
from progeny_publish.model.version import VERSION
from progeny_publish.objects import uids
from progeny_publish.objects.elements import Attributes, coded, decimals, padded, reference
from progeny_publish.objects.reidentification import patient_attributes, record_in_new_image

_REGIONS_IN_THE_MOUTH = {MOUTH.value, "28035005", *(code.value for code in JAW_CODES.values())}
_PLACE_KEYWORDS = ("BodyPartExamined", "AnatomicRegionSequence")
_VIEW_POSITIONS = {
    "AP": Code("399348003", "antero-posterior"),
    "PA": Code("272479007", "postero-anterior"),
    "LL": Code("399173006", "left lateral"),
    "RL": Code("399198007", "right lateral"),
}
_PREDECESSOR = Code("121358", "For Processing predecessor", "DCM")
_SOURCE_IMAGE = Code("121322", "Source image for image processing operation", "DCM")


def composite(job: Job, role: Role) -> Attributes:
    """The modules above the instance: patient, study, series and equipment."""
    return {
        **patient(job, role),
        **animal(job),
        **general_study(job),
        **patient_study(job),
        **general_series(job, role),
        **general_equipment(job),
    }


def patient(job: Job, role: Role) -> Attributes:
    """The Patient module (PS3.3 C.7.1.1). An image also records any former patient of its file."""
    record = record_in_new_image(job.former) if job.former and role in (Role.IMAGE, Role.SOURCE) else {}
    return {**patient_attributes(job.patient), **record}


def animal(job: Job) -> Attributes:
    """What the Patient and Patient Study modules require of a patient who is not human."""
    if not job.original.is_animal:
        return {}
    stated = carried(job, Module.ANIMAL)
    role = stated.pop("ResponsiblePersonRole", None)
    return {
        "PatientSpeciesDescription": None if "PatientSpeciesCodeSequence" in stated else "Not stated",
        "PatientBreedDescription": "",
        "PatientBreedCodeSequence": [],
        "BreedRegistrationSequence": [],
        "ResponsiblePerson": "",
        "ResponsibleOrganization": "",
        "PatientSexNeutered": "",
        **stated,
        # Only a person who is named has a role, and must have one. The defined terms may be extended.
        "ResponsiblePersonRole": (role or "UNKNOWN") if stated.get("ResponsiblePerson") else None,
    }


def general_study(job: Job) -> Attributes:
    """The General Study module (PS3.3 C.7.2.1)."""
    spelling = job.original.study_time
    return {
        "StudyInstanceUID": uids.study(job),
        "StudyDate": job.study.day,
        "StudyTime": spelling if spelling and parse_clock(spelling) == job.study.clock else job.study.clock,
        "ReferringPhysicianName": job.study.referring_physician,
        "StudyID": job.study.written_id,
        "AccessionNumber": job.study.accession,
        "StudyDescription": job.study.description or None,
        "ProcedureCodeSequence": job.request and _coded_items(job.request.procedure_codes),
    }


def patient_study(job: Job) -> Attributes:
    """The Patient Study module (PS3.3 C.7.2.2)."""
    born = job.patient.birth_date
    return carried(job, Module.STUDY) | ({"PatientAge": age_at(born, job.study.day)} if born else {})


def general_series(job: Job, role: Role) -> Attributes:
    """The General Series module (PS3.3 C.7.3.1)."""
    series = _series_of(job, role)
    request = job.request and {
        "RequestedProcedureID": job.request.procedure_id or None,
        "RequestedProcedureDescription": job.request.procedure_description or None,
        "ScheduledProcedureStepID": job.request.step_id or None,
        "ScheduledProcedureStepDescription": job.request.step_description or None,
        "RequestedProcedureCodeSequence": _coded_items(job.request.procedure_codes[:1]),
        "ScheduledProtocolCodeSequence": _coded_items(job.request.protocol_codes),
    }
    return {
        "Modality": series.modality,
        "SeriesInstanceUID": uids.series(job, role),
        "SeriesNumber": series.number,
        "SeriesDate": job.study.day,
        "SeriesTime": job.study.clock,
        "SeriesDescription": series.description,
        "PerformingPhysicianName": job.facts.physician or None,
        "PerformedProtocolCodeSequence": job.request and _coded_items(job.request.protocol_codes),
        "RequestAttributesSequence": [request] if request and any(request.values()) else None,
        "AnatomicalOrientationType": "QUADRUPED" if _is_quadruped(job) else None,
        **(carried(job, Module.SERIES) if role is Role.IMAGE else {}),
        **({"OperatorsName": job.facts.operator} if job.facts.operator else {}),
    }


def _is_quadruped(job: Job) -> bool:
    """The letters that are written decide, if there are any."""
    if job.orientation:
        return isinstance(job.orientation, QuadrupedOrientation)
    return job.original.is_quadruped


def _series_of(job: Job, role: Role) -> Series:
    spec = job.kind.spec
    if role is Role.SOURCE:
        assert spec.source
        return spec.source.series
    if role is Role.IMAGE:
        return FACES_SERIES if job.shows_face else spec.series
    return {Role.MARKS: MARKS_SERIES, Role.MOUNT: MOUNT_SERIES, Role.OVERVIEW: OVERVIEW_SERIES}[role]


def general_equipment(job: Job) -> Attributes:
    """The General Equipment module (PS3.3 C.7.5.1)."""
    return {
        "Manufacturer": job.equipment.manufacturer,
        "ManufacturerModelName": job.equipment.model or None,
        "InstitutionName": job.equipment.institution or None,
        "SoftwareVersions": f"progeny-publish {VERSION}",
        **carried(job, Module.EQUIPMENT),
    }


def general_image(job: Job, picture: Picture) -> Attributes:
    """The General Image module (PS3.3 C.7.6.1)."""
    methods = [step.method for step in picture.lossy]
    aspect = Fraction(job.tallness).limit_denominator(1000)
    return {
        **carried(job, Module.IMAGE),
        # The Image Pixel module asks for the ratio only where no spacing tells it.
        "PixelAspectRatio": None if job.spacing or aspect == 1 else [aspect.numerator, aspect.denominator],
        "InstanceNumber": instance_number(job),
        "PatientOrientation": list(job.orientation or ()),
        "ContentDate": job.taken.day,
        "ContentTime": job.taken.clock or "",
        "ImageType": ["DERIVED" if job.edits or job.original.is_dicom else "ORIGINAL", "PRIMARY"],
        "AcquisitionDate": job.taken.day,
        "AcquisitionTime": job.taken.clock,
        "ImagesInAcquisition": 1,
        "ImageComments": _image_comments(job),
        "BurnedInAnnotation": "YES" if job.facts.burned_in else "NO",
        "LossyImageCompression": "01" if picture.lossy else "00",
        "LossyImageCompressionRatio": [f"{step.ratio:.4g}" for step in picture.lossy] or None,
        "LossyImageCompressionMethod": methods if methods and all(methods) else None,
    }


def _image_comments(job: Job) -> str | None:
    """The view's name is the first line, from which it is read again. Other comments follow."""
    view = job.anatomy and job.anatomy.view
    lines = str(carried(job, Module.IMAGE).get("ImageComments", "")).splitlines()
    comments = lines[1:] if lines and lines[0] in VIEWS else lines
    if job.kept_name:
        comments = [f"File name: {job.kept_name}", *comments]
    return "\r\n".join([view.name, *comments] if view else comments)[:10240] or None


def general_reference(job: Job, picture: Picture, source_uid: str | None = None) -> Attributes:
    """The General Reference module (PS3.3 C.12.4).

    The source is the job's DICOM file if that has a UID, or else the For Processing instance `source_uid`.
    """
    original = job.original
    derivation = "; ".join(picture.changes) or (
        "attributes completed or corrected" if original.is_dicom else None
    )
    sop_class = job.kind.spec.source.sop_class if job.kind.spec.source else ""
    if original.sop_instance_uid:
        sop_class, source_uid = original.sop_class_uid, original.sop_instance_uid
    if not source_uid:
        return {"DerivationDescription": derivation}
    preserved, orientation = job.edits.preserved, None
    if preserved is SpatialLocationsPreserved.REORIENTED_ONLY:
        orientation = job.source_orientation and list(job.source_orientation)
        preserved = preserved if orientation else SpatialLocationsPreserved.NO
    purpose = _PREDECESSOR if "For Processing" in UID(sop_class).name else _SOURCE_IMAGE
    source = {
        **reference(sop_class, source_uid),
        "PurposeOfReferenceCodeSequence": [coded(purpose)],
        "SpatialLocationsPreserved": preserved.value,
        "PatientOrientation": orientation,
    }
    return {"DerivationDescription": derivation, "SourceImageSequence": [source]}


def image_pixel(picture: Picture) -> Attributes:
    """The Image Pixel module (PS3.3 C.7.6.3), with the ICC profile."""
    colour = picture.samples == 3
    return {
        "SamplesPerPixel": picture.samples,
        "PhotometricInterpretation": ("YBR_FULL_422" if picture.jpeg else "RGB") if colour else "MONOCHROME2",
        "PlanarConfiguration": 0 if colour else None,
        "Rows": picture.size[1],
        "Columns": picture.size[0],
        "BitsAllocated": picture.bits_allocated,
        "BitsStored": picture.bits_stored,
        "HighBit": picture.bits_stored - 1,
        "PixelRepresentation": 0,
        "ICCProfile": padded(picture.icc_profile) or None,
        "PixelData": padded(picture.data),
    }


def pixel_spacing_calibration(job: Job) -> Attributes:
    """The Basic Pixel Spacing Calibration Macro (PS3.3 10.7), if the source was calibrated."""
    if not (calibration := job.calibration):
        return {}
    return {
        "PixelSpacing": decimals(*calibration.spacing),
        "PixelSpacingCalibrationType": calibration.type or None,
        "PixelSpacingCalibrationDescription": (calibration.description or "as in the source")
        if calibration.type
        else None,
    }


def acquisition_context(job: Job) -> Attributes:
    """The Acquisition Context module (PS3.3 C.7.6.14)."""
    return {"AcquisitionContextSequence": [], **carried(job, Module.CONTEXT)}


def sop_common(sop_class_uid: str, sop_instance_uid: str) -> Attributes:
    """The SOP Common module (PS3.3 C.12.1). `instance` adds the character set."""
    return {"SOPClassUID": sop_class_uid, "SOPInstanceUID": sop_instance_uid}


def carried(job: Job, module: Module) -> Attributes:
    """The values of the job's DICOM file that the table in `model/carried.py` gives to this module."""
    stated = job.original.carried_values.items()
    return {
        keyword: value for keyword, value in stated if RULES[keyword].module is module and value is not None
    }


def view_attributes(job: Job, usual: Code | None = None) -> Attributes:
    """The view of the job's DICOM file, or `usual` if it has none or the user corrects its view or side."""
    is_other_side = job.anatomy and _source_side(job) not in ("", "U", job.anatomy.side.value)
    stated = {} if is_other_side or _is_given(job, "view") else carried(job, Module.VIEW)
    code = usual or _VIEW_POSITIONS.get(stated.get("ViewPosition", ""))
    return {"ViewCodeSequence": [coded(code)] if code else None, **stated}


def _source_side(job: Job) -> str:
    stated = job.original.carried_values
    return str(stated.get("ImageLaterality") or stated.get("Laterality") or "")


def source_anatomy(job: Job, usual_body_part: str | None) -> Attributes:
    """The body part, region and structures of the job's DICOM file, unless a given place corrects them."""
    stated, region = carried(job, Module.ANATOMY), source_region(job)
    structures = stated.get("PrimaryAnatomicStructureSequence")
    names_a_place = any(each.keyword in _PLACE_KEYWORDS for each in job.original.stated_attributes)
    if not names_a_place or (job.original.region and not region) or _is_given(job, "jaw", "view"):
        stated = {"BodyPartExamined": usual_body_part}
    elif region and region.value in _REGIONS_IN_THE_MOUTH:
        stated.setdefault("BodyPartExamined", usual_body_part)
    (item,) = stated.get("AnatomicRegionSequence", [{}])
    if _is_given(job, "tooth", "region", "side", "jaw", "view"):
        item, structures = {**item, "AnatomicRegionModifierSequence": None} if item else {}, None
    item = item | (coded(region) if region else {})
    part = stated.get("BodyPartExamined")
    side = job.anatomy.side.value if job.anatomy else _source_side(job)
    return {
        "BodyPartExamined": part,
        # Our body parts are unpaired. Any other place may need a side, which is empty if it is not known.
        "ImageLaterality": side or (None if part else ""),
        "AnatomicRegionSequence": [item] if item else None,
        "PrimaryAnatomicStructureSequence": structures,
    }


def source_region(job: Job) -> Code | None:
    """The anatomic region of the job's DICOM file, unless the place that is published contradicts it."""
    region = job.original.region
    if region in (JAW_CODES[Jaw.UPPER], JAW_CODES[Jaw.LOWER]) and job.anatomy:
        return region if region == JAW_CODES[job.anatomy.jaw] else None
    # A jaw or a view that the user gives is a correction.
    return None if _is_given(job, "jaw", "view") and not job.projection else region


def _is_given(job: Job, *facts: str) -> bool:
    return any(job.facts[fact] and fact not in job.from_header for fact in facts)


def _coded_items(codes: Sequence[Code]) -> list[Attributes] | None:
    return [coded(code) for code in codes] or None
