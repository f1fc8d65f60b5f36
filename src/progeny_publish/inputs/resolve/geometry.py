"""Where a picture lies in the mouth, which way up, and how it is edited."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce

from progeny_publish.inputs.resolve.resolution import Resolution
from progeny_publish.model.dental.anatomy import ORTHODONTIC, Anatomy, View, locate
from progeny_publish.model.dental.habits import Habit, habit_among
from progeny_publish.model.dental.orientation import Orientation, QuadrupedOrientation, Size, Turn
from progeny_publish.model.dental.views import PROJECTIONS, Projection, kind_of_view, projection_shown
from progeny_publish.model.edits import Edits, parse_rotations
from progeny_publish.model.facts import Facts
from progeny_publish.model.kinds import Colour, Kind
from progeny_publish.model.picture import check_size
from progeny_publish.model.values.text import key_of


def resolve_anatomy(
    facts: Facts, resolution: Resolution, kind: Kind, *, required: bool, hint: str = ""
) -> Anatomy | None:
    """The place in the mouth, or None if it is not stated. Facts that contradict each other are a fault."""
    if isinstance(facts.view, Projection) or (facts.view and kind_of_view(facts.view) not in (None, kind)):
        words = f"{facts.view.name} is a view for --kind {kind_of_view(facts.view)}, not {kind}"
        resolution.fault("view", words + _photo_views_like(facts.view.name, kind))
        return None
    if facts.view and facts.view.occlusal and (advice := _photo_views_like(facts.view.name, kind)):
        resolution.remark("view", f"{facts.view.name} gives a photo no orientation{advice}")
    if (required or facts.upright) and resolution.accounted_for.isdisjoint(("region", "view")):
        resolution.require("tooth", hint)
    if facts.region and not (facts.tooth or facts.view):
        resolution.require("side")
    with resolution.blaming("tooth" if facts.tooth else "view"):
        return locate(facts.tooth, facts.region, facts.view, facts.side, facts.jaw)
    # The partial job keeps the view, or else the teeth, so that the picture stays where it was put.
    return locate(() if facts.view else facts.tooth, None, facts.view, None, None)


def _photo_views_like(name: str, kind: Kind) -> str:
    """Advice for a photo that was given an X-ray's view, if a standard photograph has a similar name."""
    similar = [view.name for view in ORTHODONTIC if view.name.startswith(name) and kind_of_view(view) is kind]
    return f"; the orthodontic view is {' or '.join(similar)}" if similar else ""


def resolve_projection(
    facts: Facts, resolution: Resolution, kind: Kind, from_header: Collection[str]
) -> Projection | None:
    """The kind's only projection, or the one that the view or the orientation states. It is never guessed."""
    if any(facts[fact] and fact not in from_header for fact in ("tooth", "region", "side")):
        resolution.warn(
            "kind", f"it is a {kind} picture, which shows no particular teeth or side, so those are left out"
        )
    projection = _stated_projection(facts, resolution, kind, from_header)
    if projection and facts.side and "side" in from_header:
        return projection.of_side(facts.side)
    return projection


def _stated_projection(
    facts: Facts, resolution: Resolution, kind: Kind, from_header: Collection[str]
) -> Projection | None:
    candidates = [PROJECTIONS[name] for name in kind.spec.projections]
    if isinstance(facts.view, Projection) and facts.view in candidates:
        return facts.view
    if facts.view and "view" not in from_header:
        resolution.fault("view", f"{facts.view.name} is no view of a {kind} picture")
        return None
    if len(candidates) == 1:
        return candidates[0]
    # With --as-mounted, the user has said not to trust a header's orientation.
    if facts.source_orientation and not facts.as_mounted:
        turn = reduce(Turn.then, facts.rotate + facts.flip, Turn.NONE)
        if shown := projection_shown(facts.source_orientation.turned(turn), candidates):
            return shown
    resolution.require("view")
    return None


def resolve_edits(
    facts: Facts, resolution: Resolution, kind: Kind, size: Size, place: Anatomy | Projection | None
) -> Edits:
    """The edits of a picture of this size, with the turn that `upright` asks for."""
    scale = None if facts.scale == 1 else facts.scale
    edits = Edits(size, facts.crop, scale, facts.rotate + facts.flip, facts.invert, facts.window)
    if (crop := edits.crop) and (crop.x + crop.width > size[0] or crop.y + crop.height > size[1]):
        resolution.fault("crop", f"the crop reaches outside the {size[0]} x {size[1]} picture")
    if scale:
        with resolution.blaming("scale"):
            check_size(edits.scaled_size)
    if edits.window and kind.spec.colour is Colour.RGB:
        resolution.fault("window", f"a {kind} cannot have a window")
    # The partial job is drawn, so it must hold no edit that cannot be made.
    if any(map(resolution.has_fault, ("crop", "scale"))):
        edits = replace(edits, crop=None if resolution.has_fault("crop") else edits.crop, scale=None)
    if resolution.has_fault("window"):
        edits = replace(edits, window=None)
    if not facts.upright:
        return edits

    known, mounting = facts.source_orientation, place and place.mounting
    if edits.turns:
        resolution.fault("upright", "it chooses the turn itself, so leave out --rotate and --flip")
    elif not known:
        resolution.fault("upright", "it needs to know how the picture lies now; add --source-orientation")
    elif not place:  # The missing place has a fault of its own.
        return edits
    elif not mounting or not (turn := known.turn_towards(mounting)):
        resolution.fault("upright", f"no turn brings {known} to a standard mounting for these teeth")
    elif turn is not Turn.NONE:
        return replace(edits, turns=(turn,))
    return edits


def resolve_habit(
    resolution: Resolution, stated: Sequence[Habit], view: View, edits: Edits, exif_turn: Turn
) -> tuple[Habit, Edits]:
    """The view's habit, and the edits with its turn, unless anything else says how the picture lies."""
    entry, facts, origins = resolution.entry, resolution.merged.facts, resolution.merged.origins
    habit = habit_among(stated, key_of(entry.series), view)
    is_stated = not origins.keys().isdisjoint(("rotate", "flip", "source-orientation"))
    if is_stated or facts.as_mounted or facts.upright or exif_turn is not Turn.NONE or view.occlusal:
        return habit._replace(rotate=0), edits
    last = entry.last_turns.get((view.name, edits.source_size))
    rotate = habit.rotate if last is None else last
    turned = replace(edits, turns=parse_rotations(str(rotate)))
    # A picture that the series' turn would lay across its place has been turned by the sensor's software.
    if not rotate or (last is None and habit.is_crossed_by(*turned.turn.size(edits.source_size))):
        return habit._replace(rotate=0), edits
    why = "as its series in PACS.xml says" if last is None else "as this place's picture was last time"
    resolution.remark("rotate", f"it is turned {why}")
    return habit._replace(rotate=rotate), turned


def resolve_source_orientation(
    facts: Facts,
    resolution: Resolution,
    kind: Kind,
    place: Anatomy | Projection | None,
    turn: Turn,
    *,
    from_header: bool,
) -> Orientation | None:
    """How the unedited picture lies: as stated, or such that its edits lead to standard mounting."""
    known = facts.source_orientation
    if isinstance(known, QuadrupedOrientation):
        resolution.fault(
            "source-orientation", "it is a quadruped's, but no DICOM header says that the patient is one"
        )
    view_says_which_way = (
        isinstance(facts.view, Projection) and facts.view.states_facing and not facts.upright
    )
    if facts.as_mounted or view_says_which_way:
        return _orientation_as_mounted(facts, resolution, kind, place, turn, from_header=from_header)
    if place is None or not _is_mounted(kind, place) or _is_a_side_alone(place):
        return known
    if place.mounting is None:
        resolution.require("source-orientation")
    elif known is None:
        return place.mounting.turned(turn.inverse)
    return known


def _is_mounted(kind: Kind, place: Anatomy | Projection) -> bool:
    """Whether the orientation follows from the place. A photo's follows only from a standard view."""
    return kind.spec.is_mounted or (isinstance(place, Anatomy) and place.photo is not None)


def _is_a_side_alone(place: Anatomy | Projection) -> bool:
    return isinstance(place, Anatomy) and not (place.teeth or place.region or place.view)


def _orientation_as_mounted(
    facts: Facts,
    resolution: Resolution,
    kind: Kind,
    place: Anatomy | Projection | None,
    turn: Turn,
    *,
    from_header: bool,
) -> Orientation | None:
    """A stated orientation stays if it agrees. Otherwise a header's gives way, and a user's is a fault."""
    stated, blamed_fact = facts.source_orientation, "as-mounted" if facts.as_mounted else "view"
    if facts.upright:
        resolution.fault(
            blamed_fact, "it says that the picture needs no further turn, so leave out --upright"
        )
    mounting = place.mounting if place and (_is_mounted(kind, place) or stated) else None
    if mounting is None:
        if kind.spec.is_mounted and place and not _is_a_side_alone(place):
            resolution.require("source-orientation")
            if from_header:
                resolution.fault(
                    blamed_fact, "an occlusal picture has no standard mounting; give --source-orientation"
                )
        return None if from_header and turn is not Turn.NONE else stated
    if stated and stated.turn_towards(mounting) is turn:
        return stated
    if stated and not from_header:
        resolution.fault(blamed_fact, f"it contradicts --source-orientation {stated}; leave out one of them")
    elif stated and facts.as_mounted:
        resolution.remark("source-orientation", f"its header's orientation, {stated}, is not used")
    elif stated:
        resolution.warn(
            "source-orientation",
            f"its header's orientation, {stated}, contradicts the view, and is overruled",
        )
    return mounting.turned(turn.inverse)
