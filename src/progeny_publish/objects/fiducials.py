"""Spatial Fiducials (PS3.3 A.40), written for an image and read from another program's file."""

from datetime import time

from pydicom import Dataset
from pydicom.uid import SpatialFiducialsStorage

from progeny_publish.model.job import Job, Role
from progeny_publish.model.marks import Mark
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, instance, reference


def fiducials(job: Job, image: Dataset) -> Dataset:
    """The job's marks as an object that references its image."""
    target = [reference(image.SOPClassUID, image.SOPInstanceUID)]
    return instance(
        modules.composite(job, Role.MARKS),
        {"BodyPartExamined": "JAW"},
        spatial_fiducials(job, target),
        common_instance_reference(image.SeriesInstanceUID, target),
        modules.sop_common(SpatialFiducialsStorage, uids.marks(job, image.SOPInstanceUID)),
    )


def spatial_fiducials(job: Job, target: list[Attributes]) -> Attributes:
    drawn = [_fiducial(mark, target) for mark in job.marks]
    return {
        "InstanceNumber": modules.instance_number(job),
        "ContentDate": job.taken.day,
        "ContentTime": job.taken.clock or time(),
        "ContentLabel": "MARKS",
        "ContentDescription": "",
        "ContentCreatorName": "",
        "FiducialSetSequence": [{"ReferencedImageSequence": target, "FiducialSequence": drawn}],
    }


def _fiducial(mark: Mark, target: list[Attributes]) -> Attributes:
    column_row = [float(value) for point in mark.points for value in point]
    return {
        "FiducialIdentifier": mark.identifier,
        "FiducialIdentifierCodeSequence": mark.code and [coded(mark.code)],
        "FiducialDescription": mark.description or None,
        "ShapeType": mark.shape.value,
        "GraphicCoordinatesDataSequence": [{"GraphicData": column_row, "ReferencedImageSequence": target}],
    }


def common_instance_reference(series_uid: str, target: list[Attributes]) -> Attributes:
    return {
        "ReferencedSeriesSequence": [{"SeriesInstanceUID": series_uid, "ReferencedInstanceSequence": target}]
    }
