"""Asking the PACS whether it holds each object of a plan, and sending nothing."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

from pydicom import Dataset

from progeny_publish.checks.pacs_patients import doubts_about_letters, someone_else
from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.attempt import Attempt, Record
from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.errors import (
    InterruptError,
    NetworkError,
    PictureError,
    RefusedClassError,
    UnreachableError,
)
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, Tell, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble, Verdict
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.values.text import is_uid, quoted
from progeny_publish.network.query_retrieve import fetch, patient_of
from progeny_publish.pictures.dicom.comparison import pixel_difference, scale_or_side_difference
from progeny_publish.publishing.destinations import READY, Destination, Put
from progeny_publish.publishing.holdings import Holdings
from progeny_publish.publishing.plan import Step
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.sender import deliver
from progeny_publish.publishing.settings import Settings

_INTERRUPTED = Verdict(Status.UNKNOWN, "not verified: interrupted", Trouble.NOT_TRIED)
_EARLIER_COPY = warning("the PACS holds it as an earlier version of this program read it, under other UIDs")
_FACTS_NOT_COMPARED = "an earlier version sent that copy, and its facts were not compared"
_OTHER_OBJECT = "the journal shows that an object with other pixels or facts went earlier under the same UID"


def verify(steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
    """An outcome for every object, as soon as it is known. A missing one is marked in the journal.

    The objects are built by the code that sends them, so that they have the same UIDs.
    """
    destination = _Verification(settings)
    for outcome in deliver(steps, replace(settings, destination=destination, resume=False), tell):
        verdict = destination.verdicts.pop(outcome.sop_instance_uid, None)
        if verdict is None and outcome.trouble is Trouble.NOT_TRIED and settings.timeout.interrupted:
            verdict = _INTERRUPTED
        yield _with_verdict(outcome, verdict) if verdict else outcome


def _with_verdict(outcome: Outcome, verdict: Verdict) -> Outcome:
    """What was done to a picture was said when it was sent, so only the verdict's notes are kept."""
    return replace(
        outcome,
        status=verdict.status,
        message=verdict.message,
        trouble=verdict.trouble,
        notes=tuple(map(str, verdict.notes)),
        graded_notes=verdict.notes,
    )


class _Verification(Destination):
    """Takes every object, and keeps its real verdict aside.

    Told that an image is missing, the sender would leave out its marks, and give its mount another UID.
    """

    option = "--verify"
    obstacle = "the PACS cannot be reached"
    is_pacs = True

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.verdicts: dict[str | None, Verdict] = {}

    @contextmanager
    def open(self, settings: Settings, tell: Tell) -> Iterator[Put]:
        assert settings.server
        # The journal is asked what `--resume` would do, since that is what follows a missing object.
        with closing(Recorder(replace(self._settings, resume=True), settings.server, tell)) as recorder:
            verifier = _Verifier(self._settings, recorder)

            def put(dataset: Dataset, attempt: Attempt, job: Job) -> Verdict:
                verdict = verifier.judge(dataset, attempt, job)
                self.verdicts[(verdict.stands_in or attempt).sop_instance_uid] = verdict
                if verdict.trouble is Trouble.UID_TAKEN:
                    # Sending refused it too, so it is no part of a mount, and its UID is another file's.
                    return verdict._replace(status=Status.FAILED)
                return READY._replace(stands_in=verdict.stands_in)

            yield put


class _Verifier:
    """Judges one object after another, until the PACS is out of reach."""

    def __init__(self, settings: Settings, recorder: Recorder) -> None:
        self._settings, self._recorder = settings, recorder
        self._calling_ae = settings.calling_ae()
        self._server = self._calling_ae.server
        self._holdings = Holdings(self._calling_ae)
        self._is_out_of_reach = False

    def judge(self, dataset: Dataset, attempt: Attempt, job: Job) -> Verdict:
        if self._is_out_of_reach:
            return Verdict(Status.UNKNOWN, "not verified: the PACS cannot be asked", Trouble.NOT_TRIED)
        try:
            return self._look_for(dataset, attempt, job)
        except InterruptError:
            return _INTERRUPTED
        except (UnreachableError, RefusedClassError) as error:
            self._is_out_of_reach = True
            return Verdict(Status.UNKNOWN, f"not verified: {error}", Trouble.UNREACHABLE)
        except NetworkError as error:
            return Verdict(Status.UNKNOWN, f"not verified: {error}", Trouble.CONNECTION)
        finally:
            # A PACS may drop an association that is idle while the next picture is decoded.
            self._holdings.release()

    def _look_for(self, dataset: Dataset, attempt: Attempt, job: Job) -> Verdict:
        series_uid = text_of(dataset, "SeriesInstanceUID")
        if not (is_uid(series_uid) and is_uid(attempt.study_instance_uid)):
            return Verdict(
                Status.UNKNOWN, "not verified: it has no valid study or series UID", Trouble.OBJECT
            )
        wanted = _reference(attempt, series_uid)
        objection, _ = self._recorder.begin(attempt, job)
        # A query cannot tell two objects with one UID apart, but the journal knows which of them went.
        if objection and objection.trouble is Trouble.UID_TAKEN and self._holdings.filed_under(wanted):
            return self._different(_OTHER_OBJECT)._replace(trouble=Trouble.UID_TAKEN)
        if verdict := self._examine(wanted, dataset):
            return verdict

        missing = [attempt.sop_instance_uid]
        if earlier := objection and objection.stands_in:
            # The journal does not record the series.
            for series_uid in self._holdings.series(earlier.study_instance_uid):
                if verdict := self._examine(_reference(earlier, series_uid), dataset, same_facts=False):
                    return _of_earlier_copy(verdict, earlier, job)
            missing.append(earlier.sop_instance_uid)
        if not self._settings.dry_run:
            self._recorder.mark_missing(missing)
        notes = tuple(_doubts_about_absence(job, objection))
        return Verdict(Status.MISSING, f"{self._server} does not hold it", Trouble.ABSENT, notes=notes)

    def _examine(
        self, wanted: ImageReference, dataset: Dataset, *, same_facts: bool = True
    ) -> Verdict | None:
        """None if the PACS lacks the object. Without `same_facts`, only the ID and the pixels count."""
        owners = self._holdings.filed_under(wanted)
        if not owners:
            return None
        ours = patient_of(dataset)
        if not same_facts:
            ours = PacsPatient(ours.id, ours.issuer)
        if other := self._wrong_owner(ours, owners, wanted.study_uid):
            return self._different(f"it is filed under {_in_full(other)}, not {_in_full(ours)}")
        notes = tuple(doubts_about_letters(ours, owners, self._server))
        # The journal gives an earlier version's image in place of that image's source as well. The source is
        # of another class and has other pixels, so the two cannot be compared.
        is_comparable = "PixelData" in dataset and wanted.sop_class == dataset.SOPClassUID
        if not (self._settings.verify_pixels and is_comparable):
            return Verdict(Status.VERIFIED, f"verified in {self._server}", notes=notes)
        self._holdings.release()
        try:
            copy = fetch(self._calling_ae, wanted)
            difference = pixel_difference(dataset, copy)
            if same_facts and not difference:
                difference = scale_or_side_difference(dataset, copy)
        except (PictureError, RefusedClassError) as error:
            words = f"it is in {self._server}, but its pixels could not be compared: {error}"
            return Verdict(Status.UNKNOWN, words, Trouble.OBJECT)
        if difference:
            return self._different(difference)
        return Verdict(Status.VERIFIED, f"verified in {self._server}, with the same pixels", notes=notes)

    def _wrong_owner(
        self, ours: PacsPatient, owners: list[PacsPatient], study_uid: str
    ) -> PacsPatient | None:
        for owner in owners:
            has_our_id = owner.id == ours.id or (
                owner.has_id(ours.id) and self._holdings.is_study_of(study_uid, ours.id)
            )
            if not (has_our_id and issuers_agree(owner.issuer, ours.issuer)):
                return owner
        # A study can keep the name that it came with, while it lies in the record of someone else.
        is_described = ours.id and (ours.name or ours.birth_date)
        return someone_else(ours, [*owners, *self._holdings.patients(ours.id)]) if is_described else None

    def _different(self, how: str) -> Verdict:
        message = f"{self._server} holds it, but {how}; tell its administrator"
        return Verdict(Status.DIFFERENT, message, Trouble.OBJECT)


def _reference(sent: Attempt | Record, series_uid: str) -> ImageReference:
    return ImageReference(sent.sop_class_uid, sent.sop_instance_uid, series_uid, sent.study_instance_uid)


def _of_earlier_copy(verdict: Verdict, earlier: Record, job: Job) -> Verdict:
    """Unless the misreading was retraced to the copy's UID, nothing shows that it has today's facts."""
    message = verdict.message
    if verdict.status is Status.VERIFIED and job.misreading and not job.misreading.jobs:
        message += f"; {_FACTS_NOT_COMPARED}"
    return verdict._replace(message=message, notes=(_EARLIER_COPY,), stands_in=earlier)


def _in_full(patient: PacsPatient) -> str:
    issuer = f" of {quoted(patient.issuer)}" if patient.issuer else ""
    return f"the ID {quoted(patient.id)}{issuer} ({patient})"


def _doubts_about_absence(job: Job, objection: Verdict | None) -> Iterator[Note]:
    """Reasons why the PACS may hold the picture under other UIDs. `objection` is what `--resume` says."""
    if objection and objection.trouble:
        yield warning(f"--resume will answer: {objection.message}")
    if not objection and job.misreading:
        yield warning(
            f"version 1.0.0 read {job.misreading.what} otherwise. If that version sent this picture, "
            "it has other UIDs in the PACS; verify on the computer that sent it, or --resume makes a second "
            "copy"
        )
    if not objection and job.taken_is_file_time:
        yield warning(
            "its only date is the file's modification time. If copying has changed that, it has other "
            "UIDs in the PACS; verify the original file, or --resume makes a second copy"
        )
