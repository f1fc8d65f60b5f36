"""Records, tables and pure rules. Nothing here imports a DICOM or imaging library."""
