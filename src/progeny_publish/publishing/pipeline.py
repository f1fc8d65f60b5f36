"""Delivering a plan: one object after another, with an outcome for each."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.outcome import Outcome, Status, Trouble, Verdict, repeated_uid, unreadable
from progeny_publish.model.text import quoted
from progeny_publish.publishing.checked import Step, jobs_in
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.preparing import LookAhead

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.publishing.assembling import Objects
    from progeny_publish.publishing.destinations import Put


def deliver(steps: Sequence[Step], delivery: Delivery) -> Iterator[Outcome]:
    with LookAhead(jobs_in(steps)) as pictures:
        # Imported only now, so that pictures decode while pydicom and pynetdicom load.
        from progeny_publish.publishing.assembling import assemble
        from progeny_publish.publishing.destinations import destination

        with destination(delivery) as put:
            courier = _Courier(put, delivery)
            for step in steps:
                if isinstance(step, Outcome):
                    yield step
                elif ended := courier.ended:
                    yield from (_outcome(step, role, None, ended) for role in step.roles)
                else:
                    try:
                        prepared = next(pictures)
                        objects = assemble(step, prepared)
                    except PictureError as error:
                        yield unreadable(step.file, error, step.page_label)
                    else:
                        yield from courier.take(step, objects, prepared.source.digest)


class _Courier:
    def __init__(self, put: "Put", delivery: Delivery) -> None:
        self._put, self._delivery = put, delivery
        self._obstacle = ""
        self._patients_by_pixels: dict[str, str] = {}
        self._contents_by_uid: dict[str, tuple[str, str]] = {}

    @property
    def ended(self) -> Verdict | None:
        cause = "interrupted" if self._delivery.patience.stopped else self._obstacle
        return Verdict(Status.FAILED, f"not sent: {cause}", Trouble.NOT_TRIED) if cause else None

    def take(self, job: Job, objects: "Objects", digest: str) -> Iterator[Outcome]:
        if objects.source:
            yield (source := self._hand_over(job, "source", objects.source, digest))
            if source.trouble is Trouble.UID_TAKEN:
                held = Verdict(Status.FAILED, "not sent: its source was refused", Trouble.NOT_TRIED)
                yield from (_outcome(job, role, None, held) for role in job.roles[1:])
                return
        image = self._hand_over(job, "", objects.image, digest, objects.notes)
        yield image
        if objects.marks and image.ok:
            yield self._hand_over(job, "marks", objects.marks, digest)
        elif objects.marks:
            orphaned = Verdict(
                Status.FAILED, "not sent: the PACS did not confirm its image", Trouble.NOT_TRIED
            )
            yield _outcome(job, "marks", objects.marks, orphaned)

    def _hand_over(
        self, job: Job, role: str, dataset: "Dataset", digest: str, notes: tuple[str, ...] = ()
    ) -> Outcome:
        verdict = self.ended or self._clash(job, dataset, digest) or self._put(dataset, job, digest)
        if verdict.trouble is Trouble.UNREACHABLE:
            self._obstacle = (
                "the folder cannot be written" if self._delivery.output else "the PACS cannot be reached"
            )
        elif verdict.status is not Status.FAILED:
            self._patients_by_pixels[digest] = job.patient.id
            if job.original:  # a UID that we derive cannot repeat
                self._contents_by_uid[dataset.SOPInstanceUID] = _contents(dataset, digest)
        return _outcome(job, role, dataset, verdict._replace(notes=(*notes, *verdict.notes)))

    def _clash(self, job: Job, dataset: "Dataset", digest: str) -> Verdict | None:
        """With something earlier in this batch, which needs no journal."""
        earlier = self._contents_by_uid.get(dataset.SOPInstanceUID)
        if earlier and earlier != _contents(dataset, digest):
            return repeated_uid("came earlier in this batch")
        first = self._patients_by_pixels.get(digest, job.patient.id)
        if first == job.patient.id or self._delivery.reassign:
            return None
        message = f"refused: this batch has the same picture for patient {quoted(first)}; see --reassign"
        return Verdict(Status.FAILED, message, Trouble.OBJECT)


def _contents(dataset: "Dataset", digest: str) -> tuple[str, str]:
    from progeny_publish.objects.fingerprints import fingerprint

    return digest, fingerprint(dataset)


def _outcome(job: Job, role: str, dataset: "Dataset | None", verdict: Verdict) -> Outcome:
    return Outcome(
        job.file,
        **verdict._asdict(),
        sop_class_uid=str(dataset.SOPClassUID) if dataset else None,
        sop_instance_uid=str(dataset.SOPInstanceUID) if dataset else None,
        study_instance_uid=str(dataset.StudyInstanceUID) if dataset else None,
        role=", ".join(filter(None, (job.page_label, role))),
    )
