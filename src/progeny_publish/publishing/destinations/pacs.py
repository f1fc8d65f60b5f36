"""The PACS as the destination: each object is judged by the journal, recorded there, and stored."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING

from progeny_publish.model.attempt import Attempt
from progeny_publish.model.config import LATIN_1
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Tell
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.publishing.destinations import READY, Destination, Put
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.network.association import CallingAE


class Pacs(Destination):
    """The server that the settings name. A dry run needs none, but consults the journal if there is one."""

    option = "--to"
    obstacle = "the PACS cannot be reached"
    is_pacs = True

    @contextmanager
    def open(self, settings: Settings, tell: Tell) -> Iterator[Put]:
        if settings.server is None:
            yield lambda dataset, attempt, job: READY
            return
        calling_ae = settings.calling_ae()
        with closing(Recorder(settings, settings.server, tell)) as recorder:
            yield partial(_send, calling_ae, recorder, settings.dry_run)


def _send(
    calling_ae: "CallingAE", recorder: Recorder, dry_run: bool, dataset: "Dataset", attempt: Attempt, job: Job
) -> Verdict:
    from progeny_publish.network.store import store
    from progeny_publish.objects.elements import restrict_to_latin1

    server = calling_ae.server
    if server.character_set == LATIN_1 and not restrict_to_latin1(dataset):
        return Verdict(
            Status.FAILED, f"its text needs UTF-8, which PACS.xml forbids for {server}", Trouble.OBJECT
        )
    objection, warnings = recorder.begin(attempt, job)
    if objection:
        return objection
    verdict = READY if dry_run else store(calling_ae, dataset)
    recorder.finish(verdict)
    return verdict._replace(notes=(*warnings, *verdict.notes))
