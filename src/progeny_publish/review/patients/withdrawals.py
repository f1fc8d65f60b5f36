"""Pictures that went to another patient before, and the offer to withdraw those copies and send these."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from progeny_publish.model.attempt import Reason
from progeny_publish.model.errors import InputError
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.review.state import Phase, Review


def offer(review: Review) -> dict[str, Any] | None:
    """The copies in other patients' records that the latest rehearsal found. The caller holds the lock."""
    action = review.settings.action
    if action.dry_run or review.unconfirmed or not (review.phase is Phase.EDITING and review.is_rehearsed):
        return None
    outcomes = (outcome for each in review.rehearsal.values() for outcome in each)
    copies = {copy.sop_instance_uid: copy for outcome in outcomes for copy in outcome.other_patients_copies}
    rows = [
        {"uid": uid, "file": Path(copy.file).name, "patient": copy.patient, "when": copy.when}
        for uid, copy in copies.items()
    ]
    return {"copies": rows, "revision": review.revision} if rows else None


def withdraw_and_send(review: Review, asked: Mapping[str, Any]) -> None:
    """Withdraw just the copies that the page showed. The pictures go once the next rehearsal allows it."""
    from progeny_publish.publishing.journal import Journal, journal_file
    from progeny_publish.publishing.withdrawal import Wanted, Withdrawal

    with review.lock:
        shown = offer(review)
    if shown is None or shown != asked["offer"]:
        raise InputError("something has changed meanwhile, so nothing was withdrawn; look at the page again")
    with closing(Journal(journal_file())) as journal:
        withdrawal = Withdrawal(review.settings, journal, Reason.WRONG_PATIENT)
        objects = withdrawal.find(Wanted(uids=[copy["uid"] for copy in shown["copies"]]))
        outcomes = withdrawal.run(objects)
    patients = {sent.uid: sent.record.patient for sent in objects}
    with review.lock:
        review.withdrawal_notes += [_note(each, patients[str(each.sop_instance_uid)]) for each in outcomes]
        is_unchanged = review.revision == shown["revision"]
        review.check_again()
        if is_unchanged:
            review.revision_to_send = review.revision


def _note(outcome: Outcome, patient: str) -> Note:
    words = f"{outcome.file.name}, as sent for patient {patient}: {outcome.message}"
    return remark(words) if outcome.status is Status.WITHDRAWN else warning(words)
