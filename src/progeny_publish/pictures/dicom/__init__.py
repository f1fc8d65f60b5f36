"""Reading DICOM: files as input, and the attributes of any dataset that another program wrote."""
