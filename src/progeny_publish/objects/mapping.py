"""Finding a source image's points in an image derived from it, by their headers alone."""

from collections.abc import Iterable

from pydicom import Dataset

from progeny_publish.model.edits import SpatialLocationsPreserved
from progeny_publish.model.errors import InputError
from progeny_publish.model.orientation import Point, Turn, parse_orientation
from progeny_publish.pictures.dicom.attributes import text_of, values_of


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
    before, after = (parse_orientation(text_of(dataset, "PatientOrientation")) for dataset in (link, derived))
    for turn in Turn:
        if before.turned(turn) == after:
            return turn
    raise InputError(f"no turn or flip leads from the orientation {before} to {after}")
