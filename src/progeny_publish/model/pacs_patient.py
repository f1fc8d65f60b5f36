"""A patient as a PACS describes one."""

from typing import NamedTuple

from progeny_publish.model.names import as_a_pacs_may_answer, display_name
from progeny_publish.model.text import quoted


class PacsPatient(NamedTuple):
    """Each value is a fact's text, or is empty if the PACS does not state it."""

    id: str
    issuer: str = ""
    name: str = ""  # It is written as Doe^Jane.
    birth_date: str = ""  # It is written as 1980-04-25.
    sex: str = ""

    def __str__(self) -> str:
        name = quoted(display_name(self.name)) if self.name else "a patient without a name"
        return f"{name}, born {self.birth_date}" if self.birth_date else name

    def has_id(self, patient_id: str) -> bool:
        """Whether this is that ID, as far as the character set of the PACS's answer lets it be spelt."""
        has_wildcard = "*" in patient_id or "?" in patient_id
        return self.id == patient_id if has_wildcard else self.id in as_a_pacs_may_answer(patient_id)
