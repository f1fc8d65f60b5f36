"""Finding the copy that version 1.0.0 sent of a picture, where it misread it and so derived other UIDs."""

from collections.abc import Iterator
from contextlib import suppress

from progeny_publish.model.attempt import Attempt, History, Record
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import FIDUCIALS_CLASS, MOUNT_CLASS, Kind
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Status, Verdict
from progeny_publish.objects import uids
from progeny_publish.pictures.reading import read_source

_CLASSES_OF_COMPANIONS = {FIDUCIALS_CLASS, *(kind.spec.source.sop_class for kind in Kind if kind.spec.source)}


def misread_before(attempt: Attempt, job: Job, history: History, *, warnings_count: bool) -> Verdict | None:
    """Skips a picture that the PACS holds under the UID of a reading that has since been corrected."""
    has_coded_pixels = job.original and job.original.has_coded_pixels
    if attempt.sop_class_uid == MOUNT_CLASS or not (job.misreading or has_coded_pixels):
        return None
    sent = history.sent_by_first_release(attempt)
    if any(record.sop_instance_uid == attempt.sop_instance_uid for record, _ in sent):
        return None
    acknowledged = (Status.STORED, Status.WARNING) if warnings_count else (Status.STORED,)
    for record, pixels in sent:
        if record.status in acknowledged and _is_image_of(record, job):
            what = _what_was_misread(job, record, pixels, same_pixels=pixels == attempt.pixels)
            if what:
                return _skipped(record, what)
    return None


def doubt_about_pixels(attempt: Attempt, history: History) -> Iterator[Note]:
    """Warns if that version sent other pixels from this file, which may have been the same picture."""
    earlier = [
        record for record, pixels in history.sent_by_first_release(attempt) if pixels != attempt.pixels
    ]
    if earlier:
        yield warning(
            "an earlier version of this program sent a file of this name in this study on "
            f"{earlier[0].when}, with other pixels; if it is the same picture, the PACS keeps both"
        )


def _what_was_misread(job: Job, record: Record, pixels: str, *, same_pixels: bool) -> str:
    """It is "" if the record is of another picture, or of facts that the user has changed since."""
    misreading = job.misreading
    readings = misreading.jobs if misreading and misreading.jobs else (job,)
    if not same_pixels:
        # Only a file's own UID can show that other pixels are the same picture.
        is_same_picture = job.named_original and _has_uid_of(record, readings, pixels)
        return "its pixels" if is_same_picture else ""
    if misreading and (not misreading.jobs or _has_uid_of(record, readings, pixels)):
        return misreading.what
    return ""


def _has_uid_of(record: Record, readings: tuple[Job, ...], pixels: str) -> bool:
    return any(
        uids.image(reading, uids.Pixels(pixels, white)) == record.sop_instance_uid
        for white in _possible_whites(readings[0])
        for reading in readings
    )


def _possible_whites(job: Job) -> Iterator[int]:
    """The journal lacks the value of white. It nearly always fills its bits, which saves a decoding."""
    yield from (2**bits - 1 for bits in (8, 12, 16, 14, 10))
    with suppress(PictureError):
        yield read_source(job).white


def _is_image_of(record: Record, job: Job) -> bool:
    """Whether the record is of the job's image, and not of its source or its marks."""
    if job.facts.with_source and job.original and record.sop_instance_uid == job.original.sop_instance_uid:
        return False
    return record.sop_class_uid not in _CLASSES_OF_COMPANIONS


def _skipped(record: Record, what: str) -> Verdict:
    why = warning(
        f"an earlier version of this program sent this picture on {record.when}, and read {what} otherwise. "
        "To send it as it is read now, with any facts that you have changed, leave out --resume; then have "
        "the first copy removed"
    )
    message = (
        f"not sent a second time: an earlier version sent it on {record.when}, and read {what} otherwise"
    )
    return Verdict(Status.SKIPPED, message, notes=(why,), stands_in=record)
