"""C-STORE and its true outcome: an object over its own association, or a forwarded series over one."""

import logging
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Protocol

from pydicom import Dataset
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.model.attempt import Identity
from progeny_publish.model.errors import (
    InterruptError,
    PictureError,
    PublishError,
    RefusedClassError,
    UnreachableError,
)
from progeny_publish.model.notes import remark
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.network.association import CallingAE, Context, release
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import InlineAssociation
from progeny_publish.network.link import LinkError
from progeny_publish.objects.files import compressed_parts, data_set_parts
from progeny_publish.objects.instances import Instance

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.verbatim import Verbatim

_GENERAL_WARNINGS = (0x0001, 0x0107, 0x0116)  # See PS3.7 annex C. All other warnings are Bxxx.
_CLASS_NOT_SUPPORTED = ("0122", "A8")
_KEPT = (Status.STORED, Status.WARNING)
_STOPS = (UnreachableError, RefusedClassError, PictureError, InterruptError)
_MOST_CONTEXTS = 128  # A context's ID is an odd byte (PS3.8 9.3.2.2).
_MOST_FAILURES_IN_A_ROW = 3
log = logging.getLogger(__name__)


class Storable(Protocol):
    """What C-STORE needs of an object, such as a job's `Instance` or a `RejectionNote`."""

    @property
    def identity(self) -> Identity: ...

    @property
    def dataset(self) -> Callable[[], Dataset]: ...

    @property
    def verbatim(self) -> "Verbatim | None": ...

    @property
    def compressed(self) -> Dataset | None: ...

    def outcome(
        self, status: Status, message: str, trouble: Trouble | None = None, dicom_status: str | None = None
    ) -> Outcome: ...


def store(calling_ae: CallingAE, instance: Storable) -> Outcome:
    """Send one object, and say what became of it. Network faults and interruptions are outcomes too."""
    try:
        if not (instance.verbatim or instance.compressed):
            instance.dataset()  # Building may take longer than a PACS lets an association idle.
        with calling_ae.associate(
            instance.identity.sop_class_uid, compression=_compression(instance)
        ) as association:
            outcome = _exchange(calling_ae, association, instance, *_encoded(association, instance))
            if outcome.trouble or release(association):
                return outcome
            return outcome.with_notes(
                remark("the association was not released cleanly; the PACS's answer stands")
            )
    except _STOPS as error:
        return _stopped(instance, error)


class SeriesStore:
    """Sends the files of one forwarded series over one association, each in its own transfer syntax.

    A failure aborts the association, and the next file gets a new one, unless the PACS evidently refuses the
    whole series. Close the store in every case.
    """

    def __init__(self, calling_ae: CallingAE, contexts: Iterable[Context]) -> None:
        self._calling_ae = calling_ae
        self._proposed = list(dict.fromkeys(contexts))[:_MOST_CONTEXTS]
        self._accepted: dict[Context, int] | None = None
        self._association: InlineAssociation | None = None
        self._failures_in_a_row = 0
        self._verdict: tuple[str, Trouble] | None = None  # Why no further file is offered.

    def store(self, instance: Instance) -> Outcome:
        """Send the next file, and say what became of it."""
        if self._verdict:
            return instance.outcome(Status.FAILED, *self._verdict)
        try:
            outcome = self._exchange(instance)
        except RefusedClassError as error:
            return _stopped(instance, error)
        except _STOPS as error:
            self._abort()
            return _stopped(instance, error)
        if outcome.trouble:
            self._abort()
        self._failures_in_a_row = 0 if outcome.status in _KEPT else self._failures_in_a_row + 1
        if (outcome.dicom_status or "").startswith(_CLASS_NOT_SUPPORTED):
            self._verdict = outcome.message, Trouble.OBJECT
        elif self._failures_in_a_row == _MOST_FAILURES_IN_A_ROW:
            words = f"not sent: {_MOST_FAILURES_IN_A_ROW} files of its series failed in a row"
            self._verdict = words, Trouble.NOT_TRIED
        return outcome

    def close(self) -> None:
        """Release the association. Every answer that it brought stands, whether or not that succeeds."""
        if self._association and self._association.is_established:
            release(self._association)
        self._abort()

    def _exchange(self, instance: Instance) -> Outcome:
        assert instance.forwarded
        context = Context(instance.identity.sop_class_uid, instance.forwarded.transfer_syntax)
        if self._accepted is None or (context in self._accepted and not self._association):
            self._association = self._calling_ae.connect()
            self._calling_ae.secure(self._association)
            self._accepted = self._calling_ae.propose(self._association, self._proposed)
        if not (self._association and context in self._accepted):
            raise self._calling_ae.refusal(context)
        with closing(instance.forwarded.data_set()) as data_set:
            return _exchange(self._calling_ae, self._association, instance, self._accepted[context], data_set)

    def _abort(self) -> None:
        if self._association:
            self._association.close()
        self._association = None


def _stopped(instance: Storable, error: PublishError) -> Outcome:
    """The outcome of an object that one of `_STOPS` kept from the PACS."""
    if isinstance(error, InterruptError):
        return instance.outcome(Status.FAILED, "not sent: interrupted", Trouble.NOT_TRIED)
    trouble = Trouble.UNREACHABLE if isinstance(error, UnreachableError) else Trouble.OBJECT
    return instance.outcome(Status.FAILED, str(error), trouble)


def _compression(instance: Storable) -> str:
    """The transfer syntax of the object's compressed form, or "" if it has none."""
    return instance.compressed.file_meta.TransferSyntaxUID if instance.compressed else ""


def _encoded(association: InlineAssociation, instance: Storable) -> tuple[int, list[bytes | memoryview]]:
    """The best context that was accepted, and the data set in its transfer syntax. Raises PictureError."""
    contexts = {
        context.transfer_syntax[0]: context.context_id or 0 for context in association.accepted_contexts
    }
    if instance.compressed and (context_id := contexts.get(UID(_compression(instance)))):
        return context_id, compressed_parts(instance.compressed)
    if ExplicitVRLittleEndian not in contexts:
        return contexts[ImplicitVRLittleEndian], data_set_parts(instance.dataset(), is_implicit=True)
    if instance.verbatim:
        return contexts[ExplicitVRLittleEndian], [instance.verbatim.data_set]
    return contexts[ExplicitVRLittleEndian], data_set_parts(instance.dataset(), is_implicit=False)


def _exchange(
    calling_ae: CallingAE,
    association: InlineAssociation,
    instance: Storable,
    context_id: int,
    data_set: Iterable[bytes | memoryview],
) -> Outcome:
    server, identity = calling_ae.server, instance.identity
    try:
        answer = association.send_encoded_store(
            identity.sop_class_uid, identity.sop_instance_uid, context_id, data_set
        )
    except (LinkError, InterruptError) as error:
        cause = f"{server} {error}" if isinstance(error, LinkError) else "interrupted"
        if association.request_sent:
            words = "after the object had left here, so it may or may not be stored. Sending it again is safe"
            return instance.outcome(Status.UNKNOWN, f"{cause} {words}", Trouble.CONNECTION)
        words = "before the whole object was sent; send it again"
        return instance.outcome(Status.FAILED, f"{cause} {words}", Trouble.CONNECTION)

    status = answer.Status
    code = f"{status:04X}"
    log.debug("%s answered %s for %s", server, code, identity.sop_instance_uid)
    if status == 0:
        return instance.outcome(Status.STORED, f"stored in {server}", None, code)
    if code.startswith("B") or status in _GENERAL_WARNINGS:
        words = f"{server} probably kept the image, but warns with {status_words(answer)}"
        return instance.outcome(
            Status.WARNING, words, None if server.accept_warnings else Trouble.OBJECT, code
        )
    words = f"{server} refused it with {status_words(answer)}"
    return instance.outcome(Status.FAILED, words, Trouble.OBJECT, code)
