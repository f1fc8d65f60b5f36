"""The 52 teeth, and tooth lists in FDI, Universal and Palmer notation."""

import re
from collections.abc import Iterator
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.values.text import quoted


class Notation(StrEnum):
    """A way to number teeth."""

    FDI = "fdi"
    UNIVERSAL = "universal"
    PALMER = "palmer"

    @property
    def label(self) -> str:
        """The notation's name in a message."""
        return "FDI" if self is Notation.FDI else self.value.title()


class Side(StrEnum):
    """The patient's side. The values are those of Image Laterality."""

    RIGHT = "R"
    LEFT = "L"
    BOTH = "B"


class Jaw(StrEnum):
    """The jaw or jaws that a picture shows."""

    UPPER = "upper"
    LOWER = "lower"
    BOTH = "both"


class Code(NamedTuple):
    """A coded concept."""

    value: str
    meaning: str
    scheme: str = "SCT"


class Tooth(NamedTuple):
    """One tooth, with its numbers and its code in CID 4018 or CID 4019."""

    fdi: int
    universal: str
    code: Code
    former_codes: tuple[str, ...]  # The SNOMED-RT or SNOMED CT codes of earlier editions of the standard.

    @property
    def side(self) -> Side:
        """The patient's side that the tooth is on."""
        return Side.RIGHT if self.fdi // 10 in (1, 4, 5, 8) else Side.LEFT

    @property
    def jaw(self) -> Jaw:
        """The jaw that the tooth is in."""
        return Jaw.UPPER if self.fdi // 10 in (1, 2, 5, 6) else Jaw.LOWER

    @property
    def position(self) -> int:
        """1 for a central incisor, up to 8 for a third molar."""
        return self.fdi % 10

    @property
    def deciduous(self) -> bool:
        return self.fdi > 50

    def name(self, notation: Notation) -> str:
        """The tooth's number or letter in this notation."""
        if notation is Notation.PALMER:
            quadrant = ("U" if self.jaw is Jaw.UPPER else "L") + self.side.value
            return quadrant + ("ABCDE"[self.position - 1] if self.deciduous else str(self.position))
        return str(self.fdi) if notation is Notation.FDI else self.universal


class AmbiguousTeethError(InputError):
    """A list of teeth is valid in both FDI and Universal notation, and no notation is set."""


def _load_teeth() -> tuple[Tooth, ...]:
    lines = Path(__file__).with_name("teeth.csv").read_text("ascii").splitlines()[1:]
    rows = (line.split(",") for line in lines)
    return tuple(
        Tooth(int(fdi), universal, Code(code, meaning), tuple(former.split()))
        for fdi, universal, code, meaning, former in rows
    )


TEETH = _load_teeth()
_BY_NAME = {notation: {tooth.name(notation): tooth for tooth in TEETH} for notation in Notation}
# Universal numbering runs round the mouth, so neighbours in this order are neighbours in the arch.
_ROUND_THE_MOUTH = sorted(TEETH, key=lambda tooth: (tooth.deciduous, tooth.universal.zfill(2)))
_MAX_LENGTH = 400
_QUADRANT = re.compile(r"\b([UL][RL]) ?(?=[1-8A-E]+\b)")
_KNOWN_TEETH = {
    Notation.FDI: "11-18 to 41-48, 51-55 to 81-85",
    Notation.UNIVERSAL: "1-32, A-T",
    Notation.PALMER: "UR, UL, LR or LL, then 1-8 or A-E",
}


def parse_teeth(text: str, notation: Notation | None = None) -> tuple[Tooth, ...]:
    """Read a list such as `14-17, 46`. Without `notation`, the list must be valid in only one notation.

    A quadrant marks Palmer notation, so `UR6` needs no setting.
    """
    if _is_palmer(text):
        _require_one_reading(text, notation)
        return _read_list(text, Notation.PALMER)
    return _read_list(text, notation or only_notation(text))


@lru_cache(maxsize=1024)
def only_notation(text: str) -> Notation:
    """The one notation in which the list is valid. Raises AmbiguousTeethError if there are two."""
    if _is_palmer(text):
        return Notation.PALMER
    readable, problems = [], []
    for notation in (Notation.FDI, Notation.UNIVERSAL):
        try:
            _read_list(text, notation)
            readable.append(notation)
        except InputError as error:
            problems.append(str(error))
    if not readable:
        raise InputError("; ".join(dict.fromkeys(problems)))
    # 4/6 is valid only as two Universal numbers, but may well be meant as FDI 46.
    if len(readable) > 1 or re.search(r"\b\d ?/ ?\d\b", text):
        raise AmbiguousTeethError(
            f"{quoted(text)} names different teeth in FDI and in Universal notation; "
            "add --notation fdi or --notation universal, or set ToothNotation in PACS.xml"
        )
    return readable[0]


def _read_list(text: str, notation: Notation) -> tuple[Tooth, ...]:
    if len(text) > _MAX_LENGTH:
        raise InputError(f"{quoted(text)} is too long for a list of teeth")
    plain = re.sub(r"\s*[-\u2010-\u2015]\s*", "-", text.upper().replace("#", " "))
    # A slash counts only between teeth. At an end, it is the midline of Palmer's grid.
    items = re.findall(r"[^\s,;]+", re.sub(r"(?<=\w) ?/ ?(?=\w)", ",", _QUADRANT.sub(r"\1", plain)))
    teeth: set[Tooth] = set()
    for item in _with_quadrants(items) if notation is Notation.PALMER else items:
        first, dash, last = item.partition("-")
        start = _tooth(first, notation)
        teeth.update(_range(start, _tooth(last, notation), notation) if dash else [start])
    if not teeth:
        raise InputError(f"{quoted(text)} names no tooth")
    return tuple(sorted(teeth))


def _is_palmer(text: str) -> bool:
    return bool(_QUADRANT.search(text[:_MAX_LENGTH].upper()))


def _require_one_reading(text: str, notation: Notation | None) -> None:
    """Refuse text such as LR 46, which is Palmer's LR4 and LR6, but also FDI 46 after its quadrant."""
    if notation is Notation.PALMER:
        return
    for quadrant, digits in re.findall(r"\b([UL][RL]) ?(\d+)\b", text[:_MAX_LENGTH].upper()):
        # A single digit is taken for a Universal number only where that is the clinic's notation.
        others = [notation] if notation else [Notation.FDI, Notation.UNIVERSAL] if len(digits) > 1 else []
        for other in others:
            tooth = _BY_NAME[other].get(digits)
            if tooth and tooth.name(Notation.PALMER).startswith(quadrant):
                raise InputError(
                    f"{quoted(text)} names different teeth in Palmer and in {other.label} notation; "
                    f"write {digits} alone, or add --notation palmer"
                )


def _with_quadrants(items: list[str]) -> Iterator[str]:
    """Spell out Palmer's short forms: UR4-7 is UR4-UR7, and both UR6,7 and UR67 are UR6 and UR7."""
    quadrant = ""
    for item in items:
        if run := re.fullmatch("([UL][RL])([1-8A-E]+)", item):
            quadrant = run[1]
            yield from (quadrant + position for position in run[2])
            continue
        ends = []
        for end in item.split("-"):
            quadrant = end[:2] if len(end) > 2 else quadrant
            ends.append(quadrant + end if len(end) == 1 else end)
        yield "-".join(ends)


def _tooth(name: str, notation: Notation) -> Tooth:
    plain = name.lstrip("0").removesuffix(".0")
    if notation is Notation.FDI:
        plain = re.sub(r"^(\d)\.(\d)$", r"\1\2", plain)  # Many countries write 4.6 for 46.
    tooth = _BY_NAME[notation].get(plain)
    if tooth is None:
        raise InputError(
            f"{quoted(name)} is not a tooth in {notation.label} notation ({_KNOWN_TEETH[notation]})"
        )
    return tooth


def _range(first: Tooth, last: Tooth, notation: Notation) -> list[Tooth]:
    if first.deciduous != last.deciduous or (notation is not Notation.UNIVERSAL and first.jaw != last.jaw):
        raise InputError(
            f"{first.name(notation)}-{last.name(notation)} is not a row of neighbouring teeth in "
            f"{notation.label} notation; list each row by itself"
        )
    start, end = sorted((_ROUND_THE_MOUTH.index(first), _ROUND_THE_MOUTH.index(last)))
    return _ROUND_THE_MOUTH[start : end + 1]
