"""Asking for the facts that are missing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from progeny_publish.cli.prompts import agree, ask
from progeny_publish.cli.terminal import say
from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.inputs.series import assign_views, in_series_order
from progeny_publish.model.anatomy import locate
from progeny_publish.model.dates import DateOrder
from progeny_publish.model.errors import InputError
from progeny_publish.model.fact_row import Asked
from progeny_publish.model.facts import FACTS
from progeny_publish.model.kinds import DEFAULT_KIND
from progeny_publish.model.parsers import parse_fact
from progeny_publish.model.sources import Source
from progeny_publish.model.teeth import AmbiguousTeethError, parse_teeth
from progeny_publish.model.text import counted
from progeny_publish.model.view_names import parse_view
from progeny_publish.pictures.reading import is_colour_photo
from progeny_publish.publishing.plan import Planner

_MOST_LOOKED_AT = 40  # In a larger batch, pictures are not decoded to see whether they are photos.
_QUESTIONS = {name: row.question for name, row in FACTS.items() if row.question}


class Interview:
    """Checks, asks for what the check found lacking, and checks again."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._fmx_order = planner, planner.settings.config.station.fmx_order
        self._answers: dict[Path, dict[str, str]] = {}

    def complete(self, entries: Sequence[Entry]) -> list[ResolvedEntry]:
        """The checked batch, once no question can help any more."""
        self._answers = {entry.file: {} for entry in entries}
        batch = self._planner.check(entries)
        if len(entries) <= _MOST_LOOKED_AT and not _hopeless(batch):
            self._ask_about_colour(batch)
        while True:
            if any(self._answers.values()):  # With no answers yet, the first check still stands.
                batch = self._planner.check(
                    entry._replace(answers=Source("the answer for ", self._answers[entry.file]))
                    for entry in entries
                )
            lacking = {
                fact: [each for each in batch if any(fault.lacking == fact for fault in each.faults)]
                for fact in _QUESTIONS
            }
            fact = next((fact for fact, concerned in lacking.items() if concerned), None)
            if fact is None or _hopeless(batch):
                return batch
            self._ask_for(fact, lacking[fact], len(batch))

    def _ask_for(self, fact: str, concerned: list[ResolvedEntry], total: int) -> None:
        question = _QUESTIONS[fact]
        if (
            fact == "tooth"
            and len(concerned) == total == len(self._fmx_order)
            and self._is_full_mouth(concerned)
        ):
            return
        if question.hint:
            say(question.hint)
        if question.asked is Asked.FOR_ALL:
            groups = [concerned]
        elif question.asked is Asked.FOR_EACH_SIZE:
            groups = [
                [each for each in concerned if each.sides == sides]
                for sides in dict.fromkeys(each.sides for each in concerned)
            ]
        else:
            groups = [[resolved] for resolved in concerned]
        for group in groups:
            files = group[0].entry.file.name
            if len(group) > 1:
                files += f" and {len(group) - 1} more"
            if fact == "patient-id" and total > 1:
                say(f"The patient of {counted(len(group), 'picture')}: {files}")
            if fact == "tooth":
                answers = self._ask_place(question.words.format(files), group[0])
            else:
                answers = {fact: ask(question.words.format(files), partial(_check_answer, fact))}
            if fact == "patient-id":
                answers |= self._ask_optional(group)
            for resolved in group:
                self._answers[resolved.entry.file] |= answers

    def _is_full_mouth(self, series: list[ResolvedEntry]) -> bool:
        order = f"{self._fmx_order[0].name} to {self._fmx_order[-1].name}"
        if not agree(f"Is this a full-mouth series, in order from {order}?", default=False):
            return False
        entries = in_series_order([resolved.entry for resolved in series])
        for entry, view in assign_views(entries, self._fmx_order):
            self._answers[entry.file]["view"] = view.name
        return True

    def _ask_place(self, question: str, resolved: ResolvedEntry) -> dict[str, str]:
        known = resolved.facts

        def fact_of(answer: str) -> str:
            if _names_a_view(answer):
                locate((), None, parse_view(answer), known.side, known.jaw)
                return "view"
            with suppress(AmbiguousTeethError):  # The notation is then the next question.
                place = locate(parse_teeth(answer, known.notation), None, None, known.side, known.jaw)
                if place and not place.mounting and not known.source_orientation:
                    raise InputError(
                        "those are back teeth of both sides; for an occlusal, answer with its view"
                    )
            return "tooth"

        answer = ask(question, fact_of)
        return {fact_of(answer): answer}

    def _ask_optional(self, group: list[ResolvedEntry]) -> dict[str, str]:
        order = group[0].facts.date_order
        return {
            fact: ask(question.words, partial(_check_answer, fact, date_order=order), default="")
            for fact, question in _QUESTIONS.items()
            if question.asked is Asked.WITH_PATIENT_ID
            and not any(fact in resolved.origins for resolved in group)
        }

    def _ask_about_colour(self, batch: list[ResolvedEntry]) -> None:
        for resolved in batch:
            settled = resolved.facts.kind or any(job.kind is not DEFAULT_KIND for job in resolved.jobs)
            if not settled and is_colour_photo(resolved.entry.file):
                question = (
                    f"{resolved.entry.file.name} looks like a colour photo. Send it as a photo, in colour?"
                )
                self._answers[resolved.entry.file]["kind"] = (
                    "photo" if agree(question, default=True) else DEFAULT_KIND.value
                )


def _names_a_view(answer: str) -> bool:
    """Teeth are numbers, single letters, or Palmer's quadrants with a letter. Any other word is a view's."""
    words = re.findall(r"\w+", answer.upper())
    return any(word.isalpha() and not re.fullmatch("[A-Z]|[UL][RL][A-E]*", word) for word in words)


def _check_answer(fact: str, answer: str, date_order: DateOrder | None = None) -> None:
    """Also catches an answer that is one question early. An option can still give such a value."""
    parse_fact(fact, answer, date_order=date_order)
    if fact == "patient-id" and re.fullmatch(r"\D+[ ,^]\D+", answer):
        raise InputError("that looks like a name; give the patient's ID (or use --patient-id)")
    if fact == "patient-name" and not any(map(str.isalpha, answer)):
        raise InputError("that has no letters; give the patient's name (or use --patient-name)")


def _hopeless(batch: list[ResolvedEntry]) -> bool:
    """No use in asking when the run will fail anyway."""
    return any(not fault.lacking for resolved in batch for fault in resolved.faults)
