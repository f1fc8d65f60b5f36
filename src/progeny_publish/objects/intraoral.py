"""Digital Intra-oral X-Ray Image (PS3.3 A.28), For Presentation and For Processing."""

from dataclasses import replace

from pydicom import Dataset
from pydicom.uid import DigitalIntraOralXRayImageStorageForProcessing as FOR_PROCESSING

from progeny_publish.model.anatomy import JAW_CODES
from progeny_publish.model.edits import Edits
from progeny_publish.model.job import Job, Role
from progeny_publish.model.kept import KEPT_IN_DETECTOR, KEPT_IN_DOSE, KEPT_IN_DX_IMAGE
from progeny_publish.model.picture import Picture
from progeny_publish.model.teeth import Code
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, decimals, instance

_CID_4016 = {"28035005", *(code.value for code in JAW_CODES.values())}
_OCCLUSAL = Code("260499007", "Occlusal projection")


def for_presentation(job: Job, picture: Picture) -> Dataset:
    """The job's image. It names its source whether or not that is sent."""
    if original := job.named_original:
        related = _related_series(original.study_uid, original.series_uid)
    else:
        related = _related_series(uids.study(job), uids.series(job, Role.SOURCE))
    return instance(
        modules.composite(job, Role.IMAGE),
        related,
        dx_series("FOR PRESENTATION"),
        _image(job, picture),
        modules.general_reference(job, picture, uids.source(job, picture)),
        modules.voi_lut(picture),
        modules.sop_common(job.kind.spec.sop_class, uids.image(job, picture)),
    )


def for_processing(job: Job, source: Picture) -> Dataset:
    """The picture as read: the instance that the For Presentation image names as its source."""
    return instance(
        modules.composite(job, Role.SOURCE),
        _related_series(uids.study(job), uids.series(job, Role.IMAGE)),
        dx_series("FOR PROCESSING"),
        _image(replace(job, edits=Edits(source.size)), source),
        modules.general_reference(job, source),
        modules.sop_common(FOR_PROCESSING, uids.source(job, source)),
    )


def _image(job: Job, picture: Picture) -> Attributes:
    general = modules.general_image(job, picture)
    return {
        **general,
        **modules.image_pixel(picture),
        **dx_anatomy_imaged(job),
        **dx_image(job, general["ImageType"]),
        **dx_detector(job),
        **x_ray_acquisition_dose(job),
        **intra_oral_image(job),
        **modules.acquisition_context(),
    }


def _related_series(study_uid: str, series_uid: str) -> Attributes:
    link = {
        "StudyInstanceUID": study_uid,
        "SeriesInstanceUID": series_uid,
        "PurposeOfReferenceCodeSequence": [],
    }
    return {"RelatedSeriesSequence": [link] if study_uid and series_uid else None}


def dx_series(intent: str) -> Attributes:
    """The DX Series module (PS3.3 C.8.11.1)."""
    return {"PresentationIntentType": intent}


def dx_anatomy_imaged(job: Job) -> Attributes:
    """The DX Anatomy Imaged module (PS3.3 C.8.11.2), with teeth or else a region."""
    assert job.anatomy, "the table of kinds requires it"
    region, stated = job.anatomy.region, modules.source_region(job)
    jaw = {
        **coded(stated if stated and stated.value in _CID_4016 else JAW_CODES[job.anatomy.jaw]),
        "AnatomicRegionModifierSequence": region and [coded(region.code)],
    }
    return {
        "ImageLaterality": job.anatomy.side.value,
        "AnatomicRegionSequence": [jaw],
        "PrimaryAnatomicStructureSequence": [coded(tooth.code) for tooth in job.anatomy.teeth] or None,
    }


def dx_image(job: Job, image_type: list[str]) -> Attributes:
    """The DX Image module (PS3.3 C.8.11.3)."""
    # A picture file cannot say how it relates to dose. It is taken to be ready for display, enamel white.
    relationship, sign = "LOG", -1
    if job.original:
        relationship, sign = job.original.intensity_relationship, job.original.intensity_sign
    return {
        "ImageType": [*image_type, ""],
        "PixelIntensityRelationship": relationship,
        "PixelIntensityRelationshipSign": -sign if job.edits.invert else sign,
        "RescaleIntercept": "0",
        "RescaleSlope": "1",
        "RescaleType": "US",
        "PresentationLUTShape": "IDENTITY",
        **modules.kept(job, KEPT_IN_DX_IMAGE),
    }


def dx_detector(job: Job) -> Attributes:
    """The DX Detector module (PS3.3 C.8.11.4)."""
    assert job.spacing, "the table of kinds requires it"
    return {
        "DetectorType": job.equipment.detector_type,
        "DetectorID": job.equipment.detector_id or None,
        "ImagerPixelSpacing": decimals(*job.spacing),
        **modules.pixel_spacing_calibration(job),
        **modules.kept(job, KEPT_IN_DETECTOR),
    }


def x_ray_acquisition_dose(job: Job) -> Attributes:
    """The X-Ray Acquisition Dose module (PS3.3 C.8.7.8)."""
    return modules.kept(job, KEPT_IN_DOSE)


def intra_oral_image(job: Job) -> Attributes:
    """The Intra-oral Image module (PS3.3 C.8.11.9), with the view of DX Positioning."""
    view = job.anatomy and job.anatomy.view
    return {
        "PositionerType": job.equipment.positioner,
        "ViewCodeSequence": [coded(_OCCLUSAL)] if view and view.occlusal else None,
    }
