"""Sending: each object is checked against the journal, recorded there, stored, and perhaps committed."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Self

from progeny_publish.model.config import DEFAULT_REPORT_PORT, LATIN_1, Server
from progeny_publish.model.entries import ForwardedSeries
from progeny_publish.model.errors import InterruptError, NetworkError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import VISIT_ROLES
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.objects.instances import Instance
from progeny_publish.publishing.actions import Options
from progeny_publish.publishing.actions.base import Action
from progeny_publish.publishing.delivery import Delivery, ready
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Plan, Step, jobs_in
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.network.store import SeriesStore

_INSTANCES_PER_COMMITMENT = 500
_OBSTACLE = "the PACS cannot be reached"


@dataclass(frozen=True, kw_only=True)
class Send(Action):
    """Stores in the server that the settings name. A dry run needs no server, but consults its journal."""

    commit: bool = False
    commit_wait: float | None = None  # None waits as long as the timeout.

    looks_patients_up = True

    @classmethod
    def from_options(cls, options: Options) -> Self:
        return cls(
            dry_run=options["dry-run"],
            resume=options["resume"],
            commit=options["commit"],
            commit_wait=options.get("commit-wait"),
        )

    @property
    def sends(self) -> bool:
        return not self.dry_run

    def keeps_compression(self, settings: Settings) -> bool:
        return bool(settings.server and settings.server.keeps_compression)

    def run(self, plan: Plan, settings: Settings, front_end: FrontEnd) -> list[Outcome]:
        if self.dry_run or not self.commit:
            return super().run(plan, settings, front_end)
        with front_end.acting(plan, settings):
            stored = front_end.report_each(self.outcomes(plan.steps, settings, front_end.tell), final=False)
            front_end.awaiting_commitment(stored)
            outcomes = self._request_commitment(stored, settings, front_end.tell)
            front_end.report_commitment(outcomes)
        return outcomes

    def outcomes(self, steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
        server = settings.server
        if server is None:
            yield from Delivery(settings, ready, _OBSTACLE).outcomes(steps)
            return
        with (
            closing(_Storage(settings, jobs_in(steps))) as storage,
            closing(Recorder(settings, tell, resume=self.resume, records=self.sends)) as recorder,
        ):
            take = partial(self._take, recorder, server, storage)
            for outcome in Delivery(settings, take, _OBSTACLE, recorder).outcomes(steps):
                if self.sends and outcome.role in VISIT_ROLES and outcome.sop_instance_uid and not outcome.ok:
                    comfort = f"Only the {outcome.role} is missing: the images that were stored are safe"
                    outcome = replace(outcome, message=f"{outcome.message}. {comfort}")
                yield outcome

    def _take(self, recorder: Recorder, server: Server, storage: "_Storage", instance: Instance) -> Outcome:
        def store_suitably() -> Outcome:
            suitable = _in_latin1(instance) if server.character_set == LATIN_1 else instance
            if suitable is None:
                message = f"its text needs UTF-8, which PACS.xml forbids for {server}"
                return instance.outcome(Status.FAILED, message, Trouble.OBJECT)
            return ready(instance) if self.dry_run else storage.store(suitable)

        storage.turn_to(instance.job.forwarded_series)
        return recorder.attempt(instance, store_suitably)

    def _request_commitment(self, outcomes: list[Outcome], settings: Settings, tell: Tell) -> list[Outcome]:
        """Ask about every object that was stored, and give the outcomes again with `committed` set."""
        from progeny_publish.network.commitment import Transaction

        classes = {
            outcome.sop_instance_uid: outcome.sop_class_uid
            for outcome in outcomes
            if outcome.ok and not outcome.is_withdrawn and outcome.sop_instance_uid and outcome.sop_class_uid
        }
        stored = list(classes.items())
        calling_ae, port = settings.calling_ae(), settings.config.station.port or DEFAULT_REPORT_PORT
        reported: dict[str, str] = {}  # The PACS's reason for each failure, and "" for each success.
        no_report = ""
        for start in range(0, len(stored), _INSTANCES_PER_COMMITMENT):
            transaction = Transaction(
                calling_ae, port, dict(stored[start : start + _INSTANCES_PER_COMMITMENT])
            )
            try:
                transaction.run(self.commit_wait or settings.timeout.seconds)
            except (NetworkError, InterruptError) as error:
                no_report = str(error)
            reported.update(transaction.reported)
            if no_report:
                break
        failures = {uid: reported.get(uid, no_report) for uid in classes}
        with closing(Recorder(settings, tell, records=True)) as recorder:
            recorder.record_commitment(
                committed={uid: not failure for uid, failure in failures.items()},
                lost={uid for uid, failure in reported.items() if failure},
            )
        return [_with_commitment(each, failures.get(each.sop_instance_uid or "")) for each in outcomes]


class _Storage:
    """Stores a batch's objects, over one association at a time."""

    def __init__(self, settings: Settings, jobs: Sequence[Job]) -> None:
        # pynetdicom loads with the first object to store, while the next pictures decode. But a key or a
        # password that cannot be read must be reported before any object.
        self._calling_ae = cache(settings.calling_ae)
        if settings.server and (settings.server.tls or settings.server.login):
            self._calling_ae()
        self._classes_and_syntaxes: dict[ForwardedSeries | None, list[tuple[str, str]]] = {}
        for job in jobs:
            if forwarding := job.original.forwarding:
                pair = job.original.sop_class_uid, forwarding.transfer_syntax
                self._classes_and_syntaxes.setdefault(job.forwarded_series, []).append(pair)
        self._series: ForwardedSeries | None = None
        self._series_store: SeriesStore | None = None

    def turn_to(self, series: ForwardedSeries | None) -> None:
        """Name the series of the next object, which may be skipped. Another series' association ends."""
        if series != self._series:
            self.close()
        self._series = series

    def store(self, instance: Instance) -> Outcome:
        from progeny_publish.network.association import Context
        from progeny_publish.network.store import SeriesStore, store

        if instance.forwarded is None:
            return store(self._calling_ae(), instance)
        if self._series_store is None:
            contexts = map(Context._make, self._classes_and_syntaxes[self._series])
            self._series_store = SeriesStore(self._calling_ae(), contexts)
        return self._series_store.store(instance)

    def close(self) -> None:
        if self._series_store:
            self._series_store.close()
        self._series_store = None


def _in_latin1(instance: Instance) -> Instance | None:
    """The instance in ISO_IR 100, or None if its text does not fit."""
    from progeny_publish.objects.elements import is_in_latin1, restrict_to_latin1

    if instance.forwarded:  # A forwarded file's text is never recoded.
        return instance if is_in_latin1(instance.dataset()) else None
    if instance.verbatim and instance.verbatim.header.get("SpecificCharacterSet", LATIN_1) == LATIN_1:
        return instance
    if instance.compressed:

        def uncompressed() -> "Dataset":
            restrict_to_latin1(dataset := instance.dataset())
            return dataset

        return replace(instance, dataset=uncompressed) if restrict_to_latin1(instance.compressed) else None
    return replace(instance, verbatim=None) if restrict_to_latin1(instance.dataset()) else None


def _with_commitment(outcome: Outcome, failure: str | None) -> Outcome:
    if outcome.is_withdrawn and outcome.ok:
        return outcome
    if not outcome.ok or failure is None:
        return replace(outcome, committed=False)
    ending = f", but not committed: {failure}" if failure else ", and committed"
    return replace(outcome, committed=not failure, message=outcome.message + ending)
