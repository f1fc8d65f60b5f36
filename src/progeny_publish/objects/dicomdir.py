"""The Basic Directory (PS3.3 annex F): the DICOMDIR that lists the files of a medium.

pydicom's `FileSet` is not used. It copies every instance, its time grows faster than the count of files, and
it refuses an instance whose Type 2 attributes are empty.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pydicom import Dataset
from pydicom.uid import MediaStorageDirectoryStorage, generate_uid

from progeny_publish.model.config import LATIN_1
from progeny_publish.model.job import Job
from progeny_publish.objects import directory_records
from progeny_publish.objects.elements import (
    IMPLICIT_HEADER,
    Attributes,
    add_file_meta,
    item,
    little_endian_bytes,
    smallest_character_set,
)
from progeny_publish.objects.files import encoded

_FILE_SET_ID = "DENTAL"
_IN_USE = 0xFFFF
_SEQUENCE_HEADER = struct.Struct("<HH2s2xL")  # Group, element, VR and length (PS3.5 table 7.1-1).
_DIRECTORY_RECORD_SEQUENCE, _ITEM = (0x0004, 0x1220), (0xFFFE, 0xE000)


@dataclass(slots=True)
class _Record:
    """A directory record. It is kept encoded, since a dataset takes twenty times the memory."""

    keys: bytes
    children: dict[str, "_Record"] = field(default_factory=dict)
    offset: int = 0  # It counts from the start of the file.


class _Linked(NamedTuple):
    record: _Record
    next_sibling: _Record | None


class Directory:
    """The tree of patients, studies, series and instances on one medium."""

    def __init__(self) -> None:
        self._patients: dict[str, _Record] = {}

    def add(self, dataset: Dataset, job: Job, file_id: tuple[str, ...]) -> None:
        """List an instance, which must not be listed yet. The job supplies keys that the dataset lacks."""
        patient_keys = directory_records.patient(dataset, job)
        patient = _child(self._patients, patient_keys["PatientID"], patient_keys)
        study_keys = directory_records.study(dataset, job)
        study = _child(patient.children, study_keys["StudyInstanceUID"], study_keys)
        series_keys = directory_records.series(dataset, job, position=len(study.children) + 1)
        series = _child(study.children, series_keys["SeriesInstanceUID"], series_keys)
        instance_keys = directory_records.instance(dataset, file_id, position=len(series.children) + 1)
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
    """The record with this identifier. The first instance beneath it gives it its keys."""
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
    """The attributes that start every record."""
    links = {
        "OffsetOfTheNextDirectoryRecord": next_sibling.offset if next_sibling else 0,
        "RecordInUseFlag": _IN_USE,
        "OffsetOfReferencedLowerLevelDirectoryEntity": first_child.offset if first_child else 0,
    }
    return little_endian_bytes(item(links))
