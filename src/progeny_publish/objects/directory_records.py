"""The keys of each type of directory record (PS3.3 F.5).

A record needs values where an instance may have none, such as the Study ID. Another program's file is never
changed for that: the value goes into the record alone.
"""

from datetime import date
from functools import partial

from pydicom import Dataset
from pydicom.uid import BasicStructuredDisplayStorage, SpatialFiducialsStorage

from progeny_publish.dicom.attributes import text_of, valid_text, values_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.values import text
from progeny_publish.objects import modules
from progeny_publish.objects.elements import Attributes, reference
from progeny_publish.pictures.dicom.dates import valid_time

_person_name = partial(text.checked_text, limit=3 * 65)  # A name has up to three groups.


def patient(dataset: Dataset, job: Job) -> Attributes:
    """The Patient keys (PS3.3 F.5.1)."""
    return {
        "DirectoryRecordType": "PATIENT",
        "PatientName": valid_text(dataset, "PatientName", _person_name) or job.patient.name,
        "PatientID": valid_text(dataset, "PatientID", text.long_string) or job.patient.id,
    }


def study(dataset: Dataset, job: Job) -> Attributes:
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


def series(dataset: Dataset, job: Job, position: int) -> Attributes:
    """The Series keys (PS3.3 F.5.3). A series with no number gets its position in the study."""
    return {
        "DirectoryRecordType": "SERIES",
        "Modality": valid_text(dataset, "Modality", text.code_string) or job.kind.spec.series.modality,
        "SeriesInstanceUID": dataset.SeriesInstanceUID,
        "SeriesNumber": valid_text(dataset, "SeriesNumber", _integer) or position,
    }


def instance(dataset: Dataset, file_id: tuple[str, ...], position: int) -> Attributes:
    """The record that references a file. An instance with no number gets its position in the series."""
    keys_of_class = _KEYS_BY_CLASS.get(dataset.SOPClassUID, _image)
    return {
        "ReferencedFileID": list(file_id),
        "ReferencedSOPClassUIDInFile": dataset.SOPClassUID,
        "ReferencedSOPInstanceUIDInFile": dataset.SOPInstanceUID,
        "ReferencedTransferSyntaxUIDInFile": dataset.file_meta.TransferSyntaxUID,
        "InstanceNumber": valid_text(dataset, "InstanceNumber", _integer) or position,
        **keys_of_class(dataset),
    }


def _image(dataset: Dataset) -> Attributes:
    """The Image keys (PS3.3 F.5.4). PS3.11 D.3.3.1 adds Image Type, but dciodvfy objects to it here."""
    return {"DirectoryRecordType": "IMAGE"}


def _fiducial(dataset: Dataset) -> Attributes:
    """The Fiducial keys (PS3.3 F.5.30)."""
    return {
        "DirectoryRecordType": "FIDUCIAL",
        "ContentDate": dataset.ContentDate,
        "ContentTime": dataset.ContentTime,
        **_content_identification(dataset),
    }


def _presentation(dataset: Dataset) -> Attributes:
    """The Presentation keys (PS3.3 F.5.23). The record calls images what the display calls instances."""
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


_KEYS_BY_CLASS = {SpatialFiducialsStorage: _fiducial, BasicStructuredDisplayStorage: _presentation}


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
