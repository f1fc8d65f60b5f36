"""Publishing another program's object under the clinic's own patient ID, with a record of the change."""

from copy import deepcopy
from datetime import datetime

from pydicom import DataElement, Dataset
from pydicom.tag import BaseTag, Tag
from pydicom.uid import UID

from progeny_publish.dicom.attributes import element_values, text_of, values_of, vr_of
from progeny_publish.model.config import UTF_8
from progeny_publish.model.job import FormerPatient, Job, Patient
from progeny_publish.model.version import VERSION
from progeny_publish.objects import uids
from progeny_publish.objects.elements import Attributes, declare_smallest_character_set, item

# Only the UIDs by which an archive files an object change. The others name things that stay the same, such
# as a SOP class, a coding scheme, a device, an irradiation event or the frame of reference of the pixels.
_FILING_UIDS = {
    *map(Tag, ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID", "ReferencedSOPInstanceUID")),
    *map(Tag, ("MultiFrameSourceSOPInstanceUID", "SOPInstanceUIDOfConcatenationSource", "ConcatenationUID")),
}
# These sequences hold history, or refer to records in an information system, of which we make no copy.
_UNCHANGED_SEQUENCES = {
    Tag("OriginalAttributesSequence"),
    Tag("ReferencedPerformedProcedureStepSequence"),
    Tag("ReferencedPatientSequence"),
}
_WELL_KNOWN = "Well-known SOP Instance"  # Such as a standard colour palette (PS3.6 annex A).
_PATIENT_GROUP, _VISIT_GROUP = 0x0010, 0x0038
_PERSONAL_IN_GROUP_0008 = {
    Tag("ReferencedPatientSequence"),
    Tag("AdmittingDiagnosesDescription"),
    Tag("AdmittingDiagnosesCodeSequence"),
}
_OF_THE_ACQUISITION = {Tag("AnatomicalOrientationType"), Tag("ExaminedBodyThickness")}  # In group 0010.
_OF_THE_FORMER_ID = {Tag("TypeOfPatientID"), Tag("IssuerOfPatientIDQualifiersSequence")}


def refile(dataset: Dataset, job: Job) -> None:
    """Give a DICOM file's own dataset the job's new patient ID and its revision, if it has either."""
    if job.former:
        reidentify(dataset, job.patient, is_same_person=job.former.is_same_person)
    if job.facts.revision:
        _revise(dataset, job.facts.revision)


def what_refiling_changes(job: Job) -> str:
    """Words for a note, or "" if `refile` changes nothing."""
    if job.former:
        return "only its patient and its UIDs change"
    return "only its SOP Instance UID changes" if job.facts.revision else ""


def reidentify(dataset: Dataset, patient: Patient, *, is_same_person: bool) -> None:
    """Give the dataset this patient and the UIDs that follow from that, and record what it said before.

    The dataset may be of any SOP class and transfer syntax, and need not hold its pixels. Its file meta
    information is left to the caller. What describes another person remains only in the record.
    """
    wanted = item(patient_attributes(patient))
    if is_same_person and text_of(dataset, "PatientID"):
        other_id = _other_patient_id(text_of(dataset, "PatientID"), text_of(dataset, "IssuerOfPatientID"))
        wanted.OtherPatientIDsSequence = [*values_of(dataset, "OtherPatientIDsSequence"), item(other_id)]
    replacements = [new for new in wanted if new != dataset.get(new.tag)]
    has_new_letters = not all(str(new.value).isascii() for new in replacements if new.VR != "SQ")
    needs_character_set = has_new_letters and text_of(dataset, "SpecificCharacterSet") != UTF_8
    if needs_character_set:
        dataset.decode()

    previous = Dataset()
    for tag in _outdated_tags(dataset, is_same_person=is_same_person) - set(wanted.keys()):
        previous.add(dataset[tag])
        del dataset[tag]
    for new in (*replacements, *_with_new_uids(dataset, patient)):
        previous.add(dataset.get(new.tag) or DataElement(new.tag, new.VR, None))
        if new.is_private and (creator := dataset.get(new.tag.private_creator)):
            previous.add(creator)
        dataset.add(new)
    if "OtherPatientIDsSequence" in previous and not previous.OtherPatientIDsSequence:
        del previous.OtherPatientIDsSequence

    _record(dataset, previous)
    if needs_character_set:
        declare_smallest_character_set(dataset)


def _revise(dataset: Dataset, revision: str) -> None:
    """Give the dataset the SOP Instance UID of this revision, and record the one that it had."""
    previous = Dataset()
    previous.add(deepcopy(dataset["SOPInstanceUID"]))
    dataset.SOPInstanceUID = uids.revised(text_of(dataset, "SOPInstanceUID"), revision)
    _record(dataset, previous)


def _record(dataset: Dataset, previous: Dataset) -> None:
    record = item(_modification({}))
    record.ModifiedAttributesSequence = [previous]
    dataset.OriginalAttributesSequence = [*values_of(dataset, "OriginalAttributesSequence"), record]


def patient_attributes(patient: Patient) -> Attributes:
    """The attributes that describe the patient."""
    return {
        "PatientName": patient.name,
        "PatientID": patient.id,
        "IssuerOfPatientID": patient.issuer or None,
        "PatientBirthDate": patient.birth_date or "",
        "PatientSex": patient.sex,
        "PatientComments": patient.comments or None,
    }


def record_in_new_image(former: FormerPatient) -> Attributes:
    """What `reidentify` records, for an image that is built anew from a file with a former ID."""
    other_id = _other_patient_id(former.patient.id, former.patient.issuer)
    previous = {
        **patient_attributes(former.patient),
        "StudyInstanceUID": former.study_uid or None,
        "SeriesInstanceUID": former.series_uid or None,
        "SOPInstanceUID": former.sop_instance_uid or None,
    }
    return {
        "OtherPatientIDsSequence": [other_id] if former.is_same_person else None,
        "OriginalAttributesSequence": [_modification(previous)],
    }


def _other_patient_id(patient_id: str, issuer: str) -> Attributes:
    """An item of Other Patient IDs Sequence. An archive may merge on it, so it must be the same person's."""
    return {"PatientID": patient_id, "IssuerOfPatientID": issuer or None, "TypeOfPatientID": "TEXT"}


def _modification(previous: Attributes) -> Attributes:
    """An item of Original Attributes Sequence (PS3.3 C.12.1.1.9). Its time is in no UID or fingerprint."""
    return {
        "SourceOfPreviousValues": "",
        "AttributeModificationDateTime": f"{datetime.now().astimezone():%Y%m%d%H%M%S%z}",
        "ModifyingSystem": f"progeny-publish {VERSION}",
        "ReasonForTheAttributeModification": "COERCE",
        "ModifiedAttributesSequence": [previous],
    }


def _outdated_tags(dataset: Dataset, *, is_same_person: bool) -> set[BaseTag]:
    """The attributes that describe the former ID or, if that was another person's, that person."""
    tags = set(dataset.keys())
    if is_same_person:
        return tags & {Tag("IssuerOfPatientID"), *_OF_THE_FORMER_ID}
    in_groups = {tag for tag in tags if tag.group in (_PATIENT_GROUP, _VISIT_GROUP)} - _OF_THE_ACQUISITION
    return in_groups | (tags & _PERSONAL_IN_GROUP_0008)


def _with_new_uids(dataset: Dataset, patient: Patient) -> list[DataElement]:
    """A changed copy of each top-level attribute that holds a filing UID, at any depth."""
    copies = (deepcopy(element) for element in _may_hold_uids(dataset))
    return [copy for copy in copies if _replace_uids(copy, patient)]


def _replace_uids(element: DataElement, patient: Patient) -> bool:
    """Replace the filing UIDs in the element, and say whether there were any."""
    if element.VR == "SQ":
        nested = [inner for each in element.value for inner in _may_hold_uids(each)]
        replaced = [inner for inner in nested if _replace_uids(inner, patient)]
        return bool(replaced)
    old = element_values(element) if element.VR == "UI" else []
    new = [uid if UID(uid).type == _WELL_KNOWN else uids.reidentified(uid, patient) for uid in old]
    if new != old:
        element.value = new
    return new != old


def _may_hold_uids(dataset: Dataset) -> list[DataElement]:
    """The filing UIDs and the sequences. No other attribute is parsed, so each keeps its bytes."""
    tags = [raw.tag for raw in dataset.values() if raw.tag in _FILING_UIDS or "SQ" in (raw.VR, vr_of(raw))]
    return [dataset[tag] for tag in tags if tag not in _UNCHANGED_SEQUENCES]
