"""Digital X-Ray Image (PS3.3 A.26), For Presentation and For Processing: panoramics and cephalograms."""

from pydicom import Dataset

from progeny_publish.model.job import Job
from progeny_publish.model.picture import Picture
from progeny_publish.model.projections import Projection
from progeny_publish.objects import modules
from progeny_publish.objects.dx_modules import dx_for_presentation, dx_for_processing
from progeny_publish.objects.elements import Attributes, coded


def for_presentation(job: Job, picture: Picture) -> Dataset:
    """The job's image."""
    return dx_for_presentation(job, picture, _own_modules)


def for_processing(job: Job, source: Picture) -> Dataset:
    """The job's source."""
    return dx_for_processing(job, source, _own_modules)


def _own_modules(job: Job) -> Attributes:
    assert job.projection, "resolving gives one to every job of these kinds"
    return {**_dx_anatomy_imaged(job, job.projection), **_dx_positioning(job, job.projection)}


def _dx_anatomy_imaged(job: Job, projection: Projection) -> Attributes:
    """The DX Anatomy Imaged module (PS3.3 C.8.11.2), with the series' Body Part Examined."""
    return {
        "BodyPartExamined": projection.body_part,
        "ImageLaterality": projection.laterality,
        "AnatomicRegionSequence": [coded(modules.source_region(job) or projection.region)],
    }


def _dx_positioning(job: Job, projection: Projection) -> Attributes:
    """The DX Positioning module (PS3.3 C.8.11.5)."""
    view = projection.code
    if job.original and job.original.is_antero_posterior:
        view = dict(projection.view_positions).get("AP", view)
    return {"PositionerType": job.kind.spec.positioner, "ViewCodeSequence": [coded(view)] if view else None}
