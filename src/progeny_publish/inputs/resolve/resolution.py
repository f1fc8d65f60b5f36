"""The faults and notes that come up while the facts of one page are resolved."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from progeny_publish.inputs.resolve.merge import Merged
from progeny_publish.model.dental.anatomy import Anatomy
from progeny_publish.model.dental.teeth import Jaw, Side
from progeny_publish.model.dental.views import Projection
from progeny_publish.model.entries import Entry, Fault
from progeny_publish.model.errors import InputError, PictureError, UnfinishedInputError
from progeny_publish.model.facts import FACTS, Facts, Section
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.values.parsers import doubt_about, values_agree
from progeny_publish.model.values.text import quoted

_FORWARDED = "another device's DICOM is forwarded"


class Resolution:
    """Collects faults, so that resolving goes on after the first and one run reports them all."""

    def __init__(self, entry: Entry, merged: Merged, notes: list[Note]) -> None:
        self.entry, self.merged, self.notes = entry, merged, notes
        self.faults = list(merged.faults)
        self.accounted_for = set(merged.origins)  # The facts that were given, or that have a fault already.

    def remark(self, fact: str, words: str) -> None:
        self.notes.append(remark(words, fact))

    def warn(self, fact: str, words: str) -> None:
        self.notes.append(warning(words, fact))

    def fault(self, fact: str, message: str, *, unfinished: bool = False) -> None:
        """Record a fault, at the place where this fact was given."""
        source = self.merged.origins.get(fact)
        where = source.locate(fact) if source else self.entry.where
        if source and source.is_shared:  # An option serves every picture, so say which one it fails.
            where = f"{self.entry.where}, {where}"
        sources = (source,) if source else ()
        self.faults.append(Fault(where, message, unfinished=unfinished, fact=fact, sources=sources))

    def require(self, fact: str, hint: str = "") -> None:
        """Report the fact as missing, unless it is accounted for."""
        if fact not in self.accounted_for:
            where = f"{self.entry.row}, column {fact}" if self.entry.row else self.entry.where
            self.faults.append(missing(fact, where, hint))
            self.accounted_for.add(fact)

    def has_fault(self, fact: str) -> bool:
        return any(fault.fact == fact for fault in self.faults)

    @contextmanager
    def blaming(self, fact: str, prefix: str = "") -> Iterator[None]:
        """An error in the block becomes a fault of this fact."""
        try:
            yield
        except (InputError, PictureError) as error:
            self.fault(fact, f"{prefix}{error}", unfinished=isinstance(error, UnfinishedInputError))


def missing(fact: str, where: str, hint: str = "") -> Fault:
    """The fault of a required fact that no source states."""
    return Fault(where, f"missing {FACTS[fact].missing}{hint}", fact, fact=fact)


def report_overruled(resolution: Resolution, anatomy: Anatomy | None) -> None:
    """Warn where a losing source states another side, tooth, scale or record than the winning one."""
    merged = resolution.merged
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
            if winner and winner.by_position and not FACTS[fact].warns_if_overruled:
                # One file out of order shifts a whole series, so this is no correction.
                resolution.fault(
                    "view", f"by its place in the series it is {winner.values['view']}, but {said}"
                )
            else:
                resolution.warn(fact, f"{said}, and is overruled")


def _differs(fact: str, value: Any, facts: Facts, anatomy: Anatomy | None) -> bool:
    if FACTS[fact].warns_if_overruled:
        return bool(value != facts[fact])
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
        case "view" if anatomy.view or isinstance(value, Projection):
            return bool(value != anatomy.view)
        case "view":
            return _differs("side", value.side, facts, anatomy) or _differs("jaw", value.jaw, facts, anatomy)
    return False


def report_second_readings(resolution: Resolution) -> None:
    """Warn of each winning value that could be meant otherwise than it was read."""
    merged = resolution.merged
    for fact, source in merged.origins.items():
        if merged.facts[fact] and (doubt := doubt_about(fact, source.values[fact])):
            resolution.warn(fact, f"{source.locate(fact)}: {doubt}")


def report_unapplied(resolution: Resolution, in_header: Mapping[str, Any], applied: Collection[str]) -> None:
    """Account for the facts that were given for a forwarded file, and that it goes without.

    A fact that describes pictures may be meant for the rest of a batch. So may an edit or marks with
    `everything`; otherwise they stop the file.
    """
    merged, unused = resolution.merged, []
    for fact, source in merged.origins.items():
        given, own, row = merged.facts[fact], in_header.get(fact, ""), FACTS[fact]
        if not given or source.is_dicom or fact in applied:
            continue
        is_instruction = fact in ("marks", "page") or row.section is Section.EDITS
        if is_instruction and not merged.facts.everything:
            resolution.fault(fact, f"{_FORWARDED} whole and unchanged; leave this out")
        elif (is_instruction or row.is_content) and not own:
            unused.append(fact)
        elif row.is_content and not _agrees_with_header(fact, given, own):
            own_text = quoted(str(own.day if fact == "taken" else own))
            resolution.warn(fact, f"{_FORWARDED} with its header's {own_text}, and not the given {fact}")
    if unused:
        resolution.remark(unused[0], f"{_FORWARDED} without the given {', '.join(unused)}")


def _agrees_with_header(fact: str, given: Any, own: Any) -> bool:
    return bool(given.day == own.day) if fact == "taken" else values_agree(fact, given, own)
