"""C-STORE: one object over its own association, and the true outcome."""

import logging

from pydicom import Dataset

from progeny_publish.model.errors import InterruptError, RefusedClassError, UnreachableError
from progeny_publish.model.notes import remark
from progeny_publish.model.outcome import Status, Trouble, Verdict
from progeny_publish.network.association import CallingAE, release
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import InlineAssociation
from progeny_publish.network.link import LinkError

_GENERAL_WARNINGS = (0x0001, 0x0107, 0x0116)  # See PS3.7 annex C. All other warnings are Bxxx.
log = logging.getLogger(__name__)


def store(calling_ae: CallingAE, dataset: Dataset) -> Verdict:
    """Send one object, and say what became of it. Network faults and interruptions are verdicts too."""
    try:
        with calling_ae.associate(dataset.SOPClassUID) as association:
            return _exchange(calling_ae, association, dataset)
    except UnreachableError as error:
        return Verdict(Status.FAILED, str(error), Trouble.UNREACHABLE)
    except RefusedClassError as error:
        return Verdict(Status.FAILED, str(error), Trouble.OBJECT)
    except InterruptError:
        return Verdict(Status.FAILED, "not sent: interrupted", Trouble.NOT_TRIED)


def _exchange(calling_ae: CallingAE, association: InlineAssociation, dataset: Dataset) -> Verdict:
    server = calling_ae.server
    try:
        answer = association.send_c_store(dataset, priority=0)
    except (LinkError, InterruptError) as error:
        cause = f"{server} {error}" if isinstance(error, LinkError) else "interrupted"
        if association.request_sent:
            words = "after the object had left here, so it may or may not be stored. Sending it again is safe"
            return Verdict(Status.UNKNOWN, f"{cause} {words}", Trouble.CONNECTION)
        return Verdict(
            Status.FAILED, f"{cause} before the whole object was sent; send it again", Trouble.CONNECTION
        )

    code = f"{answer.Status:04X}"
    log.debug("%s answered %s for %s", server, code, dataset.SOPInstanceUID)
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
