"""Which kind of picture a DICOM header states, and whether the object is valid enough to be sent as it is."""

from collections.abc import Callable
from contextlib import suppress

from pydicom import Dataset, uid
from pydicom.uid import (
    DigitalIntraOralXRayImageStorageForPresentation,
    DigitalXRayImageStorageForPresentation,
)

from progeny_publish.dicom.attributes import has, stated_class, text_of, value_of, values_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import POSITIONERS
from progeny_publish.model.kinds import DEFAULT_KIND, Kind
from progeny_publish.model.values.pixel_sizes import is_too_large, read_pixel_size, size_in_millimetres
from progeny_publish.model.values.text import is_uid
from progeny_publish.pictures.dicom.compression import LOSSY_METHODS

_INTRA_ORAL_CLASSES = (
    uid.DigitalIntraOralXRayImageStorageForPresentation,
    uid.DigitalIntraOralXRayImageStorageForProcessing,
)

_UIDS = ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
_MUST_HAVE_A_VALUE = ("PatientID", "PatientOrientation")
_MUST_BE_PRESENT = (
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
_INTRA_ORAL_VALUES: dict[str, list[object]] = {
    "SOPClassUID": [DigitalIntraOralXRayImageStorageForPresentation],
    "Modality": ["IO"],
    "PositionerType": [*POSITIONERS],
    "ImageLaterality": ["R", "L", "B"],
}
_DIGITAL_X_RAY_VALUES: dict[str, list[object]] = {
    "SOPClassUID": [DigitalXRayImageStorageForPresentation],
    "Modality": ["DX", "PX"],
    "ImageLaterality": ["R", "L", "U", "B"],
}
_NEED_POSITIONER_TYPE = ("ViewPosition", "ViewCodeSequence")  # Both are in the DX Positioning module.
_POLARITIES = (("MONOCHROME2", "IDENTITY"), ("MONOCHROME1", "INVERSE"))


def stated_kind(dataset: Dataset) -> Kind | None:
    """The kind of picture that the header states, or None if no recogniser claims it."""
    return next((kind for kind, recognises in _RECOGNISERS.items() if recognises(dataset)), None)


def valid_as(dataset: Dataset, kind: Kind) -> Kind | None:
    """The kind, if the dataset is a valid object of that kind and may be sent as it is, or else None."""
    return kind if kind in _VALIDATORS and _VALIDATORS[kind](dataset) else None


def _is_photo(dataset: Dataset) -> bool:
    """Whether the SOP class is VL Photographic Image."""
    return stated_class(dataset) == uid.VLPhotographicImageStorage


def _is_panoramic(dataset: Dataset) -> bool:
    """Judge by positioner or modality. Units that take both kinds often give a cephalogram PX too."""
    if text_of(dataset, "PositionerType") == "PANORAMIC":
        return True
    return text_of(dataset, "Modality") == "PX" and not _is_cephalometric(dataset)


def _is_cephalometric(dataset: Dataset) -> bool:
    """Judge by positioner, or accept a skull that is seen from the side or is too large to be intra-oral."""
    modality = text_of(dataset, "Modality")
    # An intra-oral picture may be taken in a cephalostat too.
    if modality == "IO" or (stated_class(dataset) in _INTRA_ORAL_CLASSES and modality != "PX"):
        return False
    if text_of(dataset, "PositionerType") == "CEPHALOSTAT":
        return True
    if text_of(dataset, "BodyPartExamined") != "SKULL":
        return False
    if modality == "PX":
        return text_of(dataset, "PatientOrientation") in ("A\\F", "P\\F")
    with suppress(InputError):
        spacing = read_pixel_size(text_of(dataset, "ImagerPixelSpacing") or text_of(dataset, "PixelSpacing"))
        return is_too_large(size_in_millimetres((dataset.Columns, dataset.Rows), spacing), DEFAULT_KIND)
    return False


def _is_valid_intra_oral(dataset: Dataset) -> bool:
    """Whether the intra-oral IOD's mandatory attributes are valid. `violations.py` checks the rest."""
    regions = values_of(dataset, "AnatomicRegionSequence")
    return (
        _is_valid_for_presentation(dataset, _INTRA_ORAL_VALUES)
        and len(regions) == 1
        and bool(values_of(dataset, "PrimaryAnatomicStructureSequence"))
        != bool(values_of(regions[0], "AnatomicRegionModifierSequence"))
    )


def _is_valid_digital_x_ray(dataset: Dataset) -> bool:
    """Whether the Digital X-Ray IOD's mandatory attributes are valid. `violations.py` checks the rest."""
    return (
        _is_valid_for_presentation(dataset, _DIGITAL_X_RAY_VALUES)
        and len(values_of(dataset, "AnatomicRegionSequence")) <= 1
        and (
            has(dataset, "PositionerType")
            or not any(has(dataset, keyword) for keyword in _NEED_POSITIONER_TYPE)
        )
    )


def _is_valid_for_presentation(dataset: Dataset, enumerated: dict[str, list[object]]) -> bool:
    syntax = dataset.file_meta.TransferSyntaxUID
    image_type = values_of(dataset, "ImageType")
    lossy = value_of(dataset, "LossyImageCompression") == "01"
    return (
        all(is_uid(text_of(dataset, keyword)) for keyword in _UIDS)
        and all(values_of(dataset, keyword) for keyword in _MUST_HAVE_A_VALUE)
        and all(has(dataset, keyword) for keyword in _MUST_BE_PRESENT)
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


# The first kind whose recogniser accepts a header wins.
_RECOGNISERS: dict[Kind, Callable[[Dataset], bool]] = {
    Kind.PHOTO: _is_photo,
    Kind.PANORAMIC: _is_panoramic,
    Kind.CEPHALOMETRIC: _is_cephalometric,
}
# A file of a kind that has no validator is always built anew from its pixels.
_VALIDATORS: dict[Kind, Callable[[Dataset], bool]] = {
    Kind.XRAY: _is_valid_intra_oral,
    Kind.PANORAMIC: _is_valid_digital_x_ray,
    Kind.CEPHALOMETRIC: _is_valid_digital_x_ray,
}
