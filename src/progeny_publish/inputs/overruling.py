"""The first source wins, but never in silence where a side, a tooth, a scale or a record is at stake."""

from typing import Any

from progeny_publish.inputs.findings import Findings
from progeny_publish.inputs.merging import Merged
from progeny_publish.model.anatomy import Anatomy
from progeny_publish.model.facts import Facts
from progeny_publish.model.teeth import Jaw, Side
from progeny_publish.model.text import quoted

_PLAIN = (
    "pixel-spacing",
    "sensor",
    "source-orientation",
    "rotate",
    "flip",
    "crop",
    "accession",
    "study-uid",
    "sex",
)


def report_overruled(merged: Merged, findings: Findings, anatomy: Anatomy | None) -> None:
    winner = merged.origins.get("view")
    for source, stated in merged.stated:
        for fact, value in stated.items():
            if (
                not value
                or source is merged.origins.get(fact)
                or not _differs(fact, value, merged.facts, anatomy)
            ):
                continue
            said = f"{source.locate(fact)} says {quoted(source.values[fact])}"
            if winner and winner.by_position and fact not in _PLAIN:
                # One file out of order shifts a whole series, so this is no correction.
                findings.fault(
                    "view", f"by its place in the series it is {winner.values['view']}, but {said}"
                )
            else:
                findings.warn(f"{said}, and is overruled")


def _differs(fact: str, value: Any, facts: Facts, anatomy: Anatomy | None) -> bool:
    if fact in _PLAIN:
        return bool(value != getattr(facts, fact.replace("-", "_")))
    if anatomy is None:
        return False
    match fact:
        case "tooth":
            return bool(value != anatomy.teeth)
        case "side":
            return Side.BOTH not in (value, anatomy.side) and value is not anatomy.side
        case "jaw":
            return Jaw.BOTH not in (value, anatomy.jaw) and value is not anatomy.jaw
        case "region":
            return bool(abs(value.position - abs(anatomy.centre)) > 2)
        case "view" if anatomy.view:
            return bool(value != anatomy.view)
        case "view":
            return _differs("side", value.side, facts, anatomy) or _differs("jaw", value.jaw, facts, anatomy)
    return False
