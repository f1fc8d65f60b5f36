"""The journal's part in a batch. A journal that fails is replaced or given up, and never stops a batch."""

import os
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

from progeny_publish.checks.attempts import AgainstHistory
from progeny_publish.model.attempt import Attempt, KnownFile, Record, Refusal
from progeny_publish.model.entries import Entry
from progeny_publish.model.notes import Note, Tell, warning
from progeny_publish.model.outcome import Outcome
from progeny_publish.objects.instances import Instance
from progeny_publish.publishing import earlier_versions
from progeny_publish.publishing.journal import Journal, JournalError, Row
from progeny_publish.publishing.journal.database import DamagedJournalError, set_aside
from progeny_publish.publishing.settings import Settings

DAMAGE_ADVICE = (
    "Put a backup of the journal in its place if you have one; otherwise check each patient with extra care, "
    "and use --verify to learn what the PACS holds"
)
_CONSEQUENCE = "so the wrong-patient guard, --resume and withdraw cannot see what was sent before now"
_GOES_ON = "Publishing goes on without it: no history, no --resume, and no check against earlier patients"
# A slice's attempt is begun at most so long before its turn. Another process could withdraw or prune it.
_MOST_SECONDS_AHEAD = 0.1


class _Begun(NamedTuple):
    """What the journal made of an attempt before the object was stored."""

    row: Row | None = None
    stop: Outcome | None = None
    warnings: Sequence[Note] = ()
    other_patients_copies: tuple[Record, ...] = ()


class Recorder:
    """Consults the journal about the settings' PACS. With `records`, it also writes each attempt there."""

    def __init__(
        self, settings: Settings, tell: Tell, *, resume: bool = False, records: bool = False
    ) -> None:
        assert settings.server
        self.resumes = resume
        self._server, self._pacs = settings.server, str(settings.server.normalised)
        self._reassign, self._tell, self._records = settings.reassign, tell, records
        self._file = settings.journal
        self._journal: Journal | None = None
        self._begun: dict[Entry, _Begun] = {}  # The attempts whose turn has not come yet.
        self._begun_until = 0.0  # When those attempts expire, by the monotonic clock.
        self._lock = threading.RLock()  # The threads that load files ask about them.
        with self._giving_up_on_error():
            if self._file and (records or os.path.exists(self._file)):
                self._journal = Journal(self._file)

    def close(self) -> None:
        """Close the journal. Later calls do nothing."""
        with self._lock:
            if self._journal:
                with suppress(JournalError):
                    self._cancel_begun(self._journal)
                self._journal.close()
            self._journal = None
            self._begun.clear()

    def attempt(self, instance: Instance, store: Callable[[], Outcome]) -> Outcome:
        """Call `store` unless the journal stops the instance. The attempt is on record before it starts.

        While slices go quickly, the attempts for the next ones are begun together, since a transaction for
        each would take as long as sending it. Each is ended in its turn, or taken back if that comes late.
        """
        entry, group_is_fresh = instance.job.entry, time.monotonic() < self._begun_until
        for _ in range(2):  # If the journal proves to be damaged, the new one must get this attempt.
            with self._giving_up_on_error():
                if self._journal and not (group_is_fresh and entry in self._begun):
                    self._cancel_begun(self._journal)
                    next_slices = instance.next_slices() if group_is_fresh else ()
                    self._begun = self._begin_together(instance, next_slices, self._journal)
                    self._begun_until = time.monotonic() + _MOST_SECONDS_AHEAD
                break
        begun = self._begun.pop(entry, _Begun())
        outcome = begun.stop or store()
        with self._giving_up_on_error():
            if self._journal and begun.row and not begun.stop:
                self._journal.finish(begun.row, outcome)
        if begun.other_patients_copies:
            outcome = replace(outcome, other_patients_copies=begun.other_patients_copies)
        return outcome.with_notes(*begun.warnings)

    def _begin_together(
        self, first: Instance, next_slices: Iterable[Instance], journal: Journal
    ) -> dict[Entry, _Begun]:
        """Judge and begin `first`, and begin as many of the next slices as need no judging.

        A slice that is new to the journal can meet only the rules for its patient and its study. So it needs
        none if it has those of `first`, and `first` has passed without a warning.
        """
        attempt = first.attempt(self._pacs)
        with journal.transaction():
            judged = self._begin(first, attempt, journal)
            begun = {first.job.entry: judged}
            has_passed = judged.row and not (judged.stop or judged.warnings)
            for instance in next_slices if has_passed else ():
                following = instance.attempt(self._pacs)
                if following.filed_under != attempt.filed_under or journal.knows(following):
                    break
                begun[instance.job.entry] = _Begun(journal.begin(following))
        return begun

    def _begin(self, instance: Instance, attempt: Attempt, journal: Journal) -> _Begun:
        row = None
        warnings: list[Note] = []
        rules = AgainstHistory(instance, attempt, journal, self._server)
        stop, copies = self._stop(rules, journal), rules.other_patients_copies()
        if stop is None:
            warnings += rules.warnings()
            warnings += earlier_versions.other_pixels_warnings(instance, attempt, journal)
        if self._records:
            journal.link(attempt.sop_instance_uid, instance.image_uids)
        # An object that is skipped because it is stored already needs no new row.
        if self._records and not (stop and stop.ok):
            row = journal.begin(attempt)
        if row and stop:
            journal.finish(row, stop)
        return _Begun(row, stop, warnings, copies)

    def _cancel_begun(self, journal: Journal) -> None:
        while self._begun:
            _, begun = self._begun.popitem()
            if begun.row:
                journal.cancel(begun.row)

    def stop(self, instance: Instance) -> Outcome | None:
        """The refusal or the skip with which `attempt` would stop the instance. Nothing is recorded."""
        with self._giving_up_on_error():
            if self._journal:
                rules = AgainstHistory(instance, instance.attempt(self._pacs), self._journal, self._server)
                return self._stop(rules, self._journal)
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

    def record_refusals(self, refusals: Iterable[Refusal]) -> None:
        """Record the files that never reached the PACS, for `history`."""
        with self._giving_up_on_error():
            if self._journal:
                self._journal.record_refusals(self._pacs, refusals)

    def mark_missing(self, instance_uids: Collection[str]) -> None:
        """Record that the PACS lacks these instances, so that `--resume` sends them again."""
        with self._giving_up_on_error():
            if self._journal:
                self._journal.mark_missing(self._pacs, instance_uids)

    def _stop(self, rules: AgainstHistory, journal: Journal) -> Outcome | None:
        outcome = rules.withdrawn(resume=self.resumes) or rules.uid_taken()
        if self.resumes:
            outcome = (
                outcome
                or rules.already_stored()
                or earlier_versions.skip_for_earlier_copy(
                    rules.instance, rules.attempt, journal, self._server
                )
                or rules.redated_by_copying()
            )
        return outcome or (None if self._reassign else rules.wrong_patient())

    @contextmanager
    def _giving_up_on_error(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except DamagedJournalError as error:
            self._tell(warning(f"{error}, {_CONSEQUENCE}. {self._replace_damaged()}"))
        except JournalError as error:
            self.close()
            self._tell(warning(f"{error}. {_GOES_ON}"))

    def _replace_damaged(self) -> str:
        """Start a new journal if this run records. Says what was done, and what a person should do."""
        assert self._file
        with self._lock:
            self.close()
            if not self._records:
                return "The next run that sends will set it aside and start a new one"
            with suppress(JournalError), closing(Journal(self._file)) as journal:
                journal.check_integrity()
                self._journal = Journal(self._file)
                return f"Another run has started a new one. {DAMAGE_ADVICE}"
            try:
                aside = set_aside(self._file)
                self._journal = Journal(self._file)
            except JournalError as error:
                return f"Close every other progeny-publish and run this again: {error}. {_GOES_ON}"
        return f"It was set aside as {aside.name}, and a new one was started. {DAMAGE_ADVICE}"
