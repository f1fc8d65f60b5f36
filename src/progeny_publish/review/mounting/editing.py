"""What a click on a picture means, in facts. Each function gives the draft as it is after the click."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from progeny_publish.inputs.marks import read_marks
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.dental.orientation import Orientation, Point, Turn
from progeny_publish.model.dental.teeth import Tooth
from progeny_publish.model.edits import Edits, parse_flips, parse_rotations
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import DEFAULT_KIND, Colour
from progeny_publish.model.marks import Mark, Shape, carry
from progeny_publish.model.picture import Picture, Window
from progeny_publish.review.drafts import Draft
from progeny_publish.review.mounting.places import PLACES, Place, place_of

TURNS = {
    "right": Turn.CLOCKWISE_90,
    "left": Turn.CLOCKWISE_270,
    "horizontal": Turn.FLIP_HORIZONTAL,
    "vertical": Turn.FLIP_VERTICAL,
}
# An occlusal picture has no standard mounting. Both orientations have the patient's right on the left.
FRONT_TEETH = {"down": Orientation("L", "A"), "up": Orientation("L", "P")}
FACTS_OF_TURNS = {
    Edits((1, 1), turns=parse_rotations(rotate) + parse_flips(flip)).turn: {"rotate": rotate, "flip": flip}
    for rotate, flip in (
        *((rotate, "none") for rotate in ("0", "90", "180", "270")),
        *((rotate, "horizontal") for rotate in ("0", "90", "270")),
        ("0", "vertical"),
    )
}
_NO_REGION = {"region": "", "side": "", "jaw": ""}
_STEPS_TO_DOUBLE_CONTRAST = 40


def is_mirrored(job: Job) -> bool:
    """Whether the edits leave a mirror image of the patient."""
    return job.edits.turn.mirrors and not job.corrects_mirror


def turned(draft: Draft, job: Job, turn: Turn) -> Draft:
    """The picture as shown, turned once more."""
    facts = dict(FACTS_OF_TURNS[job.edits.turn.then(turn)])
    # The way that an occlusal picture faces was answered for how it lay, so it is asked again.
    if not job.mounting and draft.facts.get("source-orientation"):
        facts["source-orientation"] = ""
    return draft.stating(facts)


def placed(draft: Draft, job: Job, place: Place, series: str) -> Draft:
    """The picture in a place of a series. Teeth that were clicked for its old place do not come along."""
    facts = {"view": place.view, **_NO_REGION}
    if draft.facts.get("tooth") or place.kind is not DEFAULT_KIND:
        facts["tooth"] = ""
    if draft.facts.get("source-orientation"):
        facts["source-orientation"] = ""
    if place.kind is not job.kind:
        facts["kind"] = place.kind.value
    if place.kind.spec.colour is Colour.RGB:
        facts["window"] = ""
    return replace(draft.stating(facts), entry=replace(draft.entry, series=series), is_unplaced=False)


def retaking(draft: Draft, job: Job, first_try: Job) -> Draft:
    """The picture with the place and the teeth of its first try."""
    place = place_of(first_try)
    draft = placed(draft, job, PLACES[place], first_try.entry.series) if place else draft
    return draft.stating({"tooth": _listed(first_try.facts.tooth)}) if first_try.facts.tooth else draft


def in_tray(draft: Draft, job: Job) -> Draft:
    """The picture with no place in the mount, but with any teeth that it has."""
    kind = {} if job.kind is DEFAULT_KIND else {"kind": DEFAULT_KIND.value}
    teeth = job.anatomy.teeth if job.anatomy else ()
    facts = {"view": "", "tooth": _listed(teeth), **_NO_REGION, **kind}
    return replace(draft.stating(facts), is_unplaced=not teeth)


def as_it_arrived(draft: Draft) -> Draft:
    """The picture without the place that it got by its position. A turn by hand stays."""
    given = {"view", *_NO_REGION, *(() if "rotate" in draft.facts else ("as-mounted",))}
    facts = {fact: text for fact, text in draft.facts.items() if fact not in given}
    return replace(draft, facts=facts, entry=replace(draft.entry, series=""))


def with_tooth_toggled(draft: Draft, job: Job, tooth: Tooth) -> Draft:
    """The picture with one tooth more or less, in the same place of the mount."""
    teeth = set(job.facts.tooth) ^ {tooth}
    view = job.anatomy.view.name if job.anatomy and job.anatomy.view else ""
    is_unplaced = not (teeth or view) and "tooth" in job.kind.spec.requires
    facts = {"tooth": _listed(sorted(teeth)), "view": view, **_NO_REGION}
    return replace(draft.stating(facts), is_unplaced=is_unplaced, position=None)


def _listed(teeth: Sequence[Tooth]) -> str:
    return ",".join(str(tooth.fdi) for tooth in teeth)


def facing(draft: Draft, job: Job, shown: Orientation) -> Draft:
    """The picture with this orientation as it is shown now."""
    source = shown.turned(job.edits.turn.inverse)
    return draft.stating({"source-orientation": ",".join(source)})


def as_mounted(draft: Draft, before: Job, resolve: Callable[[Draft], ResolvedEntry]) -> Draft:
    """Say that the picture hangs as it is shown, since a person has placed or turned it."""
    if before.facts.upright:  # The turn that --upright chose stays, as if it had been made here.
        draft = draft.stating({**FACTS_OF_TURNS[before.edits.turn], **draft.facts, "upright": "false"})
    # With no orientation to overrule, the fact would only keep the place's own turn from the picture.
    if not resolve(draft).facts.source_orientation:
        return draft
    draft = draft.stating({"as-mounted": "true"})
    job = resolve(draft).shown_job
    # A header's orientation gives way by itself. One from an option or a sidecar has to be overruled.
    stated = job.facts.source_orientation if job and "source-orientation" not in job.from_header else None
    if job and job.mounting and stated not in (None, job.source_orientation):
        return facing(draft, job, job.mounting)
    return draft


def inverted(draft: Draft, job: Job, picture: Picture) -> Draft:
    """The picture with black and white exchanged, in any window that was chosen too."""
    window = {"window": _window_text(job.edits.window.inverted(picture.white))} if job.edits.window else {}
    return draft.stating({"invert": "false" if job.edits.invert else "true", **window})


def lit(draft: Draft, job: Job, picture: Picture, brightness: float, contrast: float) -> Draft:
    """The picture with its own window moved and narrowed. Both numbers run from -100 to 100."""
    own = _own_window(job, picture)
    width = max(1, own.width / 2 ** (contrast / _STEPS_TO_DOUBLE_CONTRAST))
    window = Window(own.centre - own.width * brightness / 200, width)
    return draft.stating({"window": _window_text(window) if brightness or contrast else ""})


def lighting(job: Job, picture: Picture) -> tuple[int, int]:
    """The brightness and the contrast for which `lit` gives the job's window."""
    own = _own_window(job, picture)
    window = job.edits.window or own
    brightness = 200 * (own.centre - window.centre) / own.width
    return round(brightness), round(_STEPS_TO_DOUBLE_CONTRAST * math.log2(own.width / window.width))


def _own_window(job: Job, picture: Picture) -> Window:
    return picture.window.inverted(picture.white) if job.edits.invert else picture.window


def _window_text(window: Window) -> str:
    return f"{window.centre:.1f},{window.width:.1f}"


def marks_on_source(job: Job) -> list[Mark]:
    """The job's marks as they are written down: on the unedited picture, so that they follow any turn."""
    return read_marks(job.facts.marks, job) if job.facts.marks else []


def with_new_mark(job: Job, fractions: Sequence[Point]) -> list[Mark]:
    """The marks with one more point or length. `fractions` run from 0 to 1 across the picture as shown."""
    if len(fractions) not in (1, 2):
        raise InputError("a mark has one point or two")
    shape, noun = (Shape.POINT, "Point") if len(fractions) == 1 else (Shape.LINE, "Length")
    marks = marks_on_source(job)
    taken = {mark.identifier for mark in marks}
    name = next(name for count in itertools.count(1) if (name := f"{noun} {count}") not in taken)
    marks.append(Mark(name, shape, tuple(_on_source(fraction, job.edits) for fraction in fractions)))
    carry(marks, job.edits, job.source_spacing)  # A mark that would be a fault is refused at once.
    return marks


def with_point_moved(job: Job, name: str, index: int, fraction: Point) -> list[Mark]:
    """The marks with one point of one of them somewhere else on the picture as shown."""
    marks = {mark.identifier: mark for mark in marks_on_source(job)}
    points = list(marks[name].points)
    points[index] = _on_source(fraction, job.edits)
    marks[name] = marks[name]._replace(points=tuple(points))
    carry(list(marks.values()), job.edits, job.source_spacing)
    return list(marks.values())


def _on_source(fraction: Point, edits: Edits) -> Point:
    across, down = edits.turn.inverse.point(fraction, (1, 1))
    kept = edits.kept
    return round(kept.x + across * kept.width, 2), round(kept.y + down * kept.height, 2)
