"""Importing a name on first use, to keep start-up fast."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def lazy_import(reference: str) -> Any:
    """The object that a reference such as `model.values.text:long_string` names, within this package.

    Tables name their functions in this way, so that reading a table, as `--help` does, imports none of them.
    """
    module, _, name = reference.partition(":")
    return getattr(import_module(f"progeny_publish.{module}"), name)
