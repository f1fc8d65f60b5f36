"""VL Photographic Image (PS3.3 A.32.4)."""

from pydicom import Dataset

from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.picture import Picture
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, instance

_MOUTH = Code("123851003", "Mouth")


def photo(job: Job, picture: Picture) -> Dataset:
    """The job's image as a photograph."""
    return instance(
        modules.composite(job, Role.IMAGE),
        modules.general_image(job, picture),
        modules.general_reference(job, picture),
        modules.image_pixel(picture),
        modules.acquisition_context(),
        vl_image(job),
        modules.sop_common(job.kind.spec.sop_class, uids.image(job, picture)),
    )


def vl_image(job: Job) -> Attributes:
    """The VL Image module (PS3.3 C.8.12.1)."""
    teeth, region = (job.anatomy.teeth, job.anatomy.region) if job.anatomy else ((), None)
    mouth = {
        **coded(modules.source_region(job) or _MOUTH),
        "AnatomicRegionModifierSequence": region and [coded(region.code)],
    }
    return {
        "ContentTime": job.taken.clock,  # In this module Content Time may be absent, but not empty.
        "BodyPartExamined": "MOUTH",
        "AnatomicRegionSequence": [mouth],
        "PrimaryAnatomicStructureSequence": [coded(tooth.code) for tooth in teeth] or None,
    }
