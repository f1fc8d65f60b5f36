"""Digital Intra-oral X-Ray Image (PS3.3 A.28), For Presentation and For Processing."""

from pydicom import Dataset

from progeny_publish.model.carried import Module
from progeny_publish.model.dental.anatomy import JAW_CODES
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.job import Job
from progeny_publish.model.picture import Picture
from progeny_publish.objects import modules
from progeny_publish.objects.elements import Attributes, coded
from progeny_publish.objects.iods.digital_xray import dx_for_presentation, dx_for_processing

_CID_4016 = {"28035005", *(code.value for code in JAW_CODES.values())}
_OCCLUSAL = Code("260499007", "Occlusal projection")


def for_presentation(job: Job, picture: Picture) -> Dataset:
    """The job's image."""
    return dx_for_presentation(job, picture, _own_modules)


def for_processing(job: Job, source: Picture) -> Dataset:
    """The job's source."""
    return dx_for_processing(job, source, _own_modules)


def _own_modules(job: Job) -> Attributes:
    return {**dx_anatomy_imaged(job), **intra_oral_image(job)}


def dx_anatomy_imaged(job: Job) -> Attributes:
    """The DX Anatomy Imaged module (PS3.3 C.8.11.2), with teeth or else a region."""
    assert job.anatomy, "the table of kinds requires teeth or a region"
    region, stated = job.anatomy.region, modules.source_region(job)
    jaw = {
        **coded(stated if stated and stated.value in _CID_4016 else JAW_CODES[job.anatomy.jaw]),
        "AnatomicRegionModifierSequence": region and [coded(region.code)],
    }
    teeth = [coded(tooth.code) for tooth in job.anatomy.teeth]
    if job.original.is_animal and not region:
        teeth = modules.carried(job, Module.ANATOMY).get("PrimaryAnatomicStructureSequence", [])
    return {
        "ImageLaterality": job.anatomy.side.value,
        "AnatomicRegionSequence": [jaw],
        "PrimaryAnatomicStructureSequence": teeth or None,
    }


def intra_oral_image(job: Job) -> Attributes:
    """The Intra-oral Image module (PS3.3 C.8.11.9), with the view of DX Positioning."""
    view = job.anatomy and job.anatomy.view
    return {
        "PositionerType": job.equipment.positioner,
        **modules.view_attributes(job, _OCCLUSAL if view and view.occlusal else None),
    }
