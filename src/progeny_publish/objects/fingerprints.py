"""Telling a corrected object from the one that a PACS already holds under its UID.

This is a stored format: the journal keeps fingerprints, so a change would refuse every object sent again.
"""

import hashlib
import json

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of, values_of
from progeny_publish.model.attempt import Identity

_TEXTS = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex"),
    *("StudyInstanceUID", "AccessionNumber", "StudyDate", "AcquisitionDate", "ContentDate"),
    *("ImageLaterality", "Laterality", "PatientOrientation", "ImagerPixelSpacing", "PixelSpacing"),
)
_UIDS = ("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
_CODES = ("AnatomicRegionSequence", "PrimaryAnatomicStructureSequence")


def identity(dataset: Dataset, pixels: str) -> Identity:
    """The identity of an object whose pixels have this digest."""
    return Identity(pixels, fingerprint(dataset), *(text_of(dataset, keyword) for keyword in _UIDS))


def fingerprint(dataset: Dataset) -> str:
    """A digest of who, when, where in the mouth, which way up and how large."""
    stated = [text_of(dataset, keyword) for keyword in _TEXTS]
    codes = [[text_of(item, "CodeValue") for item in values_of(dataset, keyword)] for keyword in _CODES]
    return hashlib.sha256(json.dumps([stated, codes]).encode()).hexdigest()
