"""The datasets that one job publishes."""

from pydicom import Dataset

from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.lazy_import import lazy_import
from progeny_publish.model.notes import Note, remark
from progeny_publish.objects.fiducials import fiducials
from progeny_publish.objects.files import GOES_AS_IT_IS, as_it_is
from progeny_publish.pictures.reading import LoadedPicture


def build_objects(job: Job, loaded: LoadedPicture) -> dict[Role, Dataset]:
    """A dataset for each of the job's roles. Raises PictureError if a DICOM file cannot be passed on."""
    spec, encoding = job.kind.spec, job.original.encoding if job.original else ""
    image = (
        as_it_is(loaded.dicom_file, encoding) if job.as_is else lazy_import(spec.builder)(job, loaded.edited)
    )
    objects = {Role.IMAGE: image}
    if Role.SOURCE in job.roles and job.named_original:
        objects[Role.SOURCE] = as_it_is(loaded.dicom_file, encoding)
    elif Role.SOURCE in job.roles and spec.source:
        objects[Role.SOURCE] = lazy_import(spec.source.builder)(job, loaded.source)
    if Role.MARKS in job.roles:
        objects[Role.MARKS] = fiducials(job, image)
    return objects


def picture_notes(job: Job, loaded: LoadedPicture) -> tuple[Note, ...]:
    """What the user should know about the job's image, beyond the job's own notes."""
    if job.as_is:
        from progeny_publish.pictures.codecs.streams import PERHAPS_DAMAGED

        return (*(note for note in loaded.edited.notes if note == PERHAPS_DAMAGED), GOES_AS_IT_IS)
    return (*map(remark, loaded.edited.changes), *loaded.edited.notes)
