"""Handing a plan's objects to an action in their order: source, image, marks, and at the end each visit's."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

from progeny_publish.checks.attempts import SentInBatch
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.outcome import Outcome, Status, Trouble, unreadable
from progeny_publish.objects.instances import Instance
from progeny_publish.publishing.building import Builder
from progeny_publish.publishing.plan import Step, jobs_in
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings
from progeny_publish.publishing.visits import Member, Visit, object_of_visit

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
        self._visits: dict[Hashable, Visit] = {}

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
            for role in self._settings.visit_roles if visit.members else ():
                yield self._visit_outcome(visit, role)

    def may_be_referenced(self, image: Outcome) -> bool:
        """Whether marks, a mount and an overview may refer to an image that has this outcome."""
        return image.ok and not image.is_withdrawn

    def untried(self, job: Job, role: Role) -> Outcome | None:
        """The outcome of an object whose turn comes after the batch has ended, or None while it goes on."""
        if self._settings.timeout.interrupted:
            return job.not_sent(role, "interrupted")
        return job.not_sent(role, self._obstacle) if self._is_unreachable else None

    def _job_outcomes(self, job: Job, builder: Builder) -> Iterator[Outcome]:
        visit = self._visit_of(job)
        if untried := [outcome for role in job.objects if (outcome := self.untried(job, role))]:
            visit.members.append(Member(job, untried[0]))
            yield from untried
            return
        try:
            instances = builder.next_instances(job)
        except PictureError as error:
            visit.unreadable += 1
            yield replace(unreadable(job.entry, error, job.page_label), series=job.forwarded_series)
            return
        if source := instances.pop(Role.SOURCE, None):
            yield (outcome := self._outcome(source))
            # The image would name, as its source, the other picture that has this UID.
            if outcome.trouble is Trouble.UID_TAKEN:
                visit.members.append(Member(job, outcome))
                yield from (job.not_sent(role, "its source was refused") for role in instances)
                return
        image = instances[Role.IMAGE]
        yield (outcome := self._outcome(image))
        is_there = self.may_be_referenced(outcome)
        member = Member(job, outcome, image.reference if is_there else None)
        if marks := instances.get(Role.MARKS):
            # The journal stops the marks of a withdrawn image, as it stopped the image.
            if is_there or outcome.is_withdrawn:
                outcome = self._outcome(marks)
            else:
                message = "not sent: the PACS did not confirm its image"
                outcome = marks.outcome(Status.FAILED, message, Trouble.NOT_TRIED)
            yield outcome
            if not outcome.concerns_withdrawal:
                member = member._replace(marks_uid=marks.identity.sop_instance_uid)
        visit.members.append(member)

    def _visit_of(self, job: Job) -> Visit:
        """The visit that the job joins. It is kept only if something is to be made from it."""
        is_kept = self._settings.visit_roles and job.has_picture
        return self._visits.setdefault(job.visit_key, Visit()) if is_kept else Visit()

    def _visit_outcome(self, visit: Visit, role: Role) -> Outcome:
        made = object_of_visit(visit, role, self._settings.spool)
        if isinstance(made, Instance):
            return self._outcome(made)
        return made if made.ok else self.untried(visit.members[0].job, role) or made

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
