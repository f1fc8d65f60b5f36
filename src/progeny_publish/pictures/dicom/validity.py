"""Whether another program's Intra-oral For Presentation object may be sent untouched."""

from pydicom import Dataset
from pydicom.uid import DigitalIntraOralXRayImageStorageForPresentation

from progeny_publish.model.job import POSITIONERS
from progeny_publish.model.text import is_uid
from progeny_publish.pictures.dicom.attributes import text_of, values_of
from progeny_publish.pictures.dicom.pixels import LOSSY_METHODS

_UIDS = ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
_FILLED = ("PatientID", "PatientOrientation", "ImagerPixelSpacing", "AnatomicRegionSequence")
_PRESENT = (
    *("PatientName", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID"),
    *("AccessionNumber", "ReferringPhysicianName", "SeriesNumber", "InstanceNumber", "Manufacturer"),
    *("DetectorType", "AcquisitionContextSequence"),
)
_ENUMERATED: dict[str, list[object]] = {
    "SOPClassUID": [DigitalIntraOralXRayImageStorageForPresentation],
    "Modality": ["IO"],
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
    "PositionerType": [*POSITIONERS],
    "ImageLaterality": ["R", "L", "B"],
}
_POLARITIES = (("MONOCHROME2", "IDENTITY"), ("MONOCHROME1", "INVERSE"))


def is_valid_for_presentation(dataset: Dataset) -> bool:
    """Whether the IOD's mandatory attributes are present and valid. Optional ones are not checked."""
    syntax = dataset.file_meta.TransferSyntaxUID
    image_type = values_of(dataset, "ImageType")
    regions = values_of(dataset, "AnatomicRegionSequence")
    lossy = dataset.get("LossyImageCompression") == "01"
    return (
        all(is_uid(text_of(dataset, keyword)) for keyword in _UIDS)
        and all(values_of(dataset, keyword) for keyword in _FILLED)
        and all(keyword in dataset for keyword in _PRESENT)
        and all(dataset.get(keyword) in allowed for keyword, allowed in _ENUMERATED.items())
        and dataset.get("HighBit") == dataset.BitsStored - 1
        and (dataset.get("PhotometricInterpretation"), dataset.get("PresentationLUTShape")) in _POLARITIES
        and image_type[:3] in ([a, b, ""] for a in ("ORIGINAL", "DERIVED") for b in ("PRIMARY", "SECONDARY"))
        and (_has_window(dataset) or bool(values_of(dataset, "VOILUTSequence")))
        and (bool(values_of(dataset, "LossyImageCompressionRatio")) if lossy else syntax not in LOSSY_METHODS)
        and len(regions) == 1
        and bool(values_of(dataset, "PrimaryAnatomicStructureSequence"))
        != bool(values_of(regions[0], "AnatomicRegionModifierSequence"))
        and "Laterality" not in dataset
        and bool(syntax.is_little_endian)
    )


def _has_window(dataset: Dataset) -> bool:
    widths = values_of(dataset, "WindowWidth")
    return bool(widths) and min(widths) >= 1 and len(widths) == len(values_of(dataset, "WindowCenter"))
