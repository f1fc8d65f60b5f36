"""How long to wait for a peer, and whether the user has asked to stop."""

import time
from dataclasses import dataclass

from progeny_publish.model.errors import InterruptError

DEFAULT_TIMEOUT = 30.0
TICK = 0.1  # The most seconds that a wait lasts before it checks for an interruption.


@dataclass(slots=True)
class Timeout:
    """The limit on every wait: `seconds` without progress, or until `interrupted` is set.

    A signal handler or another thread sets `interrupted`. The work then stops at the next point where its
    outcome is known.
    """

    seconds: float = DEFAULT_TIMEOUT
    interrupted: bool = False

    def raise_if_interrupted(self) -> None:
        """Raise InterruptError if the user has asked to stop."""
        if self.interrupted:
            raise InterruptError("interrupted")

    def sleep(self, seconds: float) -> None:
        """Wait this long, or until interrupted."""
        deadline = time.monotonic() + seconds
        while not self.interrupted and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, TICK))
