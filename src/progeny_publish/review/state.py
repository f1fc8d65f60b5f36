"""The work on the page, which is kept here and not in the browser, so that a reload loses nothing."""

import itertools
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.resolve.resolver import ResolvedEntry, resolve_entry
from progeny_publish.inputs.selection import Selection
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import DEFAULT_KIND, Kind, Role
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.query_answers import PacsPatient, WorklistEntry
from progeny_publish.model.values.text import quoted
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.drafts import (
    CheckedDrafts,
    Draft,
    Form,
    Identity,
    check_drafts,
    drafts_of,
    gather_loosely,
    planner_for,
)
from progeny_publish.review.mounting import last_turns, volumes
from progeny_publish.review.mounting.places import is_located
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.scratch import Scratch, require_marks_within

MOST_PICTURES = 120
_LONGEST_HOLD = 10  # In seconds. A file that never comes to rest must not hold up the page for ever.
_RETRY_FAILED = ". A retry failed: "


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


class LatestOutcomes:
    """Each object's outcome after any retries, by its picture's number. A visit's objects have None."""

    def __init__(self) -> None:
        self._outcomes: dict[int | None, dict[object, Outcome]] = {}

    def __bool__(self) -> bool:
        return any(self._outcomes.values())

    def __iter__(self) -> Iterator[Outcome]:
        for number in sorted(self._outcomes, key=lambda number: (number is None, number)):
            yield from self.of(number)

    def of(self, number: int | None) -> list[Outcome]:
        """The outcomes of one picture's objects."""
        return list(self._outcomes.get(number, {}).values())

    def forget_failures(self, number: int | None) -> None:
        """Make room for a retry. What may have arrived is remembered."""
        known = self._outcomes.get(number, {})
        self._outcomes[number] = {
            key: outcome
            for key, outcome in known.items()
            if outcome.ok or (number is not None and _may_have_arrived(outcome))
        }

    def give_up(self, role: Role) -> None:
        """Forget the failures of a visit's object that is no longer wanted."""
        known = self._outcomes.get(None, {})
        self._outcomes[None] = {key: each for key, each in known.items() if each.ok or each.role != role}

    def record(self, number: int | None, outcome: Outcome) -> bool:
        """Keep an outcome. False if the object had arrived before, since nothing can change that."""
        known = self._outcomes.setdefault(number, {})
        key = (outcome.label, outcome.sop_instance_uid) if number is None else outcome.role
        earlier = known.get(key)
        if earlier and earlier.ok:
            return False
        if earlier and _may_have_arrived(earlier) and not _may_have_arrived(outcome):
            first_words = earlier.message.partition(_RETRY_FAILED)[0]
            outcome = replace(earlier, message=f"{first_words}{_RETRY_FAILED}{outcome.message}")
        known[key] = outcome
        return True

    def is_done(self, number: int) -> bool:
        """Whether nothing is left to do for this picture."""
        outcomes = self.of(number)
        return bool(outcomes) and all(outcome.ok for outcome in outcomes)

    def may_have_arrived(self, number: int) -> bool:
        """If so, the picture's facts must stay as they are, or a retry would make a second image."""
        return any(map(_may_have_arrived, self.of(number)))


def _may_have_arrived(outcome: Outcome) -> bool:
    return outcome.trouble in (None, Trouble.CONNECTION) or outcome.status in (Status.UNKNOWN, Status.WARNING)


def _may_be_photo(resolved: ResolvedEntry) -> bool:
    job, facts = resolved.shown_job, resolved.facts
    is_described = facts.kind or is_located(facts)
    return bool(job and job.kind is DEFAULT_KIND and resolved.pages[0].colour and not is_described)


class LeftOut(NamedTuple):
    """A picture that will not be sent, as it was when it was left out."""

    draft: Draft
    job: Job | None


class Queue(NamedTuple):
    """What else waits at a page that serves one patient after another."""

    folder: str = ""  # The watched folder, if there is one.
    trouble: str = ""  # What keeps the folder from working.
    pictures: Sequence[str] = ()  # The names and times of new pictures that this visit has not taken.
    set_aside: Mapping[str, str] = {}  # The patient of each earlier visit that is still unsent, by its key.
    hold: str = ""  # Why nothing may be sent just now.
    unused: Sequence[str] = ()  # The names and times of the folder's files that no visit will take.


class _Step(NamedTuple):
    """The pictures as they were before a gesture."""

    gesture: str
    drafts: Mapping[int, Draft]
    left_out: Mapping[int, LeftOut]
    retaken: int | None


class Review:
    """Whoever reads or changes the review holds `lock`, and calls `announce` after a change."""

    def __init__(
        self, selection: Selection, settings: Settings, scratch: Scratch, pictures: Pictures
    ) -> None:
        """Raises InputError if the selection names a file that is not there."""
        self.settings, self.scratch, self.pictures = settings, scratch, pictures
        self.lock = threading.Condition()
        self.key = secrets.token_hex(8)  # Tells a request for this visit from one for the patient before.
        self.queue: Queue | None = None  # None if the command ends with this visit.
        self.is_followed = False  # This visit has ended, and the page goes on to another.
        self.visit_to_reopen: str | None = None  # The key of that other visit, if it was set aside.
        self.takes_arrivals = True  # New pictures in a watched folder count as this patient's.
        self.unshown_files: Callable[[], list[Path]] = list  # Looks for pictures that no page has shown.
        self.expected: dict[Path, float] = {}  # Those of them that are this patient's, and since when.
        self.version = 0  # Counts every change that the page would show.
        self.revision = 0  # Counts changes of what would be sent. Send must name the latest.
        self.revised_at = self.visited_at = time.monotonic()
        self.done_at: float | None = None  # The time of day at which everything had arrived.
        self.open_pages = 0
        self.was_opened = self.has_ended = False
        self.phase, self.progress, self.outcomes = Phase.EDITING, Progress(), LatestOutcomes()

        options = dict(selection.shared.values)
        is_series = settings.config.station.series_named(options.get("view", ""))
        self.series_of_command = options.pop("view") if is_series else ""  # As in `--view fmx`.
        self.series_to_fill = self.series_of_command or "fmx"  # A watched folder fills its empty places.
        self.form = Form(options, options)
        self.drafts: Mapping[int, Draft] = {}
        self.left_out: Mapping[int, LeftOut] = {}
        self.retaken: int | None = None  # The picture that was left out for a retake that is still to come.
        self.worklist: list[WorklistEntry] = []  # The entries that the page last showed.
        self.found: list[PacsPatient] = []  # The patients that the latest search by name showed.
        self.notes: list[Note] = []  # Notes that concern no one picture.
        self.withdrawal_notes: list[Note] = []  # What became of the copies that were withdrawn here.
        self.revision_to_send: int | None = None  # A person has asked to send this revision once it is ready.
        self.checked = CheckedDrafts()
        self.rehearsal: dict[int | None, list[Outcome]] = {}
        self.rehearsal_notes: list[Note] = []
        self.is_rehearsed = False

        self._numbers = itertools.count()
        self._planner = planner_for(settings, self.form)
        self._undo: list[_Step] = []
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

    def resolved(self, number: int) -> ResolvedEntry:
        return self.checked.resolved[number]

    def job(self, number: int) -> Job | None:
        """The job that would be sent, or else a partial one to show. None if the file cannot be read."""
        return self.resolved(number).shown_job

    @property
    def jobs(self) -> dict[int, Job | None]:
        return {number: self.job(number) for number in self.drafts}

    def readable(self, number: int) -> tuple[Draft, Job]:
        """Raises InputError unless the file is on the page and can be read."""
        if number not in self.drafts:
            raise InputError("that picture is no longer on the page")
        job = self.job(number)
        if job is None:
            raise InputError("that picture cannot be read; leave it out")
        return self.drafts[number], job

    def picture(self, number: int) -> tuple[Draft, Job]:
        """Like `readable`, for a change that needs pixels."""
        draft, job = self.readable(number)
        if not job.has_picture:
            raise InputError("that file goes whole and unchanged, and has no place in a mount")
        return draft, job

    @property
    def every_draft(self) -> dict[int, Draft]:
        """The pictures on the page, and those that were left out."""
        return {**self.drafts, **{number: each.draft for number, each in self.left_out.items()}}

    @property
    def last_gesture(self) -> str:
        """The name by which a further change can join the last step that undo would take back."""
        return self._undo[-1].gesture if self._undo else ""

    @property
    def pending(self) -> list[int]:
        """The pictures that are still to be sent."""
        return [number for number in self.drafts if not self.outcomes.is_done(number)]

    @property
    def has_unsent(self) -> bool:
        """Whether a picture is still to be sent, or a mount or an overview has failed."""
        return bool(self.pending) or not all(outcome.ok for outcome in self.outcomes.of(None))

    @property
    def is_full(self) -> bool:
        return len(volumes.by_card(self.jobs)) >= MOST_PICTURES

    def is_faultless(self, number: int) -> bool:
        """Whether neither the checks nor the latest rehearsal object to this picture."""
        resolved = self.resolved(number)
        if self.checked.no_answer or resolved.faults or resolved.unreadable:
            return False
        return all(outcome.ok for outcome in self.rehearsal.get(number, ()))

    @property
    def unconfirmed(self) -> list[Identity]:
        """The patients who have only an ID, until a person agrees with what the PACS says of it."""
        identities = self.checked.identities
        return [each for each in identities if each.needs_agreement and each.key not in self.form.agreed]

    @property
    def can_send(self) -> bool:
        """Whether every check has been made, and none stands in the way."""
        return self.is_rehearsed and self.may_send

    @property
    def may_send(self) -> bool:
        """Whether nothing that is known so far stands in the way."""
        if self.phase is not Phase.EDITING or self.has_ended or (self.queue and self.queue.hold):
            return False
        if self.checked.general_faults or self.unconfirmed or not self.drafts:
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
        return self.phase is not Phase.EDITING or any(map(self.outcomes.may_have_arrived, self.drafts))

    # Changing

    def announce(self) -> None:
        """Wake all who wait for a change."""
        self.version += 1
        self.lock.notify_all()

    def add(self, folder: Path, *, in_order: bool = True, are_named: bool = False) -> None:
        """Add the pictures in a folder of dropped files. Raises InputError if there is none.

        With `in_order`, the first pictures on the page fill the series that the command named. As on the
        command line, documents and models are added only if the files `are_named`, and not their folder.
        """
        self._require_editing()
        require_marks_within(folder)
        series = (
            {"view": self.series_of_command}
            if in_order and self.series_of_command and not self.drafts
            else {}
        )
        # `everything` only chooses the files, since a draft takes its shared facts from the form.
        choice = {"everything": "true"} if are_named else {}
        shared = replace(self.form.source, values={**self.form.values, **series, **choice})
        # A dropped file has lost its folders, so a pattern would read the wrong path.
        with self._changing():
            self._add(Selection([folder], shared))

    def take(self, selection: Selection, claim: Callable[[Draft], Draft]) -> list[int]:
        """Add a watched folder's file, and give the numbers of its pages. Raises InputError."""
        known, notes = set(self.drafts), self.notes
        with self._changing():
            self._add(selection)
            added = {number: claim(draft) for number, draft in self.drafts.items() if number not in known}
            self.drafts, self.notes = {**self.drafts, **added}, [*notes, *self.notes]
        return list(added)

    def expect_arrivals(self) -> None:
        """Claim for this patient what lies in the watched folder at this moment, whole or not."""
        if self.takes_arrivals and self.phase is not Phase.DONE:
            self.expected = dict.fromkeys(self.unshown_files(), time.monotonic()) | self.expected

    def require_all_shown(self) -> None:
        """Raises InputError if a picture of this patient is still on its way to the page."""
        self.expect_arrivals()
        for file, since in self.expected.items():
            if time.monotonic() - since < _LONGEST_HOLD:
                raise InputError(f"{quoted(file.name)} has just been saved; look at it, then press again")

    def reopen(self, form: Form, drafts: Mapping[int, Draft], left_out: Mapping[int, Draft]) -> None:
        """Put saved work on this empty page."""
        self.form, self.drafts, self._planner = form, drafts, planner_for(self.settings, form)
        self.left_out = {n: LeftOut(draft, self.resolve(draft).shown_job) for n, draft in left_out.items()}
        self._numbers = itertools.count(max(self.every_draft, default=-1) + 1)
        self.revise()

    def change_files(self, changes: Mapping[int, Draft | None]) -> None:
        """Follow files that have moved, even once they are sent. None is for a file that is gone for good."""
        drafts = {number: draft for number, draft in {**self.every_draft, **changes}.items() if draft}
        self.left_out = {
            n: each._replace(draft=drafts[n]) for n, each in self.left_out.items() if n in drafts
        }
        self.drafts = {number: drafts[number] for number in self.drafts if number in drafts}
        self.retaken = self.retaken if self.retaken in self.left_out else None
        self.forget_undo()
        self.revise()

    def forget_undo(self) -> None:
        self._undo.clear()

    def change_form(self, form: Form) -> None:
        """Raises InputError once a picture has gone."""
        if self.is_form_locked:
            raise InputError("pictures have been sent for this patient, so that cannot change any more")
        self.confirm(form)

    def confirm(self, form: Form) -> None:
        """Take a form with a person's answer about the look-up, which even a retry may need."""
        self._require_editing()
        with self._changing():
            if form.scheduled != self.form.scheduled or form.skips_look_up != self.form.skips_look_up:
                self._planner = planner_for(self.settings, form)
                self.checked.no_answer = ""
            self.form = form

    def change_drafts(self, changes: Mapping[int, Draft | None], gesture: str = "") -> None:
        """None leaves a picture out. One undo takes back all the changes of one gesture."""
        self._require_editing()
        if any(map(self.outcomes.may_have_arrived, changes)):
            raise InputError("that picture has been sent, so it cannot change any more")
        with self._changing():
            if not (gesture and gesture == self.last_gesture):
                self._undo.append(self._step(gesture))
            gone = [number for number in self.drafts if number in changes and not changes[number]]
            left_out = {
                **self.left_out,
                **{each: LeftOut(self.drafts[each], self.job(each)) for each in gone},
            }
            drafts = sorted({**self.drafts, **changes}.items())
            self.drafts = {number: draft for number, draft in drafts if draft}
            self.left_out = {number: each for number, each in left_out.items() if number not in self.drafts}
            self.retaken = self.retaken if self.retaken in self.left_out else None

    def undo(self) -> int | None:
        """Take back the last change to the pictures, and give the number of one that it concerned."""
        if not self.can_undo:
            return None
        later = self.drafts
        with self._changing():
            self._restore(self._undo.pop())
        return next((number for number, draft in self.drafts.items() if later.get(number) != draft), None)

    def choose_overview(self, *, is_wanted: bool) -> None:
        """Say whether each visit's overview goes too."""
        self._require_editing()
        self.settings = replace(self.settings, with_overview=is_wanted)
        if not is_wanted:
            self.outcomes.give_up(Role.OVERVIEW)
        self.revise()

    def check_again(self) -> None:
        """Read the files and ask the servers anew, after someone has put them right."""
        self._require_editing()
        self._planner = planner_for(self.settings, self.form)
        self.checked.no_answer = ""
        self.revise()

    def begin_sending(self, revision: int) -> None:
        """Raises InputError unless the page showed the latest facts, so a second click sends nothing."""
        self._require_editing()
        if revision != self.revision or not self.can_send:
            raise InputError("nothing was sent, since the page has changed; look at it, then press Send")
        if not self.settings.action.dry_run:
            going = filter(self.is_faultless, self.pending)
            last_turns.remember(last_turns.set_by_hand((self.drafts[each], self.job(each)) for each in going))
        self.phase, self.progress = Phase.SENDING, Progress()
        self.revision += 1
        self._undo.clear()
        self.announce()

    def end_sending(self) -> None:
        """A picture that was saved meanwhile keeps the visit open. A later one may be of someone else."""
        self.expect_arrivals()
        self.takes_arrivals = self.takes_arrivals and bool(self.expected) and not self.has_unsent
        self.phase = Phase.EDITING
        self.revise()

    def end(self) -> None:
        """End this visit, and with it the command. Raises InputError."""
        if self.phase is Phase.SENDING:
            raise InputError("the pictures are being sent; wait until that is over")
        self.has_ended = True
        self.announce()

    def go_on(self, visit_to_reopen: str | None = None) -> None:
        """End this visit for a new one, or for one that was set aside. Raises InputError."""
        if not (self.queue and visit_to_reopen in (None, *self.queue.set_aside)):
            raise InputError("this page has no such patient")
        if not self.has_ended:
            self.end()
            self.is_followed, self.visit_to_reopen = True, visit_to_reopen

    def resolve(self, draft: Draft) -> ResolvedEntry:
        """What a draft would give, for a request that must know before it makes the change."""
        return resolve_entry(draft.as_entry(self.form), self.settings.config, patients=self.settings.patients)

    def revise(self) -> None:
        """Check the facts as they are now. The rehearsal follows later, since it takes longer."""
        self.checked = check_drafts(self.drafts, self.form, self._planner, self.checked.no_answer)
        self.pictures.prepare(job for job in self.jobs.values() if job and not job.forwarded_series)
        self.is_rehearsed, self.revised_at = False, time.monotonic()
        if any(outcome.ok for outcome in self.outcomes) and not (self.has_unsent or self.expected):
            self.phase, self.done_at = Phase.DONE, self.done_at or time.time()
        self.revision += 1
        self.announce()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Check a change, or else take it back whole, so that what is shown is still what is sent."""
        before, step = (self.form, list(self._undo), self._planner), self._step("")
        try:
            yield
            self.revise()
        except Exception:
            self.form, self._undo, self._planner = before
            self._restore(step)
            self.revise()
            raise

    def _step(self, gesture: str) -> _Step:
        return _Step(gesture, self.drafts, self.left_out, self.retaken)

    def _restore(self, step: _Step) -> None:
        _, self.drafts, self.left_out, self.retaken = step

    def _add(self, selection: Selection) -> None:
        config = self.settings.config
        entries, notes = gather_loosely(selection, config)
        turns = last_turns.recall()
        jobs, added = self.jobs, {}
        for entry in entries:
            resolved = resolve_entry(replace(entry, last_turns=turns), config)
            for draft in drafts_of(resolved):
                number = next(self._numbers)
                added[number], jobs[number] = draft, resolved.shown_job
            if len(jobs) > MOST_PICTURES and len(volumes.by_card(jobs)) > MOST_PICTURES:
                raise InputError(f"the review page holds up to {MOST_PICTURES} pictures; choose fewer")
        added |= self._as_photos(added)
        self._undo.append(self._step(f"adding at {self.revision}"))
        self.drafts = {**self.drafts, **added}
        self.notes = notes

    def _as_photos(self, drafts: Mapping[int, Draft]) -> dict[int, Draft]:
        """A colour photo that nothing describes starts in the place for photos, and not as a grey X-ray."""
        as_photos: dict[int, tuple[Draft, Job]] = {}
        for number, draft in drafts.items():
            if _may_be_photo(self.resolve(draft)):
                photo = draft.stating({"kind": Kind.PHOTO.value})
                if job := self.resolve(photo).shown_job:
                    as_photos[number] = photo, job
        self.pictures.prepare(job for _, job in as_photos.values())
        return {number: photo for number, (photo, job) in as_photos.items() if self.pictures.is_photo(job)}

    def _require_editing(self) -> None:
        if self.phase is not Phase.EDITING:
            raise InputError("the pictures are being sent or have been sent, so nothing can change")
        if self.has_ended:
            raise InputError("this visit has ended, so nothing can change")
