"""What every action provides. To add an action, subclass `Action` and give it a row in `ACTIONS`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Outcome
from progeny_publish.publishing.actions import Options

if TYPE_CHECKING:
    from progeny_publish.publishing.flow import FrontEnd
    from progeny_publish.publishing.plan import Plan, Step
    from progeny_publish.publishing.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Action(ABC):
    """What a run does with its plan. Making an action is cheap, and opens nothing."""

    dry_run: bool = False  # Check everything, but store, write and record no object.
    resume: bool = False  # Skip what the PACS has acknowledged.

    looks_patients_up: ClassVar[bool] = False
    reports_faults: ClassVar[bool] = False  # A fault becomes an outcome, and nobody is asked to mend it.
    is_all_or_nothing: ClassVar[bool] = False  # A retry must repeat the whole batch.
    can_repeat: ClassVar[bool] = True  # A further batch can go to the same destination, beside the first.

    @classmethod
    @abstractmethod
    def from_options(cls, options: Options) -> Self:
        """The action as the options describe it. Raises InputError for a value that cannot work."""

    @abstractmethod
    def outcomes(self, steps: "Sequence[Step]", settings: "Settings", tell: Tell) -> Iterator[Outcome]:
        """Do the work, and yield each outcome as soon as it is known. `Delivery` builds the objects.

        Raises InputError before any outcome if the batch must not go here. A later failure is an outcome.
        """

    @property
    def sends(self) -> bool:
        """Whether objects really go to a PACS, which has no undo."""
        return False

    @property
    def needs_server(self) -> bool:
        return self.sends

    def keeps_compression(self, settings: "Settings") -> bool:
        """Whether the action has a use for the compressed form of an object."""
        return False

    def destination(self, settings: "Settings") -> tuple[str, str]:
        """A short name and the full address of the place where objects go."""
        server = settings.server
        return (server.name or server.title, str(server)) if server else ("No PACS", "")

    def run(self, plan: "Plan", settings: "Settings", front_end: "FrontEnd") -> list[Outcome]:
        """Carry out a confirmed plan, and report each outcome to the front end."""
        with front_end.acting(plan, settings):
            return front_end.report_each(self.outcomes(plan.steps, settings, front_end.tell))

    def rehearse(self, steps: "Sequence[Step]", settings: "Settings", tell: Tell) -> Iterator[Outcome]:
        """A dry run of the pictures alone, which finds what only the pixels and the journal can tell."""
        settings = replace(settings, with_mount=False, with_overview=False)
        return replace(self, dry_run=True).outcomes(steps, settings, tell)
