"""`--verify`: asking the PACS whether it holds each object of a plan, and sending nothing."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from pydicom import uid

from progeny_publish.checks.pacs_patients import contradicting, differ, doubts, listed
from progeny_publish.dicom.attributes import CONTENT_TAGS, ENCAPSULATED_DOCUMENT
from progeny_publish.dicom.encoded import data_set_in
from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.errors import (
    InterruptError,
    NetworkError,
    PictureError,
    RefusedClassError,
    UnreachableError,
)
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import Note, Tell, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.values.text import is_uid, quoted
from progeny_publish.network.query_retrieve import fetch, fetched_data_set, patient_of
from progeny_publish.objects import uids
from progeny_publish.objects.instances import Instance
from progeny_publish.pictures.dicom.comparison import (
    document_difference,
    forwarded_difference,
    has_same_stream,
    pixel_difference,
    scale_or_side_difference,
)
from progeny_publish.publishing import earlier_versions
from progeny_publish.publishing.actions import Options
from progeny_publish.publishing.actions.base import Action
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Plan, Step, jobs_in
from progeny_publish.publishing.query_cache import QueryCache
from progeny_publish.publishing.recorder import Recorder
from progeny_publish.publishing.settings import Settings

# A PACS may keep only what its own decoder made of a lossy stream, and decoders differ by a few levels.
_ROUNDED_SYNTAXES, _DECODER_ROUNDING = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit), 4
_EARLIER_COPY = warning("the PACS holds it as an earlier version of this program read it, under other UIDs")
_OFFLINE = warning("the PACS lists it as OFFLINE, so someone must bring it back before it can be viewed")
_UNAVAILABLE = (
    "the PACS lists it as UNAVAILABLE, so it cannot be retrieved; keep the file, and tell the administrator"
)
_FACTS_NOT_COMPARED = "an earlier version sent that copy, and its facts were not compared"
_OTHER_LETTERING = "as when another computer or version drew the overview, so its pixels are not confirmed"
_OTHER_OBJECT = "the journal shows that an object with other pixels or facts went earlier under the same UID"


@dataclass(frozen=True, kw_only=True)
class Verify(Action):
    """Builds the objects as sending does, and asks for their UIDs. A missing one is marked in the journal."""

    compares_pixels: bool = False
    preview: Path | None = None

    @classmethod
    def from_options(cls, options: Options) -> Self:
        preview = None if options.get("preview") is None else Path(options["preview"])
        dry_run = options["dry-run"] or preview is not None
        return cls(compares_pixels=options["verify-pixels"], preview=preview, dry_run=dry_run)

    @property
    def needs_server(self) -> bool:
        return True

    def keeps_compression(self, settings: Settings) -> bool:
        """Whatever PACS.xml says today, an object may have gone in either form."""
        return True

    def run(self, plan: Plan, settings: Settings, front_end: FrontEnd) -> list[Outcome]:
        if self.preview:
            from progeny_publish.publishing.actions.preview import draw_preview

            draw_preview(plan.jobs, self.preview, settings.spool, front_end)
        return super().run(plan, settings, front_end)

    def outcomes(self, steps: Sequence[Step], settings: Settings, tell: Tell) -> Iterator[Outcome]:
        # The journal is asked what `--resume` would do, since that is what follows a missing object.
        with closing(Recorder(settings, tell, resume=True)) as recorder:
            verifier = _Verifier(self, settings, recorder, jobs_in(steps))
            yield from _EveryObject(settings, verifier.verify).outcomes(steps)


class _EveryObject(Delivery):
    """Goes through the objects that a successful send would have stored, whatever the PACS holds now."""

    def may_be_referenced(self, image: Outcome) -> bool:
        return image.status is not Status.FAILED and image.trouble is not Trouble.UID_TAKEN

    def untried(self, job: Job, role: Role) -> Outcome | None:
        if self._settings.timeout.interrupted:
            return job.outcome(role, Status.UNKNOWN, "not verified: interrupted", Trouble.NOT_TRIED)
        return None


class _Verifier:
    """Asks about one object after another, until the PACS is out of reach."""

    def __init__(self, action: Verify, settings: Settings, recorder: Recorder, jobs: Sequence[Job]) -> None:
        self._own_studies = set(map(uids.study, jobs))
        self._action, self._recorder = action, recorder
        self._calling_ae = settings.calling_ae()
        self._server = self._calling_ae.server
        self._pacs = QueryCache(self._calling_ae)
        self._is_out_of_reach = False

    def verify(self, instance: Instance) -> Outcome:
        # What was done to the picture was said when it was sent. A doubtful date is said again, since the
        # program that knows the true one may be retired on this answer.
        doubts = (note for note in instance.notes if note.is_warning and note.fact == "taken")
        instance = replace(instance, notes=tuple(doubts))
        if self._is_out_of_reach:
            return _not_verified(instance, "the PACS cannot be asked", Trouble.NOT_TRIED)
        try:
            return self._look_for(instance)
        except InterruptError:
            return _not_verified(instance, "interrupted", Trouble.NOT_TRIED)
        except (UnreachableError, RefusedClassError) as error:
            self._is_out_of_reach = True
            return _not_verified(instance, str(error), Trouble.UNREACHABLE)
        except NetworkError as error:
            return _not_verified(instance, str(error), Trouble.CONNECTION)
        finally:
            # A PACS may drop an association that is idle while the next picture is decoded.
            self._pacs.release()

    def _look_for(self, instance: Instance) -> Outcome:
        wanted = instance.reference
        if not (instance.forwarded or (is_uid(wanted.series_uid) and is_uid(wanted.study_uid))):
            return _not_verified(instance, "it has no valid study or series UID", Trouble.OBJECT)
        on_resuming = self._recorder.stop(instance)
        if on_resuming and on_resuming.is_withdrawn and on_resuming.sop_instance_uid == wanted.instance_uid:
            return self._look_for_withdrawn(instance)
        # A query cannot tell two objects with one UID apart, but the journal knows which of them went.
        if on_resuming and on_resuming.trouble is Trouble.UID_TAKEN and self._pacs.filed_under(wanted):
            return self._different(instance, _OTHER_OBJECT, Trouble.UID_TAKEN)
        if outcome := self._examine(instance, wanted):
            return outcome
        missing = [wanted.instance_uid]
        if on_resuming and on_resuming.sop_instance_uid != wanted.instance_uid:
            if outcome := self._examine_earlier_copy(instance, on_resuming):
                return outcome
            if on_resuming.is_withdrawn:
                return self._look_for_withdrawn(instance)
            missing.append(str(on_resuming.sop_instance_uid))
        if not self._action.dry_run:
            self._recorder.mark_missing(missing)
        outcome = instance.outcome(Status.MISSING, f"{self._server} does not hold it", Trouble.ABSENT)
        return outcome.with_notes(*_absence_warnings(instance.job, on_resuming))

    def _look_for_withdrawn(self, instance: Instance) -> Outcome:
        if self._pacs.filed_under(instance.reference):
            message = (
                f"it was withdrawn, but {self._server} still lists it; ask its administrator to remove it"
            )
            return instance.outcome(Status.FLAGGED, message, Trouble.OBJECT)
        return instance.outcome(Status.WITHDRAWN, f"withdrawn, and {self._server} no longer lists it")

    def _examine_earlier_copy(self, instance: Instance, skip: Outcome) -> Outcome | None:
        """Look for the copy whose UIDs the skip gives. The journal does not record that copy's series."""
        study_uid = str(skip.study_instance_uid)
        for series_uid in self._pacs.series(study_uid):
            copy = ImageReference(str(skip.sop_class_uid), str(skip.sop_instance_uid), series_uid, study_uid)
            if found := self._examine(instance, copy, same_facts=False):
                is_unproved = found.status is Status.VERIFIED and not earlier_versions.is_retraced(
                    instance.job
                )
                message = f"{found.message}; {_FACTS_NOT_COMPARED}" if is_unproved else found.message
                outcome = replace(
                    skip,
                    status=found.status,
                    message=message,
                    trouble=found.trouble,
                    notes=(),
                    graded_notes=(),
                )
                return outcome.with_notes(_EARLIER_COPY, *found.graded_notes)
        return None

    def _examine(
        self, instance: Instance, wanted: ImageReference, *, same_facts: bool = True
    ) -> Outcome | None:
        """None if the PACS lacks the object. Without `same_facts`, only the ID and the pixels count."""
        owners = self._pacs.filed_under(wanted)
        if not owners:
            return None
        dataset = instance.compressed or instance.dataset()
        ours = patient_of(dataset)
        if not same_facts:
            ours = PacsPatient(ours.id, ours.issuer)
        if other := self._wrong_owner(ours, owners, wanted.study_uid):
            return self._different(instance, f"it is filed under {_in_full(other)}, not {_in_full(ours)}")
        notes: list[Note] = []
        if ours.id and (ours.name or ours.birth_date):
            # A study can keep the name that it came with, while it lies in the record of someone else.
            holders = self._other_holders(ours, wanted.study_uid)
            if others := contradicting(ours, holders):
                how = f"the ID {quoted(ours.id)} belongs to {listed(others)}, and this picture is of {ours}"
                return self._different(instance, how)
            notes += doubts(ours, [*owners, *holders], self._server)
        availability = self._pacs.availability(wanted)
        if availability == "UNAVAILABLE":
            return _not_verified(instance, _UNAVAILABLE, Trouble.OBJECT)
        if availability == "OFFLINE":
            notes.append(_OFFLINE)
        message = f"verified in {self._server}"
        # The journal gives an earlier version's image in place of that image's source as well. The source is
        # of another class and has other pixels, so the two cannot be compared.
        content = _content_of(instance)
        if self._action.compares_pixels and content and wanted.sop_class == dataset.SOPClassUID:
            self._pacs.release()
            try:
                difference = self._difference(instance, wanted, same_facts=same_facts)
            except (PictureError, RefusedClassError) as error:
                message = f"it is in {self._server}, but its {content} could not be compared: {error}"
                return instance.outcome(Status.UNKNOWN, message, Trouble.OBJECT).with_notes(*notes)
            if not difference:
                message += f", with the same {content}"
            elif instance.role is Role.OVERVIEW:
                notes.append(warning(f"{difference}, {_OTHER_LETTERING}"))
            else:
                return self._different(instance, difference)
        return instance.outcome(Status.VERIFIED, message).with_notes(*notes)

    def _other_holders(self, ours: PacsPatient, study_uid: str) -> list[PacsPatient]:
        """The holders of our ID, without those that only repeat what the batch itself has stored."""
        return [
            holder
            for holder in self._pacs.holders(ours)
            if differ(ours, holder)
            or not (holder.study_uid == study_uid or holder.study_uid in self._own_studies)
        ]

    def _difference(self, instance: Instance, wanted: ImageReference, *, same_facts: bool) -> str:
        """Retrieve the PACS's copy, and say how it differs from the instance, if it does."""
        if forwarded := instance.forwarded:
            with (
                fetched_data_set(self._calling_ae, wanted, forwarded.transfer_syntax) as (file, syntax),
                forwarded.source() as ours,
                data_set_in(file, syntax) as theirs,
            ):
                return forwarded_difference(ours, theirs)
        copy, difference = self._compare_content(instance, wanted)
        dataset = instance.compressed or instance.dataset()
        return difference or (scale_or_side_difference(dataset, copy) if same_facts else "")

    def _compare_content(self, instance: Instance, wanted: ImageReference) -> tuple[bytes, str]:
        """The PACS's copy, and how its pixels or its document differ from ours."""
        compressed, tolerance = instance.compressed, 0
        if compressed and compressed.file_meta.TransferSyntaxUID.is_compressed:
            # If the PACS decompressed the stream for us, its decoder might round otherwise than ours.
            with suppress(NetworkError):
                copy = fetch(self._calling_ae, wanted, compressed.file_meta.TransferSyntaxUID)
                if has_same_stream(compressed, copy):
                    return copy, ""
            if self._server.keeps_compression and compressed.file_meta.TransferSyntaxUID in _ROUNDED_SYNTAXES:
                tolerance = _DECODER_ROUNDING
        dataset, copy = instance.dataset(), fetch(self._calling_ae, wanted)
        if "PixelData" not in dataset:
            return copy, document_difference(dataset, copy)
        return copy, pixel_difference(dataset, copy, tolerance)

    def _wrong_owner(
        self, ours: PacsPatient, owners: list[PacsPatient], study_uid: str
    ) -> PacsPatient | None:
        for owner in owners:
            has_our_id = owner.id == ours.id or (
                owner.has_id(ours.id) and self._pacs.is_study_of(study_uid, ours.id)
            )
            if not (has_our_id and issuers_agree(owner.issuer, ours.issuer)) or differ(ours, owner):
                return owner
        return None

    def _different(self, instance: Instance, how: str, trouble: Trouble = Trouble.OBJECT) -> Outcome:
        message = f"{self._server} holds it, but {how}; tell its administrator"
        return instance.outcome(Status.DIFFERENT, message, trouble)


def _content_of(instance: Instance) -> str:
    """What `--verify-pixels` compares: "pixels", the "bytes" of a document, or nothing."""
    dataset = instance.compressed or instance.dataset()
    tags = [instance.forwarded.content_tag] if instance.forwarded else dataset.keys()
    return next(
        ("bytes" if tag == ENCAPSULATED_DOCUMENT else "pixels" for tag in CONTENT_TAGS if tag in tags), ""
    )


def _not_verified(instance: Instance, cause: str, trouble: Trouble) -> Outcome:
    return instance.outcome(Status.UNKNOWN, f"not verified: {cause}", trouble)


def _in_full(patient: PacsPatient) -> str:
    issuer = f" of {quoted(patient.issuer)}" if patient.issuer else ""
    return f"the ID {quoted(patient.id)}{issuer} ({patient})"


def _absence_warnings(job: Job, on_resuming: Outcome | None) -> Iterator[Note]:
    """Reasons why the PACS may hold the picture under other UIDs."""
    if on_resuming:
        if on_resuming.trouble:
            yield warning(f"--resume will answer: {on_resuming.message}")
        return
    yield from earlier_versions.absence_warnings(job)
    if job.taken_is_file_time:
        yield warning(
            "its only date is the file's modification time. If copying has changed that, it has other "
            "UIDs in the PACS; verify the original file, or --resume makes a second copy",
            "taken",
        )
