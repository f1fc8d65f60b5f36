"""Which kind of picture a DICOM header says that it is. The table of kinds names these functions."""

from contextlib import suppress

from pydicom import Dataset, uid

from progeny_publish.dicom.attributes import stated_class, text_of
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import DEFAULT_KIND
from progeny_publish.model.values.pixel_sizes import is_too_large, read_pixel_size, size_in_millimetres

_INTRA_ORAL_CLASSES = (
    uid.DigitalIntraOralXRayImageStorageForPresentation,
    uid.DigitalIntraOralXRayImageStorageForProcessing,
)


def is_photo(dataset: Dataset) -> bool:
    """By its SOP class."""
    return stated_class(dataset) == uid.VLPhotographicImageStorage


def is_panoramic(dataset: Dataset) -> bool:
    """By its modality or its positioner. Units that take both kinds often call a cephalogram PX too."""
    if text_of(dataset, "PositionerType") == "PANORAMIC":
        return True
    return text_of(dataset, "Modality") == "PX" and not is_cephalometric(dataset)


def is_cephalometric(dataset: Dataset) -> bool:
    """By its positioner, or as a skull that is seen from the side or is too large to be intra-oral."""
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
