"""Asking at the terminal for the facts that are missing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from progeny_publish.cli.terminal import agree, ask, say, show
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.inputs.selection import assign_views, in_series_order
from progeny_publish.model.dental.anatomy import View, locate
from progeny_publish.model.dental.teeth import AmbiguousTeethError, parse_teeth
from progeny_publish.model.dental.views import parse_view
from progeny_publish.model.entries import Entry, Source, dicom_source
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS, Asked
from progeny_publish.model.kinds import DEFAULT_KIND, Kind
from progeny_publish.model.notes import warning
from progeny_publish.model.picture import Spacing
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.dates import DateOrder
from progeny_publish.model.values.parsers import parse_fact
from progeny_publish.model.values.pixel_sizes import is_too_large, size_doubt
from progeny_publish.model.values.text import counted, quoted
from progeny_publish.pictures.reading import is_colour_photo
from progeny_publish.publishing.plan import Planner

_MAX_EXAMINED = 40  # The most pictures to decode in search of photos.
_QUESTIONS = {name: row.question for name, row in FACTS.items() if row.question}


class Interview:
    """Checks a batch, asks for the facts that the check found missing, and checks again."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._fmx_order = planner, planner.settings.config.station.fmx_order
        self._answers: dict[Path, dict[str, str]] = {}
        self._corrections: dict[Path, dict[str, str]] = {}
        self._series: dict[Path, str] = {}

    def complete(self, entries: Sequence[Entry]) -> list[ResolvedEntry]:
        """Ask until no question can mend a fault, and return the checked batch."""
        self._answers = {entry.file: {} for entry in entries}
        batch = self._planner.check(entries)
        if len(entries) <= _MAX_EXAMINED and not _has_unanswerable_fault(batch):
            self._ask_about_colour(batch)
        while True:
            if any(self._answers.values()) or any(self._corrections.values()):
                batch = self._planner.check(map(self._with_answers, entries))
            if _has_unanswerable_fault(batch):
                return batch
            if self._ask_about_size(batch):
                continue
            lacking = {
                fact: [each for each in batch if any(fault.lacking == fact for fault in each.faults)]
                for fact in _QUESTIONS
            }
            fact = next((fact for fact, concerned in lacking.items() if concerned), None)
            if fact is None:
                return batch
            self._ask_for(fact, lacking[fact], len(batch))

    def _with_answers(self, entry: Entry) -> Entry:
        """An answer only fills a gap, while a correction outranks every other source."""
        correction = Source("the answer for ", self._corrections.get(entry.file, {}))
        answers = Source("the answer for ", self._answers[entry.file])
        series = self._series.get(entry.file, entry.series)
        return replace(entry, sources=(correction, *entry.sources), answers=answers, series=series)

    def _ask_about_size(self, batch: list[ResolvedEntry]) -> bool:
        """Ask once about each size of picture that is too large for its kind. True if there was one."""
        doubts: dict[str, list[Path]] = {}
        for resolved in batch:
            if resolved.entry.file not in self._corrections and (doubt := _size_doubt(resolved)):
                doubts.setdefault(doubt, []).append(resolved.entry.file)
        for doubt, files in doubts.items():
            show(warning(f"{_names(files)}: {doubt}"))
            kinds = ", ".join(kind for kind in Kind if kind.spec.projections)
            answer = ask(f"Type {kinds}, the true pixel size in mm, or 'keep' if all is right", _correction)
            for file in files:
                self._corrections[file] = _correction(answer)
                # Teeth that were typed before the size was known do not belong to another kind.
                for fact in ("tooth", "view") if "kind" in _correction(answer) else ():
                    self._answers[file].pop(fact, None)
        return bool(doubts)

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
                [each for each in concerned if sorted(each.pages[0].size) == list(sides)]
                for sides in dict.fromkeys(tuple(sorted(each.pages[0].size)) for each in concerned)
            ]
        else:
            groups = [[resolved] for resolved in concerned]
        for group in groups:
            files = _names([resolved.entry.file for resolved in group])
            if fact == "patient-id" and total > 1:
                say(f"The patient of {counted(len(group), 'picture')}: {files}")
            if fact == "tooth":
                answers = self._ask_place(question.words.format(files), group[0])
            elif fact == "patient-id":
                answers = self._ask_patient(question.words.format(files), group)
            else:
                answers = {fact: ask(question.words.format(files), partial(_check_answer, fact))}
            for resolved in group:
                self._answers[resolved.entry.file] |= answers

    def _is_full_mouth(self, series: list[ResolvedEntry]) -> bool:
        order = f"{self._fmx_order[0].name} to {self._fmx_order[-1].name}"
        if not agree(f"Is this a full-mouth series, in order from {order}?", default=False):
            return False
        entries = in_series_order([resolved.entry for resolved in series])
        for entry, view in assign_views(entries, self._fmx_order):
            self._answers[entry.file]["view"] = view.name
            self._series[entry.file] = "fmx"
        return True

    def _ask_place(self, question: str, resolved: ResolvedEntry) -> dict[str, str]:
        known = resolved.facts

        def fact_of(answer: str) -> str:
            if _names_a_view(answer):
                if isinstance(view := parse_view(answer), View):
                    locate((), None, view, known.side, known.jaw)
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

    def _ask_patient(self, question: str, group: list[ResolvedEntry]) -> dict[str, str]:
        """Ask for the ID, name and birth date. The PACS's values are used only if the user accepts them."""
        while True:
            patient_id = ask(question, partial(_check_answer, "patient-id"))
            if self._planner.settings.patients:  # The list supplies the rest, and perhaps another ID.
                return {"patient-id": patient_id}
            known = self._show_pacs_patient(patient_id, group[0].facts.issuer)
            if known and agree("Is that the patient?", default=True):
                return {"patient-id": patient_id, **self._ask_optional(group, _answers_from_pacs(known))}
            if not known or self._planner.settings.reassign:
                return {"patient-id": patient_id, **self._ask_optional(group, {})}

    def _show_pacs_patient(self, patient_id: str, issuer: str | None) -> PacsPatient | None:
        """Say who has this ID in the PACS, if this run looks patients up."""
        if not self._planner.lookup:
            return None
        known = self._planner.lookup.patient(
            patient_id, issuer or self._planner.settings.config.station.issuer
        )
        if known:
            who = f"{known}, {known.sex}" if known.sex else known
            say(f"  In the PACS, {quoted(patient_id)} is {who}.", "cyan")
        else:
            say(f"  The PACS has no patient {quoted(patient_id)} yet.", "yellow")
        return known

    def _ask_optional(self, group: list[ResolvedEntry], offered: dict[str, str]) -> dict[str, str]:
        """Ask for the name and birth date. An `offered` value is the default, so that it can be corrected."""
        stated = {fact for resolved in group for fact in resolved.origins}
        answers = {fact: value for fact, value in offered.items() if fact not in stated}
        for fact, question in _QUESTIONS.items():
            if question.asked is Asked.WITH_PATIENT_ID and fact not in stated:
                # With an offer, Enter accepts it, so the hint in brackets would be untrue.
                words = question.words.partition(" (")[0] if fact in offered else question.words
                check = partial(_check_answer, fact, date_order=group[0].facts.date_order)
                answers[fact] = ask(words, check, offered.get(fact, ""))
        return answers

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


def _names(files: list[Path]) -> str:
    return files[0].name if len(files) == 1 else f"{files[0].name} and {len(files) - 1} more"


def _answers_from_pacs(known: PacsPatient) -> dict[str, str]:
    """The PACS's name, birth date and sex as answers, without any value that is not valid DICOM."""
    stated = {"patient-name": known.name, "birth-date": known.birth_date, "sex": known.sex}
    return dict(dicom_source(stated, "")[0].values)


def _size_doubt(resolved: ResolvedEntry) -> str:
    """The warning for a picture that is too large for its kind, or else "".

    An entry with no job yet is judged too, so that nobody is asked for the teeth of a panoramic.
    """
    job, facts = resolved.shown_job, resolved.facts
    # A sensor's pixel size may still change with the answers, so it counts only in a whole job.
    is_stated = isinstance(facts.pixel_spacing, Spacing) and not (facts.crop or facts.sensor)
    if not (job and (resolved.jobs or is_stated)):
        return ""
    millimetres, kind = job.millimetres, job.kind
    return size_doubt(millimetres, kind) if millimetres and is_too_large(millimetres, kind) else ""


def _correction(answer: str) -> dict[str, str]:
    if answer.lower() == "keep":
        return {}
    fact = "kind" if answer[:1].isalpha() else "pixel-spacing"
    parse_fact(fact, answer)
    return {fact: answer}


def _names_a_view(answer: str) -> bool:
    """Whether the answer holds a word. Teeth are only numbers, single letters and Palmer's quadrants."""
    words = re.findall(r"\w+", answer.upper())
    return any(word.isalpha() and not re.fullmatch("[A-Z]|[UL][RL][A-E]*", word) for word in words)


def _check_answer(fact: str, answer: str, date_order: DateOrder | None = None) -> None:
    """Raise InputError for an invalid answer, or for a name and an ID that seem to be swapped."""
    parse_fact(fact, answer, date_order=date_order)
    if fact == "patient-id" and re.fullmatch(r"\D+[ ,^]\D+", answer):
        raise InputError("that looks like a name; give the patient's ID (or use --patient-id)")
    if fact == "patient-name" and not any(map(str.isalpha, answer)):
        raise InputError("that has no letters; give the patient's name (or use --patient-name)")


def _has_unanswerable_fault(batch: list[ResolvedEntry]) -> bool:
    """Whether the run will fail whatever the user answers."""
    return any(not fault.lacking for resolved in batch for fault in resolved.faults)
