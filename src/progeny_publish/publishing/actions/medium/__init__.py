"""`--media`: a DICOM file-set with a page of views, in a folder or a ZIP file."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from progeny_publish.model.errors import InputError, InterruptError, PictureError, PublishError, reason
from progeny_publish.model.job import Job, Patient
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import Tell, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.values.text import quoted
from progeny_publish.objects.files import encoded, file_chunks
from progeny_publish.objects.instances import Instance
from progeny_publish.objects.iods.dicomdir import Directory
from progeny_publish.pictures.formats import WRAPPED_FORMATS
from progeny_publish.pictures.render.screen import jpeg_view
from progeny_publish.publishing.actions import Options
from progeny_publish.publishing.actions.base import Action
from progeny_publish.publishing.actions.medium import drafts
from progeny_publish.publishing.actions.medium.page import Figure, page
from progeny_publish.publishing.delivery import Delivery, ready
from progeny_publish.publishing.plan import Step, jobs_in
from progeny_publish.publishing.settings import Settings

_OBSTACLE = "the medium cannot be written"


@dataclass(frozen=True)
class Medium(Action):
    """Writes a medium, which appears whole or not at all, and never takes the place of anything."""

    path: Path
    mix_patients: bool = False

    is_all_or_nothing = True
    can_repeat = False

    @classmethod
    def from_options(cls, options: Options) -> Self:
        if options["media"] == "":  # A script's unset variable must not mean the current folder.
            raise InputError("--media is empty")
        return cls(Path(options["media"]), options["mix-patients"], dry_run=options["dry-run"])

    def destination(self, settings: Settings) -> tuple[str, str]:
        return "A medium", str(self.path)

    def outcomes(self, steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
        drafts.require_free(self.path)
        patients = _patients_of(jobs_in(steps))
        if len(patients) > 1 and not self.mix_patients:
            raise InputError(
                f"the pictures are of {len(patients)} patients, and whoever gets the medium would see them "
                "all; write one medium for each patient, or add --mix-patients"
            )
        for draft in drafts.abandoned_beside(self.path):
            tell(warning(f"{draft} is an unfinished medium, and may hold a patient's pictures; delete it"))
        if self.dry_run:
            return Delivery(settings, ready, _OBSTACLE).outcomes(steps)
        return iter(self._write(steps, settings))

    def _write(self, steps: Sequence[Step], settings: Settings) -> list[Outcome]:
        """No outcome is known until the medium is finished, since nothing is kept otherwise."""
        with closing(_MediumWriter(self.path)) as writer:
            outcomes = list(Delivery(settings, writer.add, _OBSTACLE).outcomes(steps))
            try:
                writer.finish(settings.timeout)
            except PublishError as error:
                return [
                    replace(outcome, status=Status.FAILED, message=str(error), trouble=Trouble.UNREACHABLE)
                    if outcome.ok
                    else outcome
                    for outcome in outcomes
                ]
        return outcomes


class _MediumWriter:
    """Nothing appears at the target before `finish`. Close the writer in every case."""

    def __init__(self, target: Path) -> None:
        self._target = target
        self._draft: drafts.Draft | None = None
        self._directory = Directory()
        self._names_by_uid: dict[str, str] = {}
        self._figures_by_uid: dict[str, Figure] = {}
        self._failure = ""

    def add(self, instance: Instance) -> Outcome:
        """Add an object, unless it is there already. Its outcome holds only if `finish` succeeds."""
        try:
            return instance.outcome(Status.WRITTEN, f"written to {self._target} as {self._add(instance)}")
        except OSError as error:
            self._failure = self._cannot_write(error)
            return instance.outcome(Status.FAILED, self._failure, Trouble.UNREACHABLE)

    def finish(self, timeout: Timeout) -> None:
        """Make the medium appear, if any object was added. Raises PublishError if it does not appear."""
        if self._failure:
            raise PublishError(self._failure)
        if timeout.interrupted:
            raise InterruptError(f"interrupted, so {self._target} was not written")
        if not self._draft:
            return
        try:
            self._draft.add("index.html", page(list(self._figures_by_uid.values())).encode())
            self._draft.add("DICOMDIR", self._directory.encoded())
            self._draft.finish()
        except OSError as error:
            raise PublishError(self._cannot_write(error)) from error

    def close(self) -> None:
        """Remove whatever has not become the medium."""
        if self._draft:
            self._draft.discard()

    def _add(self, instance: Instance) -> str:
        self._draft = self._draft or drafts.start(self._target)
        job, uid = instance.job, instance.identity.sop_instance_uid
        data = b"" if instance.forwarded else encoded(instance.dataset())
        if uid not in self._names_by_uid:
            # A component of a file ID has up to eight capitals or digits, and no suffix (PS3.10 8.5).
            file_id = ("DICOM", f"{len(self._names_by_uid) + 1:08}")
            self._names_by_uid[uid] = "/".join(file_id)
            if instance.forwarded:
                self._add_forwarded(self._draft, instance, self._names_by_uid[uid])
            else:
                self._draft.add(self._names_by_uid[uid], data)
            self._directory.add(instance.dataset(), job, file_id)
        # A source gets no view, since it would show the same picture without its corrections.
        if uid not in self._figures_by_uid and instance.role is Role.IMAGE and not instance.forwarded:
            figure, view = _view_of(instance, data, f"VIEWS/{Path(self._names_by_uid[uid]).name}")
            self._draft.add(figure.file, view)
            self._figures_by_uid[uid] = figure
        return self._names_by_uid[uid]

    def _add_forwarded(self, draft: drafts.Draft, instance: Instance, name: str) -> None:
        job = instance.job
        try:
            draft.add_chunks(name, file_chunks(instance), job.stamp.size)
        except PictureError as error:  # A part of the file is on the medium by now.
            raise OSError(f"{job.file}: {error}") from error
        self._figures_by_uid[instance.identity.sop_instance_uid] = Figure(job, name, None)

    def _cannot_write(self, error: OSError) -> str:
        return f"cannot write {self._target}: {reason(error)}; no medium was made"


def _view_of(instance: Instance, dicom_file: bytes, stem: str) -> tuple[Figure, bytes]:
    """A file that opens without a DICOM viewer: a JPEG of a picture, or a document or a model itself."""
    job, dataset = instance.job, instance.dataset()
    for wrapped in WRAPPED_FORMATS:
        if job.kind is wrapped.wrapped_as:
            content = dataset.EncapsulatedDocument[: dataset.EncapsulatedDocumentLength]
            return Figure(job, f"{stem}.{wrapped.name}", None), content
    view = jpeg_view(dicom_file, job.tallness)
    return Figure(job, f"{stem}.JPG", view.size), view.data


def _patients_of(jobs: Sequence[Job]) -> list[Patient]:
    """Each patient once. Raises InputError if two share an ID, which PS3.3 F.5.1 forbids on a medium."""
    by_id: dict[str, Patient] = {}
    for job in jobs:
        known = by_id.setdefault(job.patient.id, job.patient)
        if not issuers_agree(known.issuer, job.patient.issuer):
            raise InputError(
                f"two patients have the same ID, one from {quoted(known.issuer)} and one from "
                f"{quoted(job.patient.issuer)}, and a medium cannot tell them apart; write one for each"
            )
        if job.patient.issuer:
            by_id[job.patient.id] = job.patient
    return list(by_id.values())
