"""Secondary Capture Image (PS3.3 A.8.1), for pictures whose teeth or pixel size nobody knows."""

from pydicom import Dataset

from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.picture import Picture
from progeny_publish.objects import modules, presentation, uids
from progeny_publish.objects.elements import Attributes, decimals, instance
from progeny_publish.objects.iods.intraoral import dx_anatomy_imaged


def capture(job: Job, picture: Picture) -> Dataset:
    """The job's image as a Secondary Capture."""
    return instance(
        modules.composite(job, Role.IMAGE),
        sc_equipment(),
        modules.general_image(job, picture),
        general_anatomy(job),
        modules.general_reference(job, picture),
        modules.image_pixel(picture),
        sc_image(job),
        _only_what_is_stated(job),
        presentation.voi_lut(picture) if picture.samples == 1 else {},
        presentation.pixel_padding(picture),
        presentation.overlay_planes(picture),
        modules.sop_common(job.kind.spec.sop_class, uids.image(job, picture)),
    )


def _only_what_is_stated(job: Job) -> Attributes:
    """A picture that `--everything` sends as a capture may show anything, even a letter."""
    if not job.fallback:
        return {}
    return {"Modality": job.fallback.modality, "BurnedInAnnotation": "YES" if job.facts.burned_in else None}


def general_anatomy(job: Job) -> Attributes:
    """The General Anatomy Optional Macro (PS3.3 table 10-7), with the series' Body Part Examined."""
    stated, place = modules.source_anatomy(job, "JAW"), job.anatomy
    keeps_its_region = stated["AnatomicRegionSequence"] and not (place and (place.teeth or place.region))
    return stated | (dx_anatomy_imaged(job) if place and not keeps_its_region else {})


def sc_equipment() -> Attributes:
    return {"ConversionType": "WSD"}


def sc_image(job: Job) -> Attributes:
    return {"PixelSpacing": job.spacing and decimals(*job.spacing), **modules.pixel_spacing_calibration(job)}
