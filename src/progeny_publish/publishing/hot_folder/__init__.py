"""The hot folder: watching it, and moving files out of it."""
