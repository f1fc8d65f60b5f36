"""Spatial Fiducials (PS3.3 A.40), written for an image and read from another program's file."""

from datetime import time

from pydicom import Dataset
from pydicom.uid import SpatialFiducialsStorage

from progeny_publish.model import text
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job
from progeny_publish.model.marks import Mark, parse_shape
from progeny_publish.model.teeth import Code
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, instance, reference, text_of, values_of


def fiducials(job: Job, image: Dataset) -> Dataset:
    target = [reference(image.SOPClassUID, image.SOPInstanceUID)]
    return instance(
        modules.composite(job, "marks", "FID"),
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


def marks_by_image(dataset: Dataset) -> dict[str, list[Mark]]:
    """The marks of a Spatial Fiducials object, by the UID of the image that they were drawn on."""
    if dataset.get("SOPClassUID") != SpatialFiducialsStorage:
        raise InputError("it is a DICOM file, but not Spatial Fiducials")
    marks: dict[str, list[Mark]] = {}
    for fiducial_set in values_of(dataset, "FiducialSetSequence"):
        for fiducial in values_of(fiducial_set, "FiducialSequence"):
            graphics = values_of(fiducial, "GraphicCoordinatesDataSequence")
            if not graphics:
                raise InputError(
                    "it holds a fiducial in patient coordinates alone, with no place on a picture"
                )
            for graphic in graphics:
                image = graphic.ReferencedImageSequence[0].ReferencedSOPInstanceUID
                marks.setdefault(image, []).append(_mark(fiducial, values_of(graphic, "GraphicData")))
    return marks


def _mark(fiducial: Dataset, column_row: list[float]) -> Mark:
    if len(column_row) % 2:
        raise InputError("it holds a fiducial with an odd number of coordinates")
    code = next(
        (
            Code(
                text.short_string(item.CodeValue),
                text.long_string(item.CodeMeaning),
                text.short_string(item.CodingSchemeDesignator),
            )
            for item in values_of(fiducial, "FiducialIdentifierCodeSequence")
        ),
        None,
    )
    identifier = text_of(fiducial, "FiducialIdentifier") or (code and code.value)
    if not identifier:
        raise InputError("it holds a fiducial with no identifier")
    return Mark(
        text.short_string(identifier),
        parse_shape(text_of(fiducial, "ShapeType")),
        tuple(zip(column_row[0::2], column_row[1::2], strict=True)),
        text.short_text(text_of(fiducial, "FiducialDescription")),
        code,
    )
