"""A clock for progress bars."""

import itertools
import sys
from functools import partial

from progeny_publish.cli import front_end
from progeny_publish.cli.front_end import Progress


def tick(monkeypatch, seconds, *, terminal=True):
    """Each look at the clock takes this long."""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(front_end, "Progress", partial(Progress, clock=itertools.count(0, seconds).__next__))
