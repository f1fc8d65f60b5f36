"""Asking the PACS to take responsibility for what it stored."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from progeny_publish.model.config import DEFAULT_REPORT_PORT
from progeny_publish.model.errors import InterruptError, NetworkError
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Outcome
from progeny_publish.network.commitment import Transaction
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

_INSTANCES_PER_REQUEST = 500


def request_commitment(outcomes: Sequence[Outcome], settings: Settings, tell: Tell) -> list[Outcome]:
    """Ask about every object that was stored, and give the outcomes again with `committed` set."""
    station, calling_ae = settings.config.station, settings.calling_ae()
    stored = list(
        {
            outcome.sop_instance_uid: outcome.sop_class_uid
            for outcome in outcomes
            if outcome.ok and outcome.sop_instance_uid and outcome.sop_class_uid
        }.items()
    )
    reported: dict[str, str] = {}
    no_report = ""
    for start in range(0, len(stored), _INSTANCES_PER_REQUEST):
        transaction = Transaction(
            calling_ae,
            station.port or DEFAULT_REPORT_PORT,
            dict(stored[start : start + _INSTANCES_PER_REQUEST]),
        )
        try:
            transaction.run(settings.commit_wait or settings.timeout.seconds)
        except (NetworkError, InterruptError) as error:
            no_report = str(error)
        reported.update(transaction.reported)
        if no_report:
            break
    failures = {uid: reported.get(uid, no_report) for uid, _ in stored}
    with closing(Recorder(settings, calling_ae.server, tell)) as recorder:
        recorder.record_commitment(
            {uid: not why for uid, why in failures.items()}, {uid for uid, why in reported.items() if why}
        )
    return [_with_commitment(outcome, failures.get(outcome.sop_instance_uid or "")) for outcome in outcomes]


def _with_commitment(outcome: Outcome, failure: str | None) -> Outcome:
    if not outcome.ok or failure is None:
        return replace(outcome, committed=False)
    ending = f", but not committed: {failure}" if failure else ", and committed"
    return replace(outcome, committed=not failure, message=outcome.message + ending)
