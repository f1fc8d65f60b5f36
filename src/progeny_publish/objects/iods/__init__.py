"""A file for each information object definition (IOD) of PS3.3 that we write."""
