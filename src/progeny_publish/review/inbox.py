"""The desk of `watch --review`: pictures come from a hot folder, and unsent work is kept for later.

A visit claims each file as it was when it arrived. No other visit gets a claimed file, and a file leaves the
folder only with its visit, so that one patient's pictures never turn up on another's page.
"""

import math
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.job import Stamp
from progeny_publish.model.notes import warning
from progeny_publish.model.values.text import quoted
from progeny_publish.publishing.hot_folder.attended import AttendedFolder
from progeny_publish.review import placing, saved_visits
from progeny_publish.review.desk import Desk, options_of_one_patient
from progeny_publish.review.drafts import Draft
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.places import place_of
from progeny_publish.review.saved_visits import SavedVisit
from progeny_publish.review.scratch import Scratch
from progeny_publish.review.state import Phase, Queue, Review

_SECONDS_BETWEEN_LOOKS = 0.25
_LEFT_OUT = "it was left out on the review page"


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
        self._seen: dict[Path, object] = {}  # Each picture's and its sidecars' stamps at the last look.
        self._former_places: dict[Path, str] = {}  # Where each file hung before it was saved again.
        self._next_look, self._saved_revision, self._is_first_visit = -math.inf, 0, True
        for folder in sorted(self._home.glob("*")):
            self._put_aside(folder)

    @contextmanager
    def visit(self, key: str) -> Iterator[Review]:
        """The first visit is the latest that an earlier run has left, if there is one."""
        if self._is_first_visit:
            key, self._is_first_visit = max(self._set_aside, default=""), False
        saved = self._set_aside.pop(key, None)
        folder = self._home / (key if saved else f"{time.time_ns()}-{secrets.token_hex(4)}")
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep the page's work in {self._home}: {reason(error)}") from error
        with closing(Pictures()) as pictures:
            review = Review(self._selection, self._watched.settings, Scratch(folder), pictures)
            self._saved_revision, self._seen, self._former_places = 0, {}, {}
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
            for file in self._unclaimed(review) if review.takes_arrivals else ():
                troubles.append(self._take(review, file))
        troubles.append(self._save(review))
        waiting = len(self._unclaimed(review))
        labels = {key: visit.label for key, visit in self._set_aside.items()}
        queue = Queue(str(self._watched.folder), next(filter(None, troubles), ""), waiting, labels)
        if review.phase is Phase.DONE and waiting:
            review.end(next_visit="")
        elif queue != review.queue:
            review.queue = queue
            review.announce()

    def _close(self, review: Review) -> None:
        self._forget_overwritten(review)
        self._move_out(review, is_over=not review.pending)
        self._saved_revision = 0
        if not (review.pending or _claims(review.every_draft.values())):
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
            if review.revision != self._saved_revision and review.every_draft:
                saved_visits.save(review, review.scratch.folder)
                self._saved_revision = review.revision
        except OSError as error:
            return f"cannot keep the page's work in {self._home}: {reason(error)}"
        return ""

    def _unclaimed(self, review: Review) -> list[Path]:
        """The whole pictures that belong to no visit, in the order in which they were saved."""
        others = (each for visit in self._set_aside.values() for each in (visit.drafts, visit.left_out))
        claims = _claims(draft for drafts in (review.every_draft, *others) for draft in drafts.values())
        # A file that has changed or left since the last look is not whole, whatever that look found.
        whole = {file: stamps[file] for file, stamps in self._watched.whole.items()}
        new = [file for file, stamp in whole.items() if (file, stamp) not in claims and _stamp(file) == stamp]
        return sorted(new, key=lambda file: whole[file].modified_ns)

    def _take(self, review: Review, file: Path) -> str:
        """Put a new picture in its place. Gives the trouble, if there is any."""
        watched = self._watched
        selection = Selection([file], review.form.source, patterns=watched.patterns, folder=watched.folder)
        try:
            numbers = review.take(selection, watched.whole[file][file])
            placing.receive_exposure(review, numbers, self._former_places.pop(file, ""))
        except InputError as error:
            return str(error)
        finally:
            review.forget_undo()  # Undoing an arrival would only make the picture arrive again.
        return ""

    def _notice_changes(self, review: Review) -> None:
        """Check the pictures again if a sidecar or the patient list has changed."""
        whole, patients = self._watched.whole, self._watched.settings.patients
        has_changed = any(self._seen.get(file, stamps) != stamps for file, stamps in whole.items())
        self._seen.update(whole)
        if has_changed or patients is not review.settings.patients:
            review.settings = replace(review.settings, patients=patients)
            review.check_again()

    def _forget_overwritten(self, review: Review) -> None:
        """A new picture under an old name must not go with the facts of the old one."""
        overwritten = [
            number
            for number, draft in review.every_draft.items()
            if draft.stamp
            and _stamp(draft.entry.file) not in (draft.stamp, None)
            and number != review.retaken
        ]
        for number in set(overwritten) & set(review.pending):
            file, job = review.drafts[number].entry.file, review.job(number)
            self._former_places[file] = place_of(job) if job else ""
            review.notes.append(warning(f"{quoted(file.name)} was saved again, and counts as a new picture"))
        if overwritten:
            review.change_files(dict.fromkeys(overwritten))

    def _move_out(self, review: Review, *, is_over: bool) -> str:
        """Move what is stored to sent/, and at the visit's end what was left out to failed/."""
        pages: dict[Path, list[int]] = {}
        for number, draft in review.every_draft.items():
            if draft.stamp:
                pages.setdefault(draft.entry.file, []).append(number)
        changes: dict[int, Draft | None] = {}
        trouble = ""
        for file, numbers in pages.items():
            is_done = [review.outcomes.is_done(number) for number in numbers if number in review.drafts]
            if not (all(is_done) and (is_done or is_over)):
                continue
            drafts = {number: review.every_draft[number] for number in numbers}
            try:
                is_there = _stamp(file) in (draft.stamp for draft in drafts.values())
                new = self._watched.move(file, [] if is_done else [_LEFT_OUT]) if is_there else file
            except OSError as error:
                trouble = f"cannot move {file} out of the folder: {reason(error)}. It will be tried again"
            else:
                changes |= {number: _moved(draft, new) for number, draft in drafts.items()}
        if changes:
            review.change_files(changes)
        return trouble


def _claims(drafts: Iterable[Draft]) -> set[tuple[Path, Stamp]]:
    return {(draft.entry.file, draft.stamp) for draft in drafts if draft.stamp}


def _stamp(file: Path) -> Stamp | None:
    with suppress(OSError):
        return Stamp.of(file)
    return None


def _moved(draft: Draft, file: Path) -> Draft:
    """The draft without its claim. The path below the entry's folder stays the same, for the patterns."""
    entry = draft.entry
    assert entry.folder
    folder = file.parents[len(entry.file.relative_to(entry.folder).parts) - 1]
    return replace(draft, entry=replace(entry, file=file, folder=folder), stamp=None)
