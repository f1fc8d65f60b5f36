"""The desk of `watch --review`: pictures come from a hot folder, and unsent work is kept for later.

A visit claims each file by its path and its content. No other visit gets a claimed file, and a file leaves
the folder only with its visit, so that one patient's pictures never turn up on another's page. New content
under a claimed path may be an edited copy or a new exposure, so a person is asked to look at it.
"""

import math
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.job import Stamp
from progeny_publish.model.notes import warning
from progeny_publish.model.values.text import quoted
from progeny_publish.objects.instances import file_digest
from progeny_publish.publishing.hot_folder.attended import AttendedFolder
from progeny_publish.review.day import saved_visits
from progeny_publish.review.day.desk import Desk, options_of_one_patient
from progeny_publish.review.day.saved_visits import SavedVisit
from progeny_publish.review.drafts import Draft
from progeny_publish.review.mounting import placing
from progeny_publish.review.mounting.places import place_of
from progeny_publish.review.page_data import patient_heading
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.scratch import Scratch
from progeny_publish.review.state import MOST_PICTURES, Phase, Queue, Review

_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_OF_DOUBT = 60  # A picture that comes this soon after a visit may still be of its patient.
_LEFT_OUT = "it was left out on the review page"
_FULL = f"the page holds up to {MOST_PICTURES} pictures, so the others wait in the folder"


class _Overwritten(NamedTuple):
    """An unsent picture whose file has got new content."""

    visit: str  # The name of the visit's folder.
    label: str
    place: str = ""
    position: int | None = None


class Inbox(Desk):
    """Whoever makes an inbox holds the folder's lock, which guards the saved visits too."""

    def __init__(self, watched: AttendedFolder, look: Callable[[], None]) -> None:
        """`look` has the folder look at its files once. Raises InputError."""
        super().__init__(Selection([], watched.shared), watched.settings)
        if options := options_of_one_patient(self._selection):
            raise InputError(f"the page serves one patient after another, so leave out --{options[0]}")
        self._look = look
        self._watched, self._home = watched, saved_visits.folder_of_visits(watched.folder)
        self._set_aside: dict[str, SavedVisit] = {}
        self._seen: dict[Path, dict[Path, Stamp]] = {}  # The last stamps of each picture and its sidecars.
        self._overwritten: dict[Path, _Overwritten] = {}  # Until a visit takes the new content.
        self._refusals: dict[tuple[Path, object], str] = {}  # Why this visit could not take a file then.
        self._saved_version: int | None = None  # The open visit's version on the disk.
        self._last_patient, self._last_ended_at = "", -math.inf
        self._next_look, self._is_first_visit = -math.inf, True
        for folder in sorted(self._home.glob("*")):
            self._put_aside(folder)

    @contextmanager
    def visit(self, key: str | None) -> Iterator[Review]:
        """The first visit is the latest that an earlier run has left, if there is one."""
        if self._is_first_visit:
            key, self._is_first_visit = max(self._set_aside, default=None), False
        saved = self._set_aside.pop(key) if key else None
        folder = self._home / (key or f"{time.time_ns()}-{secrets.token_hex(4)}")
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(self._cannot_keep(error)) from error
        with closing(Pictures()) as pictures:
            review = Review(self._selection, self._watched.settings, Scratch(folder), pictures)
            self._saved_version, self._seen, self._refusals = None, {}, {}
            review.unshown_files = lambda: self._unshown(review)
            with review.lock:
                if saved:
                    saved.put_on(review)
                    # Pictures that have arrived since may well be of someone else.
                    review.takes_arrivals = False
                self._update(review)
            try:
                yield review
            finally:
                with review.lock:
                    self._close(review)

    @property
    def unsent_patients(self) -> list[str]:
        """The labels of the visits that are set aside."""
        return [visit.label for visit in self._set_aside.values()]

    def tend(self, review: Review) -> None:
        if is_due := time.monotonic() >= self._next_look:
            self._look()
            self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        with review.lock:
            if is_due and review.phase is not Phase.SENDING and not review.has_ended:
                self._update(review)
            else:
                self._save(review)

    def _update(self, review: Review) -> None:
        self._forget_overwritten(review)
        troubles = [self._watched.state.obstacle, self._move_out(review, is_over=review.phase is Phase.DONE)]
        if review.phase is Phase.EDITING:
            self._notice_changes(review)
            for file in self._unclaimed(review):
                if review.takes_arrivals or file in review.expected:
                    troubles.append(self._take(review, file))
            if arrived := review.expected and review.expected.keys() - self._unshown(review):
                review.expected = {file: at for file, at in review.expected.items() if file not in arrived}
                review.revise()
        troubles.append(self._save(review))
        waiting = list(map(_with_time, self._unclaimed(review)))
        unused = list(map(_with_time, self._watched.unused))
        labels = {key: visit.label for key, visit in self._set_aside.items()}
        rewritten = (
            review.drafts[each].entry.file for each in review.pending if _has_changed(review.drafts[each])
        )
        hold = next((f"{quoted(file.name)} is being saved again" for file in rewritten), "")
        queue = Queue(
            str(self._watched.folder), next(filter(None, troubles), ""), waiting, labels, hold, unused
        )
        if review.phase is Phase.DONE and waiting:
            review.go_on()
        elif queue != review.queue:
            review.queue = queue
            review.announce()

    def _close(self, review: Review) -> None:
        self._forget_overwritten(review)
        self._move_out(review, is_over=not review.pending)
        if review.every_draft and patient_heading(review)["details"]:
            self._last_patient = saved_visits.label_of_visit(review)
            self._last_ended_at = review.done_at or time.time()
        if not (review.has_unsent or any(draft.digest for draft in review.every_draft.values())):
            shutil.rmtree(review.scratch.folder, ignore_errors=True)
        elif trouble := self._save(review):
            raise InputError(trouble)  # Going on would hand this patient's pictures to the next.
        else:
            self._put_aside(review.scratch.folder)

    def _put_aside(self, folder: Path) -> None:
        try:
            self._set_aside[folder.name] = saved_visits.load(folder, self._watched.patterns)
        except FileNotFoundError:  # The program was stopped before there was anything to save.
            shutil.rmtree(folder, ignore_errors=True)
        except (OSError, ValueError) as error:
            why = reason(error) if isinstance(error, OSError) else error
            raise InputError(
                f"cannot read the unsent work in {folder}: {why}. Delete that folder, and check whose "
                f"pictures are in {self._watched.folder}"
            ) from error

    def _save(self, review: Review) -> str:
        """Save the work if it has changed. Gives the trouble, if there is any."""
        try:
            if review.version != self._saved_version and review.every_draft:
                saved_visits.save(review, review.scratch.folder)
                self._saved_version = review.version
        except OSError as error:
            return self._cannot_keep(error)
        return ""

    def _cannot_keep(self, error: OSError) -> str:
        return f"cannot keep the page's work in {self._home}: {reason(error)}"

    def _claimed(self, review: Review) -> set[Path]:
        visits = (review.every_draft, *(visit.every_draft for visit in self._set_aside.values()))
        drafts = (draft for visit in visits for draft in visit.values())
        return {draft.entry.file for draft in drafts if draft.digest and not _has_changed(draft)}

    def _unshown(self, review: Review) -> list[Path]:
        """The pictures that are on their way to this page. A request's thread asks this too."""
        known = self._claimed(review) | {file for file, _ in self._refusals}
        return [] if review.is_full else [file for file in self._watched.pictures_now() if file not in known]

    def _unclaimed(self, review: Review) -> list[Path]:
        """The whole pictures that belong to no visit, in the order in which they were saved."""
        claimed, whole = self._claimed(review), self._watched.whole
        new = [file for file in whole if file not in claimed and _is_whole(file, whole)]
        return sorted(new, key=lambda file: whole[file][file].modified_ns)

    def _take(self, review: Review, file: Path) -> str:
        """Put a new picture on the page. Gives the trouble, if there is any."""
        if review.is_full:
            return _FULL
        # Each attempt checks the page anew, so repeating one that must fail would hold Send up for ever.
        attempt = file, (*self._watched.whole[file].values(), len(review.drafts))
        if attempt not in self._refusals:
            try:
                self._receive(review, file)
            except OSError as error:
                return f"cannot read {file}: {reason(error)}"
            except InputError as error:
                self._refusals[attempt] = str(error)
            review.forget_undo()  # Undoing an arrival would only make the picture arrive again.
        return self._refusals.get(attempt, "")

    def _receive(self, review: Review, file: Path) -> None:
        """A file that was saved again returns to its place in the same visit, and is given no other."""
        watched, before = self._watched, self._overwritten.get(file) or self._set_aside_under(file)
        is_ours = before and before.visit == review.scratch.folder.name
        caution = self._doubt_after_last_visit(review)
        if before and not is_ours:
            caution = f"it has overwritten an earlier visit's picture ({before.label}); check whose it is"
        selection = Selection([file], review.form.source, patterns=watched.patterns, folder=watched.folder)
        stamp = Stamp.of(file)
        digest = _digest(file, stamp)

        def claim(draft: Draft) -> Draft:
            entry = replace(draft.entry, modified_ns=stamp.modified_ns)
            return replace(draft, entry=entry, digest=digest, caution=caution)

        numbers = review.take(selection, claim)
        self._overwritten.pop(file, None)
        if not before:
            placing.receive_exposure(review, numbers)
        elif is_ours and len(numbers) == 1:
            placing.suggest(review, numbers[0], before.place, before.position)

    def _doubt_after_last_visit(self, review: Review) -> str:
        """The warning for a picture that arrives now, if it may be of the patient before."""
        if "patient-id" in review.form.values or time.time() - self._last_ended_at > _SECONDS_OF_DOUBT:
            return ""
        ended = time.strftime("%H:%M", time.localtime(self._last_ended_at))
        return f"it came just after the visit of {self._last_patient} ended at {ended}; check whose it is"

    def _set_aside_under(self, file: Path) -> _Overwritten | None:
        for key, visit in self._set_aside.items():
            if any(draft.digest and draft.entry.file == file for draft in visit.every_draft.values()):
                return _Overwritten(key, visit.label)
        return None

    def _notice_changes(self, review: Review) -> None:
        """Check the pictures again if a file's time, a sidecar or the patient list has changed."""
        whole, patients = self._watched.whole, self._watched.settings.patients
        before, self._seen = self._seen, {**self._seen, **whole}
        changed = [file for file, stamps in whole.items() if before.get(file, stamps) != stamps]
        if changed or patients is not review.settings.patients:
            review.settings = replace(review.settings, patients=patients)
            review.check_again()
        for number, draft in review.drafts.items():
            file = draft.entry.file
            if file in changed and any(
                each != file for each, _ in whole[file].items() - before[file].items()
            ):
                placing.reconsider(review, number)

    def _forget_overwritten(self, review: Review) -> None:
        """A new picture under an old name must not go with the facts of the old one.

        Only a whole file is judged, since one that is being written may end up as it was.
        """
        whole = self._watched.whole
        awaited = placing.awaited_retake(review) if review.takes_arrivals and not review.has_ended else None
        overwritten = {
            number: draft.entry.file
            for number, draft in review.every_draft.items()
            if _has_changed(draft) and _is_whole(draft.entry.file, whole)
            if not (awaited and number == review.retaken)  # The retake may come under the first try's name.
        }
        self._overwritten = {file: each for file, each in self._overwritten.items() if file.exists()}
        if not overwritten:
            return
        unclaimed, label = self._unclaimed(review), saved_visits.label_of_visit(review)
        for number, file in overwritten.items():
            if file in unclaimed and not review.outcomes.is_done(number):
                job = review.job(number) if number in review.drafts else review.left_out[number].job
                place, position = place_of(job) if job else "", review.every_draft[number].position
                self._overwritten[file] = _Overwritten(review.scratch.folder.name, label, place, position)
            if number in review.pending:
                review.notes.append(
                    warning(f"{quoted(file.name)} was saved again, and counts as a new picture")
                )
        review.change_files(dict.fromkeys(overwritten))

    def _move_out(self, review: Review, *, is_over: bool) -> str:
        """Move what is stored to sent/, and at the visit's end what was left out to failed/."""
        pages: dict[Path, list[int]] = {}
        for number, draft in review.every_draft.items():
            if draft.digest and not _has_changed(draft):
                pages.setdefault(draft.entry.file, []).append(number)
        changes: dict[int, Draft | None] = {}
        trouble = ""
        for file, numbers in pages.items():
            is_done = [review.outcomes.is_done(number) for number in numbers if number in review.drafts]
            if not (all(is_done) and (is_done or is_over)):
                continue
            drafts = {number: review.every_draft[number] for number in numbers}
            try:
                new = self._watched.move(file, [] if is_done else [_LEFT_OUT]) if file.exists() else file
            except OSError as error:
                trouble = f"cannot move {file} out of the folder: {reason(error)}. It will be tried again"
            else:
                changes |= {number: _moved(draft, new) for number, draft in drafts.items()}
        if changes:
            review.change_files(changes)
        return trouble


@lru_cache(maxsize=10_000)
def _digest(file: Path, stamp: Stamp) -> str:
    """The file is read again only when its stamp changes. Raises OSError."""
    with file.open("rb") as stream:
        return file_digest(stream)


def _has_changed(draft: Draft) -> bool:
    """Whether a claimed file is known to have other content than it arrived with."""
    with suppress(OSError):
        return bool(draft.digest) and draft.digest != _digest(draft.entry.file, Stamp.of(draft.entry.file))
    return False


def _is_whole(file: Path, whole: Mapping[Path, Mapping[Path, Stamp]]) -> bool:
    """A file that has changed or left since the last look is not whole, whatever that look found."""
    with suppress(OSError):
        return file in whole and whole[file][file] == Stamp.of(file)
    return False


def _with_time(file: Path) -> str:
    """Such as "a.png (09:41)". A file of another day has its date too."""
    with suppress(OSError, ValueError, OverflowError):
        saved = datetime.fromtimestamp(file.stat().st_mtime)
        day = "" if saved.date() == date.today() else f"{saved.day} {saved:%b %Y}, "
        return f"{file.name} ({day}{saved:%H:%M})"
    return file.name


def _moved(draft: Draft, file: Path) -> Draft:
    """The draft without its claim. The path below the entry's folder stays the same, for the patterns."""
    entry = draft.entry
    assert entry.folder
    folder = file.parents[len(entry.file.relative_to(entry.folder).parts) - 1]
    return replace(draft, entry=replace(entry, file=file, folder=folder), digest="")
