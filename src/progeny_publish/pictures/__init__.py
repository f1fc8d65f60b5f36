"""Reading, editing and drawing pictures: the only importer of Pillow."""
