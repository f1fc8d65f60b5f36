"""Building a plan's objects and handing them to the destination, one after another."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from progeny_publish.checks.attempts import SentInBatch
from progeny_publish.model.attempt import Attempt
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job, Role
from progeny_publish.model.notes import Note, Tell
from progeny_publish.model.outcome import Outcome, Status, Trouble, Verdict, unreadable
from progeny_publish.model.text import printable
from progeny_publish.publishing.destinations import Put
from progeny_publish.publishing.look_ahead import LookAhead
from progeny_publish.publishing.plan import Step, jobs_in
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset

_SOURCE_REFUSED = Verdict(Status.FAILED, "not sent: its source was refused", Trouble.NOT_TRIED)
_IMAGE_UNCONFIRMED = Verdict(Status.FAILED, "not sent: the PACS did not confirm its image", Trouble.NOT_TRIED)


def deliver(steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
    """An outcome for every object, as soon as it is known. One failure does not stop the next object."""
    # The pictures start to decode first, so that they do so while pydicom and pynetdicom load.
    with LookAhead(jobs_in(steps)) as pictures, settings.destination.open(settings, tell) as put:
        sender = _Sender(put, settings)
        for step in steps:
            if isinstance(step, Outcome):
                yield step
            else:
                yield from sender.send_job(step, pictures)


class _Sender:
    """Sends jobs until the destination is out of reach or the user interrupts."""

    def __init__(self, put: Put, settings: Settings) -> None:
        self._put, self._settings = put, settings
        self._sent = SentInBatch(reassign=settings.reassign)
        self._obstacle = ""

    def send_job(self, job: Job, pictures: LookAhead) -> Iterator[Outcome]:
        from progeny_publish.objects.build import build_objects, image_notes

        if ended := self._batch_ended():
            yield from (_outcome(job, role, ended) for role in job.roles)
            return
        try:
            loaded = next(pictures)
            objects = build_objects(job, loaded)
        except PictureError as error:
            yield unreadable(job.file, error, job.page_label)
            return

        pixels = loaded.source.digest
        if Role.SOURCE in objects:
            source = self._send_object(job, Role.SOURCE, objects[Role.SOURCE], pixels)
            yield source
            # The image would name, as its source, the other picture that has this UID.
            if source.trouble is Trouble.UID_TAKEN:
                yield from (_outcome(job, role, _SOURCE_REFUSED) for role in job.roles[1:])
                return
        image = self._send_object(job, Role.IMAGE, objects[Role.IMAGE], pixels, image_notes(job, loaded))
        yield image
        if Role.MARKS in objects and image.ok:
            yield self._send_object(job, Role.MARKS, objects[Role.MARKS], pixels)
        elif Role.MARKS in objects:
            yield _outcome(
                job, Role.MARKS, _IMAGE_UNCONFIRMED, self._attempt(job, objects[Role.MARKS], pixels)
            )

    def _send_object(
        self, job: Job, role: Role, dataset: "Dataset", pixels: str, notes: tuple[Note, ...] = ()
    ) -> Outcome:
        attempt = self._attempt(job, dataset, pixels)
        verdict = self._batch_ended() or self._sent.objection(attempt) or self._put(dataset, attempt, job)
        if verdict.trouble is Trouble.UNREACHABLE:
            self._obstacle = self._settings.destination.obstacle
        elif verdict.status is not Status.FAILED:
            self._sent.add(attempt, uid_may_repeat=job.original is not None)
        return _outcome(job, role, verdict, attempt, notes)

    def _batch_ended(self) -> Verdict | None:
        cause = "interrupted" if self._settings.timeout.interrupted else self._obstacle
        return Verdict(Status.FAILED, f"not sent: {cause}", Trouble.NOT_TRIED) if cause else None

    def _attempt(self, job: Job, dataset: "Dataset", pixels: str) -> Attempt:
        from progeny_publish.objects.fingerprints import fingerprint

        server = self._settings.server
        return Attempt(
            pacs=str(server.normalised) if server else "",
            file=printable(str(job.file.absolute())),
            patient_id=job.patient.id,
            issuer=job.patient.issuer,
            patient_name=job.patient.name,
            birth_date=str(job.patient.birth_date or ""),
            pixels=pixels,
            fingerprint=fingerprint(dataset),
            sop_class_uid=str(dataset.SOPClassUID),
            sop_instance_uid=str(dataset.SOPInstanceUID),
            study_instance_uid=str(dataset.StudyInstanceUID),
        )


def _outcome(
    job: Job, role: Role, verdict: Verdict, attempt: Attempt | None = None, notes: tuple[Note, ...] = ()
) -> Outcome:
    """Without an attempt, the object was never built and has no UIDs."""
    sent = verdict.stands_in or attempt
    labels = (job.page_label, "" if role is Role.IMAGE else role.value)
    return Outcome(
        job.file,
        verdict.status,
        verdict.message,
        verdict.trouble,
        verdict.dicom_status,
        notes=tuple(map(str, (*notes, *verdict.notes))),
        # What was done to a picture is of no interest if it is not sent again.
        graded_notes=verdict.notes if verdict.status is Status.SKIPPED else (*notes, *verdict.notes),
        sop_class_uid=sent.sop_class_uid if sent else None,
        sop_instance_uid=sent.sop_instance_uid if sent else None,
        study_instance_uid=sent.study_instance_uid if sent else None,
        role=", ".join(filter(None, labels)),
    )
