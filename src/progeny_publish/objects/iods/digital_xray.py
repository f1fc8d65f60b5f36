"""Digital X-Ray Image (PS3.3 A.26), for panoramics and cephalograms. Intra-oral images share its modules."""

from collections.abc import Callable
from dataclasses import replace

from pydicom import Dataset

from progeny_publish.model.carried import Module
from progeny_publish.model.dental.views import Projection
from progeny_publish.model.edits import Edits
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.picture import Picture
from progeny_publish.objects import modules, presentation, uids
from progeny_publish.objects.elements import Attributes, coded, decimals, instance

OwnModules = Callable[[Job], Attributes]
"""Gives the modules in which one SOP class differs from the others."""


def dx_for_presentation(job: Job, picture: Picture, own_modules: OwnModules) -> Dataset:
    """The job's image, which names its source whether or not the source is sent."""
    if job.original.sop_instance_uid:
        related = _related_series(job.original.study_uid, job.original.series_uid)
    else:
        related = _related_series(uids.study(job), uids.series(job, Role.SOURCE))
    return instance(
        modules.composite(job, Role.IMAGE),
        related,
        dx_series("FOR PRESENTATION"),
        _image(job, picture),
        own_modules(job),
        modules.general_reference(job, picture, uids.source(job, picture)),
        presentation.voi_lut(picture),
        modules.sop_common(job.kind.spec.sop_class, uids.image(job, picture)),
    )


def dx_for_processing(job: Job, source: Picture, own_modules: OwnModules) -> Dataset:
    """The picture as read: the instance that the For Presentation image names as its source."""
    assert job.kind.spec.source
    return instance(
        modules.composite(job, Role.SOURCE),
        _related_series(uids.study(job), uids.series(job, Role.IMAGE)),
        dx_series("FOR PROCESSING"),
        _image(replace(job, edits=Edits(source.size)), source),
        own_modules(job),
        modules.general_reference(job, source),
        modules.sop_common(job.kind.spec.source.sop_class, uids.source(job, source)),
    )


def _image(job: Job, picture: Picture) -> Attributes:
    general = modules.general_image(job, picture)
    return {
        **general,
        # The dental media profile (PS3.11 annex K) wants these two present, as it does three of the detector.
        "InstitutionName": job.equipment.institution,
        "ManufacturerModelName": job.equipment.model,
        **modules.image_pixel(picture),
        **dx_image(job, general["ImageType"]),
        **dx_detector(job),
        **x_ray_acquisition_dose(job),
        **modules.carried(job, Module.X_RAY),
        **modules.acquisition_context(job),
        **presentation.pixel_padding(picture),
        **presentation.overlay_planes(picture),
        **presentation.display_shutter(job),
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


def dx_image(job: Job, image_type: list[str]) -> Attributes:
    """The DX Image module (PS3.3 C.8.11.3)."""
    sign = job.original.intensity_sign
    return {
        "ImageType": [*image_type, ""],
        "PixelIntensityRelationship": job.original.intensity_relationship,
        "PixelIntensityRelationshipSign": -sign if job.edits.invert else sign,
        "RescaleIntercept": "0",
        "RescaleSlope": "1",
        "RescaleType": "US",
        "PresentationLUTShape": "IDENTITY",
    }


def dx_detector(job: Job) -> Attributes:
    """The DX Detector module (PS3.3 C.8.11.4)."""
    assert job.spacing, "the table of kinds requires a pixel size"
    return {
        "DetectorType": job.equipment.detector_type,
        "DetectorID": job.equipment.detector_id,
        "DetectorManufacturerName": "",
        "DetectorManufacturerModelName": "",
        "ImagerPixelSpacing": decimals(*job.spacing),
        # Some viewers measure by Pixel Spacing alone. Equal values claim no calibration (PS3.3 10.7.1.1).
        "PixelSpacing": decimals(*job.spacing),
        **modules.pixel_spacing_calibration(job),
    }


def x_ray_acquisition_dose(job: Job) -> Attributes:
    """The X-Ray Acquisition Dose module (PS3.3 C.8.7.8), from the facts or else the source."""
    facts, dose = job.facts, modules.carried(job, Module.DOSE)
    if facts.kvp:
        dose["KVP"] = decimals(facts.kvp)
    if facts.tube_current:
        dose |= _whole_and_fine("XRayTubeCurrent", "XRayTubeCurrentInuA", facts.tube_current)
    if facts.exposure_time:
        dose |= _whole_and_fine("ExposureTime", "ExposureTimeInuS", facts.exposure_time)
    if facts.tube_current or facts.exposure_time:
        # The source's product of the two no longer holds, and we work out none of our own.
        dose |= {"Exposure": None, "ExposureInuAs": None}
    if facts.dose_area_product:
        dose["ImageAndFluoroscopyAreaDoseProduct"] = decimals(facts.dose_area_product)
    return dose


def _whole_and_fine(whole_keyword: str, fine_keyword: str, value: float) -> Attributes:
    """Most viewers show only the attribute in whole numbers, which is left out unless it is exact."""
    return {whole_keyword: int(value) if value.is_integer() else None, fine_keyword: decimals(value * 1000)}


def for_presentation(job: Job, picture: Picture) -> Dataset:
    """The job's image."""
    return dx_for_presentation(job, picture, _own_modules)


def for_processing(job: Job, source: Picture) -> Dataset:
    """The job's source."""
    return dx_for_processing(job, source, _own_modules)


def _own_modules(job: Job) -> Attributes:
    assert job.projection, "resolving gives a projection to every job of these kinds"
    return {**_dx_anatomy_imaged(job, job.projection), **_dx_positioning(job, job.projection)}


def _dx_anatomy_imaged(job: Job, projection: Projection) -> Attributes:
    """The DX Anatomy Imaged module (PS3.3 C.8.11.2), with the series' Body Part Examined."""
    regions = modules.source_anatomy(job, projection.body_part)["AnatomicRegionSequence"]
    return {
        "BodyPartExamined": projection.body_part,
        "ImageLaterality": projection.laterality,
        "AnatomicRegionSequence": regions or [coded(projection.region)],
    }


def _dx_positioning(job: Job, projection: Projection) -> Attributes:
    """The DX Positioning module (PS3.3 C.8.11.5)."""
    view = projection.code
    if job.original.is_antero_posterior:
        view = dict(projection.view_positions).get("AP", view)
    return {"PositionerType": job.kind.spec.positioner, **modules.view_attributes(job, view)}
