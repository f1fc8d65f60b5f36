"""Teeth, places in the mouth, orientation and the mount."""
