"""Writing a medium: each object's file and view as it comes, and at the end the page and the DICOMDIR."""

from pathlib import Path

from pydicom import Dataset

from progeny_publish.model.errors import InterruptError, PublishError, reason
from progeny_publish.model.job import Job
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.model.timeout import Timeout
from progeny_publish.objects.dicomdir import Directory
from progeny_publish.objects.files import encoded
from progeny_publish.pictures.render.screen import jpeg_view
from progeny_publish.publishing.destinations.medium import drafts
from progeny_publish.publishing.destinations.medium.page import Figure, page


class MediumWriter:
    """Nothing appears at the target before `finish`. Close the writer in every case."""

    def __init__(self, target: Path) -> None:
        self._target = target
        self._draft: drafts.Draft | None = None
        self._directory = Directory()
        self._names: dict[str, str] = {}  # These are the files' names, by SOP Instance UID.
        self._figures: dict[str, Figure] = {}  # These are by SOP Instance UID too.
        self._failure = ""

    def add(self, dataset: Dataset, job: Job) -> Verdict:
        """Add an object, unless it is there already. Its verdict holds only if `finish` succeeds."""
        try:
            name = self._add(dataset, job)
        except OSError as error:
            self._failure = self._cannot_write(error)
            return Verdict(Status.FAILED, self._failure, Trouble.UNREACHABLE)
        return Verdict(Status.WRITTEN, f"written to {self._target} as {name}")

    def finish(self, timeout: Timeout) -> None:
        """Make the medium appear, if any object was added. Raises PublishError if it does not appear."""
        if self._failure:
            raise PublishError(self._failure)
        if timeout.interrupted:
            raise InterruptError(f"interrupted, so {self._target} was not written")
        if not self._draft:
            return
        try:
            self._draft.add("index.html", page(list(self._figures.values())).encode())
            self._draft.add("DICOMDIR", self._directory.encoded())
            self._draft.finish()
        except OSError as error:
            raise PublishError(self._cannot_write(error)) from error

    def close(self) -> None:
        """Remove whatever has not become the medium."""
        if self._draft:
            self._draft.discard()

    def _add(self, dataset: Dataset, job: Job) -> str:
        self._draft = self._draft or drafts.start(self._target)
        uid, data = str(dataset.SOPInstanceUID), encoded(dataset)
        if uid not in self._names:
            # A component of a file ID has up to eight capitals or digits, and no suffix (PS3.10 8.5).
            file_id = ("DICOM", f"{len(self._names) + 1:08}")
            self._names[uid] = "/".join(file_id)
            self._draft.add(self._names[uid], data)
            self._directory.add(dataset, job, file_id)
        if uid not in self._figures and _is_shown(dataset, job):
            view = jpeg_view(data, job.spacing)
            name = f"VIEWS/{Path(self._names[uid]).name}.JPG"
            self._draft.add(name, view.data)
            self._figures[uid] = Figure(job, name, view.size)
        return self._names[uid]

    def _cannot_write(self, error: OSError) -> str:
        return f"cannot write {self._target}: {reason(error)}; no medium was made"


def _is_shown(dataset: Dataset, job: Job) -> bool:
    """Whether the object is the job's image. A source would show the same picture without its corrections."""
    if "PixelData" not in dataset or dataset.get("PresentationIntentType") == "FOR PROCESSING":
        return False
    return job.as_is or not job.original or dataset.SOPInstanceUID != job.original.sop_instance_uid
