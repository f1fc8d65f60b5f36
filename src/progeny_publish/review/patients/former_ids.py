"""Pictures whose DICOM files have another patient ID, and a person's word that it is the same patient."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from progeny_publish.inputs.resolve.jobs import patient_in
from progeny_publish.inputs.resolve.merge import is_same_person, merge
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Patient
from progeny_publish.model.values.names import display_name
from progeny_publish.review.drafts import SamePatient
from progeny_publish.review.state import Phase, Review

Json = dict[str, Any]


class _TwoPatients(NamedTuple):
    in_file: Facts
    given: Facts  # Nothing here comes from the file, which must not lend its name to the other side.


def comparisons(review: Review) -> list[Json]:
    """Both patients, for each group of pictures that one answer serves."""
    groups: defaultdict[Hashable, dict[int, _TwoPatients]] = defaultdict(dict)
    for number in review.drafts:
        if both := _two_patients(review, number):
            in_file, given = map(patient_in, both)
            # Some programs give each picture an ID of its own, so files with one name are asked about once.
            person = in_file._replace(id="") if in_file.name else in_file
            groups[person, given, _is_agreed(review, number)][number] = both
    return [_comparison(review, group) for group in groups.values()]


def answer(review: Review, asked: Mapping[str, Any]) -> None:
    """Say that the pictures of a comparison are of the same patient, or take that back."""
    shown = next((each for each in comparisons(review) if each == asked["comparison"]), None)
    if shown is None:
        raise InputError("the patient has changed meanwhile; compare the two again")
    changes = {}
    for number in shown["pictures"]:
        both = _two_patients(review, number)
        assert both
        word = SamePatient(both.in_file.patient_id, review.form.values.get("patient-id", ""))
        changes[number] = replace(review.drafts[number], same_patient=None if shown["isAgreed"] else word)
    review.change_drafts(changes)


def _two_patients(review: Review, number: int) -> _TwoPatients | None:
    """None unless the picture's file has another ID than the one that was given for it."""
    resolved = review.resolved(number)
    if resolved.header is None:
        return None
    in_file = merge([resolved.header], review.settings.config.station).facts
    given = Facts(
        {
            fact: resolved.facts[fact]
            for fact, source in resolved.origins.items()
            if source is not resolved.header
        }
    )
    differ = in_file.patient_id and given.patient_id and in_file.patient_id != given.patient_id
    return _TwoPatients(in_file, given) if differ else None


def _is_agreed(review: Review, number: int) -> bool:
    job = review.job(number)
    return bool(job and job.former)


def _comparison(review: Review, group: Mapping[int, _TwoPatients]) -> Json:
    first, (in_file, given) = next(iter(group.items()))
    is_agreed = _is_agreed(review, first)
    is_refused = not (is_same_person(in_file, given) or review.settings.reassign)
    is_locked = review.phase is not Phase.EDITING or any(map(review.outcomes.may_have_arrived, group))
    is_from_page = all(review.drafts[number].same_patient for number in group)
    former_ids = dict.fromkeys(both.in_file.patient_id for both in group.values())
    return {
        "pictures": list(group),
        "inFile": _shown(patient_in(in_file)._replace(id=", ".join(former_ids))),
        "given": _shown(patient_in(given)),
        "isAgreed": is_agreed,
        "isRefused": is_refused,
        "canAnswer": not is_locked and (is_from_page if is_agreed else not is_refused),
    }


def _shown(patient: Patient) -> Json:
    born = f"born {patient.birth_date.day} {patient.birth_date:%b %Y}" if patient.birth_date else ""
    details = filter(None, (born, patient.sex, f"ID {patient.id}"))
    return {"name": display_name(patient.name), "details": " · ".join(details)}
