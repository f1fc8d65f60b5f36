"""The faults and notes that come up while one picture's facts are settled."""

from collections.abc import Iterator
from contextlib import contextmanager

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.merging import Merged
from progeny_publish.model.errors import InputError, PictureError, UnfinishedInputError
from progeny_publish.model.facts import FactsError, Fault
from progeny_publish.model.outcome import WARNING

_MISSING = {
    "patient-id": "the patient's ID (--patient-id)",
    "tooth": "the teeth (--tooth, or --view, or --region with --side)",
    "side": "the side of the region (--side)",
    "pixel-spacing": "the pixel size in millimetres (--pixel-spacing, or a <Sensor> in PACS.xml)",
    "source-orientation": "the orientation of this occlusal picture (--source-orientation)",
}


class Findings:
    """Work goes on after a fault, so that one run reports them all."""

    def __init__(self, entry: Entry, merged: Merged, notes: list[str]) -> None:
        self.notes = notes
        self.settled = set(merged.origins)  # given, or else at fault already
        self._entry, self._origins, self._faults = entry, merged.origins, list(merged.faults)

    def warn(self, words: str) -> None:
        self.notes.append(WARNING + words)

    def fault(self, fact: str, message: str, *, unfinished: bool = False) -> None:
        source = self._origins.get(fact)
        where = source.locate(fact) if source else self._entry.where
        if source and source.is_shared:  # a flag is right or wrong only for a given picture
            where = f"{self._entry.where}, {where}"
        self._faults.append(Fault(where, message, unfinished=unfinished))

    def require(self, fact: str, hint: str = "") -> None:
        """Reports the fact as missing unless it is settled."""
        if fact not in self.settled:
            where = f"{self._entry.row}, column {fact}" if self._entry.row else self._entry.where
            self._faults.append(Fault(where, f"missing {_MISSING[fact]}{hint}", fact))
            self.settled.add(fact)

    @contextmanager
    def blaming(self, fact: str, prefix: str = "") -> Iterator[None]:
        """An error in the block becomes a fault of this fact."""
        try:
            yield
        except (InputError, PictureError) as error:
            self.fault(fact, f"{prefix}{error}", unfinished=isinstance(error, UnfinishedInputError))

    def raise_faults(self) -> None:
        if self._faults:
            raise FactsError(self._faults)
