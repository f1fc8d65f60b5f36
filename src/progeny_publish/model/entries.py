"""Facts as text from one place, and the faults that are found in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.errors import InputError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.values.parsers import parse_fact
from progeny_publish.model.values.text import quoted, tidy


@dataclass(frozen=True, slots=True)
class Source:
    """Facts as text, from one place."""

    prefix: str  # It goes before a fact's name to say where that stands, such as "--".
    values: Mapping[str, str]
    folder: Path = Path()  # Its relative paths start here.
    spellings: Mapping[str, str] = field(default_factory=dict)
    notation: Notation | None = None  # Its own teeth are in this notation, whatever other sources state.
    is_shared: bool = False  # It is given once for every picture, as options are.
    by_position: bool = False  # Its view comes from the picture's place in a series.
    is_new_in_1_1: bool = False  # It is a path or a manifest that we wrote, which version 1.0.0 never read.

    def locate(self, fact: str) -> str:
        """Where this fact stands, in the user's own spelling."""
        return self.prefix + self.spellings.get(fact, fact)


class Fault(NamedTuple):
    """One thing that is wrong with, or missing from, the facts of a picture."""

    where: str
    message: str
    lacking: str = ""  # An answer for this fact would mend it.
    unfinished: bool = False  # A file that is still being written would explain it.

    def __str__(self) -> str:
        return f"{self.where}: {self.message}"


class FactsError(InputError):
    """Facts are wrong or missing. `faults` lists every one."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__("\n".join(dict.fromkeys(map(str, faults))))
        self.faults = faults


def dicom_source(stated: Mapping[str, str], prefix: str) -> tuple[Source, list[Note]]:
    """The facts in a header or a worklist answer. Users cannot mend those, so a bad one is left out.

    A bad patient ID or study UID stays, to become a fault.
    """
    values, warnings = {fact: tidy(value) for fact, value in stated.items() if tidy(value)}, []
    for fact in [fact for fact in values if fact not in ("patient-id", "study-uid")]:
        try:
            parse_fact(fact, values[fact], Notation.FDI)
        except InputError:
            warnings.append(
                warning(f"{prefix}{fact} is not valid, and is left out: {quoted(values.pop(fact))}")
            )
    return Source(prefix, values, notation=Notation.FDI), warnings
