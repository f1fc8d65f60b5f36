"""Reading attributes and character sets of pydicom datasets, for every layer above."""
