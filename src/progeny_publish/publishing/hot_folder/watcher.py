"""The hot folder: publish each picture once it is whole, then move it to sent/ or failed/."""

import hashlib
import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from progeny_publish.inputs.leaving import Leaving
from progeny_publish.inputs.patterns import Pattern
from progeny_publish.inputs.resolve.resolver import ResolvedEntry, without_forwarding
from progeny_publish.inputs.selection import Selection
from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.attempt import Refusal
from progeny_publish.model.entries import Entry, FactsError, Source
from progeny_publish.model.errors import ConfigError, InputError, NetworkError, reason
from progeny_publish.model.files import real_path
from progeny_publish.model.job import Stamp
from progeny_publish.model.notes import Note, Tell, remark, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.picture import MAX_FILE_BYTES
from progeny_publish.pictures.incomplete_copies import blank_tail, looks_half_written
from progeny_publish.publishing.flow import FrontEnd, read_patients, run_flow
from progeny_publish.publishing.hot_folder.contents import scan
from progeny_publish.publishing.hot_folder.moves import FAILED, SENT, move_out, undo_unfinished_move
from progeny_publish.publishing.hot_folder.status import WatcherState
from progeny_publish.publishing.plan import Planner, refusal_of
from progeny_publish.publishing.settings import Settings

_MOST_BROKEN_TRANSFERS = 3
_LONGEST_PAUSE = 30
_SUSPECT_BLANK_BYTES = 4096
# Out of resources (PS3.4 table B.2-1) and resource limitation (PS3.7 annex C). dcm4chee uses A77x for its
# lasting refusals.
_OUT_OF_SPACE = re.compile("A7[^7].|0213")
_TOO_BLANK = (
    "part of the file is blank, as after a copy that never finished; if the picture is whole, "
    "publish it by hand"
)
_LEFT_OVER = "this sidecar has no picture, and must not be taken for the next one of that name"


@dataclass
class Arrival:
    """A picture and its sidecars since they last changed."""

    stamps: dict[Path, Stamp]
    content: bytes
    since: float
    next_look: float
    broken_transfers: int = 0
    found_no_space_at: float = -math.inf  # When the PACS last refused the picture for lack of space.
    reasons: list[str] | None = None  # Set once the outcome is final and only the move remains.


@dataclass
class _Pause:
    """A pause that is twice as long each time, up to a limit."""

    until: float = -math.inf
    seconds: float = 0

    def begin(self, now: float) -> None:
        self.seconds = min(2 * self.seconds or 1, _LONGEST_PAUSE)
        self.until = now + self.seconds


class _Unhurried(FrontEnd):
    """Holds refusals back from the journal, since a file may only be waiting for its rest or its sidecar."""

    refusals: Sequence[Refusal] = ()

    def complete(self, entries: Sequence[Entry], planner: Planner) -> list[ResolvedEntry]:
        why = "a hot folder does not forward, since it cannot tell when one is whole; publish it by command"
        return [without_forwarding(resolved, why) for resolved in planner.check(entries)]

    def record_refusals(self, refusals: Sequence[Refusal], settings: Settings) -> None:
        self.refusals = refusals


@dataclass
class HotFolder:
    """A watched folder. Call `look` again and again; it remembers what it has seen between calls."""

    folder: Path
    shared: Source  # The facts that were given for every picture.
    settings: Settings
    tell: Tell
    settle: float  # A picture is read after this many seconds without a change.
    give_up: float  # A picture that looks unfinished fails after this many seconds without a change.
    patterns: Sequence[Pattern] = ()  # Patterns apply to the path below the folder.
    log: Path | None = None  # The watcher's log, which may lie in the folder.

    def __post_init__(self) -> None:
        self._arrivals: dict[Path, Arrival] = {}
        self._waits: dict[Path, str] = {}  # Why single pictures wait.
        self._obstacle = ""  # Why the whole folder waits.
        self._folder_pause = _Pause()
        # Some archives say "out of resources" of an object that they will never take. That pause therefore
        # holds only the pictures that were refused, and they take turns.
        self._space_pause = _Pause()
        self._changed_list: tuple[Stamp | None, float] | None = None  # A new patient list, and since when.
        self._orphans = _OrphanedSidecars(self.settle, self.give_up)
        self._unused = _UnusedFiles(self.settle, self.give_up)
        self._log_name = _name_in(self.folder, self.log) if self.log else ""

    @property
    def state(self) -> WatcherState:
        """What `check` needs to know of this watcher."""
        reasons = {picture.relative_to(self.folder).as_posix(): why for picture, why in self._waits.items()}
        choices = {
            fact: value for fact, value in self.shared.values.items() if fact in ("everything", "kind")
        }
        return WatcherState(self._obstacle, reasons, choices, self._log_name)

    def look(self, clock: Callable[[], float]) -> Iterator[Outcome]:
        """Look at every file once, and yield each final outcome.

        Raises InterruptError if the user has asked to stop.
        """
        if clock() < self._folder_pause.until:
            return
        try:
            if not self._has_current_patients(clock()):
                return
            undo_unfinished_move(self.folder)
            contents = scan(self.folder, self.shared, self.folder / self._log_name)
        except InputError as error:
            self._wait_for(str(error), clock())
            return
        except OSError as error:
            self._wait_for(f"cannot undo an unfinished move in {self.folder}: {reason(error)}", clock())
            return
        for sidecar in self._orphans.due(contents.lone_json, clock()):
            with suppress(OSError):
                move_out(self.folder, sidecar, [_LEFT_OVER])
                yield _failure(sidecar, _LEFT_OVER)
        for note in self._unused.warnings(contents.left, clock()):
            self.tell(note)
        pictures = contents.pictures
        self._arrivals = {file: self._arrivals[file] for file in pictures if file in self._arrivals}
        self._waits = {file: self._waits[file] for file in pictures if file in self._waits}
        for picture in sorted(pictures, key=self._found_no_space_at):
            self.settings.timeout.raise_if_interrupted()
            try:
                if not self._is_paused(picture, clock()) and (arrival := self._settled(picture, clock())):
                    yield from self._handle(picture, arrival, clock)
            except FileNotFoundError:
                continue
            except OSError as error:  # The file's writer may have locked it, so the next look tries again.
                why = f"it cannot be read: {reason(error)}"
                self._let_wait(picture, why, remark(f"{picture} waits, since {why}"))

    def _found_no_space_at(self, picture: Path) -> float:
        return self._arrivals[picture].found_no_space_at if picture in self._arrivals else -math.inf

    def _is_paused(self, picture: Path, now: float) -> bool:
        waits_for_space = self._found_no_space_at(picture) > -math.inf
        return now < self._folder_pause.until or (waits_for_space and now < self._space_pause.until)

    def _has_current_patients(self, now: float) -> bool:
        """Read a changed patient list once it has settled, as half a row may end in another patient's ID.

        Raises InputError if the new list is bad.
        """
        patients = self.settings.patients
        if patients is None or (stamp := patients.stamp_on_disk()) == patients.stamp:
            return True
        if not self._changed_list or self._changed_list[0] != stamp:
            self._changed_list = stamp, now
        elif now - self._changed_list[1] >= self.settle:
            self.settings = replace(
                self.settings, patients=read_patients(patients.path, self.shared, self.tell)
            )
            return True
        return False

    def _settled(self, picture: Path, now: float) -> Arrival | None:
        """The picture's arrival if it is due to be handled and has not changed since the last look."""
        stamps, known = _stamps(picture), self._arrivals.get(picture)
        if known and known.stamps == stamps and now < known.next_look:
            return None
        # A share may report an old size and time for a file that is being written, so compare the bytes.
        content = _content(stamps)
        if known and (known.stamps, known.content) == (stamps, content):
            if os.name == "nt":
                picture.rename(picture)  # Renaming fails while another program has the file open.
            return known
        self._arrivals[picture] = Arrival(stamps, content, now, now + self.settle)
        self._waits.pop(picture, None)
        return None

    def _handle(self, picture: Path, arrival: Arrival, clock: Callable[[], float]) -> list[Outcome]:
        if arrival.reasons is not None:
            with suppress(OSError):  # The user was told when the move first failed.
                self._move_out(picture, arrival, clock())
            return []
        may_still_arrive = clock() - arrival.since < self.give_up
        data = picture.read_bytes() if arrival.stamps[picture].size <= MAX_FILE_BYTES else b""
        too_blank = looks_half_written(data)
        # A black band at the end of a file may yet be filled in, so such a picture is given time.
        ends_blank = blank_tail(data) >= min(_SUSPECT_BLANK_BYTES, max(len(data) // 20, 64))
        if may_still_arrive and (too_blank or ends_blank):
            return self._look_later(arrival, clock())
        front_end = _Unhurried(self.tell)
        try:
            outcomes = [_failure(picture, _TOO_BLANK)] if too_blank else self._publish(picture, front_end)
        except NetworkError as error:
            return self._wait_for(str(error), clock())
        except FactsError as error:
            if len(arrival.stamps) == 1 and any(fault.lacking for fault in error.faults):
                # Failing it would leave a late sidecar behind, for the next picture of that name.
                sidecar = f"its sidecar, {picture.stem}.json"
                self._let_wait(picture, f"it lacks {sidecar}", remark(f"{picture} waits for {sidecar}"))
                if not may_still_arrive:  # A quiet watcher shows only warnings.
                    self.tell(warning(f"{picture} is not sent until {sidecar}, arrives"))
                arrival.next_look = arrival.since + self.give_up if may_still_arrive else math.inf
                return []
            if may_still_arrive and any(fault.unfinished for fault in error.faults):
                return self._look_later(arrival, clock())
            outcomes = [_failure(picture, "; ".join(str(error).splitlines()))]
        except ConfigError:
            raise  # No picture is at fault, and none can be sent.
        except InputError as error:
            outcomes = [_failure(picture, str(error))]

        if not all(outcome.ok for outcome in outcomes):
            self.settings.timeout.raise_if_interrupted()  # An interrupted picture stays for the next start.
        troubles = {outcome.trouble: outcome.message for outcome in outcomes}
        if Trouble.CONNECTION in troubles:
            arrival.broken_transfers += 1
        if Trouble.UNREACHABLE in troubles:
            return self._wait_for(troubles[Trouble.UNREACHABLE], clock())
        if Trouble.CONNECTION in troubles and arrival.broken_transfers < _MOST_BROKEN_TRANSFERS:
            return self._wait_for(troubles[Trouble.CONNECTION], clock())
        if may_still_arrive and Trouble.UNFINISHED in troubles:
            return self._look_later(arrival, clock())
        self._folder_pause, self._obstacle = _Pause(), ""
        for outcome in outcomes:
            if _OUT_OF_SPACE.fullmatch(outcome.dicom_status or ""):
                return self._wait_for_space(picture, outcome.message, clock())
        if arrival.found_no_space_at > -math.inf:
            self._space_pause, arrival.found_no_space_at = _Pause(), -math.inf
        refusals = [refusal_of(outcomes[0])] if too_blank else front_end.refusals
        FrontEnd(self.tell).record_refusals(refusals, self.settings)
        unsent = (outcome for outcome in outcomes if outcome.is_withdrawn or not outcome.ok)
        arrival.reasons = [f"{outcome.label}: {outcome.message}" for outcome in unsent]
        try:
            self._move_out(picture, arrival, clock())
        except OSError as error:
            whither = f"to {FAILED if arrival.reasons else SENT}/: {reason(error)}"
            note = warning(f"cannot move {picture} {whither}. It will be tried again")
            self._let_wait(picture, f"it cannot be moved {whither}", note)
        return outcomes

    def _publish(self, picture: Path, front_end: FrontEnd) -> list[Outcome]:
        """Run the flow without reporting outcomes, since only this class knows whether one is final."""
        selection = Selection([picture], self.shared, patterns=self.patterns, folder=self.folder)
        return run_flow(selection, self.settings, front_end)

    def _move_out(self, picture: Path, arrival: Arrival, now: float) -> None:
        """Raises OSError, and then the move is due again later, without sending the picture again."""
        arrival.next_look = now + self.settle
        if _stamps(picture) == arrival.stamps:  # Otherwise a new picture has taken its place.
            move_out(self.folder, picture, arrival.reasons or [], keep_name=bool(self.patterns))
            del self._arrivals[picture]
            self._waits.pop(picture, None)
            self._orphans.note_moved(picture, arrival.stamps, now)

    def _look_later(self, arrival: Arrival, now: float) -> list[Outcome]:
        arrival.next_look = min(now + self.settle, arrival.since + self.give_up)
        return []

    def _let_wait(self, picture: Path, why: str, note: Note) -> None:
        """Record why one picture waits, and say it once."""
        if self._waits.get(picture) != why:
            self.tell(note)
        self._waits[picture] = why

    def _wait_for_space(self, picture: Path, refusal: str, now: float) -> list[Outcome]:
        if now >= self._space_pause.until:
            self._space_pause.begin(now)
        self._arrivals[picture].found_no_space_at = now
        self._let_wait(picture, refusal, warning(f"{picture} waits in place, since {refusal}"))
        return []

    def _wait_for(self, obstacle: str, now: float) -> list[Outcome]:
        """Pause the whole folder, for longer each time, and name the obstacle once."""
        self._folder_pause.begin(now)
        if obstacle != self._obstacle:
            self.tell(warning(f"{obstacle}. Pictures wait in place"))
        self._obstacle = obstacle
        return []


def _name_in(folder: Path, file: Path) -> str:
    """The file's path from the folder, or "" if it lies elsewhere."""
    inner, outer = Path(real_path(file)), real_path(folder)
    return inner.relative_to(outer).as_posix() if inner.is_relative_to(outer) else ""


def _failure(picture: Path, message: str) -> Outcome:
    return Outcome(picture, Status.FAILED, message, Trouble.OBJECT, entry=Entry(picture))


def _stamps(picture: Path) -> dict[Path, Stamp]:
    return {file: Stamp.of(file) for file in (picture, *sidecars_of(picture))}


def _content(files: dict[Path, Stamp]) -> bytes:
    digests = []
    for file in files:
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").digest())
    return b"".join(digests)


class _UnusedFiles:
    """Warns once of each file that is not going to be sent. The file stays, since its writer may need it."""

    def __init__(self, settle: float, give_up: float) -> None:
        self._settle, self._give_up = settle, give_up
        self._warn_at: dict[tuple[Path, Stamp], float] = {}
        self.warned: set[Path] = set()

    def warnings(self, left: Mapping[Path, Leaving], now: float) -> list[Note]:
        """The warnings that are due, for files that have stopped changing."""
        self.warned &= left.keys()
        earlier, self._warn_at = self._warn_at, {}
        for file in sorted(left.keys() - self.warned):
            # A temporary or hidden file may yet get its real name, and a sidecar its picture.
            may_yet_go = left[file] in (Leaving.TEMPORARY, Leaving.HIDDEN, Leaving.STRAY_JSON)
            with suppress(OSError):
                version = file, Stamp.of(file)
                self._warn_at[version] = earlier.get(
                    version, now + (self._give_up if may_yet_go else self._settle)
                )
        due = [file for (file, _), then in self._warn_at.items() if now >= then]
        self.warned.update(due)
        return [warning(f"{file} is not sent, and stays in place: {left[file].words}") for file in due]


class _OrphanedSidecars:
    """Keeps track of how long each sidecar has been without a picture.

    Such a sidecar would lend its patient to the next picture of that name, and from then on every picture
    would take the sidecar of the one before.
    """

    def __init__(self, settle: float, give_up: float) -> None:
        self._settle, self._give_up = settle, give_up
        self._alone_since: dict[Path, float] = {}
        self._just_used: dict[Path, float] = {}

    def note_moved(self, picture: Path, stamps: dict[Path, Stamp], now: float) -> None:
        """Remember the sidecars that were written after this picture, which has just left with them.

        The exporter writes the picture first, so a sidecar that comes back alone is not for the next picture.
        """
        for file, stamp in stamps.items():
            if file != picture and stamp.modified_ns >= stamps[picture].modified_ns:
                self._just_used[file] = now

    def due(self, alone: Collection[Path], now: float) -> list[Path]:
        """The sidecars among these JSON files that have been without a picture for too long."""
        self._alone_since = {file: self._alone_since.get(file, now) for file in alone}
        self._just_used = {file: then for file, then in self._just_used.items() if now - then < self._give_up}
        return [
            file
            for file, since in self._alone_since.items()
            if now - since >= (self._settle if file in self._just_used else self._give_up)
            and _states_facts(file)
        ]


def _states_facts(file: Path) -> bool:
    """Whether the file is a sidecar with facts. A marks file is not, and stays for those that name it."""
    with suppress(InputError):
        return bool(read_sidecar(file)[0].values)
    return False
