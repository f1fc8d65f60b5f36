"""Comparing the patients of a batch with those who have their IDs in the PACS."""

from collections.abc import Iterator, Sequence

from progeny_publish.model.config import Server
from progeny_publish.model.job import Patient
from progeny_publish.model.names import issuers_agree, names_agree
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.pacs_patient import PacsPatient
from progeny_publish.model.text import quoted


def check_against_pacs(
    patient: Patient, holders: Sequence[PacsPatient], server: Server, *, reassign: bool
) -> tuple[list[Note], list[str]]:
    """Warnings, and the words of any refusal. `holders` are all who have the patient's ID in the PACS."""
    ours = PacsPatient(patient.id, patient.issuer, patient.name, str(patient.birth_date or ""), patient.sex)
    notes = list(_doubts(ours, holders, server))
    other = someone_else(ours, holders)
    if other is None:
        return notes, []
    both = f"in {server} the ID {quoted(ours.id)} belongs to {other}, but this picture is of {ours}"
    if reassign:
        return [warning(both), *notes], []
    advice = "check the ID. If it is one person, have the wrong entry corrected, or add --reassign"
    return notes, [f"{both}; {advice}"]


def someone_else(ours: PacsPatient, holders: Sequence[PacsPatient]) -> PacsPatient | None:
    """The first holder of our ID, from our issuer, who has another name or birth date.

    One who agrees does not outweigh one who differs, since the PACS may file the picture under either.
    """
    same_issuer = (holder for holder in holders if issuers_agree(holder.issuer, ours.issuer))
    return next((holder for holder in same_issuer if _differ(ours, holder)), None)


def _differ(ours: PacsPatient, theirs: PacsPatient) -> bool:
    if ours.birth_date and theirs.birth_date and ours.birth_date != theirs.birth_date:
        return True
    return bool(ours.name and theirs.name) and not names_agree(ours.name, theirs.name, loosely=True)


def _doubts(ours: PacsPatient, holders: Sequence[PacsPatient], server: Server) -> Iterator[Note]:
    for holder in holders:
        if issuers_agree(holder.issuer, ours.issuer):
            if ours.name and not holder.name:
                yield warning(f"{server} gave no readable name for this patient ID, so none was compared")
        elif _differ(ours, holder):
            yield warning(
                f"{server} has this patient ID from the issuer {quoted(holder.issuer)} too, for someone "
                "else; a PACS that ignores issuers shows both as one patient"
            )
