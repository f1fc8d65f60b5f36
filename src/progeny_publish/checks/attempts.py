"""Checks of an object that is about to be sent, against what has gone before it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from progeny_publish.checks.guard import (
    Holder,
    copy_under_former_id,
    first_other_patient,
    holder_in_batch,
    holders_in_history,
    is_patient,
    is_under_former_id,
    shared_study,
)
from progeny_publish.model.attempt import Attempt, History, Reason, Record, Sent
from progeny_publish.model.config import Server
from progeny_publish.model.kinds import PICTURE_KINDS, Role
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.values.names import display_name, names_agree, names_have_same_words
from progeny_publish.model.values.text import counted, quoted
from progeny_publish.objects.instances import Instance

_DRAWN_CLASSES = {kind.spec.sop_class for kind in PICTURE_KINDS}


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
        if (
            earlier
            and earlier != (identity.pixels, identity.fingerprint)
            and earlier != (identity.pixels, instance.equivalent_fingerprint())
        ):
            return _uid_taken(instance, "came earlier in this batch")
        holder = self._holders_by_pixels.get(identity.pixels)
        return _wrong_patient(instance, [holder]) if holder and not self._reassign else None


class AgainstHistory:
    """The journal's rules for one instance. Each rule gives the outcome that stops the instance, or None."""

    def __init__(self, instance: Instance, attempt: Attempt, history: History, server: Server) -> None:
        self.instance, self.attempt, self._history, self._server = instance, attempt, history, server

    def withdrawn(self, *, resume: bool) -> Outcome | None:
        """Some archives refuse a withdrawn UID for ever, and some answer success and keep it hidden."""
        instance = self.instance
        uids = [self.attempt.sop_instance_uid, *(instance.image_uids if instance.role is Role.MARKS else ())]
        withdrawals = (self._history.withdrawal(self.attempt, uid) for uid in uids)
        if not (earlier := next(filter(None, withdrawals), None)):
            return None
        words = (
            f"it was withdrawn on {earlier.withdrawn_at[:10]} ({earlier.withdrawn_for}), and a PACS may hide "
            f"its UID for ever. To send it after all, with new UIDs, add {_next_revision(instance)}"
        )
        if resume:
            outcome = instance.outcome(Status.SKIPPED, f"not sent again: {words}")
        else:
            outcome = instance.outcome(Status.FAILED, f"refused: {words}", Trouble.OBJECT)
        return replace(outcome, is_withdrawn=True)

    def uid_taken(self) -> Outcome | None:
        other = self._history.other_under_uid(self.attempt) if self.instance.has_uid_of_file else None
        if not other:
            return None
        # The earlier attempt was of another object only if it has neither of this object's fingerprints.
        equivalent = self.attempt._replace(fingerprint=self.instance.equivalent_fingerprint())
        is_taken = self._history.other_under_uid(equivalent) == other
        return _uid_taken(self.instance, f"was sent on {other.when}") if is_taken else None

    def already_stored(self) -> Outcome | None:
        server = self._server
        earlier = self._history.acknowledgement(self.attempt, warnings_count=server.accept_warnings)
        return earlier and self.instance.outcome(
            Status.SKIPPED, f"already stored in {server} on {earlier.when}"
        )

    def redated_by_copying(self) -> Outcome | None:
        earlier = self._history.last_version(self.attempt) if self.instance.job.taken_is_file_time else None
        if not earlier or earlier.study_instance_uid == self.attempt.study_instance_uid:
            return None
        message = (
            f"refused: this picture went on {earlier.when} in another study. Its only date is the "
            "file's modification time, which copying changes. Send the original file, or give --taken"
        )
        return self.instance.outcome(Status.FAILED, message, Trouble.OBJECT)

    def wrong_patient(self) -> Outcome | None:
        holders = holders_in_history(
            self.instance.job, self._last_with_pixels, self._last_in_study, self._server
        )
        return _wrong_patient(self.instance, holders)

    def other_patients_copies(self) -> tuple[Record, ...]:
        """The images of this picture that are in other patients' records, and that nobody has withdrawn."""
        job = self.instance.job
        held = (image.record for image in self._images if not image.withdrawn_for)
        others = (record for record in held if not is_patient(record, job.patient))
        return tuple(record for record in others if not is_under_former_id(record, job))

    @cached_property
    def _last_with_pixels(self) -> Record | None:
        return self._history.last_with_pixels(self.attempt)

    @cached_property
    def _last_in_study(self) -> Record | None:
        return self._history.last_in_study(self.attempt)

    @cached_property
    def _images(self) -> list[Sent]:
        return self._history.images_with_pixels(self.attempt) if self.instance.role is Role.IMAGE else []

    def _warnings_about_other_patients(self) -> Iterator[Note]:
        patient = self.instance.job.patient
        for copy in self.other_patients_copies():
            yield warning(f"this picture is also in the record of patient {copy.patient}", "patient-id")
        # Only `reassign` lets an object get this far with another patient's study.
        if (in_study := self._last_in_study) and not is_patient(in_study, patient):
            yield shared_study(in_study.patient)
        for image in (image for image in self._images if image.withdrawn_for == Reason.WRONG_PATIENT):
            if is_patient(image.record, patient):
                when = image.withdrawn_at[:10]
                words = f"this picture was withdrawn from this very patient on {when}, as someone else's"
                yield warning(f"{words}; check the ID", "patient-id")
            elif image.record.study_instance_uid == self.attempt.study_instance_uid:
                yield shared_study(image.record.patient)

    def _warnings_of_a_divided_visit(self) -> Iterator[Note]:
        """An overview is drawn from the files of one run, and replaces no earlier one."""
        instance = self.instance
        held = self._history.objects_in_study(self.attempt) if instance.role is Role.OVERVIEW else []
        ours = {self.attempt.sop_instance_uid, *instance.shown_uids}
        others = [
            sent for sent in held if sent.uid not in ours and sent.record.sop_class_uid in _DRAWN_CLASSES
        ]
        if count := sum(not sent.is_of_visit for sent in others):
            yield warning(
                f"it lacks {counted(count, 'picture')} that went to this study earlier; for an overview of "
                "them all, name all of the visit's files and add --resume"
            )
        for earlier in (sent for sent in others if sent.is_of_visit):
            yield warning(
                f"the PACS also keeps the overview of {earlier.record.when}, unless you withdraw --uid "
                f"{earlier.uid}"
            )

    def warnings(self) -> Iterator[Note]:
        """Differences from earlier attempts, which may be corrections or may be mistakes."""
        attempt, history = self.attempt, self._history
        yield from copy_under_former_id(self.instance.job, self._last_with_pixels)
        yield from dict.fromkeys(self._warnings_about_other_patients())
        yield from self._warnings_of_a_divided_visit()
        named = history.last_named(attempt) if attempt.patient_name else None
        if named and not names_agree(named.patient_name, attempt.patient_name):
            name = quoted(display_name(named.patient_name))
            words = f"this patient ID was sent on {named.when} under another name, {name}; check the ID"
            names = named.patient_name, attempt.patient_name
            if names_have_same_words(*names) and not names_agree(*names, loosely=True):
                how = f"as {name}, with the same words in other parts of the name"
                words = f"this patient ID was sent on {named.when} {how}; check that it is one person"
            yield warning(words, "patient-name")
        born = history.last_with_birth_date(attempt) if attempt.birth_date else None
        if born and born.birth_date != attempt.birth_date:
            words = f"this patient ID was sent on {born.when} with another birth date, {born.birth_date}"
            yield warning(f"{words}; check the ID", "birth-date")
        earlier = self._last_with_pixels and history.last_version(attempt)
        is_held = earlier and earlier.status not in (Status.WITHDRAWN, Status.FLAGGED)
        if earlier and is_held and earlier.sop_instance_uid != attempt.sop_instance_uid:
            yield warning(
                f"this picture was sent on {earlier.when} with other facts or edits; the PACS keeps both"
            )


def _wrong_patient(instance: Instance, holders: Iterable[Holder]) -> Outcome | None:
    other = first_other_patient(instance.job.patient, holders)
    return other and instance.outcome(Status.FAILED, other.refusal, Trouble.OBJECT)


def _uid_taken(instance: Instance, earlier: str) -> Outcome:
    message = (
        f"refused: an object with the same SOP Instance UID but other pixels or facts {earlier}, and "
        f"only one could be kept. To make this a new image, add {_next_revision(instance)}"
    )
    return instance.outcome(Status.FAILED, message, Trouble.UID_TAKEN)


def _next_revision(instance: Instance) -> str:
    revision = instance.job.facts.revision
    option = f"--revision {int(revision) + 1 if revision.isdecimal() else 2}"
    if instance.forwarded:
        return f"{option}, and name only such files, or its series will hold the others twice"
    return option
