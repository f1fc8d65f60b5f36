"""Handing a plan's objects to an action in their order: source, image, marks, and at the end the mounts."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

from progeny_publish.checks.attempts import SentInBatch
from progeny_publish.model.dental.mount import ImageReference, lay_out
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.outcome import Outcome, Status, Trouble, unreadable
from progeny_publish.objects.instances import Instance
from progeny_publish.publishing.building import Builder
from progeny_publish.publishing.plan import Step, jobs_in
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

Take = Callable[[Instance], Outcome]
"""Does an action's work with one object. A failure is an outcome, not an exception."""


def ready(instance: Instance) -> Outcome:
    """The `Take` of a dry run."""
    return instance.outcome(Status.CHECKED, "ready; nothing was sent")


class Delivery:
    """One batch on its way. A failure does not stop the next object, unless it is `Trouble.UNREACHABLE`.

    `obstacle` then says why the remaining objects are not tried.
    """

    def __init__(
        self, settings: Settings, take: Take, obstacle: str = "", recorder: Recorder | None = None
    ) -> None:
        self._settings, self._take, self._obstacle, self._recorder = settings, take, obstacle, recorder
        self._sent = SentInBatch(reassign=settings.reassign)
        self._is_unreachable = False
        self._visits: dict[Hashable, list[tuple[Job, ImageReference | None]]] = {}
        self._visits_with_withdrawals: set[Hashable] = set()
        self._visits_with_earlier_copies: set[Hashable] = set()

    def outcomes(self, steps: Sequence[Step]) -> Iterator[Outcome]:
        """An outcome for every object, as soon as it is known."""
        spool, keeps = self._settings.spool, self._settings.action.keeps_compression(self._settings)
        with Builder(jobs_in(steps), spool, self._recorder, keeps_compression=keeps) as builder:
            for step in steps:
                if isinstance(step, Job):
                    yield from self._job_outcomes(step, builder)
                else:
                    yield step
        for visit in self._visits.values():
            yield self._mount_outcome(visit)

    def may_be_referenced(self, image: Outcome) -> bool:
        """Whether marks and a mount may refer to an image that has this outcome."""
        return image.ok and not image.is_withdrawn

    def untried(self, job: Job, role: Role) -> Outcome | None:
        """The outcome of an object whose turn comes after the batch has ended, or None while it goes on."""
        if self._settings.timeout.interrupted:
            return _not_sent(job, role, "interrupted")
        return _not_sent(job, role, self._obstacle) if self._is_unreachable else None

    def _job_outcomes(self, job: Job, builder: Builder) -> Iterator[Outcome]:
        if untried := [outcome for role in job.objects if (outcome := self.untried(job, role))]:
            self._hang(job, None)
            yield from untried
            return
        try:
            instances = builder.next_instances(job)
        except PictureError as error:
            yield replace(unreadable(job.entry, error, job.page_label), series=job.forwarded_series)
            return
        if source := instances.pop(Role.SOURCE, None):
            yield (outcome := self._outcome(source))
            # The image would name, as its source, the other picture that has this UID.
            if outcome.trouble is Trouble.UID_TAKEN:
                self._hang(job, None)
                yield from (_not_sent(job, role, "its source was refused") for role in instances)
                return
        image = instances[Role.IMAGE]
        outcome = self._outcome(image)
        is_there = self.may_be_referenced(outcome)
        self._hang(job, image.reference if is_there else None)
        if is_there and outcome.sop_instance_uid != image.identity.sop_instance_uid:
            self._visits_with_earlier_copies.add(job.visit_key)
        if outcome.is_withdrawn and outcome.ok:
            self._visits_with_withdrawals.add(job.visit_key)
        yield outcome
        if marks := instances.get(Role.MARKS):
            # The journal stops the marks of a withdrawn image, as it stopped the image.
            if is_there or outcome.is_withdrawn:
                yield self._outcome(marks)
            else:
                message = "not sent: the PACS did not confirm its image"
                yield marks.outcome(Status.FAILED, message, Trouble.NOT_TRIED)

    def _mount_outcome(self, visit: list[tuple[Job, ImageReference | None]]) -> Outcome:
        """Build and deliver a visit's Structured Display. An image that is not there leaves a gap in it."""
        from progeny_publish.objects.build import instance_of
        from progeny_publish.objects.structured_display import structured_display

        layout = lay_out([job for job, _ in visit])
        hung = [(job, image, box) for (job, image), box in zip(visit, layout.boxes, strict=True) if image]
        if not hung:
            job = visit[0][0]
            if job.visit_key in self._visits_with_withdrawals:
                return job.outcome(Role.MOUNT, Status.SKIPPED, "not sent again: its images were withdrawn")
            return self.untried(job, Role.MOUNT) or _not_sent(
                job, Role.MOUNT, "none of its images was stored"
            )
        job = hung[0][0]
        if job.visit_key in self._visits_with_earlier_copies:
            # A new mount could not show those copies, and would stand beside the one that went with them.
            message = "passed over: an earlier version sent images of this visit under other UIDs"
            return job.outcome(Role.MOUNT, Status.SKIPPED, message)
        display = structured_display(job, layout, [(image, box) for _, image, box in hung])
        # A mount has no pixels, so its UID stands for its content.
        mount = instance_of(job, Role.MOUNT, display, pixels=display.SOPInstanceUID)
        return self._outcome(replace(mount, shown_uids=tuple(image.instance_uid for _, image, _ in hung)))

    def _outcome(self, instance: Instance) -> Outcome:
        if untried := self.untried(instance.job, instance.role):
            return instance.outcome(untried.status, untried.message, untried.trouble)
        try:
            outcome = self._sent.refusal(instance) or self._take(instance)
        except PictureError as error:
            return instance.outcome(Status.FAILED, str(error), Trouble.OBJECT)
        self._is_unreachable |= outcome.trouble is Trouble.UNREACHABLE
        if outcome.status is not Status.FAILED and outcome.trouble is not Trouble.UID_TAKEN:
            self._sent.add(instance)
        return outcome

    def _hang(self, job: Job, image: ImageReference | None) -> None:
        if self._settings.with_mount and job.has_picture:
            self._visits.setdefault(job.visit_key, []).append((job, image))


def _not_sent(job: Job, role: Role, cause: str) -> Outcome:
    return job.outcome(role, Status.FAILED, f"not sent: {cause}", Trouble.NOT_TRIED)
