"""One object for equal values. A batch is held whole, and most of what its pictures state is repeated."""

from collections.abc import Hashable
from functools import lru_cache
from typing import TypeVar, cast

H = TypeVar("H", bound=Hashable)


def shared(value: H) -> H:
    """An equal value that was met a little earlier, or else this one.

    It must hold no float, since 0.0 equals -0.0 but gives another UID.
    """
    return cast(H, _first_met(value))


@lru_cache(maxsize=4096, typed=True)
def _first_met(value: Hashable) -> Hashable:
    return value
