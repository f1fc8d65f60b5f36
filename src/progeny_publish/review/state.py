"""The work on the page. It lives here and not in the browser, so that a reload loses nothing."""

import itertools
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.selection import Selection
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.drafts import Draft, drafts_of, gather_loosely
from progeny_publish.review.form import Form
from progeny_publish.review.judgement import Judgement, judge, planner_for
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.results import Results
from progeny_publish.review.scratch import Scratch, require_marks_within
from progeny_publish.review.sketch import PLACE_FACTS, Sketch, sketch_of

MOST_PICTURES = 120


class Phase(StrEnum):
    """What the page is doing."""

    EDITING = "editing"
    SENDING = "sending"
    DONE = "done"  # Everything has arrived.


@dataclass
class Progress:
    """How far the sending has come, in objects."""

    done: int = 0
    total: int = 0
    awaits_commitment: bool = False


class Review:
    """Whoever reads or changes it holds `lock`, and calls `announce` after a change."""

    def __init__(
        self, selection: Selection, settings: Settings, scratch: Scratch, pictures: Pictures
    ) -> None:
        """Raises InputError if the selection names a file that is not there."""
        self.settings, self.scratch, self.pictures = settings, scratch, pictures
        self.lock = threading.Condition()
        self.version = 0  # It counts every change that the page would show.
        self.revision = 0  # It counts changes of what would be sent. Send must name the latest.
        self.revised_at = self.visited_at = time.monotonic()
        self.open_pages = 0
        self.was_opened = self.has_ended = False
        self.phase, self.progress, self.results = Phase.EDITING, Progress(), Results()

        options = dict(selection.shared.values)
        is_series = settings.config.station.series_named(options.get("view", ""))
        self.series = options.pop("view") if is_series else ""
        self.form = Form(options, options)
        self.drafts: Mapping[int, Draft] = {}
        self.worklist: list[WorklistEntry] = []  # It is the list that the page last showed.
        self.notes: list[Note] = []  # They concern no one picture.
        self.judgement = Judgement()
        self.sketches: dict[int, Sketch] = {}
        self.rehearsal: dict[int | None, list[Outcome]] = {}
        self.rehearsal_notes: list[Note] = []
        self.is_rehearsed = False

        self._numbers = itertools.count()
        self._planner = planner_for(settings, None)
        self._sketched: dict[int, tuple[Entry, bool]] = {}
        self._undo: list[tuple[str, Mapping[int, Draft]]] = []
        with self.lock:
            if selection.paths or selection.manifest:
                self._add(selection)
            self._undo.clear()
            self.revise()

    # Reading

    @property
    def notation(self) -> Notation:
        """The notation in which teeth are shown."""
        chosen = self.form.values.get("notation", "").lower()
        named = next((notation for notation in Notation if notation == chosen), None)
        return named or self.settings.config.station.notation or Notation.FDI

    def job(self, number: int) -> Job | None:
        """The job that would be sent, or else a sketch of it. None if the file cannot be read."""
        resolved = self.judgement.batch.get(number)
        return resolved.jobs[0] if resolved and resolved.jobs else self.sketches[number].job

    @property
    def pending(self) -> list[int]:
        """The pictures that are still to be sent."""
        return [number for number in self.drafts if not self.results.is_done(number)]

    def is_faultless(self, number: int) -> bool:
        """Whether neither the checks nor the latest rehearsal object to this picture."""
        resolved = self.judgement.batch.get(number)
        if not resolved or resolved.faults or resolved.unreadable:
            return False
        return all(outcome.ok for outcome in self.rehearsal.get(number, ()))

    @property
    def can_send(self) -> bool:
        """Whether Send is on."""
        if self.phase is not Phase.EDITING or self.has_ended or not self.is_rehearsed:
            return False
        if self.judgement.obstacles or not self.drafts:
            return False
        faultless = [self.is_faultless(number) for number in self.pending]
        return all(faultless) or (self.settings.skip_invalid and any(faultless))

    @property
    def can_undo(self) -> bool:
        """Whether a change to the pictures can be taken back."""
        return bool(self._undo) and self.phase is Phase.EDITING

    @property
    def is_form_locked(self) -> bool:
        """The patient cannot change once a picture has gone in that name."""
        return self.phase is not Phase.EDITING or any(map(self.results.may_have_arrived, self.drafts))

    # Changing

    def announce(self) -> None:
        """Wake all who wait for a change."""
        self.version += 1
        self.lock.notify_all()

    def add(self, folder: Path) -> None:
        """Add the pictures in a folder of dropped files. Raises InputError if there is none."""
        self._require_editing()
        require_marks_within(folder)
        series = {"view": self.series} if self.series and not self.drafts else {}
        shared = replace(self.form.source, values={**self.form.values, **series})
        # A dropped file has lost its folders, so a pattern would read the wrong path.
        with self._changing():
            self._add(Selection([folder], shared))

    def change_form(self, form: Form) -> None:
        """Raises InputError if it is too late."""
        if self.is_form_locked:
            raise InputError("pictures have been sent for this patient, so that cannot change any more")
        with self._changing():
            if form.scheduled is not self.form.scheduled:
                self._planner = planner_for(self.settings, form.scheduled)
                self.judgement.no_answer = ""
            self.form = form

    def change_drafts(self, changes: Mapping[int, Draft | None], gesture: str = "") -> None:
        """None leaves a picture out. One undo takes back all the changes of one gesture."""
        self._require_editing()
        if any(map(self.results.may_have_arrived, changes)):
            raise InputError("that picture has been sent, so it cannot change any more")
        with self._changing():
            if not (gesture and self._undo and self._undo[-1][0] == gesture):
                self._undo.append((gesture, self.drafts))
            self.drafts = {number: draft for number, draft in {**self.drafts, **changes}.items() if draft}

    def undo(self) -> int | None:
        """Take back the last change to the pictures, and give the number of one that it concerned."""
        if not self.can_undo:
            return None
        with self._changing():
            later, self.drafts = self.drafts, self._undo.pop()[1]
        return next((number for number, draft in self.drafts.items() if later.get(number) != draft), None)

    def check_again(self) -> None:
        """Read the files and ask the servers anew, after someone has put them right."""
        self._require_editing()
        self._planner = planner_for(self.settings, self.form.scheduled)
        self.judgement.no_answer = ""
        self._sketched.clear()
        self.revise()

    def begin_sending(self, revision: int) -> None:
        """Does nothing unless the page showed the latest facts, so a second click sends nothing."""
        if revision == self.revision and self.can_send:
            self.phase, self.progress = Phase.SENDING, Progress()
            self.revision += 1
            self._undo.clear()
            self.announce()

    def sketch(self, draft: Draft) -> Sketch:
        """How a draft would look."""
        without = PLACE_FACTS if draft.is_withdrawn else ()
        return sketch_of(draft.as_entry(self.form), self.settings.config, without=without)

    def revise(self) -> None:
        """Judge the facts as they are now. The rehearsal follows later, since it takes longer."""
        for number, draft in self.drafts.items():
            stated = draft.as_entry(self.form), draft.is_withdrawn
            if self._sketched.get(number) != stated:
                self._sketched[number], self.sketches[number] = stated, self.sketch(draft)
        self.judgement = judge(self.drafts, self.form, self._planner, self.judgement.no_answer)
        self.pictures.prepare(filter(None, map(self.job, self.drafts)))
        self.is_rehearsed, self.revised_at = False, time.monotonic()
        has_arrived = any(outcome.ok for outcome in self.results)
        if has_arrived and not self.pending and all(outcome.ok for outcome in self.results.of(None)):
            self.phase = Phase.DONE
        self.revision += 1
        self.announce()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Judge a change. If that fails, take it back whole, so that what is shown is still what is sent."""
        before = self.form, self.drafts, list(self._undo), self._planner
        try:
            yield
            self.revise()
        except Exception:
            self.form, self.drafts, self._undo, self._planner = before
            self.revise()
            raise

    def _add(self, selection: Selection) -> None:
        config = self.settings.config
        entries, notes = gather_loosely(selection, config)
        added = [draft for entry in entries[: MOST_PICTURES + 1] for draft in drafts_of(entry, config)]
        if len(self.drafts) + len(added) > MOST_PICTURES:
            raise InputError(f"the review page holds up to {MOST_PICTURES} pictures; choose fewer")
        self._undo.append(("", self.drafts))
        self.drafts = {**self.drafts, **{next(self._numbers): draft for draft in added}}
        self.notes = notes

    def _require_editing(self) -> None:
        if self.phase is not Phase.EDITING:
            raise InputError("the pictures are being sent or have been sent, so nothing can change")
