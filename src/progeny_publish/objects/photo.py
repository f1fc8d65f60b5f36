"""VL Photographic Image (PS3.3 A.32.4)."""

from pydicom import Dataset

from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.picture import Picture
from progeny_publish.objects import modules, presentation, uids
from progeny_publish.objects.elements import Attributes, coded, instance


def photo(job: Job, picture: Picture) -> Dataset:
    """The job's image as a photograph."""
    return instance(
        modules.composite(job, Role.IMAGE),
        modules.general_image(job, picture),
        modules.general_reference(job, picture),
        modules.image_pixel(picture),
        modules.acquisition_context(job),
        presentation.overlay_planes(picture),
        vl_image(job),
        modules.sop_common(job.kind.spec.sop_class, uids.image(job, picture)),
    )


def vl_image(job: Job) -> Attributes:
    """The VL Image module (PS3.3 C.8.12.1)."""
    teeth, region = (job.anatomy.teeth, job.anatomy.region) if job.anatomy else ((), None)
    anatomy = modules.source_anatomy(job, "MOUTH")
    # A photo that says nothing else is taken to show the mouth.
    if not anatomy["AnatomicRegionSequence"] and (anatomy["BodyPartExamined"] == "MOUTH" or region):
        anatomy["AnatomicRegionSequence"] = [coded(modules.MOUTH)]
    if region:
        (place,) = anatomy["AnatomicRegionSequence"]
        anatomy["AnatomicRegionSequence"] = [
            {**place, "AnatomicRegionModifierSequence": [coded(region.code)]}
        ]
    if job.original.is_animal and anatomy["BodyPartExamined"] == "MOUTH":
        anatomy["BodyPartExamined"] = None  # dciodvfy knows MOUTH only of humans. The region says the same.
    if teeth:
        anatomy["PrimaryAnatomicStructureSequence"] = [coded(tooth.code) for tooth in teeth]
    return {
        "ContentTime": job.taken.clock,  # In this module Content Time may be absent, but not empty.
        "ViewCodeSequence": modules.source_view(job).get("ViewCodeSequence"),
        **anatomy,
    }
