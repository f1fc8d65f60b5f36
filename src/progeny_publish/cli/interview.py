"""Asking for the facts that are missing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from progeny_publish.cli.prompts import agree, ask
from progeny_publish.cli.terminal import say
from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.pictures import is_colour_photo
from progeny_publish.inputs.series import in_series_order, mount
from progeny_publish.model.anatomy import View, locate, parse_view
from progeny_publish.model.dates import DateOrder
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Source, parse_fact
from progeny_publish.model.job import Kind
from progeny_publish.model.teeth import AmbiguousTeethError, parse_teeth
from progeny_publish.model.text import counted
from progeny_publish.publishing.checked import Checked
from progeny_publish.publishing.planning import Planner

_MOST_LOOKED_AT = 40  # pictures that are decoded to see whether they are photos
_QUESTIONS = {  # each with a line of help before it
    "patient-id": ("", "Patient ID"),
    "notation": (
        "These numbers name different teeth in FDI and Universal notation.",
        "Notation (fdi/universal)",
    ),
    "tooth": (
        "Give teeth such as 46,47 or 14-17, or a view such as right-molar-bitewing.",
        "Teeth shown in {}",
    ),
    "side": ("", "The patient's side in {} (right/left/both)"),
    "source-orientation": (
        "Occlusal, with the patient's right on the left: front teeth down is L,A; up is L,P.",
        "Orientation of {}",
    ),
    "pixel-spacing": (
        "The sensor's data sheet gives its pixel size, such as 0.019.",
        "Pixel size of {} in mm",
    ),
}
_OPTIONAL = {
    "patient-name": "Name (Family, Given; Enter to skip)",
    "birth-date": "Birth date (Enter to skip)",
}


class Interview:
    """Checks, asks for what the check found lacking, and checks again."""

    def __init__(self, planner: Planner, fmx_order: Sequence[View]) -> None:
        self._planner, self._fmx_order = planner, fmx_order
        self._answers: dict[Path, dict[str, str]] = {}

    def complete(self, entries: Sequence[Entry]) -> list[Checked]:
        self._answers = {entry.file: {} for entry in entries}
        batch = self._planner.check(entries)
        if len(entries) <= _MOST_LOOKED_AT and not _hopeless(batch):
            self._ask_about_colour(batch)
        while True:
            if any(self._answers.values()):  # else the first check stands
                batch = self._planner.check(
                    entry._replace(answers=Source("the answer for ", self._answers[entry.file]))
                    for entry in entries
                )
            lacking = {
                fact: [c for c in batch if any(f.lacking == fact for f in c.faults)] for fact in _QUESTIONS
            }
            fact = next((fact for fact, concerned in lacking.items() if concerned), None)
            if fact is None or _hopeless(batch):
                return batch
            self._ask_for(fact, lacking[fact], len(batch))

    def _ask_for(self, fact: str, concerned: list[Checked], total: int) -> None:
        hint, question = _QUESTIONS[fact]
        if (
            fact == "tooth"
            and len(concerned) == total == len(self._fmx_order)
            and self._is_full_mouth(concerned)
        ):
            return
        if hint:
            say(hint)
        if fact in ("patient-id", "notation"):
            groups = [concerned]
        elif fact == "pixel-spacing":  # pictures of one size come from one sensor
            groups = [
                [c for c in concerned if c.sides == sides]
                for sides in dict.fromkeys(c.sides for c in concerned)
            ]
        else:
            groups = [[checked] for checked in concerned]
        for group in groups:
            files = group[0].entry.file.name + f" and {len(group) - 1} more" * (len(group) > 1)
            if fact == "patient-id" and total > 1:
                say(f"The patient of {counted(len(group), 'picture')}: {files}")
            if fact == "tooth":
                answers = self._ask_place(question.format(files), group[0])
            else:
                answers = {fact: ask(question.format(files), partial(_check_answer, fact))}
            if fact == "patient-id":
                answers |= self._ask_optional(group)
            for checked in group:
                self._answers[checked.entry.file] |= answers

    def _is_full_mouth(self, series: list[Checked]) -> bool:
        order = f"{self._fmx_order[0].name} to {self._fmx_order[-1].name}"
        if not agree(f"Is this a full-mouth series, in order from {order}?", default=False):
            return False
        entries = in_series_order([checked.entry for checked in series])
        for entry, view in mount(entries, self._fmx_order):
            self._answers[entry.file]["view"] = view.name
        return True

    def _ask_place(self, question: str, checked: Checked) -> dict[str, str]:
        known = checked.facts

        def fact_of(answer: str) -> str:
            if any(len(word) > 2 and word.isalpha() for word in answer.replace("-", " ").split()):
                locate((), None, parse_view(answer), known.side, known.jaw)
                return "view"
            with suppress(AmbiguousTeethError):  # the notation is the next question
                place = locate(parse_teeth(answer, known.notation), None, None, known.side, known.jaw)
                if place and not place.mounting and not known.source_orientation:
                    raise InputError(
                        "those are back teeth of both sides; for an occlusal, answer with its view"
                    )
            return "tooth"

        answer = ask(question, fact_of)
        return {fact_of(answer): answer}

    def _ask_optional(self, group: list[Checked]) -> dict[str, str]:
        order = group[0].facts.date_order
        return {
            fact: ask(question, partial(_check_answer, fact, date_order=order), default="")
            for fact, question in _OPTIONAL.items()
            if not any(fact in checked.origins for checked in group)
        }

    def _ask_about_colour(self, batch: list[Checked]) -> None:
        for checked in batch:
            settled = checked.facts.kind or any(job.kind is not Kind.XRAY for job in checked.jobs)
            if not settled and is_colour_photo(checked.entry.file):
                question = (
                    f"{checked.entry.file.name} looks like a colour photo. Send it as a photo, in colour?"
                )
                self._answers[checked.entry.file]["kind"] = (
                    "photo" if agree(question, default=True) else "xray"
                )


def _check_answer(fact: str, answer: str, date_order: DateOrder | None = None) -> None:
    """Also catches an answer that is one question early. An option can still give such a value."""
    parse_fact(fact, answer, date_order=date_order)
    if fact == "patient-id" and re.fullmatch(r"\D+[ ,^]\D+", answer):
        raise InputError("that looks like a name; give the patient's ID (or use --patient-id)")
    if fact == "patient-name" and not any(map(str.isalpha, answer)):
        raise InputError("that has no letters; give the patient's name (or use --patient-name)")


def _hopeless(batch: list[Checked]) -> bool:
    """No use in asking when the run will fail anyway."""
    return any(not fault.lacking for checked in batch for fault in checked.faults)
