"""A rejection note: the Key Object Selection Document (PS3.3 A.35.4) that withdraws objects in IHE IOCM."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

from pydicom import Dataset
from pydicom.uid import UID, KeyObjectSelectionDocumentStorage

from progeny_publish.model.attempt import Reason, Sent
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.version import VERSION
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, instance, reference
from progeny_publish.objects.instances import STUDY_KEYWORDS, identity_of

_SERIES_NUMBER = 99
_PATIENT_SAFETY = Code("113037", "Rejected for Patient Safety Reasons", "DCM")
_TITLES_AND_DESCRIPTIONS = {
    Reason.WRONG_PATIENT: (_PATIENT_SAFETY, "Sent for the wrong patient"),
    Reason.WRONG_FACTS: (_PATIENT_SAFETY, "Sent with wrong facts, such as the tooth, the side or the scale"),
    Reason.WRONG_ORDER: (
        Code("113038", "Incorrect Modality Worklist Entry", "DCM"),
        "Sent for the wrong order",
    ),
    Reason.QUALITY: (Code("113001", "Rejected for Quality Reasons", "DCM"), "Withdrawn for its quality"),
}
_TITLE_MODIFIER = Code("113011", "Document Title Modifier", "DCM")
_UNKNOWN_FAILURE = Code("111221", "Unknown failure", "DCM")  # Of CID 7011. Nobody is asked what was wrong.
_DESCRIPTION = Code("113012", "Key Object Description", "DCM")


class RejectionNote:
    """The note for some objects of one study. The same arguments give the same bytes.

    An archive may refuse a note that comes a second time with other content under the same UID.
    """

    verbatim = compressed = None

    def __init__(self, withdrawn: Sequence[Sent], reason: Reason, when: datetime) -> None:
        self._dataset = instance(
            _patient_and_study(withdrawn[0]),
            _document(withdrawn, reason, when),
            _content(withdrawn, reason),
        )
        self.identity = identity_of(self._dataset, pixels="")

    def dataset(self) -> Dataset:
        return self._dataset

    def outcome(
        self, status: Status, message: str, trouble: Trouble | None = None, dicom_status: str | None = None
    ) -> Outcome:
        return Outcome(Path(), status, message, trouble, dicom_status)


def _patient_and_study(sent: Sent) -> Attributes:
    """The note goes where the objects went, even if that is the wrong patient's record."""
    record = sent.record
    return {
        "PatientName": record.patient_name,
        "PatientID": record.patient_id,
        "IssuerOfPatientID": record.issuer or None,
        "PatientBirthDate": record.birth_date and date.fromisoformat(record.birth_date),
        "StudyInstanceUID": record.study_instance_uid,
        **dict.fromkeys(STUDY_KEYWORDS, ""),
        **json.loads(sent.study_attributes or "{}"),
    }


def _document(withdrawn: Sequence[Sent], reason: Reason, when: datetime) -> Attributes:
    """The Key Object Document Series, General Equipment, Key Object Document and SOP Common modules."""
    note_uid, series_uid = uids.rejection_note(reason, [sent.uid for sent in withdrawn], when.isoformat())
    by_series: dict[str, list[Attributes]] = {}
    for sent in withdrawn:
        by_series.setdefault(sent.series_instance_uid, []).append(_reference(sent))
    evidence = {
        "StudyInstanceUID": withdrawn[0].record.study_instance_uid,
        "ReferencedSeriesSequence": [
            {"SeriesInstanceUID": uid, "ReferencedSOPSequence": items} for uid, items in by_series.items()
        ],
    }
    return {
        "Modality": "KO",
        "SeriesInstanceUID": series_uid,
        "SeriesNumber": _SERIES_NUMBER,
        "SeriesDescription": "Rejection note",
        "ReferencedPerformedProcedureStepSequence": [],
        "Manufacturer": "",
        "SoftwareVersions": f"progeny-publish {VERSION}",
        "InstanceNumber": 1,
        "ContentDate": when.date(),
        "ContentTime": when.time(),
        "CurrentRequestedProcedureEvidenceSequence": [evidence],
        **modules.sop_common(KeyObjectSelectionDocumentStorage, note_uid),
    }


def _content(withdrawn: Sequence[Sent], reason: Reason) -> Attributes:
    """The SR Document Content module, by TID 2010."""
    title, description = _TITLES_AND_DESCRIPTIONS[reason]
    items: list[Attributes] = []
    if reason is Reason.QUALITY:
        modifier = _named_item("HAS CONCEPT MOD", "CODE", _TITLE_MODIFIER)
        items.append({**modifier, "ConceptCodeSequence": [coded(_UNKNOWN_FAILURE)]})
    items.append({**_named_item("CONTAINS", "TEXT", _DESCRIPTION), "TextValue": description})
    items += (
        {
            "RelationshipType": "CONTAINS",
            "ValueType": "IMAGE" if "Image Storage" in UID(sent.record.sop_class_uid).name else "COMPOSITE",
            "ReferencedSOPSequence": [_reference(sent)],
        }
        for sent in withdrawn
    )
    return {
        "ValueType": "CONTAINER",
        "ConceptNameCodeSequence": [coded(title)],
        "ContinuityOfContent": "SEPARATE",
        "ContentTemplateSequence": [{"MappingResource": "DCMR", "TemplateIdentifier": "2010"}],
        "ContentSequence": items,
    }


def _named_item(relationship: str, value_type: str, name: Code) -> Attributes:
    return {
        "RelationshipType": relationship,
        "ValueType": value_type,
        "ConceptNameCodeSequence": [coded(name)],
    }


def _reference(sent: Sent) -> Attributes:
    return reference(sent.record.sop_class_uid, sent.uid)
