"""What a run tells its user on the way: notes and progress."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from progeny_publish.model.entries import Entry

T = TypeVar("T")


class Level(Enum):
    """How much attention a note needs. Neither level stops a picture from being sent."""

    NOTE = auto()
    WARNING = auto()


@dataclass(frozen=True, slots=True)
class Note:
    """A remark or a warning. `str` gives the text that is shown, which is also the released form in JSON.

    Notes with the same words are equal, so that one that holds for many pictures can be counted.
    """

    level: Level
    words: str
    fact: str = field(default="", compare=False)
    # A note on the whole run has no entry, and one that compares pictures has several.
    entries: "tuple[Entry, ...]" = field(default=(), compare=False, repr=False)

    def __str__(self) -> str:
        return f"warning: {self.words}" if self.is_warning else self.words

    @property
    def is_warning(self) -> bool:
        """Whether the note is shown even in a quiet run."""
        return self.level is Level.WARNING

    def about(self, *entries: "Entry") -> "Note":
        """The same note, as one that concerns these entries."""
        return Note(self.level, self.words, self.fact, entries)


def remark(words: str, fact: str = "") -> Note:
    """A note that only says what was done."""
    return Note(Level.NOTE, words, fact)


def warning(words: str, fact: str = "") -> Note:
    """A note about something that may be wrong."""
    return Note(Level.WARNING, words, fact)


Tell = Callable[[Note], None]
"""Shows a note to the user."""


class Track(Protocol):
    """Yields the items of some long work in order, and may show progress. `doing` names the work."""

    def __call__(self, items: Sequence[T], doing: str) -> Iterable[T]: ...


def untracked(items: Sequence[T], doing: str) -> Iterable[T]:
    """The `Track` that shows nothing."""
    return items
