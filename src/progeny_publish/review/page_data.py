"""The review as JSON, ready to draw. The page's scripts know no rule of teeth or of DICOM."""

from contextlib import suppress
from typing import Any

from progeny_publish.inputs.resolve.jobs import patient_in
from progeny_publish.inputs.resolve.merge import NAME_PARTS, merge
from progeny_publish.model.dental.orientation import QuadrupedOrientation
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Colour
from progeny_publish.model.marks import Mark, Shape
from progeny_publish.model.outcome import summarised
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.names import display_name, person_name
from progeny_publish.model.values.text import key_of, printable
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.drafts import PATIENT_FIELDS, VISIT_FIELDS, Draft, label_of
from progeny_publish.review.mounting import editing, placing, volumes
from progeny_publish.review.mounting.places import (
    PLACES,
    dentition_of,
    mounts,
    place_of,
    series_of,
    tooth_charts,
)
from progeny_publish.review.patients import former_ids, withdrawals
from progeny_publish.review.patients.identity import identity_lines
from progeny_publish.review.pictures import look_of
from progeny_publish.review.reporting import (
    general_lines,
    gravest_first,
    lines_by_field,
    outcome_data,
    picture_lines,
)
from progeny_publish.review.scratch import MOST_BYTES_AT_ONCE
from progeny_publish.review.state import Phase, Queue, Review

Json = dict[str, Any]
_DIRECTIONS = {"A": "front", "P": "back", "R": "right", "L": "left", "H": "head", "F": "feet"}
_MOST_LINES = 20  # Each of a volume's hundreds of files may have the same fault in words of its own.
_LINES = (Shape.LINE, Shape.RULER, Shape.L_SHAPE)


def setup_data(review: Review) -> Json:
    """What stays the same for the whole visit."""
    settings, station = review.settings, review.settings.config.station
    is_watching = bool(review.queue and review.queue.folder)
    named = key_of(review.series_to_fill if is_watching else review.series_of_command)
    return {
        "key": review.key,
        "destination": _destination(settings),
        "isWatching": is_watching,
        "hasWorklist": settings.config.worklist is not None,
        "canLookUp": settings.looks_up,
        "sensors": [sensor.name for sensor in settings.config.sensors if sensor.name],
        "mounts": mounts(station),
        "mount": next((name for name in series_of(station) if key_of(name) == named), ""),
        "places": [
            {"name": place.name, "label": place.label, "isSlot": place.is_slot} for place in PLACES.values()
        ],
        "charts": {notation: tooth_charts(notation) for notation in Notation},
        "notations": {} if station.notation else {notation: notation.label for notation in Notation},
        "mostBytes": MOST_BYTES_AT_ONCE,
    }


def _destination(settings: Settings) -> Json:
    action = settings.action
    name, detail = action.destination(settings)
    return {"name": name, "detail": detail, "isDryRun": action.dry_run, "isFinal": action.sends}


def state_data(review: Review) -> Json:
    """All that can change. The caller holds the lock."""
    lines = lines_by_field(review)
    left_out = {number: each.job for number, each in review.left_out.items()}
    others = dict.fromkeys((*VISIT_FIELDS, *review.form.values, *lines))
    return {
        "key": review.key,
        "isFollowed": review.is_followed,
        "queue": review.queue and _queue(review.queue),
        "version": review.version,
        "revision": review.revision,
        "phase": review.phase,
        "hasEnded": review.has_ended,
        "isChecking": not review.is_rehearsed,
        "maySend": review.may_send,
        "canSend": review.can_send,
        "canUndo": review.can_undo,
        "isFormLocked": review.is_form_locked,
        "progress": vars(review.progress).copy(),
        "patient": patient_heading(review),
        "identities": identity_lines(review),
        "fields": {fact: _field(review, fact, lines) for fact in PATIENT_FIELDS},
        "visit": [
            _field(review, fact, lines) for fact in others if fact not in (*PATIENT_FIELDS, *NAME_PARTS)
        ],
        "comparisons": former_ids.comparisons(review),
        "withdrawal": withdrawals.offer(review),
        "notation": review.notation,
        "pictures": [_card(review, numbers) for numbers in volumes.by_card(review.jobs)],
        "leftOut": [_left_out(review, numbers[0]) for numbers in volumes.by_card(left_out)],
        "retake": _awaited_retake(review),
        "hasGap": review.phase is Phase.EDITING and placing.has_gap(review),
        "withOverview": review.settings.with_overview,
        "mountOutcomes": [outcome_data(review, outcome) for outcome in review.outcomes.of(None)],
        "remarks": general_lines(review),
    }


def _queue(queue: Queue) -> Json:
    set_aside = [{"key": key, "label": printable(label)} for key, label in queue.set_aside.items()]
    return {
        "folder": printable(queue.folder),
        "pictures": list(map(printable, queue.pictures)),
        "unused": list(map(printable, queue.unused)),
        "setAside": set_aside,
    }


def _field(review: Review, fact: str, lines: dict[str, list[Json]]) -> Json:
    """A field shows what was typed, or else what all of the pictures' files say."""
    text = review.form.values.get(fact, "")
    parts = [review.form.values.get(part, "") for part in NAME_PARTS]
    if fact == "patient-name" and not text and any(parts):
        text = "^".join(parts)
    in_files = {review.resolved(number).text(fact) for number in review.drafts}
    if not text and len(in_files) == 1:
        text = in_files.pop()
    return {
        "fact": fact,
        "label": label_of(fact),
        "hint": FACTS[fact].help,
        "text": _as_typed(text) if fact == "patient-name" else text,
        "remarks": lines.get(fact, []),
    }


def _as_typed(name: str) -> str:
    """`Doe^Jane` as `Doe, Jane`, unless typing that would give another name."""
    with suppress(InputError):
        if "^" in name and person_name(display_name(name)) == person_name(name):
            return display_name(name)
    return name


def patient_heading(review: Review) -> Json:
    """Whom the pictures would go to. Several patients are never shown as one."""
    stated = {number: patient_in(review.resolved(number).facts) for number in review.drafts}
    named = {number: patient for number, patient in stated.items() if patient.id}
    count = len({patient.id for patient in named.values()})
    days = sorted({job.taken.day for number in review.drafts if (job := review.job(number))})
    heading: Json = {"count": count, "days": [f"{day.day} {day:%b %Y}" for day in days], "sharable": None}
    if count > 1:
        listed = {patient.id: display_name(patient.name) or f"ID {patient.id}" for patient in named.values()}
        return {**heading, "name": f"{count} different patients", "details": list(listed.values())}
    if named and len(named) < len(stated):
        heading["sharable"] = next(iter(named))
    typed = patient_in(merge([review.form.source], review.settings.config.station).facts)
    # A picture whose file names someone else must not lend its name to the ID that was typed.
    agreeing = [patient for number, patient in named.items() if not _names_another(review, number)]
    patient = max(agreeing, key=lambda each: sum(map(bool, each)), default=typed)
    born = patient.birth_date and f"born {patient.birth_date.day} {patient.birth_date:%b %Y}"
    details = [detail for detail in (patient.id and f"ID {patient.id}", born, patient.sex) if detail]
    return {**heading, "name": display_name(patient.name), "details": details}


def _names_another(review: Review, number: int) -> bool:
    own_faults = (
        fault for fault in review.resolved(number).faults if fault not in review.checked.form_faults
    )
    return any(review.form.field_of(fault) == "patient-id" for fault in own_faults)


def _card(review: Review, numbers: list[int]) -> Json:
    """One picture, or else a document, a model or all the files of a volume."""
    data, jobs = _picture_data(review, numbers[0]), list(filter(None, map(review.job, numbers)))
    if not jobs or jobs[0].has_picture:
        return data
    cover = volumes.cover_of(jobs)
    remarks = {line["words"]: line for number in numbers for line in picture_lines(review, number)}
    outcomes = summarised(outcome for number in numbers for outcome in review.outcomes.of(number))
    return {
        **data,
        "cover": cover,
        "caption": cover["title"],
        "isLocked": data["isLocked"] or any(map(review.outcomes.may_have_arrived, numbers)),
        "isDone": all(map(review.outcomes.is_done, numbers)),
        "isReady": all(map(review.is_faultless, numbers)),
        "remarks": gravest_first(remarks.values())[:_MOST_LINES],
        "outcomes": [outcome_data(review, outcome) for outcome in outcomes],
    }


def _picture_data(review: Review, number: int) -> Json:
    """A picture's place, letters, scale and marks, as they would be sent."""
    draft, resolved, job = review.drafts[number], review.resolved(number), review.job(number)
    who = (
        display_name(resolved.facts.patient_name),
        resolved.facts.patient_id and f"ID {resolved.facts.patient_id}",
    )
    return {
        "id": number,
        "name": _name(draft, job),
        "patient": " · ".join(filter(None, who)),
        "place": place_of(job) if job else "",
        "caption": _caption(review, job) if job else "",
        "teeth": [tooth.fdi for tooth in resolved.facts.tooth],
        "dentition": dentition_of(job) if job else "adult",
        "hasTeeth": bool(job and job.has_picture and not (job.kind.spec.projections or job.shows_face)),
        "isLocked": review.phase is not Phase.EDITING or review.outcomes.may_have_arrived(number),
        "isDone": review.outcomes.is_done(number),
        "isReady": review.is_faultless(number),
        "fields": _fields(review, number, job) if job and not job.forwarded_series else {},
        "image": _image(review, number, job) if job and job.has_picture else None,
        "cover": None,
        "remarks": picture_lines(review, number),
        "outcomes": [outcome_data(review, outcome) for outcome in review.outcomes.of(number)],
    }


def _left_out(review: Review, number: int) -> Json:
    draft, job = review.left_out[number]
    return {
        "id": number,
        "name": _name(draft, job),
        "caption": _caption(review, job) if job else "",
        "image": {"look": look_of(job)} if job and job.has_picture else None,
    }


def _awaited_retake(review: Review) -> Json | None:
    first_try = placing.awaited_retake(review)
    job = first_try.job if first_try else None
    return {"place": place_of(job), "caption": _caption(review, job)} if job else None


def _name(draft: Draft, job: Job | None) -> str:
    if job and job.forwarded_series:
        return printable(job.forwarded_series.name)
    return printable(f"{draft.entry.file.name} {job.page_label if job else ''}".strip())


def _caption(review: Review, job: Job) -> str:
    if job.anatomy:
        words, view = job.anatomy.describe(review.notation), job.anatomy.view
        return words.replace(view.name, view.name.replace("-", " ")) if view else words
    return job.place or ("" if "tooth" in job.kind.spec.requires else job.kind.value)


def _fields(review: Review, number: int, job: Job) -> Json:
    """For each field its text, and the value that holds while it is empty."""
    resolved = review.resolved(number)
    fields: Json = {"taken": {"text": resolved.text("taken"), "otherwise": str(job.taken.day)}}
    if job.kind.spec.has_scale:
        spacing = str(job.source_spacing or "").removesuffix(" mm")
        fields["pixel-spacing"] = {"text": resolved.text("pixel-spacing"), "otherwise": spacing}
        fields["pixel-spacing"]["isMissing"] = not spacing and "pixel-spacing" in job.kind.spec.requires
        fields["sensor"] = {"text": resolved.text("sensor"), "otherwise": ""}
    return fields


def _image(review: Review, number: int, job: Job) -> Json:
    width, height = job.edits.size
    # Viewers measure with a calibrated pixel size, where there is one.
    spacing = job.measuring_spacing
    colour = job.kind.spec.colour
    is_grey = colour is Colour.GREY or (
        colour is Colour.AS_IN_FILE and not review.resolved(number).pages[0].colour
    )
    brightness = contrast = 0
    if job.edits.window:
        with suppress(PictureError):
            brightness, contrast = editing.lighting(job, review.pictures.copies(job).small)
    return {
        "look": look_of(job),
        "aspect": width / height / job.tallness,
        "letters": _letters(job),
        "columns": width,
        "scale": width * spacing.horizontal if spacing else None,  # The millimetres across.
        "marks": [_mark(mark, job, spacing) for mark in job.marks],
        "isMirrored": editing.is_mirrored(job),
        "placesTurn": job.habit.rotate if job.habit else 0,
        "isInverted": job.edits.invert,
        "light": {"brightness": brightness, "contrast": contrast} if is_grey else None,
        "front": _front(job),
    }


def _letters(job: Job) -> Json:
    if not job.orientation:
        return {}
    edges = {edge: getattr(job.orientation, edge) for edge in ("top", "right", "bottom", "left")}
    in_words = job.orientation.in_words if isinstance(job.orientation, QuadrupedOrientation) else _in_words
    return {edge: {"letters": letters, "words": in_words(letters)} for edge, letters in edges.items()}


def _in_words(letters: str) -> str:
    return " and ".join(_DIRECTIONS[letter] for letter in letters)


def _front(job: Job) -> str | None:
    """Which way the front teeth of an occlusal picture point. None for any other picture."""
    place = job.anatomy_in_mount
    if not (job.kind.spec.is_mounted and place and (place.teeth or place.region)) or job.mounting:
        return None
    return next((way for way, shown in editing.FRONT_TEETH.items() if shown == job.orientation), "")


def _mark(mark: Mark, job: Job, spacing: Spacing | None) -> Json:
    width, height = job.edits.size
    return {
        "name": mark.identifier,
        "length": mark.length(spacing),
        "points": [(x / width, y / height) for x, y in mark.points],
        "isJoined": mark.shape in _LINES,
    }
