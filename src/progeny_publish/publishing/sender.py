"""Building a plan's objects and handing them to the destination, one after another."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from progeny_publish.checks.attempts import SentInBatch
from progeny_publish.model.attempt import Attempt, Identity, KnownFile
from progeny_publish.model.dental.mount import ImageReference, lay_out
from progeny_publish.model.errors import PictureError, PublishError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import Note, Tell
from progeny_publish.model.outcome import Outcome, Status, Trouble, Verdict, unreadable
from progeny_publish.model.values.text import printable
from progeny_publish.pictures.cache import LookAhead
from progeny_publish.publishing.destinations import Put
from progeny_publish.publishing.destinations.pacs import OpenPacs
from progeny_publish.publishing.loading import Decoded, Loaded, Loader
from progeny_publish.publishing.plan import Step, jobs_in
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.pictures.dicom.verbatim import Verbatim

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
    with ExitStack() as stack:
        if not settings.dry_run:  # A dry run may be the rehearsal for a real one.
            stack.callback(settings.spool.clear)
        loader = stack.enter_context(closing(Loader(settings)))
        # The pictures start to decode first, so that they do so while pydicom and pynetdicom load.
        pictures = stack.enter_context(LookAhead(jobs_in(steps), loader.load))
        sender = _Sender(stack.enter_context(settings.destination.open(settings, tell)), loader, settings)
        if not settings.resume:  # Resuming may find nothing to build.
            import_module("progeny_publish.objects.build")
        for step in steps:
            if isinstance(step, Outcome):
                yield step
            else:
                yield from sender.send_job(step, pictures)
        yield from sender.send_mounts()


class _Object(NamedTuple):
    """An object that is ready to go."""

    identity: Identity
    put: Callable[[Attempt, Job], Verdict]
    notes: tuple[Note, ...] = ()  # They are about the picture, and are shown with the image.


class _Sender:
    """Sends jobs until the destination is out of reach or the user interrupts."""

    def __init__(self, put: Put, loader: Loader, settings: Settings) -> None:
        self._put, self._loader, self._settings = put, loader, settings
        self._pacs = put if isinstance(put, OpenPacs) else None
        self._pacs_name = str(settings.server.normalised) if settings.server else ""
        self._sent = SentInBatch(reassign=settings.reassign)
        self._obstacle = ""
        self._visits: dict[Hashable, list[tuple[Job, ImageReference | None]]] = {}

    def send_job(self, job: Job, pictures: "LookAhead[Loaded]") -> Iterator[Outcome]:
        if ended := self._batch_ended():
            self._hang(job, None)
            yield from (_outcome(job, role, ended) for role in job.roles)
            return
        try:
            objects = self._objects(job, next(pictures))
        except PictureError as error:
            yield unreadable(job.file, error, job.page_label)
            return

        if Role.SOURCE in objects:
            source = self._send_object(job, Role.SOURCE, objects[Role.SOURCE])
            yield source
            # The image would name, as its source, the other picture that has this UID.
            if source.trouble is Trouble.UID_TAKEN:
                self._hang(job, None)
                yield from (_outcome(job, role, _SOURCE_REFUSED) for role in job.roles[1:])
                return
        image = self._send_object(job, Role.IMAGE, objects[Role.IMAGE])
        self._hang(job, _reference(image, objects[Role.IMAGE].identity))
        yield image
        if Role.MARKS in objects and image.ok:
            yield self._send_object(job, Role.MARKS, objects[Role.MARKS])
        elif Role.MARKS in objects:
            attempt = self._attempt(job, objects[Role.MARKS].identity)
            yield _outcome(job, Role.MARKS, _IMAGE_UNCONFIRMED, attempt)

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
            outcome = self._send_object(job, Role.MOUNT, self._object(display, display.SOPInstanceUID))
            if not outcome.ok and self._settings.sends:
                outcome = replace(outcome, message=f"{outcome.message}. {_IMAGES_ARE_SAFE}")
            yield outcome

    def _objects(self, job: Job, loaded: Loaded) -> dict[Role, _Object]:
        """An object for each of the job's roles. Raises PictureError."""
        if isinstance(loaded, KnownFile):
            return self._skipped(job, loaded) or self._built(job, self._loader.decode(job))
        if isinstance(loaded, Decoded):
            return self._built(job, loaded)
        return {Role.IMAGE: self._passed_on(loaded)}

    def _skipped(self, job: Job, known: KnownFile) -> dict[Role, _Object] | None:
        """Objects without content, which only answer that they are skipped. None unless all are."""
        objects = {}
        for role, identity in zip(job.roles, known.objects, strict=True):
            verdict = self._pacs and self._pacs.recorder.skips(self._attempt(job, identity), job)
            if not verdict:
                return None
            objects[role] = _Object(identity, _answering(verdict), known.notes)
        return objects

    def _built(self, job: Job, decoded: Decoded) -> dict[Role, _Object]:
        from progeny_publish.objects.build import build_objects, picture_notes

        datasets, notes = build_objects(job, decoded.picture), picture_notes(job, decoded.picture)
        pixels = decoded.picture.source.digest
        objects = {role: self._object(datasets[role], pixels, notes) for role in job.roles}
        if self._pacs and decoded.key:
            identities = tuple(each.identity for each in objects.values())
            self._pacs.recorder.remember_file(decoded.key, KnownFile(identities, notes))
        return objects

    def _passed_on(self, verbatim: "Verbatim") -> _Object:
        from progeny_publish.objects.files import GOES_AS_IT_IS, as_it_is
        from progeny_publish.objects.fingerprints import identity

        if self._pacs and self._pacs.takes(verbatim):
            put = partial(self._pacs.send, verbatim)
            return _Object(identity(verbatim.header, verbatim.digest), put, (GOES_AS_IT_IS,))
        return self._object(as_it_is(verbatim.file), verbatim.digest, (GOES_AS_IT_IS,))

    def _object(self, dataset: "Dataset", pixels: str, notes: tuple[Note, ...] = ()) -> _Object:
        from progeny_publish.objects.fingerprints import identity

        return _Object(identity(dataset, pixels), partial(self._put, dataset), notes)

    def _hang(self, job: Job, image: ImageReference | None) -> None:
        if self._settings.with_mount:
            self._visits.setdefault(job.visit_key, []).append((job, image))

    def _send_object(self, job: Job, role: Role, ready: _Object) -> Outcome:
        attempt = self._attempt(job, ready.identity)
        verdict = self._batch_ended() or self._sent.objection(attempt) or ready.put(attempt, job)
        if verdict.trouble is Trouble.UNREACHABLE:
            self._obstacle = self._settings.destination.obstacle
        elif verdict.status is not Status.FAILED:
            self._sent.add(attempt, uid_may_repeat=job.original is not None)
        notes = (*job.notes, *ready.notes) if role is Role.IMAGE else ()
        return _outcome(job, role, verdict, attempt, notes)

    def _batch_ended(self) -> Verdict | None:
        cause = "interrupted" if self._settings.timeout.interrupted else self._obstacle
        return Verdict(Status.FAILED, f"not sent: {cause}", Trouble.NOT_TRIED) if cause else None

    def _attempt(self, job: Job, identity: Identity) -> Attempt:
        return Attempt(
            pacs=self._pacs_name,
            file=printable(str(job.file.absolute())),
            patient_id=job.patient.id,
            issuer=job.patient.issuer,
            patient_name=job.patient.name,
            birth_date=str(job.patient.birth_date or ""),
            pixels=identity.pixels,
            fingerprint=identity.fingerprint,
            sop_class_uid=identity.sop_class_uid,
            sop_instance_uid=identity.sop_instance_uid,
            study_instance_uid=identity.study_instance_uid,
        )


def _answering(verdict: Verdict) -> Callable[[Attempt, Job], Verdict]:
    return lambda attempt, job: verdict


def _reference(image: Outcome, built: Identity) -> ImageReference | None:
    """None unless the image is stored under the UIDs that it was built with, and not as an earlier copy."""
    if not image.ok or image.sop_instance_uid != built.sop_instance_uid:
        return None
    return ImageReference(
        built.sop_class_uid, built.sop_instance_uid, built.series_instance_uid, built.study_instance_uid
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
