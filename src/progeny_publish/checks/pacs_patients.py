"""Comparing a patient with the holders of the same ID in the PACS.

A holder is the patient as the PACS's record, or one of its studies or images, states them. So one person can
be many holders, and a holder may lack the name or the birth date.
"""

from collections.abc import Iterable, Iterator, Sequence

from progeny_publish.model.config import Server
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import EVERY_LETTER, issuers_agree, names_agree, names_have_same_words
from progeny_publish.model.values.text import quoted

_MOST_LISTED = 3


def missing_name(job: Job, server: Server | None) -> str:
    """The words of a fault if the server requires a name and the patient has none, or else ""."""
    if not (server and server.require_name) or (job.patient.name and not job.is_forwarded_without_name):
        return ""
    advice = "give --patient-name"
    if job.is_forwarded_without_name:
        advice = "the file is forwarded unchanged, so export it again with the name"
    return f"patient {quoted(job.patient.id)} has no name, which PACS.xml requires for {server}; {advice}"


def check_against_pacs(
    ours: PacsPatient, holders: Sequence[PacsPatient], server: Server, *, reassign: bool
) -> tuple[list[Note], list[str]]:
    """Warnings, and the words of any refusal."""
    notes = list(_other_issuers(ours, holders, server))
    if not (others := contradicting(ours, holders)):
        return [*notes, *doubts(ours, holders, server)], []
    both = f"in {server} the ID {quoted(ours.id)} belongs to {listed(others)}, but this picture is of {ours}"
    if reassign:
        return [warning(both, "patient-id"), *notes], []
    advice = "check the ID. If it is one person, have the wrong entry corrected, or add --reassign"
    return notes, [f"{both}; {advice}"]


def contradicting(ours: PacsPatient, holders: Sequence[PacsPatient]) -> list[PacsPatient]:
    """The holders who differ from ours, if our name or our birth date agrees with none that is stated."""
    holders = _of_issuer(holders, ours.issuer)
    names = [_name_differs(ours, holder) for holder in holders if holder.name]
    birth_dates = [_birth_date_differs(ours, holder) for holder in holders if holder.birth_date]
    is_contradicted = any(differences and all(differences) for differences in (names, birth_dates))
    return [holder for holder in holders if differ(ours, holder)] if is_contradicted else []


def doubts(ours: PacsPatient, holders: Sequence[PacsPatient], server: Server) -> Iterator[Note]:
    """Warnings for a patient whom the holders do not contradict, but do not fully confirm either."""
    holders, the_id = _of_issuer(holders, ours.issuer), f"the ID {quoted(ours.id)}"
    if others := [holder for holder in holders if differ(ours, holder)]:
        words = f"in {server} {the_id} also has pictures of {listed(others)}, besides {ours}"
        yield warning(f"{words}; check that they are one person", "patient-id")
    elif not ours.name and not (ours.birth_date and any(holder.birth_date for holder in holders)):
        if holders:
            words = f"in {server} {the_id} is {listed(holders)}; check that this is the patient"
        else:
            words = f"{server} has nobody with {the_id}, so a record with no name is being started"
        yield warning(f"no name was given, and {words}", "patient-id")
    elif ours.name and holders and not any(holder.name for holder in holders):
        yield warning(f"{server} gave no readable name for {the_id}, so none was compared", "patient-id")

    alike = [holder for holder in holders if ours.name and holder.name and not differ(ours, holder)]
    if alike and not any(_has_name(ours, holder, EVERY_LETTER) for holder in alike):
        if _has_name(ours, alike[0], alike[0].encodings):
            how = f"is {ours} only if its answer has lost letters"
        else:
            how = f"has the same words as {ours} in other parts of the name"
        words = f"{server} has {the_id} for {alike[0]}, which {how}; check that they are one person"
        yield warning(words, "patient-id")


def differ(ours: PacsPatient, theirs: PacsPatient) -> bool:
    """Whether both state a name or a birth date, and the two cannot be one person's."""
    return _birth_date_differs(ours, theirs) or _name_differs(ours, theirs)


def people_among(holders: Iterable[PacsPatient], issuer: str = "") -> list[PacsPatient]:
    """Each different person from this issuer, as the most complete of their holders states them."""
    people: list[PacsPatient] = []
    for holder in sorted(_of_issuer(holders, issuer), key=lambda each: (not each.name, not each.birth_date)):
        if all(differ(person, holder) for person in people):
            people.append(holder)
    return people


def listed(holders: Sequence[PacsPatient]) -> str:
    """The different people among the holders, for a message."""
    people = people_among(holders)
    more = [f"{len(people) - _MOST_LISTED} more"] if len(people) > _MOST_LISTED else []
    return " and ".join([*map(str, people[:_MOST_LISTED]), *more])


def _of_issuer(holders: Iterable[PacsPatient], issuer: str) -> list[PacsPatient]:
    return [holder for holder in holders if issuers_agree(holder.issuer, issuer)]


def _birth_date_differs(ours: PacsPatient, theirs: PacsPatient) -> bool:
    return bool(ours.birth_date and theirs.birth_date and ours.birth_date != theirs.birth_date)


def _name_differs(ours: PacsPatient, theirs: PacsPatient) -> bool:
    if not (ours.name and theirs.name) or _has_name(ours, theirs, theirs.encodings):
        return False
    return not names_have_same_words(ours.name, theirs.name, theirs.encodings)


def _has_name(ours: PacsPatient, theirs: PacsPatient, encodings: Sequence[str]) -> bool:
    return ours.name == theirs.name or names_agree(ours.name, theirs.name, loosely=True, encodings=encodings)


def _other_issuers(ours: PacsPatient, holders: Sequence[PacsPatient], server: Server) -> Iterator[Note]:
    foreign = (holder for holder in holders if not issuers_agree(holder.issuer, ours.issuer))
    for issuer in dict.fromkeys(holder.issuer for holder in foreign if differ(ours, holder) or not ours.name):
        yield warning(
            f"{server} has the ID {quoted(ours.id)} from the issuer {quoted(issuer)} too, for someone "
            "else; a PACS that ignores issuers shows both as one patient",
            "patient-id",
        )
