"""Building a job's objects, each by the function of its route and its kind."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

from pydicom import Dataset

from progeny_publish.model.job import Job, Route
from progeny_publish.model.kinds import Kind, Role
from progeny_publish.model.notes import Note, remark
from progeny_publish.model.picture import Picture
from progeny_publish.objects.files import GOES_AS_IT_IS, as_it_is, refiled
from progeny_publish.objects.instances import Instance, identity_of, unrecorded_values
from progeny_publish.objects.iods import digital_xray, encapsulated, intraoral
from progeny_publish.objects.iods.capture import capture
from progeny_publish.objects.iods.fiducials import fiducials
from progeny_publish.objects.iods.photo import photo
from progeny_publish.objects.losses import loss_notes
from progeny_publish.objects.reidentification import what_refiling_changes
from progeny_publish.pictures.reading import LoadedPicture

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.verbatim import Verbatim


class Builders(NamedTuple):
    """The functions that make a kind's datasets. A kind whose spec has a source needs the second."""

    image: Callable[[Job, Picture], Dataset]
    source: Callable[[Job, Picture], Dataset] | None = None


BUILDERS = {
    Kind.XRAY: Builders(intraoral.for_presentation, intraoral.for_processing),
    Kind.PHOTO: Builders(photo),
    Kind.CAPTURE: Builders(capture),
    Kind.PANORAMIC: Builders(digital_xray.for_presentation, digital_xray.for_processing),
    Kind.CEPHALOMETRIC: Builders(digital_xray.for_presentation, digital_xray.for_processing),
}
# A wrapper takes the job, the file's bytes and their digest.
WRAPPERS = {Kind.DOCUMENT: encapsulated.document, Kind.MODEL: encapsulated.model}

_DatasetWithNotes = tuple[Dataset, tuple[Note, ...]]


def build_instances(job: Job, picture: LoadedPicture) -> dict[Role, Instance]:
    """Each of the job's objects. Raises PictureError if a DICOM file cannot be passed on."""
    instances: dict[Role, Instance] = {}
    for role, route in job.objects.items():
        notes: tuple[Note, ...] = ()
        if role is Role.MARKS:
            dataset = fiducials(job, instances[Role.IMAGE].dataset())
        else:
            dataset, notes = _ROUTES[route](job, role, picture)
        notes = (*job.notes, *notes) if role is Role.IMAGE else ()
        instances[role] = instance_of(job, role, dataset, picture.source.digest, notes)
    return instances


def with_compressed_form(
    instance: Instance, picture: LoadedPicture, decoded: Callable[[], Dataset]
) -> Instance:
    """The instance with its compressed form, if it has one.

    An image that was built from a JPEG stream has no pixels yet, and gets them from `decoded` if it must.
    """
    route = instance.job.objects[instance.role]
    if picture.edited.jpeg and instance.role is Role.IMAGE:
        from progeny_publish.objects.compressed import with_jpeg

        return replace(
            instance, dataset=decoded, compressed=with_jpeg(instance.dataset(), picture.edited.jpeg)
        )
    if route is not Route.PASSED_ON:
        return instance
    from progeny_publish.objects.compressed import as_compressed_in
    from progeny_publish.pictures.codecs.streams import PERHAPS_DAMAGED

    if PERHAPS_DAMAGED in picture.source.notes:  # Another decoder may make something else of the stream.
        return instance
    return replace(instance, compressed=as_compressed_in(picture.file, instance.dataset()))


def instance_of(
    job: Job, role: Role, dataset: Dataset, pixels: str, notes: tuple[Note, ...] = ()
) -> Instance:
    """The instance of a finished dataset. `pixels` is the digest of the picture that it was made from."""
    identity = identity_of(dataset, pixels, **unrecorded_values(job, role, dataset))
    return Instance(job, role, identity, lambda: dataset, notes)


def verbatim_instance(job: Job, verbatim: "Verbatim") -> Instance:
    """The image of a job whose file can be sent from its own bytes. The file is parsed only on demand."""
    identity, dataset = identity_of(verbatim.header, verbatim.digest), cache(partial(as_it_is, verbatim.file))
    return Instance(job, Role.IMAGE, identity, dataset, (*job.notes, GOES_AS_IT_IS), verbatim)


def _built(job: Job, role: Role, picture: LoadedPicture) -> _DatasetWithNotes:
    builders = BUILDERS[job.kind]
    if role is Role.SOURCE:
        assert builders.source, "resolving refuses --with-source for a kind that has none"
        return builders.source(job, picture.source), ()
    image = builders.image(job, picture.edited)
    losses = loss_notes(job, picture.edited, image)
    return image, (*map(remark, picture.edited.changes), *picture.edited.notes, *losses)


def _passed_on(job: Job, role: Role, picture: LoadedPicture) -> _DatasetWithNotes:
    from progeny_publish.pictures.codecs.streams import PERHAPS_DAMAGED
    from progeny_publish.pictures.dicom.violations import mend

    # The other notes describe the conversion of pixels that this object does not use.
    damage = (note for note in picture.edited.notes if note == PERHAPS_DAMAGED)
    dataset, change = refiled(picture.file, job), what_refiling_changes(job)
    notes = [remark(f"already valid, so {change}")] if change else []
    if mended := mend(dataset, only_encoding=role is Role.SOURCE):
        notes.append(remark(f"it is passed on, and mended where {'; '.join(mended)}"))
    return dataset, (*damage, *(notes or [GOES_AS_IT_IS]))


def _wrapped(job: Job, role: Role, picture: LoadedPicture) -> _DatasetWithNotes:
    return WRAPPERS[job.kind](job, picture.file, picture.source.digest), ()


_ROUTES = {Route.BUILT: _built, Route.PASSED_ON: _passed_on, Route.WRAPPED: _wrapped}
