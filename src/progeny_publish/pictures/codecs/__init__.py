"""Compressed streams, in a DICOM file or on their own: what their headers say, and their samples."""
