"""Resolving an entry: merging its sources of facts into a job for each page."""
