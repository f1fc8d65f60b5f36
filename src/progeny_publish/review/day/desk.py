"""Where the page's visits come from. Each is a review of its own, so no patient inherits from the last."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.facts import FACTS
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.drafts import OF_ONE_PATIENT
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.scratch import scratch_folder
from progeny_publish.review.state import Queue, Review


class Desk:
    """The desk of `--review`. Only a command that names no picture and no patient has more than one visit."""

    def __init__(self, selection: Selection, settings: Settings) -> None:
        self._selection, self._settings = selection, settings

    @contextmanager
    def visit(self, key: str | None) -> Iterator[Review]:
        """A new review, or the one that was set aside under this key. Raises InputError."""
        selection = self._selection
        with scratch_folder() as scratch, closing(Pictures()) as pictures:
            review = Review(selection, self._settings, scratch, pictures)
            is_of_one_patient = selection.paths or selection.manifest or options_of_one_patient(selection)
            if self._settings.action.can_repeat and not is_of_one_patient:
                review.queue = Queue()
            yield review

    def tend(self, review: Review) -> None:
        """Do what is due between the clicks. The review's thread calls this often, and before it sends."""


def options_of_one_patient(selection: Selection) -> list[str]:
    """The facts among the options that must not reach a second patient."""
    return [fact for fact in selection.shared.values if FACTS[fact].is_personal or fact in OF_ONE_PATIENT]
