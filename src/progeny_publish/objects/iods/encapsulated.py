"""Encapsulated PDF (PS3.3 A.45.1) and Encapsulated STL (PS3.3 A.85.1), which wrap a file whole."""

from dataclasses import replace
from pathlib import PurePosixPath

from pydicom import Dataset

from progeny_publish.model.dental.mount import instance_number
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, instance, padded
from progeny_publish.objects.iods.capture import sc_equipment

_MILLIMETRE = Code("mm", "mm", "UCUM")


def document(job: Job, content: bytes, digest: str) -> Dataset:
    """The job's PDF as a document."""
    return instance(
        modules.composite(job, Role.IMAGE),
        sc_equipment(),
        encapsulated_document(job, content),
        {"BurnedInAnnotation": "YES"},  # A letter or a report nearly always names its patient.
        modules.sop_common(job.kind.spec.sop_class, uids.wrapped(job, digest)),
    )


def model(job: Job, content: bytes, digest: str) -> Dataset:
    """The job's STL file as a model.

    Nothing says that two scans share their coordinates, so each has its own frame of reference. A series has
    only one frame of reference, so each has its own series too. A revision keeps both.
    """
    unrevised = uids.wrapped(replace(job, facts=job.facts.without("revision")), digest)
    return instance(
        modules.composite(job, Role.IMAGE),
        {"SeriesInstanceUID": uids.own_series(unrevised)},
        {"FrameOfReferenceUID": uids.frame_of_reference(unrevised), "PositionReferenceIndicator": ""},
        enhanced_general_equipment(),
        encapsulated_document(job, content),
        {"MeasurementUnitsCodeSequence": [coded(_MILLIMETRE)]},
        modules.sop_common(job.kind.spec.sop_class, uids.wrapped(job, digest)),
    )


def encapsulated_document(job: Job, content: bytes) -> Attributes:
    """The Encapsulated Document module (PS3.3 C.24.2)."""
    return {
        "InstanceNumber": instance_number(job),
        "ContentDate": job.taken.day,
        "ContentTime": job.taken.clock or "",
        "AcquisitionDateTime": "",
        "BurnedInAnnotation": "YES" if job.facts.burned_in else "NO",
        "DocumentTitle": PurePosixPath(job.kept_name).stem[:1024],
        "ConceptNameCodeSequence": [],
        "MIMETypeOfEncapsulatedDocument": job.kind.spec.mime_type,
        "EncapsulatedDocument": padded(content),
        "EncapsulatedDocumentLength": len(content),
    }


def enhanced_general_equipment() -> Attributes:
    """The Enhanced General Equipment module (PS3.3 C.7.5.2). The scanner is unknown, so it describes us."""
    return {
        "Manufacturer": "progeny-publish",
        "ManufacturerModelName": "progeny-publish",
        "DeviceSerialNumber": "none",
    }
