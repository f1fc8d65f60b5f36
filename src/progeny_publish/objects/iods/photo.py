"""VL Photographic Image (PS3.3 A.32.4)."""

from pydicom import Dataset

from progeny_publish.model.dental.photos import HEAD_AND_NECK, MOUTH, PhotoView
from progeny_publish.model.dental.teeth import Code, Side
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.picture import Picture
from progeny_publish.objects import modules, presentation, uids
from progeny_publish.objects.elements import Attributes, coded, instance

_SIDE_CODES = {Side.RIGHT: Code("24028007", "Right"), Side.LEFT: Code("7771000", "Left")}
_MIRROR_CORRECTED = Code("787610003", "Mirrored photo image intraoral corrected")
_FUNCTIONAL_CONDITION = Code("130325", "Orthognathic Functional Condition", "DCM")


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
        orthodontic_view(job, job.photo_view) if job.photo_view else {},
        modules.sop_common(job.kind.spec.sop_class, uids.image(job, picture)),
    )


def vl_image(job: Job) -> Attributes:
    """The VL Image module (PS3.3 C.8.12.1)."""
    teeth, region = (job.anatomy.teeth, job.anatomy.region) if job.anatomy else ((), None)
    # dciodvfy knows the term MOUTH only for humans.
    anatomy = modules.source_anatomy(job, None if job.original.is_animal else "MOUTH")
    # A photo that says nothing else is taken to show the mouth.
    if not anatomy["AnatomicRegionSequence"] and (anatomy["BodyPartExamined"] == "MOUTH" or region):
        anatomy["AnatomicRegionSequence"] = [coded(MOUTH)]
    if region:
        (place,) = anatomy["AnatomicRegionSequence"]
        anatomy["AnatomicRegionSequence"] = [
            {**place, "AnatomicRegionModifierSequence": [coded(region.code)]}
        ]
    if teeth:
        anatomy["PrimaryAnatomicStructureSequence"] = [coded(tooth.code) for tooth in teeth]
    return {
        "ContentTime": job.taken.clock,  # In this module Content Time may be absent, but not empty.
        "ViewCodeSequence": modules.view_attributes(job)["ViewCodeSequence"],
        **anatomy,
    }


def orthodontic_view(job: Job, view: PhotoView) -> Attributes:
    """A standard photograph's anatomy, view and context, as CP-1570 codes them."""
    region, structure = coded(HEAD_AND_NECK if view.shows_face else MOUTH), coded(view.structure)
    side = [coded(_SIDE_CODES[view.side])] if view.side in _SIDE_CODES else None
    if view.shows_face:
        region = {**region, "AnatomicRegionModifierSequence": side}
    else:
        structure = {**structure, "PrimaryAnatomicStructureModifierSequence": side}
    teeth = [coded(tooth.code) for tooth in job.facts.tooth]
    modifiers = [coded(_MIRROR_CORRECTED)] if job.corrects_mirror else None
    projection = [{**coded(view.projection), "ViewModifierCodeSequence": modifiers}]
    # A DICOM file's own view may record a mirror, which holds until the picture is flipped again.
    stated = None if job.edits.turn.mirrors else modules.view_attributes(job)["ViewCodeSequence"]
    return {
        "BodyPartExamined": "HEADNECK" if view.shows_face else "MOUTH",
        "ImageLaterality": "U",  # Neither region is paired, so a modifier states the side.
        "AnatomicRegionSequence": [region],
        "PrimaryAnatomicStructureSequence": [structure, *teeth],
        "ViewCodeSequence": stated or projection,
        "AcquisitionContextSequence": _context(job, view),
        **({"RecognizableVisualFeatures": "YES"} if view.shows_face else {}),
    }


def _context(job: Job, view: PhotoView) -> object:
    """A DICOM file's context holds only for the view that the file itself names."""
    if "view" in job.from_header:
        return modules.acquisition_context(job)["AcquisitionContextSequence"]
    if not view.condition:
        return []
    return [
        {
            "ValueType": "CODE",
            "ConceptNameCodeSequence": [coded(_FUNCTIONAL_CONDITION)],
            "ConceptCodeSequence": [coded(view.condition)],
        }
    ]
