"""The place and the orientation of an animal's picture, to which no human teeth, views or mounting apply."""

from progeny_publish.inputs.resolve.resolution import Resolution
from progeny_publish.model.dental.anatomy import Anatomy, locate
from progeny_publish.model.dental.orientation import QUADRUPED, Orientation, QuadrupedOrientation
from progeny_publish.model.dental.views import PROJECTIONS, Projection
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Original
from progeny_publish.model.kinds import Kind

_EXAMPLE = f"such as --source-orientation {QUADRUPED},R,V"


def resolve_animal_place(
    facts: Facts, resolution: Resolution, kind: Kind, original: Original
) -> tuple[Anatomy | None, Projection | None]:
    """The side, jaw and region, or else a projection that claims no view."""
    for fact in ("tooth", "view", "upright"):
        if facts[fact]:
            resolution.fault(
                fact, f"the patient is an animal, and --{fact} is for a human's mouth; leave it out"
            )
    if kind.spec.projections:
        projection = PROJECTIONS[kind.spec.projections[0]]
        projection = projection._replace(description=kind.value, code=None, view_positions=())
        return None, projection.of_side(facts.side) if facts.side else projection
    needs_place = "tooth" in kind.spec.requires
    if needs_place and not (facts.region or original.carried_values.get("PrimaryAnatomicStructureSequence")):
        resolution.fault(
            "region", "an animal's intra-oral X-ray needs --region and --side, or --kind capture"
        )
    elif needs_place or facts.region:
        resolution.require("side")
    return locate((), facts.region, None, facts.side, facts.jaw), None


def resolve_animal_orientation(
    facts: Facts, resolution: Resolution, kind: Kind, original: Original, *, from_header: bool
) -> Orientation | None:
    """The orientation as it is stated. None is ever assumed."""
    stated = facts.source_orientation
    if facts.as_mounted:
        resolution.remark("as-mounted", "an animal has no standard mounting, so its own orientation counts")
    if stated and original.is_quadruped and not (from_header or isinstance(stated, QuadrupedOrientation)):
        resolution.fault("source-orientation", f"give the directions of a quadruped, {_EXAMPLE}")
    if kind.spec.is_mounted and "source-orientation" not in resolution.accounted_for:
        resolution.fault(
            "source-orientation", f"an animal has no standard mounting; say how it lies, {_EXAMPLE}"
        )
    return stated
