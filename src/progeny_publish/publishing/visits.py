"""The objects that are made from a whole visit once its images have gone: the mount and the overview."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

from progeny_publish.model.dental.mount import ImageReference, lay_out
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import warning
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.picture import Picture
from progeny_publish.model.values.text import counted
from progeny_publish.objects import uids
from progeny_publish.objects.instances import Instance
from progeny_publish.pictures.cache import LookAhead, Spool
from progeny_publish.pictures.reading import loaded_picture

if TYPE_CHECKING:
    from pydicom import Dataset


class Member(NamedTuple):
    """One picture of a visit, once the action has dealt with its image."""

    job: Job
    outcome: Outcome  # The outcome of the image.
    image: ImageReference | None = None  # None if no object may refer to the image.
    marks_uid: str = ""  # Empty if the picture has no marks, or they were withdrawn.


@dataclass
class Visit:
    """One patient's pictures of one day, as far as this run has them."""

    members: list[Member] = field(default_factory=list)
    unreadable: int = 0  # How many further pictures could not be decoded.


def object_of_visit(visit: Visit, role: Role, spool: Spool) -> Instance | Outcome:
    """The visit's object of this role, or else the outcome that says why there is none."""
    for job, outcome, image, _ in visit.members:
        if image and image.instance_uid != outcome.sop_instance_uid:
            # A new object could not show that copy, and might stand beside one that went with it.
            message = "passed over: an earlier version sent images of this visit under other UIDs"
            return job.outcome(role, Status.SKIPPED, message)
    return _BUILDERS[role](visit, spool)


def _mount(visit: Visit, spool: Spool) -> Instance | Outcome:
    """The visit's Structured Display. An image that is not there leaves a gap in it."""
    from progeny_publish.objects.build import instance_of
    from progeny_publish.objects.iods.structured_display import structured_display

    layout = lay_out([member.job for member in visit.members])
    hung = [
        (member.job, member.image, box)
        for member, box in zip(visit.members, layout.boxes, strict=True)
        if member.image
    ]
    if not hung:
        return _without_images(visit, Role.MOUNT)
    job = hung[0][0]
    display = structured_display(job, layout, [(image, box) for _, image, box in hung])
    instance = instance_of(job, Role.MOUNT, display, pixels=display.SOPInstanceUID)
    return replace(instance, shown_uids=tuple(image.instance_uid for _, image, _ in hung))


def _overview(visit: Visit, spool: Spool) -> Instance | Outcome:
    """The visit's overview, which is drawn only if its pixels are needed.

    The overview waits for every image that may still come, since a PACS would keep the incomplete one too.
    """
    from progeny_publish.objects.build import instance_of
    from progeny_publish.objects.iods import overview as iod

    shown = [member for member in visit.members if not member.outcome.concerns_withdrawal]
    if lacking := visit.unreadable + sum(not member.image for member in shown):
        cause = f"it goes only once the whole visit is there, and would lack {counted(lacking, 'picture')}"
        return visit.members[0].job.not_sent(Role.OVERVIEW, cause)
    if not shown:
        return _without_images(visit, Role.OVERVIEW)

    # The order of the files decides neither the UID nor which job gives the study.
    boxes = lay_out([member.job for member in shown]).boxes
    placed = sorted(zip(shown, boxes, strict=True), key=lambda each: (each[1].top, each[1].left))
    sources = [(member.job, member.image) for member, _ in placed if member.image]
    contents = [(str(member.outcome.sop_instance_uid), member.marks_uid, box) for member, box in placed]
    job = sources[0][0]
    uid = uids.overview(job, contents)

    @cache
    def dataset() -> "Dataset":
        jobs = [member.job if member.marks_uid else replace(member.job, marks=()) for member in shown]
        return iod.overview(sources, uid, _drawing(jobs, job, spool))

    instance = instance_of(job, Role.OVERVIEW, iod.overview(sources, uid, None), pixels=uid)
    if left_out := len(visit.members) - len(shown):
        words = f"it leaves out {counted(left_out, 'picture')} that someone has withdrawn"
        instance = replace(instance, notes=(warning(words),))
    shown_uids = tuple(each for image, marks, _ in contents for each in (image, marks) if each)
    return replace(instance, dataset=dataset, shown_uids=shown_uids)


def _drawing(jobs: Sequence[Job], heading: Job, spool: Spool) -> Picture:
    """Raises PictureError. The files are read again, since a batch's pictures do not fit in memory."""
    from progeny_publish.pictures.render.preview import overview_picture

    with LookAhead(jobs, partial(_edited_picture, spool)) as pictures:
        return overview_picture(jobs, pictures.__next__, heading)


def _edited_picture(spool: Spool, job: Job) -> Picture:
    try:
        data = spool.read_file(job)
        return loaded_picture(job, data, spool.decode_source(job, data)).edited
    except PictureError as error:
        raise PictureError(f"cannot draw {job.file}: {error}") from error


def _without_images(visit: Visit, role: Role) -> Outcome:
    job = visit.members[0].job
    if any(member.outcome.ok and member.outcome.concerns_withdrawal for member in visit.members):
        return job.outcome(role, Status.SKIPPED, "not sent again: its images were withdrawn")
    return job.not_sent(role, "none of its images was stored")


_BUILDERS = {Role.MOUNT: _mount, Role.OVERVIEW: _overview}
