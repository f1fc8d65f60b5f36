"""Drawing pictures for people to look at: the preview, the screen and the phantoms."""
