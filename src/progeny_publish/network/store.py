"""C-STORE: one object over its own association, and the true outcome."""

import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.errors import InterruptError, PictureError, RefusedClassError, UnreachableError
from progeny_publish.model.notes import remark
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.network.association import CallingAE, release
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import InlineAssociation
from progeny_publish.network.link import LinkError
from progeny_publish.objects.files import as_it_is, data_set_parts

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.verbatim import Verbatim

_GENERAL_WARNINGS = (0x0001, 0x0107, 0x0116)  # See PS3.7 annex C. All other warnings are Bxxx.
log = logging.getLogger(__name__)


def store(calling_ae: CallingAE, content: "Dataset | Verbatim") -> Verdict:
    """Send one object, and say what became of it. Network faults and interruptions are verdicts too."""
    header = content if isinstance(content, Dataset) else content.header
    sop_class, sop_instance = text_of(header, "SOPClassUID"), text_of(header, "SOPInstanceUID")
    try:
        with calling_ae.associate(sop_class) as association:
            context_id, data_set = _encoded(association, content)
            request = partial(association.send_encoded_store, sop_class, sop_instance, context_id, data_set)
            return _exchange(calling_ae, association, request, sop_instance)
    except UnreachableError as error:
        return Verdict(Status.FAILED, str(error), Trouble.UNREACHABLE)
    except (RefusedClassError, PictureError) as error:
        return Verdict(Status.FAILED, str(error), Trouble.OBJECT)
    except InterruptError:
        return Verdict(Status.FAILED, "not sent: interrupted", Trouble.NOT_TRIED)


def _encoded(
    association: InlineAssociation, content: "Dataset | Verbatim"
) -> tuple[int, list[bytes | memoryview]]:
    """The best context that was accepted, and the data set in its transfer syntax. Raises PictureError."""
    contexts = {
        context.transfer_syntax[0]: context.context_id or 0 for context in association.accepted_contexts
    }
    is_implicit = ExplicitVRLittleEndian not in contexts
    context_id = contexts[ImplicitVRLittleEndian if is_implicit else ExplicitVRLittleEndian]
    if isinstance(content, Dataset):
        return context_id, data_set_parts(content, is_implicit=is_implicit)
    if is_implicit:
        return context_id, data_set_parts(as_it_is(content.file), is_implicit=True)
    return context_id, [content.data_set]


def _exchange(
    calling_ae: CallingAE, association: InlineAssociation, request: Callable[[], Dataset], sop_instance: str
) -> Verdict:
    server = calling_ae.server
    try:
        answer = request()
    except (LinkError, InterruptError) as error:
        cause = f"{server} {error}" if isinstance(error, LinkError) else "interrupted"
        if association.request_sent:
            words = "after the object had left here, so it may or may not be stored. Sending it again is safe"
            return Verdict(Status.UNKNOWN, f"{cause} {words}", Trouble.CONNECTION)
        return Verdict(
            Status.FAILED, f"{cause} before the whole object was sent; send it again", Trouble.CONNECTION
        )

    code = f"{answer.Status:04X}"
    log.debug("%s answered %s for %s", server, code, sop_instance)
    if answer.Status == 0:
        verdict = Verdict(Status.STORED, f"stored in {server}", None, code)
    elif code.startswith("B") or answer.Status in _GENERAL_WARNINGS:
        words = f"{server} probably kept the image, but warns with {status_words(answer)}"
        verdict = Verdict(Status.WARNING, words, None if server.accept_warnings else Trouble.OBJECT, code)
    else:
        verdict = Verdict(
            Status.FAILED, f"{server} refused it with {status_words(answer)}", Trouble.OBJECT, code
        )
    if verdict.trouble or release(association):
        return verdict
    return verdict._replace(
        notes=(remark("the association was not released cleanly; the PACS's answer stands"),)
    )
