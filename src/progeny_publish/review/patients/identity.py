"""Who has the patient's ID in the PACS: showing that, having a person agree, and searching by name."""

from dataclasses import replace
from typing import Any

from progeny_publish.checks.pacs_patients import people_among
from progeny_publish.inputs.resolve.merge import merge
from progeny_publish.model.entries import dicom_source
from progeny_publish.model.errors import InputError
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import printable, quoted
from progeny_publish.review.drafts import Identity
from progeny_publish.review.state import Phase, Review

Json = dict[str, Any]


def identity_lines(review: Review) -> list[Json]:
    """A line for each patient on the page, with the answers that a person can give to it."""
    if review.phase is not Phase.EDITING or not review.settings.action.looks_patients_up:
        return []
    if review.checked.has_look_up_failed:
        words = "The PACS cannot be asked who has this ID."
        return [_line("fault", words, _answer("Go on without the look-up", "skip-look-up"))]
    lines = [line for each in review.checked.identities if (line := _identity_line(review, each))]
    # The heading has room for few lines, so of many patients only those who need a look are listed.
    return [line for line in lines if len(lines) == 1 or line["level"] not in ("good", "note")]


def _identity_line(review: Review, identity: Identity) -> Json | None:
    ours, people = identity.patient, identity.people
    the_id = f"the ID {quoted(ours.id)}"
    if people is None:
        if ours.name and not review.form.skips_look_up:
            return None
        advice = "check it" if ours.name else "check it, and give the name"
        return _line("warning", f"The PACS is not asked who has {the_id}; {advice}.")

    is_open = identity in review.unconfirmed
    if not people:
        words = f"The PACS has nobody with {the_id}, so this starts a new record"
        if is_open:
            answer = _answer("Go on without a name", "agree", identity=identity.key)
            can_agree = not (review.settings.server and review.settings.server.require_name)
            return _line("missing", f"{words}. Type the name.", *([answer] if can_agree else []))
        return _line("note", f"{words}.") if ours.name else _line("warning", f"{words} with no name.")

    words = f"In the PACS, {the_id} is {' and also '.join(map(str, people))}."
    if not is_open:
        if identity.is_contradicted:
            return _line("warning" if review.settings.reassign else "fault", words)
        return _line("warning" if identity.is_doubted else "good", words)
    labels = ["This is the patient"] if len(people) == 1 else [f"It is {person}" for person in people]
    answers = (
        _answer(label, "agree", identity=identity.key, person=number) for number, label in enumerate(labels)
    )
    return _line("missing", words, *answers)


def _line(level: str, words: str, *answers: Json) -> Json:
    return {"level": level, "words": printable(words), "answers": answers}


def _answer(label: str, action: str, **content: object) -> Json:
    return {"label": printable(label), "action": action, "content": content}


def agree(review: Review, key: str, person: int) -> None:
    """A person says that the ID is right. If it is every picture's, the form takes the PACS's details."""
    identity = next((each for each in review.checked.identities if each.key == key), None)
    if identity is None:
        raise InputError("the patient has changed; look at the PACS's answer again")
    form, ours = review.form, identity.patient
    is_everyones = all(review.resolved(number).facts.patient_id == ours.id for number in review.drafts)
    if identity.people and is_everyones and not review.is_form_locked:
        # A birth date that differs is never replaced, since it is the sign of a mistyped ID.
        details = _details(identity.people[person])
        stated = {"birth-date": ours.birth_date, "sex": ours.sex}
        form = form.filled({fact: text for fact, text in details.items() if not stated.get(fact)})
        form = form.filled({"patient-id": ours.id})
    review.confirm(replace(form, agreed=form.agreed | {key}))


def search(review: Review, words: str) -> list[Json]:
    """The PACS's patients with this name. The review is not locked while the PACS answers."""
    from progeny_publish.network.query_retrieve import querying

    if not review.settings.looks_up:
        raise InputError("this run does not look patients up")
    with querying(review.settings.calling_ae()) as queries:
        holders = queries.patients_named(words)
    by_id: dict[str, list[PacsPatient]] = {}
    for holder in holders:
        by_id.setdefault(holder.id, []).append(holder)
    station = review.settings.config.station
    with review.lock:
        issuer = merge([review.form.source], station).facts.issuer or station.issuer
        people = [person for same_id in by_id.values() for person in people_among(same_id, issuer)]
        review.found = sorted(people, key=lambda person: (person.name.casefold(), person.birth_date))
        return [
            {
                "name": printable(display_name(person.name)),
                "id": printable(person.id),
                "born": person.birth_date,
                "key": repr(person),
            }
            for person in review.found
        ]


def pick_found(review: Review, key: str) -> None:
    """A person picks the patient from the latest search."""
    person = next((person for person in review.found if repr(person) == key), None)
    if person is None:
        raise InputError("another search has replaced that list; search again")
    review.change_form(review.form.for_patient(person.id).filled(_details(person)))


def _details(person: PacsPatient) -> dict[str, str]:
    """Those of the PACS's values that a valid object can hold."""
    known = {"patient-name": person.name, "birth-date": person.birth_date, "sex": person.sex}
    return dict(dicom_source(known, "")[0].values)
