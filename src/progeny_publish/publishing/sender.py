"""Building a plan's objects and handing them to the destination, one after another."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from progeny_publish.checks.attempts import SentInBatch
from progeny_publish.model.attempt import Attempt
from progeny_publish.model.errors import PictureError, PublishError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.mount import ImageReference, lay_out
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
_NOTHING_TO_HANG = Verdict(Status.FAILED, "not sent: none of its images was stored", Trouble.NOT_TRIED)
_IMAGES_ARE_SAFE = "Only the mount is missing: the images that were stored are safe"


def deliver(steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
    """An outcome for every object, as soon as it is known. One failure does not stop the next object."""
    if not settings.destination.is_atomic:
        yield from _deliver(steps, settings, tell)
        return
    # Such a destination keeps nothing unless it can finish, so no outcome is known before that.
    outcomes: list[Outcome] = []
    try:
        outcomes.extend(_deliver(steps, settings, tell))
    except PublishError as error:
        if not outcomes:
            raise
        outcomes = [
            replace(outcome, status=Status.FAILED, message=str(error), trouble=Trouble.UNREACHABLE)
            if outcome.ok
            else outcome
            for outcome in outcomes
        ]
    yield from outcomes


def _deliver(steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
    # The pictures start to decode first, so that they do so while pydicom and pynetdicom load.
    with LookAhead(jobs_in(steps)) as pictures, settings.destination.open(settings, tell) as put:
        sender = _Sender(put, settings)
        for step in steps:
            if isinstance(step, Outcome):
                yield step
            else:
                yield from sender.send_job(step, pictures)
        yield from sender.send_mounts()


class _Sender:
    """Sends jobs until the destination is out of reach or the user interrupts."""

    def __init__(self, put: Put, settings: Settings) -> None:
        self._put, self._settings = put, settings
        self._sent = SentInBatch(reassign=settings.reassign)
        self._obstacle = ""
        self._visits: dict[Hashable, list[tuple[Job, ImageReference | None]]] = {}

    def send_job(self, job: Job, pictures: LookAhead) -> Iterator[Outcome]:
        from progeny_publish.objects.build import build_objects, image_notes

        if ended := self._batch_ended():
            self._hang(job, None)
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
                self._hang(job, None)
                yield from (_outcome(job, role, _SOURCE_REFUSED) for role in job.roles[1:])
                return
        image = self._send_object(job, Role.IMAGE, objects[Role.IMAGE], pixels, image_notes(job, loaded))
        self._hang(job, _reference(image, objects[Role.IMAGE]))
        yield image
        if Role.MARKS in objects and image.ok:
            yield self._send_object(job, Role.MARKS, objects[Role.MARKS], pixels)
        elif Role.MARKS in objects:
            yield _outcome(
                job, Role.MARKS, _IMAGE_UNCONFIRMED, self._attempt(job, objects[Role.MARKS], pixels)
            )

    def send_mounts(self) -> Iterator[Outcome]:
        """A Structured Display for each visit. An image that was not stored leaves a gap in it."""
        for visit in self._visits.values():
            from progeny_publish.objects.structured_display import structured_display

            layout = lay_out([job for job, _ in visit])
            hung = [(job, image, box) for (job, image), box in zip(visit, layout.boxes, strict=True) if image]
            if not hung:
                yield _outcome(visit[0][0], Role.MOUNT, self._batch_ended() or _NOTHING_TO_HANG)
                continue
            job = hung[0][0]
            display = structured_display(job, layout, [(image, box) for _, image, box in hung])
            # A mount has no pixels, so its UID stands for its content.
            outcome = self._send_object(job, Role.MOUNT, display, display.SOPInstanceUID)
            if not outcome.ok and self._settings.sends:
                outcome = replace(outcome, message=f"{outcome.message}. {_IMAGES_ARE_SAFE}")
            yield outcome

    def _hang(self, job: Job, image: ImageReference | None) -> None:
        if self._settings.with_mount:
            self._visits.setdefault(job.visit_key, []).append((job, image))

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


def _reference(image: Outcome, dataset: "Dataset") -> ImageReference | None:
    """None unless the image is stored under this dataset's UIDs, and not as an earlier copy."""
    if not image.ok or image.sop_instance_uid != dataset.SOPInstanceUID:
        return None
    return ImageReference(
        dataset.SOPClassUID, dataset.SOPInstanceUID, dataset.SeriesInstanceUID, dataset.StudyInstanceUID
    )


def _outcome(
    job: Job, role: Role, verdict: Verdict, attempt: Attempt | None = None, notes: tuple[Note, ...] = ()
) -> Outcome:
    """Without an attempt, the object was never built and has no UIDs."""
    sent = verdict.stands_in or attempt
    labels = ("" if role is Role.MOUNT else job.page_label, "" if role is Role.IMAGE else role.value)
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
