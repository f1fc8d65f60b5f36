"""Answers to C-FIND queries: a patient in the PACS, and an entry of the Modality Worklist."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Patient, Request
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.values.dates import parse_clock, parse_day
from progeny_publish.model.values.names import as_a_pacs_may_answer, display_name
from progeny_publish.model.values.text import quoted


class PacsPatient(NamedTuple):
    """A patient as the PACS knows them. Each value is a fact's text, or "" if the PACS does not state it."""

    id: str
    issuer: str = ""
    name: str = ""  # Such as Doe^Jane.
    birth_date: str = ""  # Such as 1980-04-25.
    sex: str = ""
    encodings: tuple[str, ...] = ()  # The Python codecs of the answer's Specific Character Set.
    study_uid: str = ""  # The study that states these values. Empty for the PACS's record of the patient.

    @classmethod
    def of(cls, patient: Patient) -> "PacsPatient":
        """Our own patient, in the form in which the PACS's are compared."""
        return cls(patient.id, patient.issuer, patient.name, str(patient.birth_date or ""), patient.sex)

    def __str__(self) -> str:
        name = quoted(display_name(self.name)) if self.name else "a patient without a name"
        return f"{name}, born {self.birth_date}" if self.birth_date else name

    def has_id(self, patient_id: str) -> bool:
        """Whether the patient has this ID, allowing for letters that the answer's character set lacks."""
        has_wildcard = "*" in patient_id or "?" in patient_id
        return self.id == patient_id if has_wildcard else self.id in as_a_pacs_may_answer(patient_id)


class WorklistEntry(NamedTuple):
    """One scheduled procedure step, with its patient and order as facts. `str` describes it in a line."""

    facts: Mapping[str, str]
    request: Request
    start: tuple[str, str]  # The scheduled date and time, as the server wrote them.
    modality: str
    station: str
    notes: tuple[Note, ...] = ()  # Notes on how the entry was read.
    omissions: tuple[
        Note, ...
    ] = ()  # Warnings for values that are left out, as no valid image can hold them.

    @property
    def patient_id(self) -> str:
        """The patient ID, as the server wrote it."""
        return self.facts["patient-id"]

    @property
    def accession(self) -> str:
        """The accession number, as the server wrote it."""
        return self.facts["accession"]

    @property
    def day(self) -> date | None:
        """The scheduled day, or None if the server gave no valid one."""
        return _day(self.start[0])

    @property
    def when(self) -> str:
        """The scheduled day and time for display, as far as they are valid."""
        with suppress(InputError):
            return f"{self.day or ''} {parse_clock(self.start[1]):%H:%M}".strip()
        return str(self.day or "")

    def as_row(self) -> dict[str, str]:
        """The entry under the released JSON keys of the `worklist` command."""
        return {
            "scheduled": self.when,
            "patient_id": self.patient_id,
            "patient_name": self.facts["patient-name"],
            "birth_date": str(_day(self.facts["birth-date"]) or ""),
            "sex": self.facts["sex"],
            "accession": self.accession,
            "modality": self.modality,
            "station": self.station,
            "description": self.request.step_description or self.request.procedure_description,
            "study_instance_uid": self.facts["study-uid"],
        }

    def __str__(self) -> str:
        row = self.as_row()
        born = row["birth_date"] and f"born {row['birth_date']}"
        accession = self.accession and f"accession {self.accession}"
        parts = (
            self.when,
            display_name(row["patient_name"]),
            f"ID {self.patient_id}",
            born,
            accession,
            self.modality,
            row["description"],
        )
        return "  ".join(filter(None, parts))


Pick = Callable[[Sequence[WorklistEntry]], WorklistEntry]
"""A function that lets a person choose one of several entries."""


def omission(name: str, problem: str) -> Note:
    """The warning for a value of the worklist that is left out of the image. `problem` quotes the value."""
    problem = problem.removesuffix("; retype it")  # The user did not type this value.
    return warning(f"the worklist's {name} is left out: {problem}; tell the worklist's administrator")


def _day(text: str) -> date | None:
    with suppress(InputError):
        return parse_day(text)
    return None
