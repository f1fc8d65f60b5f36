"""DICOM networking: the only importer of pynetdicom."""

from pydicom.config import disable_value_validation

# pydicom would otherwise validate 3,000 of the standard's own UIDs while pynetdicom loads.
with disable_value_validation():
    import pynetdicom  # noqa: F401 - imported here only to load it without validation
