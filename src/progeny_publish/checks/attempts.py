"""Checks of an object that is about to be sent, against what has gone before it."""

from collections.abc import Iterable, Iterator

from progeny_publish.checks.first_release import doubt_about_pixels, misread_before
from progeny_publish.checks.guard import Holder, first_other_patient, holder_in_batch, holders_in_history
from progeny_publish.model.attempt import Attempt, History
from progeny_publish.model.config import Server
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.model.values.names import display_name, names_agree
from progeny_publish.model.values.text import quoted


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
    if resume and (copy := misread_before(attempt, job, history, warnings_count=server.accept_warnings)):
        return copy
    if resume and (refusal := _redated_by_copying(attempt, job, history)):
        return refusal
    return None if reassign else _wrong_patient(attempt, holders_in_history(attempt, history, server))


def warnings_from_history(attempt: Attempt, job: Job, history: History) -> Iterator[Note]:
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
    if not earlier and job.original and job.original.has_coded_pixels:
        yield from doubt_about_pixels(attempt, history)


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


def _redated_by_copying(attempt: Attempt, job: Job, history: History) -> Verdict | None:
    earlier = history.last_version(attempt) if job.taken_is_file_time else None
    if not earlier or earlier.study_instance_uid == attempt.study_instance_uid:
        return None
    message = (
        f"refused: this picture went on {earlier.when} in another study. Its only date is the "
        "file's modification time, which copying changes. Send the original file, or give --taken"
    )
    return Verdict(Status.FAILED, message, Trouble.OBJECT)
