"""Asking the PACS to take responsibility for what it stored."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from progeny_publish.model.config import DEFAULT_REPORT_PORT
from progeny_publish.model.errors import NetworkError, StoppedError
from progeny_publish.model.outcome import Outcome
from progeny_publish.network.association import Caller
from progeny_publish.network.commitment import Transaction
from progeny_publish.publishing.bookkeeping import Bookkeeper
from progeny_publish.publishing.delivery import Delivery

_PER_REQUEST = 500


def commit(outcomes: Sequence[Outcome], delivery: Delivery) -> list[Outcome]:
    """The outcomes again, with `committed` set."""
    assert delivery.server
    station = delivery.config.station
    caller = Caller(delivery.server, station.title, delivery.patience)
    held = list(
        {
            o.sop_instance_uid: o.sop_class_uid
            for o in outcomes
            if o.ok and o.sop_instance_uid and o.sop_class_uid
        }.items()
    )
    reported: dict[str, str] = {}
    silence = ""
    for start in range(0, len(held), _PER_REQUEST):
        transaction = Transaction(
            caller, station.port or DEFAULT_REPORT_PORT, dict(held[start : start + _PER_REQUEST])
        )
        try:
            transaction.run(delivery.commit_wait or delivery.patience.timeout)
        except (NetworkError, StoppedError) as error:
            silence = str(error)
        reported.update(transaction.reported)
        if silence:
            break
    failures = {uid: reported.get(uid, silence) for uid, _ in held}
    with closing(Bookkeeper(delivery, delivery.server)) as books:
        books.record_commitment(
            {uid: not why for uid, why in failures.items()}, {uid for uid, why in reported.items() if why}
        )
    return [_with_commitment(outcome, failures.get(outcome.sop_instance_uid or "")) for outcome in outcomes]


def _with_commitment(outcome: Outcome, failure: str | None) -> Outcome:
    if not outcome.ok or failure is None:
        return replace(outcome, committed=False)
    ending = f", but not committed: {failure}" if failure else ", and committed"
    return replace(outcome, committed=not failure, message=outcome.message + ending)
