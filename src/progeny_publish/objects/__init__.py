"""DICOM datasets, read and built with pydicom."""
