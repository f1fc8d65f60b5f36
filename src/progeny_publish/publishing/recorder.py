"""The journal's part in sending. A journal that fails is given up with a warning, and never stops a batch."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from progeny_publish.checks.attempts import objection_from_history, warnings_from_history
from progeny_publish.model.attempt import Attempt, KnownFile
from progeny_publish.model.config import Server
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, Tell, warning
from progeny_publish.model.outcome import Status, Verdict
from progeny_publish.publishing.journal import Journal, JournalError
from progeny_publish.publishing.settings import Settings


class Recorder:
    """Consults and writes the journal for one batch and one PACS. A dry run only consults it."""

    def __init__(self, settings: Settings, server: Server, tell: Tell) -> None:
        self._settings, self._server, self._tell = settings, server, tell
        self._journal: Journal | None = None
        self._open_attempt: int | None = None
        with self._giving_up_on_error():
            if settings.journal and (settings.sends or os.path.exists(settings.journal)):
                self._journal = Journal(settings.journal)

    def close(self) -> None:
        """Close the journal. Later calls do nothing."""
        if self._journal:
            self._journal.close()
        self._journal = None

    def begin(self, attempt: Attempt, job: Job) -> tuple[Verdict | None, tuple[Note, ...]]:
        """The reason not to send this object, or else warnings about it. The attempt is now on record."""
        settings, journal = self._settings, self._journal
        self._open_attempt = objection = None
        warnings: tuple[Note, ...] = ()
        if journal is None:
            return objection, warnings
        with self._giving_up_on_error(), journal.transaction():
            objection = self._objection(attempt, job, journal)
            if objection is None:
                warnings = tuple(warnings_from_history(attempt, job, journal))
            # An object that is skipped because it is stored already needs no new record.
            if settings.sends and (objection is None or objection.trouble):
                self._open_attempt = journal.begin(attempt)
                if objection:
                    journal.finish(self._open_attempt, objection)
        return objection, warnings

    def skips(self, attempt: Attempt, job: Job) -> Verdict | None:
        """What `begin` would say, if that is to skip the object. Nothing is recorded."""
        with self._giving_up_on_error():
            if self._journal:
                verdict = self._objection(attempt, job, self._journal)
                return verdict if verdict and verdict.status is Status.SKIPPED else None
        return None

    def remember_file(self, key: str, known: KnownFile) -> None:
        """Record what a file gives, so that `--resume` need not decode it."""
        with self._giving_up_on_error():
            if self._journal and self._settings.sends:
                self._journal.remember_file(key, known)

    def finish(self, verdict: Verdict) -> None:
        """Record how the attempt that was last begun has ended."""
        with self._giving_up_on_error():
            if self._journal and self._open_attempt:
                self._journal.finish(self._open_attempt, verdict)

    def record_commitment(self, committed: Mapping[str, bool], lost: Collection[str]) -> None:
        """Record which instances the PACS has committed. `lost` are those that it reported as failed."""
        with self._giving_up_on_error():
            if self._journal:
                self._journal.record_commitment(str(self._server.normalised), committed, lost)

    def mark_missing(self, instance_uids: Collection[str]) -> None:
        """Record that the PACS lacks these instances, so that `--resume` sends them again."""
        with self._giving_up_on_error():
            if self._journal:
                self._journal.mark_missing(str(self._server.normalised), instance_uids)

    def _objection(self, attempt: Attempt, job: Job, journal: Journal) -> Verdict | None:
        resume, reassign = self._settings.resume, self._settings.reassign
        return objection_from_history(attempt, job, journal, self._server, resume=resume, reassign=reassign)

    @contextmanager
    def _giving_up_on_error(self) -> Iterator[None]:
        try:
            yield
        except JournalError as error:
            self.close()
            self._tell(
                warning(
                    f"{error}. Publishing goes on without it: no history, no --resume, and no check "
                    "against earlier patients"
                )
            )
