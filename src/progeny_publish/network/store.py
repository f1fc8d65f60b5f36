"""C-STORE: one object over its own association, and the true outcome."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.model.attempt import Identity
from progeny_publish.model.errors import InterruptError, PictureError, RefusedClassError, UnreachableError
from progeny_publish.model.notes import remark
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.network.association import CallingAE, release
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import InlineAssociation
from progeny_publish.network.link import LinkError
from progeny_publish.objects.files import data_set_parts

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.verbatim import Verbatim

_GENERAL_WARNINGS = (0x0001, 0x0107, 0x0116)  # See PS3.7 annex C. All other warnings are Bxxx.
log = logging.getLogger(__name__)


class Storable(Protocol):
    """What C-STORE needs of an object, such as a job's `Instance` or a `RejectionNote`."""

    @property
    def identity(self) -> Identity: ...

    @property
    def dataset(self) -> Callable[[], Dataset]: ...

    @property
    def verbatim(self) -> "Verbatim | None": ...

    def outcome(
        self, status: Status, message: str, trouble: Trouble | None = None, dicom_status: str | None = None
    ) -> Outcome: ...


def store(calling_ae: CallingAE, instance: Storable) -> Outcome:
    """Send one object, and say what became of it. Network faults and interruptions are outcomes too."""
    try:
        with calling_ae.associate(instance.identity.sop_class_uid) as association:
            return _exchange(calling_ae, association, instance)
    except UnreachableError as error:
        return instance.outcome(Status.FAILED, str(error), Trouble.UNREACHABLE)
    except (RefusedClassError, PictureError) as error:
        return instance.outcome(Status.FAILED, str(error), Trouble.OBJECT)
    except InterruptError:
        return instance.outcome(Status.FAILED, "not sent: interrupted", Trouble.NOT_TRIED)


def _encoded(association: InlineAssociation, instance: Storable) -> tuple[int, list[bytes | memoryview]]:
    """The best context that was accepted, and the data set in its transfer syntax. Raises PictureError."""
    contexts = {
        context.transfer_syntax[0]: context.context_id or 0 for context in association.accepted_contexts
    }
    if ExplicitVRLittleEndian not in contexts:
        return contexts[ImplicitVRLittleEndian], data_set_parts(instance.dataset(), is_implicit=True)
    if instance.verbatim:
        return contexts[ExplicitVRLittleEndian], [instance.verbatim.data_set]
    return contexts[ExplicitVRLittleEndian], data_set_parts(instance.dataset(), is_implicit=False)


def _exchange(calling_ae: CallingAE, association: InlineAssociation, instance: Storable) -> Outcome:
    server, identity = calling_ae.server, instance.identity
    context_id, data_set = _encoded(association, instance)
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

    code = f"{answer.Status:04X}"
    log.debug("%s answered %s for %s", server, code, identity.sop_instance_uid)
    if answer.Status == 0:
        outcome = instance.outcome(Status.STORED, f"stored in {server}", None, code)
    elif code.startswith("B") or answer.Status in _GENERAL_WARNINGS:
        words = f"{server} probably kept the image, but warns with {status_words(answer)}"
        outcome = instance.outcome(
            Status.WARNING, words, None if server.accept_warnings else Trouble.OBJECT, code
        )
    else:
        words = f"{server} refused it with {status_words(answer)}"
        outcome = instance.outcome(Status.FAILED, words, Trouble.OBJECT, code)
    if outcome.trouble or release(association):
        return outcome
    return outcome.with_notes(remark("the association was not released cleanly; the PACS's answer stands"))
