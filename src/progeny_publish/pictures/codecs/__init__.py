"""Compressed pixel streams, in a DICOM file or on their own: their headers and their decoders."""
