"""Names that a table's row refers to, imported only when the row is used."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def lazy_import(reference: str) -> Any:
    """What a reference such as `model.text:long_string` names, within this package.

    The tables of facts, kinds and formats name their functions in this way, so that reading a table, as
    `--help` does, loads none of them.
    """
    module, _, name = reference.partition(":")
    return getattr(import_module(f"progeny_publish.{module}"), name)
