"""The journal's part in a batch. A journal that fails is given up with a warning, and never stops a batch."""

import os
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress

from progeny_publish.checks.attempts import AgainstHistory
from progeny_publish.model.attempt import Attempt, KnownFile
from progeny_publish.model.notes import Note, Tell, warning
from progeny_publish.model.outcome import Outcome
from progeny_publish.objects.instances import Instance
from progeny_publish.publishing import earlier_versions
from progeny_publish.publishing.journal import Journal, JournalError
from progeny_publish.publishing.settings import Settings


class Recorder:
    """Consults the journal about the settings' PACS. With `records`, it also writes each attempt there."""

    def __init__(
        self, settings: Settings, tell: Tell, *, resume: bool = False, records: bool = False
    ) -> None:
        assert settings.server
        self.resumes = resume
        self._server, self._pacs = settings.server, str(settings.server.normalised)
        self._reassign, self._tell, self._records = settings.reassign, tell, records
        self._journal: Journal | None = None
        self._lock = threading.RLock()  # The threads that load files ask about them.
        with self._giving_up_on_error():
            if settings.journal and (records or os.path.exists(settings.journal)):
                self._journal = Journal(settings.journal)

    def close(self) -> None:
        """Close the journal. Later calls do nothing."""
        with self._lock:
            if self._journal:
                self._journal.close()
            self._journal = None

    def attempt(self, instance: Instance, store: Callable[[], Outcome]) -> Outcome:
        """Call `store` unless the journal stops the instance. The attempt is on record before it starts."""
        attempt = instance.attempt(self._pacs)
        outcome = row = None
        warnings: list[Note] = []
        with self._giving_up_on_error():
            if journal := self._journal:
                with journal.transaction():
                    outcome = self._stop(instance, attempt, journal)
                    if outcome is None:
                        warnings += AgainstHistory(instance, attempt, journal, self._server).warnings()
                        warnings += earlier_versions.other_pixels_warnings(instance, attempt, journal)
                    # An object that is skipped because it is stored already needs no new row.
                    if self._records and not (outcome and outcome.ok):
                        row = journal.begin(attempt)
                    if self._records:
                        journal.link(attempt.sop_instance_uid, instance.image_uids)
                    if row and outcome:
                        journal.finish(row, outcome)
        if outcome:
            return outcome
        outcome = store()
        with self._giving_up_on_error():
            if self._journal and row:
                self._journal.finish(row, outcome)
        return outcome.with_notes(*warnings)

    def stop(self, instance: Instance) -> Outcome | None:
        """The refusal or the skip with which `attempt` would stop the instance. Nothing is recorded."""
        with self._giving_up_on_error():
            if self._journal:
                return self._stop(instance, instance.attempt(self._pacs), self._journal)
        return None

    def stored_file(self, key: str) -> KnownFile | None:
        """When resuming: what the file with this key gives, if the PACS has acknowledged all of that."""
        with self._lock, suppress(JournalError):  # The sending thread meets the error too, and reports it.
            if self._journal and self.resumes:
                return self._journal.stored_file(key, self._pacs, warnings_count=self._server.accept_warnings)
        return None

    def remember_file(self, key: str, known: KnownFile) -> None:
        """Record what a file gives, so that `--resume` need not decode it."""
        with self._giving_up_on_error():
            if self._journal and self._records:
                self._journal.remember_file(key, known)

    def record_commitment(self, committed: Mapping[str, bool], lost: Collection[str]) -> None:
        """Record which instances the PACS has committed. `lost` are those that it reported as failed."""
        with self._giving_up_on_error():
            if self._journal:
                self._journal.record_commitment(self._pacs, committed, lost)

    def mark_missing(self, instance_uids: Collection[str]) -> None:
        """Record that the PACS lacks these instances, so that `--resume` sends them again."""
        with self._giving_up_on_error():
            if self._journal:
                self._journal.mark_missing(self._pacs, instance_uids)

    def _stop(self, instance: Instance, attempt: Attempt, journal: Journal) -> Outcome | None:
        rules = AgainstHistory(instance, attempt, journal, self._server)
        outcome = rules.uid_taken()
        if self.resumes:
            outcome = (
                outcome
                or rules.already_stored()
                or earlier_versions.skip_for_earlier_copy(instance, attempt, journal, self._server)
                or rules.redated_by_copying()
            )
        return outcome or (None if self._reassign else rules.wrong_patient())

    @contextmanager
    def _giving_up_on_error(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except JournalError as error:
            self.close()
            self._tell(
                warning(
                    f"{error}. Publishing goes on without it: no history, no --resume, and no check "
                    "against earlier patients"
                )
            )
