"""An entry: one file with the facts that were given for it as text, and the faults that are found in them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.dental.habits import LastTurns
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.errors import InputError
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.values.parsers import parse_fact
from progeny_publish.model.values.text import is_uid, quoted, replacement_uid, tidy


@dataclass(frozen=True, slots=True)
class Source:
    """Facts as text from one place, such as the options, a manifest's row, a sidecar or a DICOM header."""

    prefix: str  # Put before a fact's name, such as "--", the prefix says where the fact stands.
    values: Mapping[str, str]
    folder: Path = Path()  # Where relative paths among the values start.
    spellings: Mapping[str, str] = field(default_factory=dict)  # The user's own name for each fact.
    notation: Notation | None = None  # The notation of this source's teeth, whatever other sources state.
    is_shared: bool = False  # The facts are given once for every picture, as options are.
    by_position: bool = False  # The view comes from the picture's place in a series.
    is_generated: bool = False  # This program took the facts from a path, or wrote them into a manifest.
    is_dicom: bool = False  # This program read the facts from a DICOM header or a worklist answer.
    has_new_id: bool = False  # The patient ID is already the PACS's, so a patient list must not replace it.

    def locate(self, fact: str) -> str:
        """Where this fact stands, in the user's own spelling."""
        return self.prefix + self.spellings.get(fact, fact)


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    """A file, with the facts that were given for it. One file can be listed twice, so no two are equal."""

    file: Path
    sources: tuple[Source, ...] = ()  # The first source that states a fact wins.
    row: str = ""  # The entry's place in a manifest, such as "list.csv row 2".
    faults: "tuple[Fault, ...]" = ()  # What is wrong with the row or the path itself.
    answers: Source | None = None  # Facts that were typed at a prompt, which only fill gaps.
    folder: Path | None = None  # The folder that the user named, if the file was found beneath one.
    path_facts: Source | None = None  # Facts that a pattern found, which rank below the sidecars.
    in_doubt: tuple[str, ...] = ()  # The facts that `faults` leave for a person to state.
    cleared: tuple[str, ...] = ()  # Facts that a person has taken back, whichever source states them.
    series: str = ""  # The name of the series in which the picture was given its view.
    last_turns: LastTurns = field(default_factory=dict)  # Only the review page remembers any.
    modified_ns: int | None = (
        None  # The file's time when the page got it, which a later touch must not change.
    )

    @property
    def given(self) -> tuple[Source, ...]:
        """The sources that are known without opening a file."""
        return (*self.sources, self.path_facts) if self.path_facts else self.sources

    @property
    def where(self) -> str:
        """How a message names the entry."""
        return f"{self.row} ({self.file.name})" if self.row else str(self.file)


@dataclass(frozen=True, slots=True)
class ForwardedSeries:
    """Another device's series. Its files share an association, and a line at the terminal."""

    patient_id: str
    uid: str
    name: str = field(compare=False)  # Such as "CT series".


class Listing(NamedTuple):
    """The entries that were found, and notes on what was passed over."""

    entries: list[Entry]
    notes: list[Note]


@dataclass(frozen=True, slots=True)
class Fault:
    """One thing that is wrong with a picture's facts, or missing from them. A fault stops the picture.

    Faults with the same words are equal, so that a wrong option is reported once for all pictures.
    """

    where: str
    message: str
    lacking: str = ""  # The fact whose value would mend the fault.
    unfinished: bool = False  # A file that is still being written would explain the fault.
    fact: str = field(default="", kw_only=True, compare=False)
    # The sources whose text for `fact` is at fault. A contradiction has two.
    sources: tuple[Source, ...] = field(default=(), kw_only=True, compare=False, repr=False)
    entry: Entry | None = field(default=None, kw_only=True, compare=False, repr=False)
    series: ForwardedSeries | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.where}: {self.message}"

    @classmethod
    def in_source(cls, source: Source, fact: str, message: str, lacking: str = "") -> "Fault":
        """A fault in the text that this source gives for this fact."""
        return cls(source.locate(fact), message, lacking, fact=fact, sources=(source,))

    @property
    def cause(self) -> tuple[str, ...]:
        """The fact, and each source's text for it. Unlike the words, the cause names no file."""
        return self.fact, *(source.values.get(self.fact, "") for source in self.sources)

    @property
    def is_missing_fact(self) -> bool:
        """Whether nothing is wrong except that no source states the fact."""
        return bool(self.lacking) and self.lacking == self.fact


class FactsError(InputError):
    """Facts are wrong or missing. `faults` lists every one."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__("\n".join(dict.fromkeys(map(str, self.faults))))


def dicom_source(stated: Mapping[str, str], prefix: str) -> tuple[Source, list[Note]]:
    """The facts in a header or a worklist answer. Users cannot mend those, so a bad value is left out.

    A bad patient ID stays, to become a fault. A bad study UID is replaced, so that its images stay together.
    """
    values, warnings = {fact: text for fact, value in stated.items() if value and (text := tidy(value))}, []
    if (study := values.get("study-uid")) and not is_uid(study):
        values["study-uid"] = replacement_uid(study)
        words = f"{prefix}study-uid {quoted(study)} is not valid, and is replaced by {values['study-uid']}"
        warnings.append(warning(words, "study-uid"))
    for fact in [fact for fact in values if fact != "patient-id"]:
        try:
            parse_fact(fact, values[fact], Notation.FDI)
        except InputError:
            words = f"{prefix}{fact} is not valid, and is left out: {quoted(values.pop(fact))}"
            warnings.append(warning(words, fact))
    return Source(prefix, values, notation=Notation.FDI, is_dicom=True), warnings
