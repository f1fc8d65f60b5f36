"""The PACS as the destination: each object is judged by the journal, recorded there, and stored."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from progeny_publish.model.attempt import Attempt
from progeny_publish.model.config import LATIN_1, Server
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.publishing.destinations import READY, Destination, Put
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.network.association import CallingAE
    from progeny_publish.pictures.dicom.verbatim import Verbatim


class Pacs(Destination):
    """The server that the settings name. A dry run needs none, but consults the journal if there is one."""

    option = "--to"
    obstacle = "the PACS cannot be reached"
    is_pacs = True

    @contextmanager
    def open(self, settings: Settings, tell: Tell) -> Iterator[Put]:
        server = settings.server
        if server is None:
            yield lambda dataset, attempt, job: READY
            return
        # Resuming may find nothing to send, and then needs no pynetdicom. But a key or a password that
        # cannot be read must be reported before the first object.
        calling_ae = settings.calling_ae() if server.tls or server.login or not settings.resume else None
        with closing(Recorder(settings, server, tell)) as recorder:
            yield OpenPacs(settings, server, calling_ae, recorder)


class OpenPacs:
    """The PACS during one batch. It is a `Put` that also takes a file's own bytes, and has a journal."""

    def __init__(
        self, settings: Settings, server: Server, calling_ae: "CallingAE | None", recorder: Recorder
    ) -> None:
        self._settings, self._server, self._calling_ae = settings, server, calling_ae
        self.recorder = recorder

    def __call__(self, dataset: "Dataset", attempt: Attempt, job: Job) -> Verdict:
        from progeny_publish.objects.elements import restrict_to_latin1

        if self._server.character_set == LATIN_1 and not restrict_to_latin1(dataset):
            message = f"its text needs UTF-8, which PACS.xml forbids for {self._server}"
            return Verdict(Status.FAILED, message, Trouble.OBJECT)
        return self.send(dataset, attempt, job)

    def takes(self, verbatim: "Verbatim") -> bool:
        """Whether the file's character set may stay as it is."""
        return (
            self._server.character_set != LATIN_1
            or verbatim.header.get("SpecificCharacterSet", LATIN_1) == LATIN_1
        )

    def send(self, content: "Dataset | Verbatim", attempt: Attempt, job: Job) -> Verdict:
        """Store an object whose character set suits the server, unless the journal objects."""
        objection, warnings = self.recorder.begin(attempt, job)
        if objection:
            return objection
        verdict = READY if self._settings.dry_run else self._store(content)
        self.recorder.finish(verdict)
        return verdict._replace(notes=(*warnings, *verdict.notes))

    def _store(self, content: "Dataset | Verbatim") -> Verdict:
        from progeny_publish.network.store import store

        self._calling_ae = self._calling_ae or self._settings.calling_ae()
        return store(self._calling_ae, content)
