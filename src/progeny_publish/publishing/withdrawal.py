"""Taking objects back: finding them in the journal, sending rejection notes, and asking what the PACS did."""

import json
import os
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.folders import list_pictures, walk
from progeny_publish.inputs.leaving import is_dicomdir
from progeny_publish.model.attempt import Reason, Sent
from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.entries import ForwardedSeries
from progeny_publish.model.errors import InputError, InterruptError, NetworkError
from progeny_publish.model.kinds import FIDUCIALS_CLASS, MOUNT_CLASS, Kind, Role
from progeny_publish.model.notes import Tell, warning
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.model.values.text import counted, printable, quoted
from progeny_publish.network.query_retrieve import querying
from progeny_publish.network.store import store
from progeny_publish.objects.instances import STUDY_KEYWORDS, file_digest
from progeny_publish.objects.iods.rejection_note import RejectionNote
from progeny_publish.pictures.formats import FileStart
from progeny_publish.publishing.journal import Journal
from progeny_publish.publishing.query_cache import QueryCache
from progeny_publish.publishing.settings import Settings

DEFAULT_WAIT = 3.0
_BETWEEN_QUERIES = 0.25
_ROLES_BY_CLASS = {FIDUCIALS_CLASS: Role.MARKS, MOUNT_CLASS: Role.MOUNT}
_IMAGE_CLASSES = {kind.spec.sop_class for kind in Kind}
_ELSEWHERE = "Withdraw on the computer and as the user that sent it, with the same --to"

# A file may have gone several times. For each reason, this is what tells the wrong copy from its correction.
_DISTINCTIONS: dict[Reason, Callable[[Sent], Hashable]] = {
    Reason.WRONG_PATIENT: lambda sent: None,
    Reason.QUALITY: lambda sent: None,
    Reason.WRONG_ORDER: lambda sent: sent.record.study_instance_uid,
    Reason.WRONG_FACTS: lambda sent: sent.uid,
}


class Wanted(NamedTuple):
    """What a person names. The patient ID and the day narrow the files and UIDs, or choose without them."""

    paths: Sequence[Path] = ()  # Files, folders and DICOMDIRs.
    uids: Sequence[str] = ()  # Of instances or of whole series.
    patient_id: str | None = None
    since: date | None = None


class Withdrawal:
    """One withdrawal from the settings' PACS. Any method may raise JournalError."""

    def __init__(self, settings: Settings, journal: Journal, reason: Reason) -> None:
        self._settings, self._journal, self._reason = settings, journal, reason
        self._server = settings.config.server(settings.to)
        self._pacs = str(self._server.normalised)

    # Finding

    def find(self, wanted: Wanted, tell: Tell = lambda note: None) -> list[Sent]:
        """The objects, each followed by its companions. Raises InputError for none, or an unclear choice."""
        found: list[Sent] = []
        for path in wanted.paths:
            found += _required(self._from_path(path, wanted, tell), wanted, f"to {self._server} from {path}")
        for uid in wanted.uids:
            rows = self._journal.with_uid(self._pacs, uid) or self._journal.in_series(self._pacs, uid)
            found += _required(_narrowed(rows, wanted), wanted, f"to {self._server} with the UID {uid}")
        if wanted.patient_id and wanted.since and not found:
            of_patient = self._journal.for_patient(self._pacs, wanted.patient_id, wanted.since)
            found += _required(of_patient, wanted, f"to {self._server}")
        return self._with_companions(found)

    def role_of(self, sent: Sent) -> str:
        """The role of a companion object, such as "marks". An image gives ""."""
        if role := _ROLES_BY_CLASS.get(sent.record.sop_class_uid):
            return role
        if sent.is_of_visit:
            return Role.OVERVIEW
        return Role.SOURCE if self._journal.images_of(sent.uid) else ""

    def forwarded_series(self, sent: Sent) -> ForwardedSeries | None:
        """The object's series, if it is of a class that we only forward."""
        if sent.record.sop_class_uid in _IMAGE_CLASSES or self.role_of(sent):
            return None
        return ForwardedSeries(sent.record.patient_id, sent.series_instance_uid, "series")

    def _from_path(self, path: Path, wanted: Wanted, tell: Tell) -> list[Sent]:
        """A folder may well hold files that never went, which stop nothing."""
        if os.path.isdir(path):
            starts = ((file, FileStart(file)) for file in walk(path))
            files = [file for file, start in starts if start.looks_like_picture or start.wrapped_kind]
        elif os.path.isfile(path) and is_dicomdir(path):
            files = [entry.file for entry in list_pictures([path]).entries]
        else:
            return self._from_file(path, wanted)
        by_file = {file: self._from_file(file, wanted, is_named=False) for file in files}
        found = [sent for rows in by_file.values() for sent in rows]
        if found and (unsent := [file for file, rows in by_file.items() if not rows]):
            which = f"from {counted(len(unsent), 'file')} in {path}, such as {unsent[0].name}"
            tell(warning(_nothing_sent(wanted, f"to {self._server} {which}")))
        return found

    def _from_file(self, file: Path, wanted: Wanted, *, is_named: bool = True) -> list[Sent]:
        """Some sensors save every picture under one name, so the file's bytes decide if they can."""
        path, digest = printable(os.path.abspath(file)), None  # noqa: PTH100 - Path would keep a "..".
        with suppress(OSError), file.open("rb") as stream:
            digest = file_digest(stream)
        # The journal has each path as it was typed, made absolute, so it may still hold a "..".
        rows = self._journal.from_file(self._pacs, [path, printable(str(file.absolute()))], digest)
        # A visit's object is recorded under the file of its first picture, and joins its images later.
        rows = [sent for sent in rows if not sent.is_of_visit]
        at_path = [sent for sent in rows if os.path.normpath(sent.record.file) == path]
        same_bytes = [sent for sent in rows if digest is None or sent.file_digest in (digest, "")]
        if at_path and not same_bytes:
            raise self._unclear(f"{file} is no longer the file that was sent under that name", at_path)
        if not is_named and FileStart(file).wrapped_kind:
            # One form may lie in many patients' folders. What went from another path counts only if it moved.
            same_bytes = [
                each for each in same_bytes if each in at_path or not os.path.exists(each.record.file)
            ]
        found = _narrowed([sent for sent in same_bytes if sent in at_path] or same_bytes, wanted)
        images = [sent for sent in found if not self.role_of(sent)] or found
        if self._are_alternatives(images):
            raise self._unclear(f"{file} went more than once, and one copy may be the right one", images)
        return images

    def _are_alternatives(self, images: Sequence[Sent]) -> bool:
        """Whether the images are more than the pages of one file, sent for one patient in one way."""
        files = {sent.file_digest or sent.pixels for sent in images}
        patients = {(sent.record.patient_id, sent.record.issuer) for sent in images}
        # A copy that went after a withdrawal is its correction, which a second run must not take as well.
        copies = {
            (sent.pixels, _DISTINCTIONS[self._reason](sent), bool(sent.withdrawn_for)) for sent in images
        }
        has_page_twice = len(copies) > len({sent.pixels for sent in images})
        return len(files) > 1 or len(patients) > 1 or has_page_twice

    def _unclear(self, cause: str, candidates: Sequence[Sent]) -> InputError:
        lines = [
            f"  --uid {sent.uid}  {sent.record.status}, sent on {sent.record.when} for {sent.record.patient}"
            for sent in candidates
            if not self.role_of(sent)
        ]
        series = {sent.series_instance_uid for sent in candidates if self.forwarded_series(sent)}
        lines += (f"  --uid {uid}  every copy of every file of this series" for uid in sorted(series))
        return InputError("\n".join((f"{cause}. In place of the file, name the copy to withdraw:", *lines)))

    def _with_companions(self, found: Sequence[Sent]) -> list[Sent]:
        journal, named = self._journal, {sent.uid for sent in found}

        def is_needed(companion: Sent) -> bool:
            """Two edits of a picture can share one source, which stays while either of them does."""
            others = (uid for uid in journal.images_of(companion.uid) if uid not in named)
            staying = (sent for uid in others for sent in journal.with_uid(self._pacs, uid))
            return self.role_of(companion) == Role.SOURCE and any(not sent.withdrawn_for for sent in staying)

        chosen: dict[str, Sent] = {}
        for sent in found:
            companions = (
                each for uid in journal.companions_of(sent.uid) for each in journal.with_uid(self._pacs, uid)
            )
            chosen |= {each.uid: each for each in (sent, *companions) if each is sent or not is_needed(each)}
        return list(chosen.values())

    # Withdrawing

    def outcome(self, sent: Sent, status: Status, message: str, trouble: Trouble | None = None) -> Outcome:
        record = sent.record
        return Outcome(
            Path(record.file),
            status,
            message,
            trouble,
            sop_class_uid=record.sop_class_uid,
            sop_instance_uid=record.sop_instance_uid,
            study_instance_uid=record.study_instance_uid,
            role=self.role_of(sent),
            series=self.forwarded_series(sent),
        )

    def run(self, objects: Sequence[Sent], wait: float = DEFAULT_WAIT) -> list[Outcome]:
        """Send a note for each study, and give the PACS up to `wait` seconds to drop the objects."""
        studies: dict[Hashable, list[Sent]] = {}
        for sent in objects:
            record = sent.record
            studies.setdefault((record.study_instance_uid, record.patient_id, record.issuer), []).append(sent)
        notes = [self._send_note(study) for study in studies.values()]
        deadline = time.monotonic() + wait
        return [outcome for note in notes for outcome in self._ask_about(note, deadline)]

    def _send_note(self, study: list[Sent]) -> "_SentNote":
        # A second run repeats the first note to the byte, so it keeps that note's time.
        times = {sent.withdrawn_at if sent.withdrawn_for == self._reason else "" for sent in study}
        is_repeat = len(times) == 1 and all(times)
        when = (
            datetime.fromisoformat(*times)
            if is_repeat
            else datetime.now().astimezone().replace(microsecond=0)
        )
        study = self._completed(study)
        named = [
            sent for sent in study if sent.series_instance_uid and sent.record.status != Status.WITHDRAWN
        ]
        answer = (
            store(self._settings.calling_ae(), RejectionNote(named, self._reason, when)) if named else None
        )
        note = _SentNote(study, when, answer)
        if not note.never_left:  # The journal must know before the question, which may be interrupted.
            self._record(note, [self._flagged(sent, note, "the PACS has not been asked") for sent in study])
        return note

    def _completed(self, study: list[Sent]) -> list[Sent]:
        """The objects with their series and their study's attributes, which older rows leave to the PACS."""
        series = {sent.uid: self._journal.series_of(sent) for sent in study}
        attributes = next(filter(None, (sent.study_attributes for sent in study)), "")
        if not (attributes and all(series.values())):
            study_uid = study[0].record.study_instance_uid
            with suppress(NetworkError, InterruptError), querying(self._settings.calling_ae()) as queries:
                if held := queries.study_attributes(study_uid, STUDY_KEYWORDS):
                    attributes = attributes or json.dumps(held)
                    for series_uid in queries.series(study_uid):
                        series |= dict.fromkeys(queries.instances(study_uid, series_uid), series_uid)
        return [
            sent._replace(series_instance_uid=series[sent.uid], study_attributes=attributes) for sent in study
        ]

    def _ask_about(self, note: "_SentNote", deadline: float) -> list[Outcome]:
        if note.never_left:
            assert note.answer
            message = f"not withdrawn: {note.answer.message}"
            return [self.outcome(sent, Status.FAILED, message, note.answer.trouble) for sent in note.objects]
        timeout, listed, cause = self._settings.timeout, note.objects, f"{self._server} still lists it"
        try:
            # An archive may answer the note first, and act on it a moment later.
            while (listed := self._listed(listed)) and note.is_taken and time.monotonic() < deadline:
                timeout.sleep(_BETWEEN_QUERIES)
        except (NetworkError, InterruptError) as error:
            cause = f"it is not known whether the PACS still lists it ({error})"
        gone = f"withdrawn ({self._reason}), and {self._server} no longer lists it"
        outcomes = [
            self._flagged(sent, note, cause) if sent in listed else self.outcome(sent, Status.WITHDRAWN, gone)
            for sent in note.objects
        ]
        self._record(note, outcomes)
        dicom_status = note.answer.dicom_status if note.answer else None
        return [replace(outcome, dicom_status=dicom_status) for outcome in outcomes]

    def _listed(self, objects: Sequence[Sent]) -> list[Sent]:
        """The objects that the PACS lists. Raises NetworkError without a whole answer."""
        with closing(QueryCache(self._settings.calling_ae())) as pacs:
            return [sent for sent in objects if any(map(pacs.filed_under, _places_of(sent, pacs)))]

    def _flagged(self, sent: Sent, note: "_SentNote", cause: str) -> Outcome:
        if note.is_taken:
            fate = "the PACS took the rejection note"
        else:
            fate = (
                f"the rejection note failed ({note.answer.message})"
                if note.answer
                else "no rejection note went"
            )
        record = sent.record
        message = (
            f"{fate}, but {cause}. Ask its administrator to remove the instance {sent.uid} from the study "
            f"{record.study_instance_uid} of patient {quoted(record.patient_id)}"
        )
        return self.outcome(sent, Status.FLAGGED, message, Trouble.OBJECT)

    def _record(self, note: "_SentNote", outcomes: Sequence[Outcome]) -> None:
        self._journal.record_withdrawal(self._pacs, outcomes, self._reason, note.when)


class _SentNote(NamedTuple):
    """The objects of one study, and what became of their rejection note."""

    objects: list[Sent]
    when: datetime
    answer: Outcome | None  # None if there was nothing that a note could name.

    @property
    def is_taken(self) -> bool:
        return bool(self.answer and self.answer.status in (Status.STORED, Status.WARNING))

    @property
    def never_left(self) -> bool:
        return bool(self.answer and self.answer.trouble in (Trouble.UNREACHABLE, Trouble.NOT_TRIED))


def _narrowed(found: list[Sent], wanted: Wanted) -> list[Sent]:
    return [
        sent
        for sent in found
        if wanted.patient_id in (None, sent.record.patient_id) and sent.record.time >= str(wanted.since or "")
    ]


def _required(found: list[Sent], wanted: Wanted, which: str) -> list[Sent]:
    if not found:
        raise InputError(f"{_nothing_sent(wanted, which)}. {_ELSEWHERE}")
    return found


def _nothing_sent(wanted: Wanted, which: str) -> str:
    patient = f" for patient {quoted(wanted.patient_id)}" if wanted.patient_id else ""
    since = f" since {wanted.since}" if wanted.since else ""
    return f"the journal shows nothing sent {which}{patient}{since}"


def _places_of(sent: Sent, pacs: QueryCache) -> Iterator[ImageReference]:
    """Where the PACS may list the object: in its series, or in any of its study if the series is unknown."""
    record = sent.record
    study_uid = record.study_instance_uid
    for series_uid in [sent.series_instance_uid] if sent.series_instance_uid else pacs.series(study_uid):
        yield ImageReference(record.sop_class_uid, sent.uid, series_uid, study_uid)
