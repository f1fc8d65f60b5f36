"""Outcomes, notes and faults as lines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from progeny_publish.cli.terminal import json_result, result, say, show
from progeny_publish.model.entries import Fault
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import LASTING_TROUBLES, Outcome, Status, Trouble, summarised
from progeny_publish.model.values.text import counted

MANY = 3
_INDENT = " " * 9


class Reporter:
    """Prints results on stdout, as text or JSON, and all else on stderr."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        self.as_json, self.quiet = as_json, quiet
        self.stdout_gone = False
        self._repeated: RepeatedNotes | None = None
        self._patient_notes: PatientNotes | None = None
        self._of_series: list[Outcome] | None = None  # The outcomes that wait for their series' line.

    @contextmanager
    def counting_notes(self, jobs: Sequence[Job]) -> Iterator[None]:
        """In this block, a note that holds for many of these jobs is said once, with a count.

        The files of a forwarded series share a line, and count as one job.
        """
        distinct = {job.forwarded_series or number: job for number, job in enumerate(jobs)}
        self._repeated = RepeatedNotes(list(distinct.values())) if len(distinct) >= MANY else None
        self._patient_notes, self._of_series = PatientNotes(), []
        try:
            yield
        finally:
            self.end_series()
            self._of_series = None
            for note in self._repeated.due_at_end() if self._repeated else ():
                self.tell(note)
            self._repeated = self._patient_notes = None

    def tell(self, note: Note, indent: str = "") -> None:
        """Show a note. A quiet run shows only warnings."""
        if note.is_warning or not self.quiet:
            show(note, indent)

    def report(self, outcome: Outcome, *, final: bool = True) -> None:
        """Print an outcome and its notes. The line of JSON waits until the outcome is final."""
        if self.as_json and final:
            self._result(outcome.as_json())
        if self._of_series and self._of_series[0].series != outcome.series:
            self.end_series()
        if outcome.series and self._of_series is not None:
            self._of_series.append(outcome)
        else:
            self._print(outcome)

    def end_series(self) -> None:
        """Print the line of a series whose outcomes have been waiting for it."""
        if self._of_series:
            for outcome in summarised(self._of_series):
                self._print(outcome)
            self._of_series = []

    def _print(self, outcome: Outcome) -> None:
        # The status starts the line already.
        rest = f": {outcome.message}".removeprefix(f": {outcome.status}")
        line = f"{outcome.status:<8} {outcome.label}{rest}"
        if not outcome.ok or outcome.status is Status.WARNING or outcome.is_withdrawn:
            say(line, "red" if outcome.status is Status.FAILED else "yellow")
        elif not (self.as_json or self.quiet):
            self._result(line, "green")
        for note in outcome.graded_notes:
            if note.is_warning or (outcome.ok and not self.as_json):
                self._tell_about(outcome, note)

    def _tell_about(self, outcome: Outcome, note: Note) -> None:
        if self._patient_notes and self._patient_notes.is_repeat(note):
            return
        due = self._repeated.due_now(note, outcome.label) if self._repeated else note
        if due is None:
            return
        if due is note and note.is_warning and (self.as_json or self.quiet):
            # There is no line above the warning to say which file it is about.
            show(note, ending=f" ({outcome.label})")
        else:
            self.tell(due, _INDENT if due is note else "")

    def report_commitment(self, outcomes: Sequence[Outcome]) -> None:
        """Print the lines of JSON that waited, and each object that was not committed."""
        for outcome in outcomes if self.as_json else ():
            self._result(outcome.as_json())
        for outcome in summarised(outcomes):
            if outcome.trouble is None and not outcome.committed:
                say(f"{outcome.label}: {outcome.message}", "red")

    def sum_up(self, outcomes: Sequence[Outcome], finishing_command: str, left_out: str = "") -> None:
        """Print the totals and, if work is left, the command that would finish it.

        `left_out` tells of the files that gave no object, and is said even in a quiet run.
        """
        tally = Counter(map(_state, outcomes))
        tally.update(
            "committed" if o.committed else "not committed"
            for o in outcomes
            if o.committed is not None and not o.trouble
        )
        finished = all(outcome.ok for outcome in outcomes)
        states = ", ".join(f"{count} {state}" for state, count in tally.items())
        totals = f"{counted(len(outcomes), 'object')}: {states}"
        if left_out:
            say(f"{totals}, but {left_out}.", "yellow")
        elif (len(outcomes) > 1 or "committed" in tally) and not (self.quiet and finished):
            say(f"{totals}.")
        if finishing_command and not finished and len(outcomes) > 1:
            mend = (
                "put right what failed and " if any(o.trouble in LASTING_TROUBLES for o in outcomes) else ""
            )
            say(f"To finish the job, {mend}run {finishing_command}")

    def _result(self, line: str | dict[str, object], colour: str | None = None) -> None:
        if self.stdout_gone:
            return
        if not (result(line, colour) if isinstance(line, str) else json_result(line)):
            self.stdout_gone = True
            show(warning("results can no longer be printed; publishing goes on, and 'history' has them"))


def _state(outcome: Outcome) -> str:
    if outcome.trouble is Trouble.NOT_TRIED and outcome.status is Status.FAILED:
        return "not sent"
    return "invalid" if outcome.trouble and outcome.status is Status.SKIPPED else outcome.status.value


def fault_lines(faults: Sequence[Fault]) -> list[str]:
    """Every fault once. Files that lack the same fact share a line, and so do those of a series."""
    places: dict[object, list[Fault]] = {}
    for fault in dict.fromkeys(faults):
        # An empty cell is mended in its own row, but one option states the notation for all rows.
        shared = fault.lacking == "notation" or (fault.lacking and not (fault.entry and fault.entry.row))
        key = (fault.series, fault.cause) if fault.series else fault
        places.setdefault(fault.message if shared else key, []).append(fault)
    lines = [f"{_places(alike)}: {alike[0].message}" for alike in places.values()]
    if len(lines) == 1:
        return lines
    return [f"{len(lines)} things must be put right; nothing was sent:", *(f"  {line}" for line in lines)]


def _places(alike: list[Fault]) -> str:
    names = [fault.where for fault in alike]
    if len(names) > 1 and alike[0].series and all(fault.series == alike[0].series for fault in alike):
        return f"{names[0]} (and {len(names) - 1} more of its {alike[0].series.name})"
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"


class PatientNotes:
    """A note about a patient ID goes with each of the patient's objects, but is said only once."""

    def __init__(self) -> None:
        self._said: set[Note] = set()

    def is_repeat(self, note: Note) -> bool:
        """Whether this note about a patient ID has come before."""
        was_said = note in self._said
        if note.fact == "patient-id":
            self._said.add(note)
        return was_said


class RepeatedNotes:
    """Decides when each note of a batch of `MANY` or more pictures is said.

    Remarks wait for the end, when their counts are known. Warnings do not wait: one that the plan has
    for many pictures comes with its count, and any other names its picture until it proves to be common.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._planned = Counter(note for job in jobs for note in job.notes if note.is_warning)
        self._seen: Counter[Note] = Counter()
        self._waiting: dict[Note, list[str]] = {}

    def due_now(self, note: Note, label: str) -> Note | None:
        """What to say beside this picture, if anything."""
        self._seen[note] += 1
        if self._planned[note] >= MANY:
            words = f"{note.words} ({counted(self._planned[note], 'picture')})"
            return replace(note, words=words) if self._seen[note] == 1 else None
        if note.is_warning and self._seen[note] < MANY:
            return note
        self._waiting.setdefault(note, []).append(label)
        return None

    def due_at_end(self) -> Iterator[Note]:
        """Each note that has waited, with its count or with its few pictures."""
        for note, labels in self._waiting.items():
            if len(labels) < MANY:
                which = ", ".join(labels)
            else:
                which = counted(len(labels), "more picture" if note.is_warning else "picture")
            yield replace(note, words=f"{note.words} ({which})")
