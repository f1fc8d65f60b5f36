"""The objects that one job publishes."""

from typing import NamedTuple

from pydicom import Dataset

from progeny_publish.model.errors import PictureError, PublishError, reason
from progeny_publish.model.job import Job, Kind
from progeny_publish.objects import intraoral
from progeny_publish.objects.capture import capture
from progeny_publish.objects.fiducials import fiducials
from progeny_publish.objects.original_pixels import untouched
from progeny_publish.objects.photo import photo
from progeny_publish.publishing.preparing import Prepared

_BUILDERS = {Kind.XRAY: intraoral.for_presentation, Kind.PHOTO: photo, Kind.CAPTURE: capture}


class Objects(NamedTuple):
    source: Dataset | None
    image: Dataset
    marks: Dataset | None
    notes: tuple[str, ...]  # of the image


def assemble(job: Job, prepared: Prepared) -> Objects:
    picture, source = prepared.picture, None
    if job.as_is:
        image = _untouched(prepared)
        notes: tuple[str, ...] = ("already valid, so it goes as it is",)
    else:
        image = _BUILDERS[job.kind](job, picture)
        notes = (*picture.changes, *picture.notes)
        if job.with_source:
            source = (
                _untouched(prepared) if job.named_original else intraoral.for_processing(job, prepared.source)
            )
    return Objects(source, image, fiducials(job, image) if job.marks else None, (*job.notes, *notes))


def _untouched(prepared: Prepared) -> Dataset:
    try:
        return untouched(prepared.dicom_file)
    except PublishError:
        raise
    except Exception as error:  # every attribute is parsed only now
        raise PictureError(
            f"the DICOM file holds a damaged attribute ({reason(error).splitlines()[0]})"
        ) from error
