"""What the page can ask for. A request changes facts, or asks a server about the patient."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from progeny_publish.model.dental.teeth import Notation, parse_teeth
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Job
from progeny_publish.model.marks import Mark
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import short_string, tidy
from progeny_publish.review.drafts import PATIENT_FIELDS, label_of
from progeny_publish.review.mounting import editing, placing
from progeny_publish.review.patients import former_ids, identity
from progeny_publish.review.pictures import look_of
from progeny_publish.review.state import Review

PICTURE_FIELDS = ("pixel-spacing", "sensor", "taken")

Asked = Mapping[str, Any]
Handler = Callable[[Review, Asked], int | None]
"""May give the number of a picture for the page to show, and raises InputError to refuse."""


def _fill_in(review: Review, asked: Asked) -> None:
    fact = asked["fact"]
    # A fact that names a file would let the page read any path.
    if FACTS[fact].metavar == "FILE" and asked["text"]:
        raise InputError(f"{label_of(fact)} can only be cleared here")
    has_id = any(review.resolved(number).facts.patient_id for number in review.drafts)
    is_first_id = asked.get("wasEmpty", not (has_id or "patient-id" in review.form.values))
    review.change_form(review.form.typed(fact, str(asked["text"]), is_first_id=is_first_id))


def _pick_scheduled(review: Review, asked: Asked) -> None:
    # Another tab may have fetched a newer list, so the entry is named by its words and not by its position.
    entries = [entry for entry in review.worklist if repr(entry) == asked["entry"]]
    if not entries:
        raise InputError("the worklist has changed; open it again")
    review.change_form(review.form.picked(entries[0]))


def _share_patient(review: Review, asked: Asked) -> None:
    resolved = review.resolved(asked["picture"])
    review.change_form(
        review.form.filled({fact: resolved.text(fact) for fact in (*PATIENT_FIELDS, "issuer")})
    )


def _describe(review: Review, asked: Asked) -> None:
    number, fact, text = asked["picture"], asked["fact"], tidy(str(asked["text"]))
    if fact not in PICTURE_FIELDS:
        raise KeyError(fact)
    draft, job = review.readable(number)
    own = {each: leader for each, leader in draft.follows.items() if each != fact}
    changes = {number: replace(draft.stating({fact: text}), follows=own)}
    for each in () if fact == "taken" else _from_the_same_sensor(review, number, job, fact):
        other = review.drafts[each]
        changes[each] = replace(other.stating({fact: text}), follows={**other.follows, fact: number})
    review.change_drafts(changes, gesture=f"{fact} of {number}")


def _from_the_same_sensor(review: Review, leader: int, job: Job, fact: str) -> list[int]:
    """As at the terminal, one answer serves the pictures of one size that have no scale of their own."""
    alike = []
    for number, other in review.drafts.items():
        theirs = review.job(number)
        if number == leader or not theirs or review.outcomes.may_have_arrived(number):
            continue
        is_alike = theirs.kind is job.kind and theirs.edits.source_size == job.edits.source_size
        lacks_scale = not (theirs.spacing or other.facts.get(fact))
        if is_alike and (lacks_scale or other.follows.get(fact) == leader):
            alike.append(number)
    return alike


def _toggle_tooth(review: Review, asked: Asked) -> None:
    number = asked["picture"]
    draft, job = review.picture(number)
    (tooth,) = parse_teeth(str(asked["tooth"]), Notation.FDI)
    changed = editing.with_tooth_toggled(draft, job, tooth)
    remaining = review.resolve(changed)
    if tooth in remaining.facts.tooth and not changed.facts["tooth"]:
        raise InputError(
            f"this tooth is stated in {remaining.origins['tooth'].locate('tooth')}; "
            "click the right teeth first, and then this one"
        )
    review.change_drafts({number: editing.as_mounted(changed, job, review.resolve)})


def _turn(review: Review, asked: Asked) -> None:
    changes = {}
    for number in (asked["picture"], *asked.get("others", ())):
        draft, job = review.picture(number)
        changed = editing.turned(draft, job, editing.TURNS[asked["turn"]])
        changes[number] = editing.as_mounted(changed, job, review.resolve)
    review.change_drafts(changes)


def _face(review: Review, asked: Asked) -> None:
    draft, job = review.picture(asked["picture"])
    review.change_drafts({asked["picture"]: editing.facing(draft, job, editing.FRONT_TEETH[asked["front"]])})


def _invert(review: Review, asked: Asked) -> None:
    draft, job = review.picture(asked["picture"])
    review.change_drafts({asked["picture"]: editing.inverted(draft, job, review.pictures.copies(job).small)})


def _light(review: Review, asked: Asked) -> None:
    draft, job = review.picture(asked["picture"])
    brightness, contrast = (max(-100, min(100, int(asked[name]))) for name in ("brightness", "contrast"))
    changed = editing.lit(draft, job, review.pictures.copies(job).small, brightness, contrast)
    review.change_drafts({asked["picture"]: changed}, gesture=str(asked.get("gesture", "")))


def _marked(review: Review, asked: Asked) -> Job:
    job = review.picture(asked["picture"])[1]
    if asked["look"] != look_of(job):
        raise InputError("the picture changed while you were marking it; mark it again")
    return job


def _mark(review: Review, asked: Asked) -> None:
    job = _marked(review, asked)
    points = [(float(x), float(y)) for x, y in asked["points"]]
    _set_marks(review, asked["picture"], editing.with_new_mark(job, points))


def _move_mark(review: Review, asked: Asked) -> None:
    job, (x, y) = _marked(review, asked), asked["point"]
    moved = editing.with_point_moved(job, asked["mark"], int(asked["index"]), (float(x), float(y)))
    _set_marks(review, asked["picture"], moved)


def _rename_mark(review: Review, asked: Asked) -> None:
    marks = editing.marks_on_source(review.picture(asked["picture"])[1])
    name = short_string(tidy(str(asked["name"])))
    if not name or any(mark.identifier == name for mark in marks):
        raise InputError("each mark needs a name of its own")
    renamed = [mark._replace(identifier=name) if mark.identifier == asked["mark"] else mark for mark in marks]
    _set_marks(review, asked["picture"], renamed)


def _remove_mark(review: Review, asked: Asked) -> None:
    marks = editing.marks_on_source(review.picture(asked["picture"])[1])
    _set_marks(review, asked["picture"], [mark for mark in marks if mark.identifier != asked["mark"]])


def _set_marks(review: Review, number: int, marks: list[Mark]) -> None:
    changed = review.drafts[number].stating({"marks": str(review.scratch.marks_file(marks)) if marks else ""})
    if not marks and (sidecar := review.resolve(changed).origins.get("marks")):
        raise InputError(f"the marks are named in {sidecar.locate('marks')}; remove them there")
    review.change_drafts({number: changed})


def _take_arrivals(review: Review, asked: Asked) -> None:
    """A person says that the pictures which wait in the watched folder are of this patient."""
    if not review.queue or asked["count"] != len(review.queue.pictures):
        raise InputError("more pictures have arrived meanwhile; check whose they are")
    review.takes_arrivals = True


def _send(review: Review, asked: Asked) -> None:
    review.require_all_shown()
    review.begin_sending(asked["revision"])


def _go_on(review: Review, asked: Asked) -> None:
    review.require_all_shown()
    review.go_on(asked.get("visit"))


def _finish(review: Review, asked: Asked) -> None:
    review.require_all_shown()
    review.end()


def todays_worklist(review: Review) -> list[dict[str, str]]:
    """Today's entries, for a person to pick from. The review is not locked while the server answers."""
    from progeny_publish.network.worklist import find
    from progeny_publish.publishing.worklist import worklist_calling_ae

    entries = find(worklist_calling_ae(review.settings.config, review.settings.timeout), day=date.today())
    with review.lock:
        review.worklist = entries
    return [
        {**entry.as_row(), "name": display_name(entry.facts["patient-name"]), "key": repr(entry)}
        for entry in entries
    ]


# Requests that are handled while the review is locked, by their name in the address.
HANDLERS: dict[str, Handler] = {
    "fill-in": _fill_in,
    "pick-scheduled": _pick_scheduled,
    "pick-found": lambda review, asked: identity.pick_found(review, asked["person"]),
    "agree": lambda review, asked: identity.agree(review, asked["identity"], asked.get("person", 0)),
    "skip-look-up": lambda review, asked: review.confirm(replace(review.form, skips_look_up=True)),
    "share-patient": _share_patient,
    "same-patient": former_ids.answer,
    "describe": _describe,
    "place": lambda review, asked: placing.put(
        review, asked["picture"], asked["place"], asked.get("mount", "")
    ),
    "fill-mount": lambda review, asked: placing.fill_mount(review, asked["pictures"], asked["mount"]),
    "toggle-tooth": _toggle_tooth,
    "turn": _turn,
    "face": _face,
    "invert": _invert,
    "light": _light,
    "mark": _mark,
    "move-mark": _move_mark,
    "rename-mark": _rename_mark,
    "remove-mark": _remove_mark,
    "leave-out": lambda review, asked: placing.leave_out(review, int(asked["picture"])),
    "retake": lambda review, asked: placing.await_retake(review, asked["picture"]),
    "bring-back": lambda review, asked: placing.bring_back(review, asked["picture"]),
    "undo": lambda review, asked: review.undo(),
    "overview": lambda review, asked: review.choose_overview(is_wanted=asked["isWanted"] is True),
    "check-again": lambda review, asked: review.check_again(),
    "send": _send,
    "choose-mount": lambda review, asked: placing.choose_series(review, str(asked["mount"])),
    "close-gaps": lambda review, asked: placing.place_again(review),
    "take-arrivals": _take_arrivals,
    "next-patient": _go_on,
    "finish": _finish,
}
