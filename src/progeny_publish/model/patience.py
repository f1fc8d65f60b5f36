"""How long to wait, and whether to go on."""

import time
from dataclasses import dataclass

from progeny_publish.model.errors import StoppedError

DEFAULT_TIMEOUT = 30.0
TICK = 0.1  # the longest that any wait runs before it looks at `stopped`


@dataclass(slots=True)
class Patience:
    """Set `stopped` from a signal handler or a thread, and work ends where its outcome is known."""

    timeout: float = DEFAULT_TIMEOUT  # seconds without progress
    stopped: bool = False

    def check(self) -> None:
        if self.stopped:
            raise StoppedError("interrupted")

    def pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self.stopped and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, TICK))
