"""Where objects can go: a file for each destination, and here what they all provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, ClassVar

from progeny_publish.model.attempt import Attempt
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Status, Verdict

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.publishing.settings import Settings

Put = Callable[["Dataset", Attempt, Job], Verdict]
"""Hands one object to a destination. A failure is a verdict, not an exception."""

READY = Verdict(Status.CHECKED, "ready; nothing was sent")


class Destination(ABC):
    """A place that takes objects. Making one is cheap and opens nothing."""

    option: ClassVar[str]  # This option chooses it.
    obstacle: ClassVar[str]  # It says why later objects are not tried, once one was `Trouble.UNREACHABLE`.
    is_pacs: ClassVar[bool] = False
    # An atomic destination keeps its objects only if `open` exits without a PublishError.
    is_atomic: ClassVar[bool] = False

    def check(self, jobs: Sequence[Job]) -> None:  # noqa: B027 - most destinations take any batch
        """Raise InputError if this batch must not come here. It is called before anything is built."""

    @abstractmethod
    def open(self, settings: "Settings", tell: Tell) -> AbstractContextManager[Put]:
        """Get ready for one batch. In a dry run, the result must change nothing and answer `READY`."""
