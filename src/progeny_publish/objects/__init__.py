"""Writing DICOM datasets: a function for each module, a file for each SOP class, and the UIDs."""
