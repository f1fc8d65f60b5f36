"""What has become of each picture, over a first try and any number of retries."""

from collections.abc import Iterator
from dataclasses import replace

from progeny_publish.model.outcome import Outcome, Status, Trouble

_RETRY_FAILED = ". A retry failed: "


class Results:
    """The latest outcome of each object, by its picture's number. Mounts have the number None."""

    def __init__(self) -> None:
        self._outcomes: dict[int | None, dict[object, Outcome]] = {}

    def __bool__(self) -> bool:
        return any(self._outcomes.values())

    def __iter__(self) -> Iterator[Outcome]:
        for number in sorted(self._outcomes, key=lambda number: (number is None, number)):
            yield from self.of(number)

    def of(self, number: int | None) -> list[Outcome]:
        """The outcomes of one picture's objects."""
        return list(self._outcomes.get(number, {}).values())

    def forget_failures(self, number: int | None) -> None:
        """Make room for a retry. What may have arrived is remembered."""
        known = self._outcomes.get(number, {})
        self._outcomes[number] = {
            key: outcome
            for key, outcome in known.items()
            if outcome.ok or (number is not None and _may_have_arrived(outcome))
        }

    def record(self, number: int | None, outcome: Outcome) -> bool:
        """Keep an outcome. False if the object had arrived before, since nothing can change that."""
        known = self._outcomes.setdefault(number, {})
        key = (outcome.file, outcome.sop_instance_uid) if number is None else outcome.role
        earlier = known.get(key)
        if earlier and earlier.ok:
            return False
        if earlier and _may_have_arrived(earlier) and not _may_have_arrived(outcome):
            first_words = earlier.message.partition(_RETRY_FAILED)[0]
            outcome = replace(earlier, message=f"{first_words}{_RETRY_FAILED}{outcome.message}")
        known[key] = outcome
        return True

    def is_done(self, number: int) -> bool:
        """Whether nothing is left to do for this picture."""
        outcomes = self.of(number)
        return bool(outcomes) and all(outcome.ok for outcome in outcomes)

    def may_have_arrived(self, number: int) -> bool:
        """If so, the picture's facts must stay as they are, or a retry would make a second image."""
        return any(map(_may_have_arrived, self.of(number)))


def _may_have_arrived(outcome: Outcome) -> bool:
    return outcome.trouble in (None, Trouble.CONNECTION) or outcome.status in (Status.UNKNOWN, Status.WARNING)
