"""Spatial Fiducials (PS3.3 A.40), and mapping a source's points onto an image derived from it."""

from collections.abc import Iterable
from datetime import time

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of, values_of
from progeny_publish.model.dental.mount import instance_number
from progeny_publish.model.dental.orientation import QUADRUPED, Point, Turn, parse_orientation
from progeny_publish.model.edits import SpatialLocationsPreserved
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import FIDUCIALS_CLASS, Role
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
        modules.sop_common(FIDUCIALS_CLASS, uids.marks(job, image.SOPInstanceUID)),
    )


def spatial_fiducials(job: Job, target: list[Attributes]) -> Attributes:
    drawn = [_fiducial(mark, target) for mark in job.marks]
    return {
        "InstanceNumber": instance_number(job),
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


def map_points(points: Iterable[Point], source: Dataset, derived: Dataset) -> list[Point]:
    """Move x, y points from `source` to `derived`. The first pixel's centre is 0.5, 0.5.

    Raises InputError unless `derived` names `source` and says that its spatial locations are preserved.
    """
    links = values_of(derived, "SourceImageSequence")
    link = next(
        (item for item in links if item.get("ReferencedSOPInstanceUID") == source.SOPInstanceUID), None
    )
    if link is None:
        raise InputError("the derived image does not name this source in its Source Image Sequence")
    turn, size = _turn(link, derived), (source.Columns, source.Rows)
    if turn.size(size) != (derived.Columns, derived.Rows):
        raise InputError("the sizes of the two images contradict their Spatial Locations Preserved")
    return [turn.point(point, size) for point in points]


def _turn(link: Dataset, derived: Dataset) -> Turn:
    preserved = text_of(link, "SpatialLocationsPreserved")
    if preserved == SpatialLocationsPreserved.YES:
        return Turn.NONE
    if preserved != SpatialLocationsPreserved.REORIENTED_ONLY:
        raise InputError(
            f"points cannot be mapped: Spatial Locations Preserved is {preserved or 'not stated'}"
        )
    system = f"{QUADRUPED} " if text_of(derived, "AnatomicalOrientationType") == "QUADRUPED" else ""
    before, after = (
        parse_orientation(system + text_of(dataset, "PatientOrientation")) for dataset in (link, derived)
    )
    for turn in Turn:
        if before.turned(turn) == after:
            return turn
    raise InputError(f"no turn or flip leads from the orientation {before} to {after}")
