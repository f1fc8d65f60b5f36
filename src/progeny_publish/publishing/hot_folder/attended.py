"""A hot folder that publishes nothing by itself, since a person looks at each picture first."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Stamp
from progeny_publish.model.outcome import Outcome
from progeny_publish.publishing.hot_folder.contents import scan
from progeny_publish.publishing.hot_folder.moves import move_out
from progeny_publish.publishing.hot_folder.watcher import Arrival, HotFolder


class AttendedFolder(HotFolder):
    """Offers each picture as soon as it has settled. A person sees one that is only half there."""

    @property
    def whole(self) -> dict[Path, dict[Path, Stamp]]:
        """Each picture that has settled, with the stamps of its file and its sidecars."""
        return {file: each.stamps for file, each in self._arrivals.items() if each.next_look == math.inf}

    @property
    def unused(self) -> list[Path]:
        """The files that lie in the folder and are not going to be offered."""
        return sorted(self._unused.warned)

    def pictures_now(self) -> list[Path]:
        """The pictures that are there at this moment, settled or not. Any thread may ask."""
        with suppress(InputError):  # The next look reports a folder that cannot be listed.
            return scan(self.folder, self.shared, self.folder / self._log_name).pictures
        return []

    def move(self, picture: Path, reasons: list[str]) -> Path:
        """Move a picture to sent/, or with reasons to failed/, and give its new path. Raises OSError."""
        new_path = move_out(self.folder, picture, reasons, keep_name=bool(self.patterns))
        if arrival := self._arrivals.pop(picture, None):
            self._orphans.note_moved(picture, arrival.stamps, time.monotonic())
        return new_path

    def _handle(self, picture: Path, arrival: Arrival, clock: Callable[[], float]) -> list[Outcome]:
        arrival.next_look, self._waits[picture] = math.inf, "it has not been sent from the review page yet"
        return []
