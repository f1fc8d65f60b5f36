"""Modality Worklist queries."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date

from pydicom import Dataset
from pynetdicom.sop_class import ModalityWorklistInformationFind  # type: ignore[attr-defined]

from progeny_publish.dicom.attributes import name_of, require_whole, text_of, valid_codes, values_of
from progeny_publish.dicom.character_sets import (
    TextReading,
    UnknownCharacterSetError,
    choose_character_set,
    is_transcoded,
)
from progeny_publish.model.errors import InputError, NetworkError
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.query_answers import WorklistEntry, omission
from progeny_publish.model.values.text import long_string, quoted, short_string, tidy
from progeny_publish.network.association import CallingAE, release
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import keep_queries_out_of_logs
from progeny_publish.network.link import LinkError
from progeny_publish.network.query_retrieve import PENDING, query_character_set
from progeny_publish.objects.elements import Attributes, item
from progeny_publish.pictures.dicom.header import request_of, stated_facts

_MAX_ANSWERS = 5000
_DAMAGED = "the worklist server sent a damaged answer; tell its administrator"
_NO_CHARACTER_SET = warning(
    "a worklist entry declares no character set and was read as Latin-1; check the names, or set "
    "<Worklist CharacterSet>"
)
_WRONG_CHARACTER_SET = warning(
    "a worklist entry's text does not look like the character set that it declares; check the names, and "
    "tell the worklist's administrator"
)
_MISDECLARED = remark(
    "a worklist entry names its character set wrongly, and was read in the one that is meant"
)
_CODE_PARTS = ("CodeValue", "LongCodeValue", "URNCodeValue", "CodingSchemeDesignator", "CodeMeaning")
_ORDER_TEXTS = {
    "RequestedProcedureID": ("requested procedure ID", short_string),
    "RequestedProcedureDescription": ("requested procedure description", long_string),
}
_STEP_TEXTS = {
    "ScheduledProcedureStepID": ("step ID", short_string),
    "ScheduledProcedureStepDescription": ("step description", long_string),
}
_FACTS = (
    *("patient-id", "issuer", "patient-name", "birth-date", "sex"),
    *("accession", "study-uid", "referring-physician"),
)


def find(
    calling_ae: CallingAE,
    *,
    day: date | None = None,
    patient_id: str = "",
    accession: str = "",
    modality: str = "",
    station: str = "",
) -> list[WorklistEntry]:
    """The scheduled steps that match every given value exactly, in order of time.

    Raises NetworkError if the server cannot be asked, or if any of its answers cannot be read.
    """
    wanted = {"patient_id": patient_id, "accession": accession, "modality": modality, "station": station}
    query = _query(day, **wanted)
    if character_set := query_character_set(query, patient_id + accession, calling_ae.server.character_set):
        query.SpecificCharacterSet = character_set
    keep_queries_out_of_logs()
    found: list[WorklistEntry] = []
    with calling_ae.associate(ModalityWorklistInformationFind) as association:
        try:
            for status, answer in association.send_c_find(query, ModalityWorklistInformationFind):
                if status.Status in PENDING:
                    found += _entries(answer, calling_ae.server.character_set)
                elif status.Status:
                    raise NetworkError(
                        f"{calling_ae.server} refused the worklist query with {status_words(status)}"
                    )
                if len(found) > _MAX_ANSWERS:
                    raise NetworkError(f"the worklist has over {_MAX_ANSWERS} matches; narrow the search")
        except LinkError as error:
            raise NetworkError(
                f"{calling_ae.server} {error} during the worklist query: ask its administrator whether the "
                f"calling title {calling_ae.title} may read the worklist"
            ) from error
        release(association)
    # DICOM cannot escape a * or a ?, and servers ignore letter case and optional keys as they please.
    exact = [
        entry
        for entry in found
        if day in (None, entry.day)
        and all(value in ("", *getattr(entry, name).split("\\")) for name, value in wanted.items())
    ]
    return sorted(exact, key=lambda entry: (entry.start, entry.patient_id))


def _query(day: date | None, *, patient_id: str, accession: str, modality: str, station: str) -> Dataset:
    step: Attributes = {
        "Modality": modality,
        "ScheduledStationAETitle": station,
        "ScheduledProcedureStepStartDate": day or "",
        "ScheduledProcedureStepStartTime": "",
        "ScheduledPerformingPhysicianName": "",
        "ScheduledProcedureStepDescription": "",
        "ScheduledProtocolCodeSequence": [],  # An empty sequence asks for all of it (PS3.4 C.2.2.2.6).
        "ScheduledProcedureStepID": "",
    }
    returned = (
        *("PatientName", "IssuerOfPatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID"),
        *("ReferringPhysicianName", "RequestedProcedureID", "RequestedProcedureDescription"),
    )
    return item(
        {
            **dict.fromkeys(returned, ""),
            "PatientID": patient_id,
            "AccessionNumber": accession,
            "RequestedProcedureCodeSequence": [],
            "ScheduledProcedureStepSequence": [step],
        }
    )


def _entries(answer: Dataset | None, character_set: str) -> list[WorklistEntry]:
    # Skipping an unreadable answer could turn two matches into a wrong single one.
    if answer is None:
        raise NetworkError(_DAMAGED)
    try:
        require_whole(answer)
        declared = text_of(answer, "SpecificCharacterSet")
        note = _WRONG_CHARACTER_SET if declared else _NO_CHARACTER_SET
        reading = choose_character_set(answer, assumed=character_set)
        notes = {TextReading.DOUBTFUL: (note,), TextReading.MISDECLARED: (_MISDECLARED,)}.get(reading, ())
        transcoded = is_transcoded(answer, declared, reading)
        return [
            _entry(answer, step, notes, transcoded=transcoded)
            for step in values_of(answer, "ScheduledProcedureStepSequence") or [Dataset()]
        ]
    except UnknownCharacterSetError as error:
        raise NetworkError(
            f"a worklist answer {error}; name the real one in <Worklist CharacterSet>"
        ) from error
    except Exception as error:  # pydicom parses values only now, and raises many types.
        raise NetworkError(_DAMAGED) from error


def _entry(answer: Dataset, step: Dataset, notes: tuple[Note, ...], *, transcoded: bool) -> WorklistEntry:
    facts, request = stated_facts(answer), request_of(answer, step)._replace(is_transcoded=transcoded)
    return WorklistEntry(
        facts={
            **{name: facts[name] for name in _FACTS},
            "study-id": request.procedure_id,
            "study-description": request.procedure_description,
            "physician": name_of(step, "ScheduledPerformingPhysicianName"),
        },
        request=request,
        start=(
            text_of(step, "ScheduledProcedureStepStartDate"),
            text_of(step, "ScheduledProcedureStepStartTime"),
        ),
        modality=text_of(step, "Modality"),
        station=text_of(step, "ScheduledStationAETitle"),
        notes=notes,
        omissions=(
            *_omitted_texts(answer, _ORDER_TEXTS),
            *_omitted_texts(step, _STEP_TEXTS),
            *_omitted_codes(answer, "RequestedProcedureCodeSequence", "procedure code"),
            *_omitted_codes(step, "ScheduledProtocolCodeSequence", "protocol code"),
        ),
    )


def _omitted_texts(dataset: Dataset, texts: Mapping[str, tuple[str, Callable[[str], str]]]) -> Iterator[Note]:
    """A warning for each value that breaks its VR. Shortening an ID could make it another order's."""
    for keyword, (name, check) in texts.items():
        try:
            check(tidy(text_of(dataset, keyword)))
        except InputError as error:
            yield omission(name, str(error))


def _omitted_codes(dataset: Dataset, keyword: str, name: str) -> Iterator[Note]:
    """A warning for each code that is not valid. Some servers send an empty item for no code."""
    for code in values_of(dataset, keyword):
        alone = Dataset()
        setattr(alone, keyword, [code])
        parts = [quoted(text) for part in _CODE_PARTS if (text := text_of(code, part))]
        if parts and not valid_codes(alone, keyword):
            needs = "a value and a scheme of up to 16 characters each, and a meaning of up to 64"
            yield omission(name, f"{', '.join(parts)} should have {needs}")
