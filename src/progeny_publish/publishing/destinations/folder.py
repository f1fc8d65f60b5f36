"""A folder as the destination: one DICOM file for each object, named by its UID."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from progeny_publish.model.errors import reason
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.publishing.destinations import READY, Destination, Put
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset


@dataclass(frozen=True)
class Folder(Destination):
    """The folder is made if it is missing, and a file of the same UID is replaced."""

    path: Path

    option = "--output"
    obstacle = "the folder cannot be written"

    @contextmanager
    def open(self, settings: Settings, tell: Tell) -> Iterator[Put]:
        yield lambda dataset, attempt, job: READY if settings.dry_run else self._write(dataset)

    def _write(self, dataset: "Dataset") -> Verdict:
        from progeny_publish.objects import files

        try:
            return Verdict(Status.WRITTEN, f"written to {files.write(dataset, self.path)}")
        except OSError as error:
            return Verdict(
                Status.FAILED, f"cannot write to {self.path}: {reason(error)}", Trouble.UNREACHABLE
            )
