"""Asking the worklist and the PACS who the patient is. The review is not locked while they answer."""

from datetime import date

from progeny_publish.checks.pacs_patients import someone_else
from progeny_publish.inputs.resolve.merge import merge
from progeny_publish.model.entries import dicom_source
from progeny_publish.model.errors import InputError
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import quoted
from progeny_publish.publishing.lookup import look_up_patient
from progeny_publish.review.state import Review


def todays_worklist(review: Review) -> list[dict[str, str]]:
    """Today's entries, for a person to pick from. Raises PublishError."""
    from progeny_publish.network.worklist import find
    from progeny_publish.publishing.worklist import worklist_calling_ae

    entries = find(worklist_calling_ae(review.settings.config, review.settings.timeout), day=date.today())
    with review.lock:
        review.worklist = entries
    return [
        {**entry.as_row(), "name": display_name(entry.facts["patient-name"]), "key": repr(entry)}
        for entry in entries
    ]


def look_up(review: Review) -> None:
    """Fill in what the PACS knows of the patient ID. Raises PublishError.

    A name or a birth date that differs is never replaced, since it is the sign of a mistyped ID.
    """
    station = review.settings.config.station
    with review.lock:
        form = review.form
        in_files = {review.sketches[number].facts.patient_id for number in review.drafts}
    typed = merge([form.source], station).facts
    patient_id = typed.patient_id or (in_files.pop() if len(in_files) == 1 else "")
    if not patient_id:
        raise InputError("type the patient's ID first")
    found = look_up_patient(review.settings, patient_id, typed.issuer or station.issuer)
    if found is None:
        raise InputError(
            f"the PACS has no patient with the ID {quoted(patient_id)}; if the patient is new, type the name"
        )
    ours = PacsPatient(patient_id, found.issuer, typed.patient_name, str(typed.birth_date or ""))
    if someone_else(ours, [found]):
        raise InputError(f"the PACS has this ID for {found}; check the ID, or clear the other fields")
    known = {"patient-name": found.name, "birth-date": found.birth_date, "sex": found.sex}
    with review.lock:
        if review.form is form:
            review.change_form(form.filled({**dicom_source(known, "")[0].values, "patient-id": patient_id}))
