"""Notes, faults and outcomes in the page's words, each beside its picture or its field."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

from progeny_publish.checks.jobs import MIRRORED
from progeny_publish.model.entries import Fault
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.review.drafts import Draft
from progeny_publish.review.mounting.editing import is_mirrored
from progeny_publish.review.state import Phase, Review
from progeny_publish.review.wording import on_page

Json = dict[str, Any]

# A missing fact is a fault too, but the page shows it more calmly, since every picture starts so.
_LEVELS = FAULT, MISSING, WARNING, NOTE = "fault", "missing", "warning", "note"


def picture_lines(review: Review, number: int) -> list[Json]:
    """The lines on one picture's card, the gravest first."""
    job, resolved = review.job(number), review.resolved(number)
    lines: list[Note | Fault] = []
    if job and is_mirrored(job):
        lines.append(MIRRORED)
    if review.outcomes.is_done(number):
        lines += (note for outcome in review.outcomes.of(number) for note in outcome.graded_notes)
    elif not review.checked.no_answer:
        draft = review.drafts[number]
        lines += [warning(draft.caution)] if draft.caution else []
        lines += (_on_card(fault, draft) for fault in resolved.faults if not _is_the_forms(fault, review))
        if resolved.unreadable:
            lines.append(Fault("", resolved.unreadable.message))
        elif resolved.faults and job and not job.forwarded_series and (damage := review.pictures.damage(job)):
            lines.append(Fault("", str(damage)))
        lines += (note for each in resolved.jobs for note in each.notes)
        lines += (note for note in review.checked.batch_warnings if resolved.entry in note.entries)
        for outcome in () if resolved.faults else review.rehearsal.get(number, ()):
            if not outcome.ok and outcome.trouble is not Trouble.NOT_TRIED:
                lines.append(Fault("", outcome.message))
            lines += outcome.graded_notes
    return _as_json(lines, review)


def lines_by_field(review: Review) -> dict[str, list[Json]]:
    """For each fact of the form, the first fault that concerns it."""
    checked = review.checked
    of_pictures = () if checked.no_answer else (each.faults for each in checked.resolved.values())
    found: dict[str, list[Json]] = {}
    for fault in chain(checked.form_faults, *of_pictures):
        if fact := review.form.field_of(fault):
            shown = replace(fault, where="") if _is_the_forms(fault, review) else fault
            found.setdefault(fact, _as_json([shown], review))
    return found


def general_lines(review: Review) -> list[Json]:
    """What concerns no one picture or field."""
    of_batch = (note for note in review.checked.batch_warnings if not note.entries)
    notes = [*of_batch, *review.rehearsal_notes, *review.withdrawal_notes, *review.notes]
    if review.queue and review.queue.trouble:
        notes.append(warning(review.queue.trouble))
    hold = [Fault("", review.queue.hold)] if review.queue and review.queue.hold else []
    return _as_json([*review.checked.general_faults, *hold, *notes], review)


def outcome_data(review: Review, outcome: Outcome) -> Json:
    """An outcome as the command would print it."""
    level, summary = "good" if outcome.ok else FAULT, outcome.status.value
    if outcome.status in (Status.WARNING, Status.UNKNOWN):
        level, summary = WARNING, "with a warning" if outcome.status is Status.WARNING else "not confirmed"
    elif outcome.trouble is Trouble.NOT_TRIED:
        summary = "not sent"
    elif outcome.trouble is None and not outcome.ok:
        level, summary = NOTE if review.phase is Phase.SENDING else FAULT, "not committed"
    words = on_page(review.scratch.plain(outcome.message))
    return {"summary": summary, "role": outcome.role, "words": words, "ok": outcome.ok, "level": level}


def _is_the_forms(fault: Fault, review: Review) -> bool:
    """Whether the fault is the same for every picture, and so stands beside its field alone."""
    if fault.lacking == "patient-id":
        return not any(resolved.facts.patient_id for resolved in review.checked.resolved.values())
    return fault in review.checked.form_faults


def _on_card(fault: Fault, draft: Draft) -> Fault:
    """The fault without the part of its place that the card shows anyway."""
    if fault.where == draft.entry.where or fault.where.startswith(draft.prefix):
        return replace(fault, where="")
    return replace(fault, where=fault.where.removeprefix(f"{draft.entry.where}, "))


def _as_json(lines: Iterable[Note | Fault], review: Review) -> list[Json]:
    distinct = dict.fromkeys(map(_level_and_words, lines))
    return gravest_first(
        {"level": level, "words": on_page(review.scratch.plain(words))} for level, words in distinct
    )


def gravest_first(lines: Iterable[Json]) -> list[Json]:
    return sorted(lines, key=lambda line: _LEVELS.index(line["level"]))


def _level_and_words(line: Note | Fault) -> tuple[str, str]:
    if isinstance(line, Note):
        return WARNING if line.is_warning else NOTE, line.words
    words = str(line) if line.where else line.message
    return MISSING if line.is_missing_fact else FAULT, words
