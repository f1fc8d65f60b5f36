"""Where an object goes: into a PACS, into a folder, or nowhere."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from pydicom import Dataset

from progeny_publish.model.config import LATIN_1
from progeny_publish.model.errors import reason
from progeny_publish.model.job import Job
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.model.text import printable
from progeny_publish.network.association import Caller
from progeny_publish.network.store import store
from progeny_publish.objects import files
from progeny_publish.objects.charsets import restrict_to_latin1
from progeny_publish.objects.fingerprints import fingerprint
from progeny_publish.publishing.bookkeeping import Bookkeeper
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.journal import Attempt

Put = Callable[[Dataset, Job, str], Verdict]  # the last argument is the digest of the job's pixels
_CHECKED = Verdict(Status.CHECKED, "ready; nothing was sent")


@contextmanager
def destination(delivery: Delivery) -> Iterator[Put]:
    output, server = delivery.output, delivery.server
    if output and not delivery.dry_run:
        yield lambda dataset, job, digest: _write(dataset, output)
    elif server and not output:
        caller = Caller(server, delivery.config.station.title, delivery.patience)
        with closing(Bookkeeper(delivery, server)) as books:
            yield partial(_send, caller, books, delivery.dry_run)
    else:
        yield lambda dataset, job, digest: _CHECKED


def _write(dataset: Dataset, folder: Path) -> Verdict:
    try:
        return Verdict(Status.WRITTEN, f"written to {files.write(dataset, folder)}")
    except OSError as error:
        return Verdict(Status.FAILED, f"cannot write to {folder}: {reason(error)}", Trouble.UNREACHABLE)


def _send(
    caller: Caller, books: Bookkeeper, dry_run: bool, dataset: Dataset, job: Job, digest: str
) -> Verdict:
    server = caller.server
    if server.character_set == LATIN_1 and not restrict_to_latin1(dataset):
        return Verdict(
            Status.FAILED, f"its text needs UTF-8, which PACS.xml forbids for {server}", Trouble.OBJECT
        )
    attempt = Attempt(
        pacs=str(server.normalised),
        file=printable(str(job.file.absolute())),
        patient_id=job.patient.id,
        patient_name=job.patient.name,
        birth_date=str(job.patient.birth_date or ""),
        pixels=digest,
        fingerprint=fingerprint(dataset),
        sop_class_uid=str(dataset.SOPClassUID),
        sop_instance_uid=str(dataset.SOPInstanceUID),
        study_instance_uid=str(dataset.StudyInstanceUID),
    )
    objection, doubts = books.admit(attempt, dated_by_file=job.taken_is_file_time)
    if objection:
        return objection
    verdict = _CHECKED if dry_run else store(caller, dataset)
    books.conclude(verdict)
    return verdict._replace(notes=(*doubts, *verdict.notes))
