"""What a run tells its user on the way: notes and progress."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeVar


class Level(Enum):
    """How much attention a note needs. Neither level stops a picture from being sent."""

    NOTE = auto()
    WARNING = auto()


class Note(NamedTuple):
    """One remark. `str` gives the text that is shown, which is also the released form in JSON."""

    level: Level
    words: str

    def __str__(self) -> str:
        return f"warning: {self.words}" if self.is_warning else self.words

    @property
    def is_warning(self) -> bool:
        """Whether it is shown even in a quiet run."""
        return self.level is Level.WARNING


def remark(words: str) -> Note:
    """A note that only says what was done."""
    return Note(Level.NOTE, words)


def warning(words: str) -> Note:
    """A note about something that may be wrong."""
    return Note(Level.WARNING, words)


Tell = Callable[[Note], None]
"""Shows a note to whoever runs the job."""


T = TypeVar("T")


class Track(Protocol):
    """Gives back the items in order, and may show how many have been taken. `doing` names the work."""

    def __call__(self, items: Sequence[T], doing: str) -> Iterable[T]: ...


def untracked(items: Sequence[T], doing: str) -> Iterable[T]:
    """The `Track` that shows nothing."""
    return items
