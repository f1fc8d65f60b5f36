"""DICOM images that other programs wrote: their headers, their pixels and their validity."""
