"""Marks from another program's Spatial Fiducials object."""

from pydicom import Dataset
from pydicom.uid import SpatialFiducialsStorage

from progeny_publish.model import text
from progeny_publish.model.errors import InputError
from progeny_publish.model.marks import Mark, parse_shape
from progeny_publish.model.teeth import Code
from progeny_publish.pictures.dicom.attributes import text_of, values_of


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
