"""Checks of an object that is about to be sent, against what has gone before it."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from progeny_publish.checks.guard import Holder, first_other_patient, holder_in_batch, holders_in_history
from progeny_publish.model.attempt import Attempt, History, Record
from progeny_publish.model.config import Server
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import FIDUCIALS_CLASS, MOUNT_CLASS, Kind
from progeny_publish.model.names import display_name, names_agree
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.model.text import quoted

_CLASSES_OF_COMPANIONS = {FIDUCIALS_CLASS, *(kind.spec.source.sop_class for kind in Kind if kind.spec.source)}


class SentInBatch:
    """What this batch has sent so far. It guards a batch that has no journal, or that goes to a folder."""

    def __init__(self, *, reassign: bool) -> None:
        self._reassign = reassign
        self._holders_by_pixels: dict[str, Holder] = {}
        self._contents_by_uid: dict[str, tuple[str, str]] = {}

    def add(self, attempt: Attempt, *, uid_may_repeat: bool) -> None:
        """Remember an object. Only a UID from a DICOM file may repeat, since ours follow from the content."""
        self._holders_by_pixels[attempt.pixels] = holder_in_batch(attempt)
        if uid_may_repeat:
            self._contents_by_uid[attempt.sop_instance_uid] = (attempt.pixels, attempt.fingerprint)

    def objection(self, attempt: Attempt) -> Verdict | None:
        """The reason not to send this object, if there is one."""
        earlier = self._contents_by_uid.get(attempt.sop_instance_uid)
        if earlier and earlier != (attempt.pixels, attempt.fingerprint):
            return _uid_taken("came earlier in this batch")
        holder = self._holders_by_pixels.get(attempt.pixels)
        return _wrong_patient(attempt, [holder]) if holder and not self._reassign else None


def objection_from_history(
    attempt: Attempt, job: Job, history: History, server: Server, *, resume: bool, reassign: bool
) -> Verdict | None:
    """The reason not to send this object: a refusal, or that `resume` finds it stored already."""
    # A UID that we derive follows from the content, so only one from a DICOM file can be taken.
    has_uid_of_file = job.original and job.original.sop_instance_uid == attempt.sop_instance_uid
    if has_uid_of_file and (other := history.other_under_uid(attempt)):
        return _uid_taken(f"was sent on {other.when}")
    if resume and (earlier := history.acknowledgement(attempt, warnings_count=server.accept_warnings)):
        return Verdict(Status.SKIPPED, f"already stored in {server} on {earlier.when}")
    if resume and (
        verdict := _misread_before(attempt, job, history) or _redated_by_copying(attempt, job, history)
    ):
        return verdict
    return None if reassign else _wrong_patient(attempt, holders_in_history(attempt, history, server))


def warnings_from_history(attempt: Attempt, history: History) -> Iterator[Note]:
    """Differences from earlier attempts, which may be corrections or may be mistakes."""
    named = history.last_named(attempt) if attempt.patient_name else None
    if named and not names_agree(named.patient_name, attempt.patient_name):
        name = quoted(display_name(named.patient_name))
        yield warning(f"this patient ID was sent on {named.when} under another name, {name}; check the ID")
    born = history.last_with_birth_date(attempt) if attempt.birth_date else None
    if born and born.birth_date != attempt.birth_date:
        yield warning(
            f"this patient ID was sent on {born.when} with another birth date, {born.birth_date}; "
            "check the ID"
        )
    earlier = history.last_version(attempt)
    if earlier and earlier.sop_instance_uid != attempt.sop_instance_uid:
        yield warning(
            f"this picture was sent on {earlier.when} with other facts or edits; the PACS keeps both"
        )


def _wrong_patient(attempt: Attempt, holders: Iterable[Holder]) -> Verdict | None:
    other = first_other_patient(attempt.patient_id, attempt.issuer, holders)
    return Verdict(Status.FAILED, other.refusal, Trouble.OBJECT) if other else None


def _uid_taken(earlier: str) -> Verdict:
    message = (
        f"refused: an object with the same SOP Instance UID but other pixels or facts {earlier}, and "
        "only one could be kept. To make this a new image, add a fact such as --physician, and leave "
        "out any --with-source"
    )
    return Verdict(Status.FAILED, message, Trouble.UID_TAKEN)


def _misread_before(attempt: Attempt, job: Job, history: History) -> Verdict | None:
    """Skips a picture that the PACS holds under the UID of a reading that has since been corrected."""
    if attempt.sop_class_uid == MOUNT_CLASS:
        return None
    what, earlier = job.reread, history.sent_by_first_release(attempt, same_pixels=True)
    if job.original and job.original.has_coded_pixels and not earlier:
        # Other pixels from a file that has not changed since can only come from another decoding.
        modified = job.stamp.modified_ns // 10**9
        from_file = history.sent_by_first_release(attempt, same_pixels=False)
        what = "its pixels"
        earlier = [
            record for record in from_file if datetime.fromisoformat(record.time).timestamp() >= modified
        ]
    images = [record for record in earlier if _is_image_of(record, job)]
    if (
        not what
        or not images
        or any(record.sop_instance_uid == attempt.sop_instance_uid for record in earlier)
    ):
        return None
    words = (
        f"an earlier version of this program sent this picture on {images[0].when}, and read {what} "
        "otherwise. To send the corrected picture too, leave out --resume, and have the first copy removed"
    )
    message = f"not sent a second time: {words}"
    return Verdict(Status.SKIPPED, message, notes=(warning(words),), stands_in=images[0])


def _is_image_of(record: Record, job: Job) -> bool:
    """Whether the record is of the job's image, and not of its source or its marks."""
    if job.facts.with_source and job.original and record.sop_instance_uid == job.original.sop_instance_uid:
        return False
    return record.sop_class_uid not in _CLASSES_OF_COMPANIONS


def _redated_by_copying(attempt: Attempt, job: Job, history: History) -> Verdict | None:
    earlier = history.last_version(attempt) if job.taken_is_file_time else None
    if not earlier or earlier.study_instance_uid == attempt.study_instance_uid:
        return None
    message = (
        f"refused: this picture went on {earlier.when} in another study. Its only date is the "
        "file's modification time, which copying changes. Send the original file, or give --taken"
    )
    return Verdict(Status.FAILED, message, Trouble.OBJECT)
