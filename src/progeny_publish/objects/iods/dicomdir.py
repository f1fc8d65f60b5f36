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
    MediaStorageDirectoryStorage,
    generate_uid,
)

from progeny_publish.dicom.attributes import text_of, valid_codes, valid_text, values_of
from progeny_publish.model.config import LATIN_1
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.values import text
from progeny_publish.objects import modules
from progeny_publish.objects.elements import (
    IMPLICIT_HEADER,
    Attributes,
    add_file_meta,
    coded,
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
_STORAGE_ROOT = "1.2.840.10008.5.1.4.1.1."
_WHEN = ("ContentDate", "ContentTime")
_CONTENT_IDENTIFICATION = ("ContentLabel", "ContentDescription", "ContentCreatorName")
_PRESENTATION = (
    *("PRESENTATION", "PresentationCreationDate", "PresentationCreationTime", "ReferencedSeriesSequence"),
    *_CONTENT_IDENTIFICATION,
)
_TITLE = "ConceptNameCodeSequence"
# The record type and its keys (PS3.3 F.5), by how the SOP Class UID goes on after the root. The first row
# that fits counts.
_RECORD_TYPES = {
    "9.": ("WAVEFORM", *_WHEN),
    "11.": _PRESENTATION,
    "66.1.": ("REGISTRATION", *_WHEN, *_CONTENT_IDENTIFICATION),
    "66.2.": ("FIDUCIAL", *_WHEN, *_CONTENT_IDENTIFICATION),
    "66.3.": ("REGISTRATION", *_WHEN, *_CONTENT_IDENTIFICATION),
    "66.4.": ("IMAGE",),
    "66.5.": ("SURFACE", *_WHEN, *_CONTENT_IDENTIFICATION),
    "66.": ("RAW DATA", *_WHEN),
    "67.": ("VALUE MAP", *_WHEN, *_CONTENT_IDENTIFICATION),
    "68.": ("SURFACE SCAN", *_WHEN),
    "88.59.": ("KEY OBJECT DOC", *_WHEN, _TITLE),
    "88.": ("SR DOCUMENT", *_WHEN, _TITLE, "CompletionFlag", "VerificationFlag", "VerificationDateTime"),
    "104.": ("ENCAP DOC", *_WHEN, _TITLE, "DocumentTitle", "MIMETypeOfEncapsulatedDocument"),
    "131.": _PRESENTATION,
}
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
        series_keys = _series_keys(dataset, position=len(study.children) + 1)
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


def _series_keys(dataset: Dataset, position: int) -> Attributes:
    """The Series keys (PS3.3 F.5.3). A series with no number gets its position in the study."""
    return {
        "DirectoryRecordType": "SERIES",
        "Modality": valid_text(dataset, "Modality", text.code_string) or "OT",
        "SeriesInstanceUID": dataset.SeriesInstanceUID,
        "SeriesNumber": valid_text(dataset, "SeriesNumber", _integer) or position,
    }


def _instance_keys(dataset: Dataset, file_id: tuple[str, ...], position: int) -> Attributes:
    """The record that references a file. An instance with no number gets its position in the series."""
    return {
        "ReferencedFileID": list(file_id),
        "ReferencedSOPClassUIDInFile": dataset.SOPClassUID,
        "ReferencedSOPInstanceUIDInFile": dataset.SOPInstanceUID,
        "ReferencedTransferSyntaxUIDInFile": dataset.file_meta.TransferSyntaxUID,
        "InstanceNumber": valid_text(dataset, "InstanceNumber", _integer) or position,
        **_keys_of_class(dataset),
    }


def _keys_of_class(dataset: Dataset) -> Attributes:
    """The record's type, and the keys of that type. A class without a row of its own counts as an image.

    PS3.11 D.3.3.1 adds Image Type to an image's keys, but dciodvfy objects to it here.
    """
    number = f"{dataset.SOPClassUID.removeprefix(_STORAGE_ROOT)}."
    fitting = (row for start, row in _RECORD_TYPES.items() if number.startswith(start))
    record_type, *keywords = next(fitting, ("IMAGE",))
    return {"DirectoryRecordType": record_type, **{keyword: _key(dataset, keyword) for keyword in keywords}}


def _key(dataset: Dataset, keyword: str) -> object:
    if keyword == "ConceptNameCodeSequence":
        return [coded(code) for code in valid_codes(dataset, keyword)]
    if keyword == "ReferencedSeriesSequence":
        return [_referenced_series(each) for each in values_of(dataset, keyword)]
    if keyword == "VerificationDateTime":  # Only a verified report has one, that of its latest verification.
        observers = values_of(dataset, "VerifyingObserverSequence")
        return max((text_of(observer, keyword) for observer in observers), default=None)
    return text_of(dataset, keyword)


def _referenced_series(series: Dataset) -> Attributes:
    """A structured display's instances are referenced as images here."""
    images = values_of(series, "ReferencedImageSequence") or values_of(series, "ReferencedInstanceSequence")
    return {
        "SeriesInstanceUID": text_of(series, "SeriesInstanceUID"),
        "ReferencedImageSequence": [
            reference(text_of(image, "ReferencedSOPClassUID"), text_of(image, "ReferencedSOPInstanceUID"))
            for image in images
        ],
    }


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
