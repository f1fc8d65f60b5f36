"""One picture as JSON: its place, its letters, its scale and its marks, all as they would be sent."""

import math
from contextlib import suppress
from typing import Any

from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Colour
from progeny_publish.model.marks import Mark, Shape
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import printable
from progeny_publish.review import editing
from progeny_publish.review.pictures import look_of
from progeny_publish.review.places import place_of
from progeny_publish.review.remarks import outcome_data, picture_remarks
from progeny_publish.review.state import Phase, Review

Json = dict[str, Any]

_DIRECTIONS = {"A": "front", "P": "back", "R": "right", "L": "left", "H": "head", "F": "feet"}
_SCALE_LENGTHS = (100, 50, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.01)
_LINES = (Shape.LINE, Shape.RULER, Shape.L_SHAPE)


def picture_data(review: Review, number: int) -> Json:
    """The caller holds the lock. A file that cannot be read has no `image`."""
    draft, sketch, job = review.drafts[number], review.sketches[number], review.job(number)
    who = (
        display_name(sketch.facts.patient_name),
        sketch.facts.patient_id and f"ID {sketch.facts.patient_id}",
    )
    return {
        "id": number,
        "name": printable(f"{draft.entry.file.name} {job.page_label if job else ''}".strip()),
        "patient": " · ".join(filter(None, who)),
        "place": place_of(job) if job else "",
        "caption": _caption(review, job) if job else "",
        "teeth": [tooth.fdi for tooth in editing.teeth_of(draft, sketch)],
        "hasTeeth": bool(job and not job.kind.spec.projections),
        "isLocked": review.phase is not Phase.EDITING or review.results.may_have_arrived(number),
        "isDone": review.results.is_done(number),
        "isReady": review.is_faultless(number),
        "fields": _fields(review, number, job) if job else {},
        "image": _image(review, number, job) if job else None,
        "remarks": picture_remarks(review, number),
        "outcomes": [outcome_data(review, outcome) for outcome in review.results.of(number)],
    }


def _caption(review: Review, job: Job) -> str:
    if job.anatomy:
        words, view = job.anatomy.describe(review.notation), job.anatomy.view
        return words.replace(view.name, view.name.replace("-", " ")) if view else words
    return job.place or ("" if "tooth" in job.kind.spec.requires else job.kind.value)


def _fields(review: Review, number: int, job: Job) -> Json:
    """For each field its text, and the value that holds while it is empty."""
    sketch = review.sketches[number]
    fields: Json = {"taken": {"text": sketch.text("taken"), "otherwise": str(job.taken.day)}}
    if job.kind.spec.has_scale:
        spacing = str(job.source_spacing or "").removesuffix(" mm")
        fields["pixel-spacing"] = {"text": sketch.text("pixel-spacing"), "otherwise": spacing}
        fields["pixel-spacing"]["isMissing"] = not spacing and "pixel-spacing" in job.kind.spec.requires
        fields["sensor"] = {"text": sketch.text("sensor"), "otherwise": ""}
    return fields


def _image(review: Review, number: int, job: Job) -> Json:
    width, height = job.edits.size
    # Viewers measure with a calibrated pixel size, where there is one.
    spacing = job.calibration.spacing if job.calibration else job.spacing
    colour = job.kind.spec.colour
    is_grey = colour is Colour.GREY or (colour is Colour.AS_IN_FILE and not review.sketches[number].is_colour)
    brightness = contrast = 0
    if job.edits.window:
        with suppress(PictureError):
            brightness, contrast = editing.lighting(job, review.pictures.copies(job).small)
    return {
        "look": look_of(job),
        "aspect": width / height * (spacing.horizontal / spacing.vertical if spacing else 1),
        "letters": _letters(job),
        "scale": _scale(width * spacing.horizontal) if spacing else None,
        "marks": [_mark(mark, job, spacing) for mark in job.marks],
        "isMirrored": editing.is_mirrored(job),
        "isInverted": job.edits.invert,
        "light": {"brightness": brightness, "contrast": contrast} if is_grey else None,
        "front": _front(job),
    }


def _letters(job: Job) -> Json:
    if not job.orientation:
        return {}
    edges = {edge: getattr(job.orientation, edge) for edge in ("top", "right", "bottom", "left")}
    return {
        edge: {"letters": letters, "words": " and ".join(_DIRECTIONS[letter] for letter in letters)}
        for edge, letters in edges.items()
    }


def _front(job: Job) -> str | None:
    """Which way the front teeth of an occlusal picture point. None for any other picture."""
    place = job.anatomy
    if not (job.kind.spec.is_mounted and place and (place.teeth or place.region)) or job.mounting:
        return None
    return next((way for way, shown in editing.FRONT_TEETH.items() if shown == job.orientation), "")


def _scale(millimetres_across: float) -> Json:
    length = next((each for each in _SCALE_LENGTHS if each <= millimetres_across / 2), _SCALE_LENGTHS[-1])
    return {"label": f"{length:g} mm", "fraction": length / millimetres_across}


def _mark(mark: Mark, job: Job, spacing: Spacing | None) -> Json:
    width, height = job.edits.size
    length = ""
    if spacing and mark.shape in (Shape.LINE, Shape.RULER):
        (x1, y1), (x2, y2) = mark.points[0], mark.points[-1]
        length = f"{math.hypot((x2 - x1) * spacing.horizontal, (y2 - y1) * spacing.vertical):.1f} mm"
    return {
        "name": mark.identifier,
        "length": length,
        "points": [(x / width, y / height) for x, y in mark.points],
        "isJoined": mark.shape in _LINES,
    }
