"""Whether another program's X-ray object may be sent untouched. The table of kinds names these functions."""

from pydicom import Dataset
from pydicom.uid import (
    DigitalIntraOralXRayImageStorageForPresentation,
    DigitalXRayImageStorageForPresentation,
)

from progeny_publish.dicom.attributes import has, text_of, value_of, values_of
from progeny_publish.model.job import POSITIONERS
from progeny_publish.model.values.text import is_uid
from progeny_publish.pictures.dicom.compression import LOSSY_METHODS

_UIDS = ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
_FILLED = ("PatientID", "PatientOrientation")
_PRESENT = (
    *("PatientName", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID"),
    *("AccessionNumber", "ReferringPhysicianName", "SeriesNumber", "InstanceNumber", "Manufacturer"),
    *("DetectorType", "AcquisitionContextSequence", "AnatomicRegionSequence"),
)
_ENUMERATED: dict[str, list[object]] = {
    "PresentationIntentType": ["FOR PRESENTATION"],
    "SamplesPerPixel": [1],
    "PixelRepresentation": [0],
    "BitsAllocated": [8, 16],
    "BitsStored": [*range(6, 17)],
    "PixelIntensityRelationship": ["LIN", "LOG"],
    "PixelIntensityRelationshipSign": [1, -1],
    "RescaleIntercept": [0],
    "RescaleSlope": [1],
    "RescaleType": ["US"],
    "LossyImageCompression": ["00", "01"],
    "BurnedInAnnotation": ["YES", "NO"],
}
_OF_INTRA_ORAL: dict[str, list[object]] = {
    "SOPClassUID": [DigitalIntraOralXRayImageStorageForPresentation],
    "Modality": ["IO"],
    "PositionerType": [*POSITIONERS],
    "ImageLaterality": ["R", "L", "B"],
}
_OF_DIGITAL_X_RAY: dict[str, list[object]] = {
    "SOPClassUID": [DigitalXRayImageStorageForPresentation],
    "Modality": ["DX", "PX"],
    "ImageLaterality": ["R", "L", "U", "B"],
}
_OF_POSITIONING = ("ViewPosition", "ViewCodeSequence")  # Their module must have a Positioner Type.
_POLARITIES = (("MONOCHROME2", "IDENTITY"), ("MONOCHROME1", "INVERSE"))


def is_valid_intra_oral(dataset: Dataset) -> bool:
    """Whether the IOD's mandatory attributes are present and valid. Optional ones are not checked."""
    regions = values_of(dataset, "AnatomicRegionSequence")
    return (
        _is_valid_for_presentation(dataset, _OF_INTRA_ORAL)
        and len(regions) == 1
        and bool(values_of(dataset, "PrimaryAnatomicStructureSequence"))
        != bool(values_of(regions[0], "AnatomicRegionModifierSequence"))
    )


def is_valid_digital_x_ray(dataset: Dataset) -> bool:
    """The same for a Digital X-Ray For Presentation object."""
    return (
        _is_valid_for_presentation(dataset, _OF_DIGITAL_X_RAY)
        and len(values_of(dataset, "AnatomicRegionSequence")) <= 1
        and (has(dataset, "PositionerType") or not any(has(dataset, keyword) for keyword in _OF_POSITIONING))
    )


def _is_valid_for_presentation(dataset: Dataset, enumerated: dict[str, list[object]]) -> bool:
    syntax = dataset.file_meta.TransferSyntaxUID
    image_type = values_of(dataset, "ImageType")
    lossy = value_of(dataset, "LossyImageCompression") == "01"
    return (
        all(is_uid(text_of(dataset, keyword)) for keyword in _UIDS)
        and all(values_of(dataset, keyword) for keyword in _FILLED)
        and all(has(dataset, keyword) for keyword in _PRESENT)
        and _has_pixel_size(dataset)
        and all(
            value_of(dataset, keyword) in allowed for keyword, allowed in (_ENUMERATED | enumerated).items()
        )
        and value_of(dataset, "HighBit") == value_of(dataset, "BitsStored") - 1
        and (value_of(dataset, "PhotometricInterpretation"), value_of(dataset, "PresentationLUTShape"))
        in _POLARITIES
        and image_type[:3] in ([a, b, ""] for a in ("ORIGINAL", "DERIVED") for b in ("PRIMARY", "SECONDARY"))
        and (_has_window(dataset) or bool(values_of(dataset, "VOILUTSequence")))
        and (bool(values_of(dataset, "LossyImageCompressionRatio")) if lossy else syntax not in LOSSY_METHODS)
        and not has(dataset, "Laterality")
        and bool(syntax.is_little_endian)
    )


def _has_pixel_size(dataset: Dataset) -> bool:
    sizes = values_of(dataset, "ImagerPixelSpacing")
    return len(sizes) == 2 and min(sizes) > 0


def _has_window(dataset: Dataset) -> bool:
    widths = values_of(dataset, "WindowWidth")
    return bool(widths) and min(widths) >= 1 and len(widths) == len(values_of(dataset, "WindowCenter"))
