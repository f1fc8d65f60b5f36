"""Parsers for the values that people type: text, names, dates, numbers and units."""
