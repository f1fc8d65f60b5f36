"""Giving pictures their places: swaps, whole mounts, and retakes, which leave the first try out."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from progeny_publish.inputs.selection import assign_views, in_series_order
from progeny_publish.model.dental.anatomy import VIEWS, locate
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.notes import warning
from progeny_publish.model.values.text import counted, key_of
from progeny_publish.review.drafts import Draft
from progeny_publish.review.mounting import editing, last_turns, volumes
from progeny_publish.review.mounting.places import PLACES, is_located, is_slot, may_show, place_of, series_of
from progeny_publish.review.state import LeftOut, Review


def put(review: Review, number: int, place: str, mount: str = "", gesture: str = "") -> None:
    """Two pictures in slots swap. Any other picture is a retake of the one that has the slot."""
    draft, job = review.picture(number)
    old_place, holder = place_of(job), _holder(review, place, number, draft)
    is_mounted = job.facts.as_mounted or not job.facts.source_orientation
    if place == old_place and holder is None and (not place or is_mounted):
        return
    moved, awaited = _moved(review, number, place, mount), awaited_retake(review)
    if holder is not None and is_slot(old_place) and old_place != place:
        review.change_drafts({number: moved, holder: _moved(review, holder, old_place, mount)}, gesture)
    elif holder is not None:
        review.change_drafts({number: _turned_like(moved, *review.picture(holder)), holder: None}, gesture)
    elif place and awaited and awaited.job and place_of(awaited.job) == place:
        review.change_drafts({number: _turned_like(moved, *awaited)}, gesture)
        review.retaken = None
    else:
        review.change_drafts({number: moved}, gesture)


def fill_mount(review: Review, numbers: Sequence[int], mount: str) -> None:
    """Place pictures in the series' order, with all the doubts that `--view fmx` has."""
    views = series_of(review.settings.config.station)[mount]
    if len(numbers) != len(views):
        raise InputError(f"this mount takes {counted(len(views), 'picture')}, not {len(numbers)}")
    number_of = {review.picture(number)[0].entry: number for number in numbers}
    if len({review.resolved(number).facts.patient_id for number in numbers} - {""}) > 1:
        raise InputError("these pictures are of different patients, so they are not one series")
    mounted = assign_views(in_series_order(list(number_of)), views)
    places = {number_of[entry]: view.name for entry, view in mounted}
    review.change_drafts({number: _moved(review, number, place, mount) for number, place in places.items()})


def receive(review: Review, numbers: Sequence[int], place: str = "", mount: str = "") -> None:
    """Put pictures that were just added in the place on which they were dropped, or that awaits a retake."""
    gesture = review.last_gesture  # One undo takes back both the adding and the placing.
    pictures = [number for number in numbers if (job := review.job(number)) and job.has_picture]
    if len(pictures) > 1 and is_slot(place):
        review.notes.append(warning("a place in the mount takes one picture, so these were only added"))
    elif place:
        for number in pictures:
            put(review, number, place, mount, gesture)
    elif len(pictures) == 1 and (awaited := awaited_retake(review)):
        _take_again(review, pictures[0], awaited.draft, gesture)


def receive_exposure(review: Review, numbers: Sequence[int]) -> None:
    """A watched folder's picture is the awaited retake, or else takes the mount's next empty place."""
    if awaited_retake(review):
        receive(review, numbers)
        return
    for number in numbers:
        _place_next(review, number, number)


def _place_next(review: Review, number: int, position: int, gesture: str = "") -> None:
    """Suggest the first empty place after those of the pictures that arrived earlier."""
    if not (job := review.job(number)):
        return
    views = review.settings.config.station.series_named(review.series_to_fill) or ()
    places = [view.name for view in views if PLACES[view.name].kind is job.kind]
    filled = {
        place_of(other): each if (at := review.drafts[each].position) is None else at
        for each, other in review.jobs.items()
        if other and other.patient.id == job.patient.id
    }
    # A place that was passed over, as for missing teeth, comes last.
    start = max((at for at, place in enumerate(places) if filled.get(place, position) < position), default=0)
    place = next((each for each in places[start:] + places[:start] if each not in filled), "")
    suggest(review, number, place, position, gesture)


def suggest(review: Review, number: int, place: str, position: int | None, gesture: str = "") -> None:
    """Place a picture that no person has placed. It gets no place if anything speaks against this one."""
    job, view, draft = review.job(number), VIEWS.get(place), review.drafts[number]
    if not (job and job.has_picture) or is_located(job.facts):
        return
    is_free = place and _holder(review, place, number, draft) is None
    if is_free and may_show(job, PLACES[place].kind, locate((), None, view, None, None)):
        draft = _moved(review, number, place, review.series_to_fill)
    review.change_drafts({number: replace(draft, position=position)}, gesture)


def choose_series(review: Review, series: str) -> None:
    """The pictures that were placed automatically follow to another mount. The tooth chart, "", is none."""
    review.series_to_fill = series
    hung_in = {key_of(review.every_draft[each].entry.series) for each in _automatic(review)} - {""}
    if series and hung_in != {key_of(series)}:
        place_again(review)
    review.announce()


def place_again(review: Review, gesture: str = "") -> None:
    """Place the pictures that no person has placed as if they arrived now, one after another."""
    if not (positions := _automatic(review)):
        return
    gesture, retaken = gesture or f"placing at {review.revision}", _awaited_number(review)
    # A first try stands in for its retake, which keeps a place free.
    changes = {} if retaken is None else {retaken: review.left_out[retaken].draft}
    changes |= {number: editing.as_it_arrived(review.every_draft[number]) for number in positions}
    review.change_drafts(changes, gesture)
    for number, position in sorted(positions.items(), key=itemgetter(1)):
        _place_next(review, number, position, gesture)
    if retaken is not None:
        review.change_drafts({retaken: None}, gesture)
        review.retaken = retaken


def has_gap(review: Review) -> bool:
    """Whether a picture was left out of a place that a later one would have got without it."""
    positions = set(_automatic(review).values())
    last = max(positions, default=-1)
    return bool(review.series_to_fill) and any(
        job and _is_of_the_mount(review, draft) and _holder(review, place_of(job), number, draft) is None
        for number, (draft, job) in review.left_out.items()
        if draft.position is not None and draft.position < last
        if draft.position not in positions
    )


def _automatic(review: Review) -> dict[int, int]:
    """The position of each unsent picture that no person has placed, and of an awaited retake."""
    numbers = (*review.drafts, _awaited_number(review))
    return {
        number: draft.position
        for number, draft in review.every_draft.items()
        if number in numbers and draft.position is not None and not review.outcomes.may_have_arrived(number)
    }


def _awaited_number(review: Review) -> int | None:
    return review.retaken if awaited_retake(review) else None


def _is_of_the_mount(review: Review, draft: Draft) -> bool:
    return key_of(draft.entry.series) == key_of(review.series_to_fill)


def reconsider(review: Review, number: int) -> None:
    """Move a picture to the tray if its new sidecar speaks against the place that the page gave it."""
    draft, job = review.drafts[number], review.job(number)
    if not (job and draft.facts.get("view")) or review.outcomes.may_have_arrived(number):
        return
    kept = {fact: text for fact, text in draft.facts.items() if fact in ("page", "kind")}
    if stated := review.resolve(replace(draft, facts=kept)).shown_job:
        is_elsewhere = place_of(stated) not in ("", place_of(job))
        if is_elsewhere or not may_show(stated, job.kind, job.anatomy):
            review.change_drafts({number: editing.in_tray(draft, job)})


def _take_again(review: Review, number: int, first_try: Draft, gesture: str) -> None:
    """The picture gets the first try's place and teeth, unless it has its own, or cannot be the retake."""
    (draft, job), first = review.picture(number), review.resolve(first_try).shown_job
    if not (first and first.patient.id == job.patient.id and may_show(job, first.kind, first.anatomy)):
        return
    if not is_located(job.facts):
        retake = editing.as_mounted(editing.retaking(draft, job, first), job, review.resolve)
        review.change_drafts({number: _turned_like(retake, first_try, first)}, gesture)
    review.retaken = None


def leave_out(review: Review, number: int) -> None:
    review.change_drafts(dict.fromkeys(volumes.on_card(review.jobs, number)))


def await_retake(review: Review, number: int) -> None:
    """Leave the picture out, and keep its place and its teeth for the next one that is added."""
    review.picture(number)
    review.change_drafts({number: None})
    review.retaken = number


def awaited_retake(review: Review) -> LeftOut | None:
    """The first try whose retake is still to come, unless another picture has got its slot meanwhile."""
    if review.retaken is None:
        return None
    first_try = review.left_out[review.retaken]
    place = place_of(first_try.job) if first_try.job else ""
    return first_try if _holder(review, place, review.retaken, first_try.draft) is None else None


def bring_back(review: Review, number: int) -> int:
    """Put a picture that was left out back where it was. One that has taken its slot is left out instead.

    If the others have been placed again meanwhile, it returns to its position among them.
    """
    if number not in review.left_out:
        raise InputError("that picture is not left out any more")
    draft, job = review.left_out[number]
    holder = _holder(review, place_of(job), number, draft) if job else None
    numbers = volumes.on_card({each: left.job for each, left in review.left_out.items()}, number)
    back = {each: review.left_out[each].draft for each in numbers}
    positions = _automatic(review)
    is_overtaken = holder in positions and positions[holder] != draft.position
    is_elsewhere = draft.entry.series and not _is_of_the_mount(review, draft)
    retakes = [each for each in review.drafts if positions.get(each, -1) == draft.position]
    has_moved = is_overtaken or is_elsewhere or retakes not in ([], [holder])
    if draft.position is not None and review.series_to_fill and has_moved:
        review.change_drafts(back | dict.fromkeys(retakes), f"bringing back at {review.revision}")
        place_again(review, review.last_gesture)
    else:
        review.change_drafts(back if holder is None else {**back, holder: None})
    return number


def _turned_like(retake: Draft, first_try: Draft, first_job: Job | None) -> Draft:
    """The sensor lay as it did for the first try, so that one's turn is the place's latest."""
    turns = {**first_try.entry.last_turns, **last_turns.set_by_hand([(first_try, first_job)])}
    return replace(retake, entry=replace(retake.entry, last_turns=turns), position=first_try.position)


def _moved(review: Review, number: int, place: str, mount: str) -> Draft:
    draft, job = review.picture(number)
    draft = replace(draft, position=None)
    if not place:
        return editing.in_tray(draft, job)
    series = mount or review.series_of_command
    views = review.settings.config.station.series_named(series) or ()
    series = series if any(view.name == place for view in views) else ""
    return editing.as_mounted(editing.placed(draft, job, PLACES[place], series), job, review.resolve)


def _holder(review: Review, place: str, number: int, draft: Draft) -> int | None:
    """Another picture of the draft's patient that has this slot."""
    patient_id = review.resolve(draft).facts.patient_id
    for other in review.drafts if is_slot(place) else ():
        job = review.job(other)
        if other != number and job and place_of(job) == place and job.patient.id == patient_id:
            return other
    return None
