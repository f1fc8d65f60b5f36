"""Checks of an object that is about to be sent, against what has gone before it."""

from collections.abc import Iterable, Iterator

from progeny_publish.checks.guard import (
    Holder,
    copy_under_former_id,
    first_other_patient,
    holder_in_batch,
    holders_in_history,
)
from progeny_publish.model.attempt import Attempt, History
from progeny_publish.model.config import Server
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.values.names import display_name, names_agree
from progeny_publish.model.values.text import quoted
from progeny_publish.objects.instances import Instance


class SentInBatch:
    """What this batch has sent so far, which guards a batch that has no journal or that goes to a folder."""

    def __init__(self, *, reassign: bool) -> None:
        self._reassign = reassign
        self._holders_by_pixels: dict[str, Holder] = {}
        self._contents_by_uid: dict[str, tuple[str, str]] = {}

    def add(self, instance: Instance) -> None:
        identity = instance.identity
        self._holders_by_pixels[identity.pixels] = holder_in_batch(instance.job.patient)
        if instance.has_uid_of_file:  # A derived UID follows from the content, and so cannot be taken.
            self._contents_by_uid[identity.sop_instance_uid] = (identity.pixels, identity.fingerprint)

    def refusal(self, instance: Instance) -> Outcome | None:
        """The outcome of an instance that must not follow what was sent, or else None."""
        identity = instance.identity
        earlier = self._contents_by_uid.get(identity.sop_instance_uid)
        if earlier and earlier != (identity.pixels, identity.fingerprint):
            return _uid_taken(instance, "came earlier in this batch")
        holder = self._holders_by_pixels.get(identity.pixels)
        return _wrong_patient(instance, [holder]) if holder and not self._reassign else None


class AgainstHistory:
    """The journal's rules for one instance. Each rule gives the outcome that stops the instance, or None."""

    def __init__(self, instance: Instance, attempt: Attempt, history: History, server: Server) -> None:
        self._instance, self._attempt, self._history, self._server = instance, attempt, history, server

    def uid_taken(self) -> Outcome | None:
        other = self._history.other_under_uid(self._attempt) if self._instance.has_uid_of_file else None
        return other and _uid_taken(self._instance, f"was sent on {other.when}")

    def already_stored(self) -> Outcome | None:
        server = self._server
        earlier = self._history.acknowledgement(self._attempt, warnings_count=server.accept_warnings)
        return earlier and self._instance.outcome(
            Status.SKIPPED, f"already stored in {server} on {earlier.when}"
        )

    def redated_by_copying(self) -> Outcome | None:
        earlier = self._history.last_version(self._attempt) if self._instance.job.taken_is_file_time else None
        if not earlier or earlier.study_instance_uid == self._attempt.study_instance_uid:
            return None
        message = (
            f"refused: this picture went on {earlier.when} in another study. Its only date is the "
            "file's modification time, which copying changes. Send the original file, or give --taken"
        )
        return self._instance.outcome(Status.FAILED, message, Trouble.OBJECT)

    def wrong_patient(self) -> Outcome | None:
        holders = holders_in_history(self._instance.job, self._attempt, self._history, self._server)
        return _wrong_patient(self._instance, holders)

    def warnings(self) -> Iterator[Note]:
        """Differences from earlier attempts, which may be corrections or may be mistakes."""
        attempt, history = self._attempt, self._history
        yield from copy_under_former_id(self._instance.job, attempt, history)
        named = history.last_named(attempt) if attempt.patient_name else None
        if named and not names_agree(named.patient_name, attempt.patient_name):
            name = quoted(display_name(named.patient_name))
            words = f"this patient ID was sent on {named.when} under another name, {name}; check the ID"
            yield warning(words, "patient-name")
        born = history.last_with_birth_date(attempt) if attempt.birth_date else None
        if born and born.birth_date != attempt.birth_date:
            words = f"this patient ID was sent on {born.when} with another birth date, {born.birth_date}"
            yield warning(f"{words}; check the ID", "birth-date")
        earlier = history.last_version(attempt)
        if earlier and earlier.sop_instance_uid != attempt.sop_instance_uid:
            yield warning(
                f"this picture was sent on {earlier.when} with other facts or edits; the PACS keeps both"
            )


def _wrong_patient(instance: Instance, holders: Iterable[Holder]) -> Outcome | None:
    other = first_other_patient(instance.job.patient, holders)
    return other and instance.outcome(Status.FAILED, other.refusal, Trouble.OBJECT)


def _uid_taken(instance: Instance, earlier: str) -> Outcome:
    message = (
        f"refused: an object with the same SOP Instance UID but other pixels or facts {earlier}, and "
        "only one could be kept. To make this a new image, add a fact such as --physician, and leave "
        "out any --with-source"
    )
    return instance.outcome(Status.FAILED, message, Trouble.UID_TAKEN)
