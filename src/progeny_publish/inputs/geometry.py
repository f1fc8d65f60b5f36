"""Where a picture lies in the mouth, which way up, and how it is edited."""

from dataclasses import replace

from progeny_publish.inputs.problems import Problems
from progeny_publish.model.anatomy import Anatomy, locate
from progeny_publish.model.edits import Edits
from progeny_publish.model.facts import Facts
from progeny_publish.model.kinds import Kind
from progeny_publish.model.orientation import Orientation, Size, Turn
from progeny_publish.model.picture import check_size


def resolve_anatomy(facts: Facts, problems: Problems, *, required: bool) -> Anatomy | None:
    """The place in the mouth, or None if it is not stated or has a fault."""
    if (required or facts.upright) and problems.accounted_for.isdisjoint(("region", "view")):
        problems.require("tooth")
    if facts.region and not (facts.tooth or facts.view):
        problems.require("side")
    with problems.blaming("tooth" if facts.tooth else "view"):
        return locate(facts.tooth, facts.region, facts.view, facts.side, facts.jaw)
    return None


def resolve_edits(facts: Facts, problems: Problems, size: Size, anatomy: Anatomy | None) -> Edits:
    """The edits of a picture of this size, with the turn that `upright` asks for."""
    scale = None if facts.scale == 1 else facts.scale
    edits = Edits(size, facts.crop, scale, facts.rotate + facts.flip, facts.invert, facts.window)
    if (crop := edits.crop) and (crop.x + crop.width > size[0] or crop.y + crop.height > size[1]):
        problems.fault("crop", f"the crop reaches outside the {size[0]} x {size[1]} picture")
    if scale:
        with problems.blaming("scale"):
            check_size(edits.scaled_size)
    if not facts.upright:
        return edits

    known, mounting = facts.source_orientation, anatomy and anatomy.mounting
    if edits.turns:
        problems.fault("upright", "it chooses the turn itself, so leave out --rotate and --flip")
    elif not known:
        problems.fault("upright", "it needs to know how the picture lies now; add --source-orientation")
    elif not anatomy:  # The missing place has a fault of its own.
        return edits
    elif not mounting or not (turn := known.turn_towards(mounting)):
        problems.fault("upright", f"no turn brings {known} to a standard mounting for these teeth")
    elif turn is not Turn.NONE:
        return replace(edits, turns=(turn,))
    return edits


def resolve_source_orientation(
    facts: Facts, problems: Problems, kind: Kind, anatomy: Anatomy | None, turn: Turn
) -> Orientation | None:
    """How the unedited picture lies: as stated, or such that its edits lead to standard mounting."""
    known = facts.source_orientation
    if not kind.spec.is_mounted or not (anatomy and (anatomy.teeth or anatomy.region)):
        return known
    if (mounting := anatomy.mounting) is None:
        problems.require("source-orientation")
    elif known is None:
        return mounting.turned(turn.inverse)
    return known


def orientation_as_mounted(
    facts: Facts, problems: Problems, kind: Kind, anatomy: Anatomy | None, turn: Turn, *, from_header: bool
) -> Orientation | None:
    """How the unedited picture lies, given that its edits lead to standard mounting.

    A stated orientation stays if it agrees. If it does not, a header's gives way and a user's is a fault.
    """
    stated = facts.source_orientation
    mounting = anatomy.mounting if anatomy and (kind.spec.is_mounted or stated) else None
    if facts.upright:
        problems.fault("as-mounted", "it says that the picture needs no further turn, so leave out --upright")
    if mounting is None:
        if stated and from_header and kind.spec.is_mounted and anatomy:
            problems.fault(
                "as-mounted", "an occlusal picture has no standard mounting; give --source-orientation"
            )
        return None if from_header and turn is not Turn.NONE else stated
    if stated and stated.turn_towards(mounting) is turn:
        return stated
    if stated and from_header:
        problems.remark(f"its header's orientation, {stated}, is not used")
    elif stated:
        problems.fault("as-mounted", f"it contradicts --source-orientation {stated}; leave out one of them")
    return mounting.turned(turn.inverse)
