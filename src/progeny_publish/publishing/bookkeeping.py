"""The journal's part in sending: resuming, the wrong-patient guard, and never being in the way."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from progeny_publish.model.config import Server
from progeny_publish.model.outcome import WARNING, Status, Trouble, Verdict, repeated_uid
from progeny_publish.model.text import display_name, names_agree, quoted
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.journal import Attempt, Journal, JournalError, Record


class Bookkeeper:
    def __init__(self, delivery: Delivery, server: Server) -> None:
        self._delivery, self._server = delivery, server
        self._journal: Journal | None = None
        self._attempt: int | None = None
        with self._giving_up_on_error():
            if delivery.journal and (delivery.sends or os.path.exists(delivery.journal)):
                self._journal = Journal(delivery.journal)

    def close(self) -> None:
        if self._journal:
            self._journal.close()
        self._journal = None

    def admit(self, attempt: Attempt, *, dated_by_file: bool) -> tuple[Verdict | None, tuple[str, ...]]:
        """The reason not to send this object, or else warnings about it. The attempt is now on record."""
        self._attempt = verdict = None
        doubts: tuple[str, ...] = ()
        with self._giving_up_on_error():
            if journal := self._journal:
                with journal.transaction():
                    verdict = self._objection(journal, attempt, dated_by_file)
                    if verdict is None:
                        doubts = tuple(WARNING + doubt for doubt in _doubts(journal, attempt))
                    if self._delivery.sends and (verdict is None or verdict.trouble):
                        self._attempt = journal.begin(attempt)
                        if verdict:
                            journal.finish(self._attempt, verdict)
        return verdict, doubts

    def conclude(self, verdict: Verdict) -> None:
        with self._giving_up_on_error():
            if self._journal and self._attempt:
                self._journal.finish(self._attempt, verdict)

    def record_commitment(self, committed: Mapping[str, bool], lost: Collection[str]) -> None:
        with self._giving_up_on_error():
            if self._journal:
                self._journal.record_commitment(str(self._server.normalised), committed, lost)

    def _objection(self, journal: Journal, attempt: Attempt, dated_by_file: bool) -> Verdict | None:
        server = self._server
        if namesake := journal.namesake(attempt):
            return repeated_uid(f"was sent on {_when(namesake)}")
        if self._delivery.resume and (
            earlier := journal.acknowledgement(attempt, warnings_count=server.accept_warnings)
        ):
            return Verdict(Status.SKIPPED, f"already stored in {server} on {_when(earlier)}")
        earlier = journal.last_version(attempt) if self._delivery.resume and dated_by_file else None
        if earlier and earlier.study_instance_uid != attempt.study_instance_uid:
            message = (
                f"refused: this picture went on {_when(earlier)} in another study. Its only date is the "
                "file's modification time, which copying changes. Send the original file, or give --taken"
            )
            return Verdict(Status.FAILED, message, Trouble.OBJECT)
        if self._delivery.reassign:
            return None
        for what, holder in (
            ("picture", journal.last_holder(attempt)),
            ("study", journal.last_in_study(attempt)),
        ):
            if holder and holder.patient_id != attempt.patient_id:
                name = f" ({display_name(holder.patient_name)})" if holder.patient_name else ""
                how = "possibly stored" if holder.status == Status.UNKNOWN else "stored"
                message = (
                    f"refused: this {what} was {how} in {server} on {_when(holder)} for another patient, "
                    f"{quoted(holder.patient_id)}{name}. If that was the mistake, send it with --reassign "
                    "and ask the PACS administrator to remove the first copy"
                )
                return Verdict(Status.FAILED, message, Trouble.OBJECT)
        return None

    @contextmanager
    def _giving_up_on_error(self) -> Iterator[None]:
        try:
            yield
        except JournalError as error:
            self.close()
            self._delivery.warn(
                f"{WARNING}{error}. Publishing goes on without it: no history, no --resume, and no check "
                "against earlier patients"
            )


def _doubts(journal: Journal, attempt: Attempt) -> Iterator[str]:
    """What may be a correction, or may be a mistake."""
    named = attempt.patient_name and journal.last_named(attempt)
    if named and not names_agree(named.patient_name, attempt.patient_name):
        name = quoted(display_name(named.patient_name))
        yield f"this patient ID was sent on {_when(named)} under another name, {name}; check the ID"
    born = attempt.birth_date and journal.last_with_birth_date(attempt)
    if born and born.birth_date != attempt.birth_date:
        yield (
            f"this patient ID was sent on {_when(born)} with another birth date, {born.birth_date}; "
            "check the ID"
        )
    earlier = journal.last_version(attempt)
    if earlier and earlier.sop_instance_uid != attempt.sop_instance_uid:
        yield f"this picture was sent on {_when(earlier)} with other facts or edits; the PACS keeps both"


def _when(record: Record) -> str:
    return record.time[:16].replace("T", " at ")
