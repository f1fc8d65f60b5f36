"""Comparing the patients of a batch with those who have their IDs in the PACS."""

from collections.abc import Iterator, Sequence

from progeny_publish.model.config import Server
from progeny_publish.model.job import Patient
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import issuers_agree, names_agree
from progeny_publish.model.values.text import quoted

_EVERY_LETTER = ("utf-8",)


def check_against_pacs(
    patient: Patient, holders: Sequence[PacsPatient], server: Server, *, reassign: bool
) -> tuple[list[Note], list[str]]:
    """Warnings, and the words of any refusal. `holders` are all who have the patient's ID in the PACS."""
    ours = PacsPatient(patient.id, patient.issuer, patient.name, str(patient.birth_date or ""), patient.sex)
    notes = [*_other_issuers(ours, holders, server), *doubts_about_letters(ours, holders, server)]
    other = someone_else(ours, holders)
    if other is None:
        return notes, []
    both = f"in {server} the ID {quoted(ours.id)} belongs to {other}, but this picture is of {ours}"
    if reassign:
        return [warning(both, "patient-id"), *notes], []
    advice = "check the ID. If it is one person, have the wrong entry corrected, or add --reassign"
    return notes, [f"{both}; {advice}"]


def someone_else(ours: PacsPatient, holders: Sequence[PacsPatient]) -> PacsPatient | None:
    """The first holder of our ID, from our issuer, who has another name or birth date.

    One who agrees does not outweigh one who differs, since the PACS may file the picture under either.
    """
    same_issuer = (holder for holder in holders if issuers_agree(holder.issuer, ours.issuer))
    return next((holder for holder in same_issuer if _differ(ours, holder)), None)


def doubts_about_letters(ours: PacsPatient, holders: Sequence[PacsPatient], server: Server) -> Iterator[Note]:
    """A warning for each holder whose name is ours only if the answer has lost some or all of its letters."""
    for holder in holders:
        is_accepted = issuers_agree(holder.issuer, ours.issuer) and not _differ(ours, holder)
        if is_accepted and ours.name and not holder.name:
            yield warning(
                f"{server} gave no readable name for this patient ID, so none was compared", "patient-name"
            )
        elif is_accepted and _names_differ(ours, holder, _EVERY_LETTER):
            yield warning(
                f"{server} has this patient ID for {holder}, which is {ours} only if its answer has lost "
                "letters; check that they are one person",
                "patient-name",
            )


def _differ(ours: PacsPatient, theirs: PacsPatient) -> bool:
    if ours.birth_date and theirs.birth_date and ours.birth_date != theirs.birth_date:
        return True
    return _names_differ(ours, theirs, theirs.encodings)


def _names_differ(ours: PacsPatient, theirs: PacsPatient, encodings: Sequence[str]) -> bool:
    if not (ours.name and theirs.name):
        return False
    return not names_agree(ours.name, theirs.name, loosely=True, encodings=encodings)


def _other_issuers(ours: PacsPatient, holders: Sequence[PacsPatient], server: Server) -> Iterator[Note]:
    for holder in holders:
        if not issuers_agree(holder.issuer, ours.issuer) and _differ(ours, holder):
            yield warning(
                f"{server} has this patient ID from the issuer {quoted(holder.issuer)} too, for someone "
                "else; a PACS that ignores issuers shows both as one patient",
                "issuer",
            )
