"""`--output`: one DICOM file for each object, named by its UID."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from progeny_publish.model.errors import reason
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.objects.instances import Instance
from progeny_publish.publishing.actions import Options
from progeny_publish.publishing.actions.base import Action
from progeny_publish.publishing.delivery import Delivery, ready
from progeny_publish.publishing.plan import Step
from progeny_publish.publishing.settings import Settings


@dataclass(frozen=True)
class Folder(Action):
    """Writes into a folder, which is made if it is missing. A file of the same UID is replaced."""

    path: Path

    @classmethod
    def from_options(cls, options: Options) -> Self:
        return cls(Path(options["output"]), dry_run=options["dry-run"])

    def destination(self, settings: Settings) -> tuple[str, str]:
        return "A folder", str(self.path)

    def outcomes(self, steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
        take = ready if self.dry_run else self._write
        return Delivery(settings, take, "the folder cannot be written").outcomes(steps)

    def _write(self, instance: Instance) -> Outcome:
        from progeny_publish.objects.files import write

        try:
            return instance.outcome(Status.WRITTEN, f"written to {write(instance, self.path)}")
        except OSError as error:
            message = f"cannot write to {self.path}: {reason(error)}"
            return instance.outcome(Status.FAILED, message, Trouble.UNREACHABLE)
