"""The file in which this computer remembers how each place's picture was last turned by hand."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from progeny_publish.model.dental.habits import LastTurns
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.files import whole_file
from progeny_publish.model.job import Job
from progeny_publish.publishing.journal import journal_file
from progeny_publish.review.drafts import Draft
from progeny_publish.review.mounting.editing import FACTS_OF_TURNS

_VERSION = 1
_DEGREES = {turn: int(facts["rotate"]) for turn, facts in FACTS_OF_TURNS.items() if not turn.mirrors}
_MOST_KEPT = 500  # Scanned plates differ in size, and each size has a row.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, RecursionError)


def recall() -> LastTurns:
    """The turns in the file. One that is missing, damaged or of another version turns nothing."""
    with suppress(*_DAMAGE):
        content = json.loads(_file().read_bytes())
        turns = {(row["view"], (row["width"], row["height"])): row["rotate"] for row in content["turns"]}
        are_turns = all(type(degrees) is int and degrees in _DEGREES.values() for degrees in turns.values())
        if content["version"] == _VERSION and are_turns:
            return turns
    return {}


def remember(turns: LastTurns) -> None:
    """Add these turns to the file. If that fails, the next pictures merely have to be turned by hand."""
    if not turns or _is_of_a_later_version():
        return
    known = [*((key, degrees) for key, degrees in recall().items() if key not in turns), *turns.items()]
    rows = [
        {"view": view, "width": width, "height": height, "rotate": degrees}
        for (view, (width, height)), degrees in known[-_MOST_KEPT:]
    ]
    with suppress(OSError), whole_file(_file()) as stream:
        stream.write(json.dumps({"version": _VERSION, "turns": rows}, indent=1).encode())


def set_by_hand(pictures: Iterable[tuple[Draft, Job | None]]) -> LastTurns:
    """The turns that say how a sensor lies in a place. A retake has its first try's.

    A flip is never among them: it mends a plate that was scanned from behind, and repeated on the next
    patient's picture it would exchange the sides.
    """
    turns = {}
    for draft, job in pictures:
        if job and job.habit and job.edits.turn in _DEGREES:
            key, degrees = (job.habit.view.name, job.edits.source_size), _DEGREES[job.edits.turn]
            is_by_hand = "rotate" in draft.facts or draft.entry.last_turns.get(key) == degrees
            if is_by_hand and not job.facts.source_orientation and job.exif_turn is Turn.NONE:
                turns[key] = degrees
    return turns


def _is_of_a_later_version() -> bool:
    with suppress(*_DAMAGE):
        return bool(json.loads(_file().read_bytes())["version"] > _VERSION)
    return False


def _file() -> Path:
    return journal_file().with_name("turns.json")
