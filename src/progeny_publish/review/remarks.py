"""Faults, warnings and outcomes in the command's own words, each beside the picture or field it concerns."""

from collections.abc import Iterable, Iterator
from typing import Any

from progeny_publish.model.entries import Fault
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome, Status, Trouble, unreadable
from progeny_publish.model.values.text import printable
from progeny_publish.review.editing import is_mirrored
from progeny_publish.review.state import Phase, Review

Json = dict[str, Any]
Remark = tuple[str, str]  # It is a level and words.

# What is missing is a fault too, but the page shows it more calmly, since every picture starts so.
_LEVELS = FAULT, MISSING, WARNING, NOTE = "fault", "missing", "warning", "note"
_MIRRORED = "it is flipped, so it shows a mirror image; check that it is not of the other side"
_CURVE_NOT_DRAWN = "it goes with its own contrast curve, which is not drawn here; the PACS shows other greys"


def picture_remarks(review: Review, number: int) -> list[Json]:
    """What concerns one picture, the gravest first."""
    job, resolved = review.job(number), review.judgement.batch.get(number)
    remarks: list[Remark] = []
    if job and is_mirrored(job):
        remarks.append((WARNING, _MIRRORED))
    if job and resolved and resolved.jobs and job.as_is and job.original and job.original.has_curve:
        remarks.append((WARNING, _CURVE_NOT_DRAWN))
    if review.results.is_done(number):
        remarks += (_of_note(note) for each in review.results.of(number) for note in each.graded_notes)
    elif resolved:
        remarks += (
            _of_fault(fault, review, number) for fault in resolved.faults if not _is_the_forms(fault, review)
        )
        if resolved.unreadable:
            remarks.append((FAULT, resolved.unreadable.message))
        elif resolved.faults and job and (damage := review.pictures.damage(job)):
            remarks.append((FAULT, unreadable(job.file, damage).message))
        remarks += (_of_note(note) for each in resolved.jobs for note in each.notes)
        remarks += (_of_note(note) for note in review.judgement.warnings if _names(note, review, number))
        for outcome in () if resolved.faults else review.rehearsal.get(number, ()):
            if not outcome.ok and outcome.trouble is not Trouble.NOT_TRIED:
                remarks.append((FAULT, outcome.message))
            remarks += map(_of_note, outcome.graded_notes)
    return _as_json(remarks, review)


def field_remarks(review: Review) -> dict[str, list[Json]]:
    """For each fact of the form, the first fault that concerns it."""
    found: dict[str, list[Json]] = {}
    for fault in _faults(review):
        if fact := review.form.field_of(fault):
            remark = (_level(fault), fault.message if _is_the_forms(fault, review) else str(fault))
            found.setdefault(fact, _as_json([remark], review))
    return found


def general_remarks(review: Review) -> list[Json]:
    """What concerns no one picture or field."""
    unattached = [
        note
        for note in review.judgement.warnings
        if not any(_names(note, review, number) for number in review.drafts)
    ]
    notes = (*unattached, *review.rehearsal_notes, *review.notes)
    return _as_json(
        [*((FAULT, words) for words in review.judgement.obstacles), *map(_of_note, notes)], review
    )


def outcome_data(review: Review, outcome: Outcome) -> Json:
    """An outcome as the command would print it."""
    level, summary = "good" if outcome.ok else FAULT, outcome.status.value
    if outcome.status in (Status.WARNING, Status.UNKNOWN):
        level, summary = WARNING, "with a warning" if outcome.status is Status.WARNING else "not confirmed"
    elif outcome.trouble is Trouble.NOT_TRIED:
        summary = "not sent"
    elif outcome.trouble is None and not outcome.ok:
        level, summary = NOTE if review.phase is Phase.SENDING else FAULT, "not committed"
    words = printable(review.scratch.plain(outcome.message))
    return {"summary": summary, "role": outcome.role, "words": words, "ok": outcome.ok, "level": level}


def _faults(review: Review) -> Iterator[Fault]:
    yield from review.judgement.form_faults
    for resolved in review.judgement.batch.values():
        yield from resolved.faults


def _is_the_forms(fault: Fault, review: Review) -> bool:
    """Such a fault is the same for every picture, so it stands beside its field alone."""
    if fault.lacking == "patient-id":
        return not any(review.sketches[number].facts.patient_id for number in review.drafts)
    return fault in review.judgement.form_faults


def _level(fault: Fault) -> str:
    return MISSING if fault.lacking and fault.message.startswith("missing") else FAULT


def _of_fault(fault: Fault, review: Review, number: int) -> Remark:
    draft = review.drafts[number]
    if fault.where == draft.entry.where or fault.where.startswith(draft.prefix):
        return _level(fault), fault.message
    return _level(fault), str(fault).removeprefix(f"{draft.entry.where}, ")


def _of_note(note: Note) -> Remark:
    return WARNING if note.is_warning else NOTE, note.words


def _names(note: Note, review: Review, number: int) -> bool:
    return f" {review.drafts[number].entry.where} " in f" {note.words} ".replace(", ", " ")


def _as_json(remarks: Iterable[Remark], review: Review) -> list[Json]:
    ordered = sorted(dict.fromkeys(remarks), key=lambda remark: _LEVELS.index(remark[0]))
    return [{"level": level, "words": printable(review.scratch.plain(words))} for level, words in ordered]
