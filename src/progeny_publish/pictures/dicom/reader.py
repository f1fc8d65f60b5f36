"""DICOM's two functions for the table of formats."""

from progeny_publish.pictures.dicom.header import read_header
from progeny_publish.pictures.dicom.pixels import decode

__all__ = ["decode", "read_header"]
