"""The review as JSON, ready to draw. The page's scripts know no rule of teeth or of DICOM."""

from contextlib import suppress
from typing import Any

from progeny_publish.inputs.resolve.merge import NAME_PARTS, merge
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS, Facts
from progeny_publish.model.job import Patient
from progeny_publish.model.values.names import display_name, person_name
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.form import PATIENT_FIELDS, VISIT_FIELDS, label_of
from progeny_publish.review.picture_data import picture_data
from progeny_publish.review.places import PLACES, mounts, series_of, tooth_charts
from progeny_publish.review.remarks import field_remarks, general_remarks, outcome_data
from progeny_publish.review.scratch import MOST_BYTES_AT_ONCE
from progeny_publish.review.state import Review

Json = dict[str, Any]


def setup_data(review: Review) -> Json:
    """What stays the same for the whole run."""
    settings, station = review.settings, review.settings.config.station
    named = station.series_named(review.series) if review.series else None
    return {
        "destination": _destination(settings),
        "hasWorklist": settings.config.worklist is not None,
        "canLookUp": settings.looks_up,
        "sensors": [sensor.name for sensor in settings.config.sensors if sensor.name],
        "mounts": mounts(station),
        "mount": next((name for name, views in series_of(station).items() if views == named), ""),
        "places": [
            {"name": place.name, "label": place.label, "isSlot": place.is_slot} for place in PLACES.values()
        ],
        "charts": {notation: tooth_charts(notation) for notation in Notation},
        "notations": {} if station.notation else {notation: notation.label for notation in Notation},
        "mostBytes": MOST_BYTES_AT_ONCE,
    }


def _destination(settings: Settings) -> Json:
    if settings.destination.is_pacs:
        server = settings.server
        name, detail = (server.name or server.title, str(server)) if server else ("No PACS", "")
    else:
        name = "A medium" if settings.destination.is_atomic else "A folder"
        detail = str(getattr(settings.destination, "path", ""))
    return {"name": name, "detail": detail, "isDryRun": settings.dry_run, "isFinal": settings.sends}


def state_data(review: Review) -> Json:
    """All that can change. The caller holds the lock."""
    remarks = field_remarks(review)
    others = dict.fromkeys((*VISIT_FIELDS, *review.form.values, *remarks))
    return {
        "version": review.version,
        "revision": review.revision,
        "phase": review.phase,
        "hasEnded": review.has_ended,
        "isChecking": not review.is_rehearsed,
        "canSend": review.can_send,
        "canUndo": review.can_undo,
        "isFormLocked": review.is_form_locked,
        "progress": vars(review.progress).copy(),
        "patient": _patient(review),
        "fields": {fact: _field(review, fact, remarks) for fact in PATIENT_FIELDS},
        "visit": [
            _field(review, fact, remarks) for fact in others if fact not in (*PATIENT_FIELDS, *NAME_PARTS)
        ],
        "notation": review.notation,
        "pictures": [picture_data(review, number) for number in review.drafts],
        "mountOutcomes": [outcome_data(review, outcome) for outcome in review.results.of(None)],
        "remarks": general_remarks(review),
    }


def _field(review: Review, fact: str, remarks: dict[str, list[Json]]) -> Json:
    """A field shows what was typed, or else what all of the pictures' files say."""
    text = review.form.values.get(fact, "")
    parts = [review.form.values.get(part, "") for part in NAME_PARTS]
    if fact == "patient-name" and not text and any(parts):
        text = "^".join(parts)
    in_files = {review.sketches[number].text(fact) for number in review.drafts}
    if not text and len(in_files) == 1:
        text = in_files.pop()
    return {
        "fact": fact,
        "label": label_of(fact),
        "hint": FACTS[fact].help,
        "text": _as_typed(text) if fact == "patient-name" else text,
        "remarks": remarks.get(fact, []),
    }


def _as_typed(name: str) -> str:
    """`Doe^Jane` as `Doe, Jane`, unless typing that would give another name."""
    with suppress(InputError):
        if "^" in name and person_name(display_name(name)) == person_name(name):
            return display_name(name)
    return name


def _patient(review: Review) -> Json:
    """Whom the pictures would go to. Several patients are never shown as one."""
    stated = {number: _patient_of(review, number) for number in review.drafts}
    named = {number: patient for number, patient in stated.items() if patient.id}
    count = len({patient.id for patient in named.values()})
    days = sorted({job.taken.day for number in review.drafts if (job := review.job(number))})
    heading: Json = {"count": count, "days": [f"{day.day} {day:%b %Y}" for day in days], "sharable": None}
    if count > 1:
        listed = {patient.id: display_name(patient.name) or f"ID {patient.id}" for patient in named.values()}
        return {**heading, "name": f"{count} different patients", "details": list(listed.values())}
    if named and len(named) < len(stated):
        heading["sharable"] = next(iter(named))
    typed = _from_facts(merge([review.form.source], review.settings.config.station).facts)
    # A picture whose file names someone else must not lend its name to the ID that was typed.
    agreeing = [patient for number, patient in named.items() if not _names_another(review, number)]
    patient = max(agreeing, key=lambda each: sum(map(bool, each)), default=typed)
    born = patient.birth_date and f"born {patient.birth_date.day} {patient.birth_date:%b %Y}"
    details = [detail for detail in (patient.id and f"ID {patient.id}", born, patient.sex) if detail]
    return {**heading, "name": display_name(patient.name), "details": details}


def _names_another(review: Review, number: int) -> bool:
    resolved = review.judgement.batch.get(number)
    faults = (
        [fault for fault in resolved.faults if fault not in review.judgement.form_faults] if resolved else []
    )
    return any(review.form.field_of(fault) == "patient-id" for fault in faults)


def _patient_of(review: Review, number: int) -> Patient:
    resolved = review.judgement.batch.get(number)
    return _from_facts(resolved.facts if resolved and resolved.origins else review.sketches[number].facts)


def _from_facts(facts: Facts) -> Patient:
    return Patient(facts.patient_id, facts.patient_name, facts.birth_date, facts.sex)
