"""The Basic Directory (PS3.3 annex F): the DICOMDIR that lists the files of a medium.

pydicom's `FileSet` is not used, because it copies every instance, takes more than linear time in the number
of files, and refuses an instance whose Type 2 attributes are empty.

A directory record (PS3.3 F.5) needs values that an instance may lack, such as the Study ID. Another program's
file is never changed for that: the value goes into the record alone.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import NamedTuple

from pydicom import Dataset
from pydicom.uid import (
    BasicStructuredDisplayStorage,
    EncapsulatedPDFStorage,
    EncapsulatedSTLStorage,
    MediaStorageDirectoryStorage,
    SpatialFiducialsStorage,
    generate_uid,
)

from progeny_publish.dicom.attributes import text_of, valid_text, values_of
from progeny_publish.model.config import LATIN_1
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.values import text
from progeny_publish.objects import modules
from progeny_publish.objects.elements import (
    IMPLICIT_HEADER,
    Attributes,
    add_file_meta,
    item,
    little_endian_bytes,
    reference,
    smallest_character_set,
)
from progeny_publish.objects.files import encoded
from progeny_publish.pictures.dicom.header import valid_time

_FILE_SET_ID = "DENTAL"
_IN_USE = 0xFFFF
_SEQUENCE_HEADER = struct.Struct("<HH2s2xL")  # Group, element, VR and length (PS3.5 table 7.1-1).
_DIRECTORY_RECORD_SEQUENCE, _ITEM = (0x0004, 0x1220), (0xFFFE, 0xE000)
_person_name = partial(text.checked_text, limit=3 * 65)  # A name has up to three groups.


@dataclass(slots=True)
class _Record:
    """A directory record. The keys are held as bytes, since a dataset takes twenty times the memory."""

    keys: bytes
    children: dict[str, "_Record"] = field(default_factory=dict)
    offset: int = 0  # In bytes from the start of the file.


class _Linked(NamedTuple):
    record: _Record
    next_sibling: _Record | None


class Directory:
    """The tree of patients, studies, series and instances on one medium."""

    def __init__(self) -> None:
        self._patients: dict[str, _Record] = {}

    def add(self, dataset: Dataset, job: Job, file_id: tuple[str, ...]) -> None:
        """List an instance, which must not be listed yet. The job supplies keys that the dataset lacks."""
        patient_keys = _patient_keys(dataset, job)
        patient = _child(self._patients, patient_keys["PatientID"], patient_keys)
        study_keys = _study_keys(dataset, job)
        study = _child(patient.children, study_keys["StudyInstanceUID"], study_keys)
        series_keys = _series_keys(dataset, job, position=len(study.children) + 1)
        series = _child(study.children, series_keys["SeriesInstanceUID"], series_keys)
        instance_keys = _instance_keys(dataset, file_id, position=len(series.children) + 1)
        _child(series.children, dataset.SOPInstanceUID, instance_keys)

    def encoded(self) -> bytes:
        """The DICOMDIR file, with a new File-set UID. At least one instance must be listed."""
        file_set_uid = generate_uid(prefix=None)
        records = list(_depth_first(self._patients))
        # An offset takes four bytes whatever its value, so every length is known before any offset is.
        start = len(_header(file_set_uid, 0, 0)) + _SEQUENCE_HEADER.size
        overhead = IMPLICIT_HEADER.size + len(_links(None, None))
        end = start
        for record, _ in records:
            record.offset = end
            end += overhead + len(record.keys)

        patients = list(self._patients.values())
        parts = [
            _header(file_set_uid, patients[0].offset, patients[-1].offset),
            _SEQUENCE_HEADER.pack(*_DIRECTORY_RECORD_SEQUENCE, b"SQ", end - start),
        ]
        for record, next_sibling in records:
            content = _links(next_sibling, next(iter(record.children.values()), None)) + record.keys
            parts.append(IMPLICIT_HEADER.pack(*_ITEM, len(content)) + content)
        return b"".join(parts)


def _child(siblings: dict[str, _Record], identifier: str, keys: Attributes) -> _Record:
    """The record with this identifier. A new record is made from these keys."""
    if identifier not in siblings:
        record = item(keys)
        character_set = smallest_character_set(record)
        if character_set != LATIN_1 or not all(str(value).isascii() for value in keys.values()):
            record.SpecificCharacterSet = character_set
        siblings[identifier] = _Record(little_endian_bytes(record))
    return siblings[identifier]


def _depth_first(siblings: dict[str, _Record]) -> Iterator[_Linked]:
    records = list(siblings.values())
    for position, record in enumerate(records, 1):
        yield _Linked(record, records[position] if position < len(records) else None)
        yield from _depth_first(record.children)


def _header(file_set_uid: str, first_offset: int, last_offset: int) -> bytes:
    """All of the file that comes before the Directory Record Sequence."""
    dataset = item(
        {
            "FileSetID": _FILE_SET_ID,
            "OffsetOfTheFirstDirectoryRecordOfTheRootDirectoryEntity": first_offset,
            "OffsetOfTheLastDirectoryRecordOfTheRootDirectoryEntity": last_offset,
            "FileSetConsistencyFlag": 0,
            "SOPClassUID": MediaStorageDirectoryStorage,
            "SOPInstanceUID": file_set_uid,
        }
    )
    add_file_meta(dataset)
    # This IOD has no SOP Common module, so only the meta information names the class and the instance.
    del dataset.SOPClassUID, dataset.SOPInstanceUID
    return encoded(dataset)


def _links(next_sibling: _Record | None, first_child: _Record | None) -> bytes:
    """The attributes that start every record, with the offsets that link it into the tree."""
    links = {
        "OffsetOfTheNextDirectoryRecord": next_sibling.offset if next_sibling else 0,
        "RecordInUseFlag": _IN_USE,
        "OffsetOfReferencedLowerLevelDirectoryEntity": first_child.offset if first_child else 0,
    }
    return little_endian_bytes(item(links))


def _patient_keys(dataset: Dataset, job: Job) -> Attributes:
    """The Patient keys (PS3.3 F.5.1)."""
    return {
        "DirectoryRecordType": "PATIENT",
        "PatientName": valid_text(dataset, "PatientName", _person_name) or job.patient.name,
        "PatientID": valid_text(dataset, "PatientID", text.long_string) or job.patient.id,
    }


def _study_keys(dataset: Dataset, job: Job) -> Attributes:
    """The Study keys (PS3.3 F.5.2)."""
    ours = modules.general_study(job)
    return {
        "DirectoryRecordType": "STUDY",
        "StudyDate": valid_text(dataset, "StudyDate", _date) or ours["StudyDate"],
        "StudyTime": valid_time(dataset, "StudyTime") or ours["StudyTime"],
        "StudyDescription": valid_text(dataset, "StudyDescription", text.long_string),
        "StudyInstanceUID": dataset.StudyInstanceUID,
        "StudyID": valid_text(dataset, "StudyID", text.short_string) or ours["StudyID"],
        "AccessionNumber": valid_text(dataset, "AccessionNumber", text.short_string),
    }


def _series_keys(dataset: Dataset, job: Job, position: int) -> Attributes:
    """The Series keys (PS3.3 F.5.3). A series with no number gets its position in the study."""
    return {
        "DirectoryRecordType": "SERIES",
        "Modality": valid_text(dataset, "Modality", text.code_string) or job.kind.spec.series.modality,
        "SeriesInstanceUID": dataset.SeriesInstanceUID,
        "SeriesNumber": valid_text(dataset, "SeriesNumber", _integer) or position,
    }


def _instance_keys(dataset: Dataset, file_id: tuple[str, ...], position: int) -> Attributes:
    """The record that references a file. An instance with no number gets its position in the series."""
    keys_of_class = _KEYS_BY_CLASS.get(dataset.SOPClassUID, _image_keys)
    return {
        "ReferencedFileID": list(file_id),
        "ReferencedSOPClassUIDInFile": dataset.SOPClassUID,
        "ReferencedSOPInstanceUIDInFile": dataset.SOPInstanceUID,
        "ReferencedTransferSyntaxUIDInFile": dataset.file_meta.TransferSyntaxUID,
        "InstanceNumber": valid_text(dataset, "InstanceNumber", _integer) or position,
        **keys_of_class(dataset),
    }


def _image_keys(dataset: Dataset) -> Attributes:
    """The Image keys (PS3.3 F.5.4). PS3.11 D.3.3.1 adds Image Type, but dciodvfy objects to it here."""
    return {"DirectoryRecordType": "IMAGE"}


def _fiducial_keys(dataset: Dataset) -> Attributes:
    """The Fiducial keys (PS3.3 F.5.30)."""
    return {
        "DirectoryRecordType": "FIDUCIAL",
        "ContentDate": dataset.ContentDate,
        "ContentTime": dataset.ContentTime,
        **_content_identification(dataset),
    }


def _presentation_keys(dataset: Dataset) -> Attributes:
    """The Presentation keys (PS3.3 F.5.23). Here the display's instances are referenced as images."""
    referenced_series = [
        {
            "SeriesInstanceUID": each.SeriesInstanceUID,
            "ReferencedImageSequence": [
                reference(image.ReferencedSOPClassUID, image.ReferencedSOPInstanceUID)
                for image in each.ReferencedInstanceSequence
            ],
        }
        for each in values_of(dataset, "ReferencedSeriesSequence")
    ]
    return {
        "DirectoryRecordType": "PRESENTATION",
        "PresentationCreationDate": dataset.PresentationCreationDate,
        "PresentationCreationTime": dataset.PresentationCreationTime,
        "ReferencedSeriesSequence": referenced_series,
        **_content_identification(dataset),
    }


def _encapsulated_document_keys(dataset: Dataset) -> Attributes:
    """The Encapsulated Document keys (PS3.3 F.5.32)."""
    keywords = ("ContentDate", "ContentTime", "DocumentTitle", "MIMETypeOfEncapsulatedDocument")
    return {
        "DirectoryRecordType": "ENCAP DOC",
        "ConceptNameCodeSequence": [],
        **{keyword: text_of(dataset, keyword) for keyword in keywords},
    }


_KEYS_BY_CLASS = {
    SpatialFiducialsStorage: _fiducial_keys,
    BasicStructuredDisplayStorage: _presentation_keys,
    EncapsulatedPDFStorage: _encapsulated_document_keys,
    EncapsulatedSTLStorage: _encapsulated_document_keys,
}


def _content_identification(dataset: Dataset) -> Attributes:
    keywords = ("ContentLabel", "ContentDescription", "ContentCreatorName")
    return {keyword: text_of(dataset, keyword) for keyword in keywords}


def _date(value: str) -> str:
    try:
        return date.fromisoformat(value).isoformat().replace("-", "")
    except ValueError:
        raise InputError(f"{text.quoted(value)} is not a date") from None


def _integer(value: str) -> str:
    digits = value[1:] if value.startswith(("+", "-")) else value
    if not (digits.isascii() and digits.isdigit() and len(value) <= 12 and int(digits) < 2**31):
        raise InputError(f"{text.quoted(value)} is not a DICOM integer")
    return value
