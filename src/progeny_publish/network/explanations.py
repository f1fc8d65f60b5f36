"""A peer's refusals and statuses, in plain words with the next step."""

from pydicom import Dataset

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.config import Server
from progeny_publish.model.values.text import counted, quoted
from progeny_publish.network.internals import AbortedError, NotDicomError, RejectedError
from progeny_publish.network.link import ClosedError, LinkError, SilenceError
from progeny_publish.network.tls import PERHAPS_TLS

_ASK = "ask its administrator"
# The keys are the source and the reason of PS3.8 table 9-21.
_REJECTIONS = {
    (1, 1): f"the PACS gave no reason; {_ASK} whether the calling title {{calling}} is allowed",
    (1, 2): f"the PACS does not support the standard DICOM application context; {_ASK}",
    (1, 3): f"the PACS does not know the calling title {{calling}}; {_ASK} to add it",
    (1, 7): f"the PACS does not answer to the called title {{called}}; {_ASK} for the right Title",
    (2, 1): f"the PACS's network layer gave no reason; {_ASK} to look at its log",
    (2, 2): f"the PACS does not support this protocol version; {_ASK}",
    (3, 1): "the PACS is too busy (temporary congestion); try again later",
    (3, 2): "the PACS has reached its limit on connections; try again later",
}
_TLS_RECORD_STARTS = (b"\x15\x03", b"\x16\x03")  # A TLS alert and a TLS handshake record.
_TRANSIENT = 2
_NO_REASON_GIVEN = 1
_PRESENTATION_LAYER = 3
# The keys are the leading hexadecimal digits of the statuses in PS3.4 table B.2-1 and PS3.7 annex C.
_STATUSES = {
    "A7": f"the PACS is out of resources, or has trouble of its own; {_ASK} to check its disk and log",
    "A8": f"the PACS does not support this kind of object; {_ASK} to enable it",
    "A9": f"the PACS finds that the object does not match its SOP class; {_ASK} to look at its log",
    "B000": "the PACS changed some values, perhaps the patient's; check the image there",
    "B006": "the PACS discarded some values; check the image there",
    "B007": "the PACS finds that the object does not match its SOP class; check the image there",
    "C": f"the PACS cannot understand the request; {_ASK} to look at its log",
    "0107": "the PACS did not accept some values; check the image there",
    "0110": f"the PACS failed while processing; {_ASK} to look at its log",
    "0111": "the PACS already holds an object with this UID; check the image there",
    "0116": "the PACS finds a value out of range; check the image there",
    "0117": f"the PACS finds the object's UID invalid; {_ASK} to look at its log",
    "0122": f"the PACS does not support this kind of object; {_ASK} to enable it",
    "0124": f"this station is not authorised; {_ASK} for access",
    "0213": "the PACS is short of resources; try again later",
}
# The statuses of C-FIND and C-GET, from PS3.4 tables C.4-1 and C.4-3.
_QUERY_STATUSES = {
    "A702": f"the PACS could not send the object; {_ASK} to look at its log",
    "A7": f"the PACS is out of resources, or limits its answers; {_ASK} to look at its log",
    "A9": f"the PACS finds that the request does not match its SOP class; {_ASK} to look at its log",
    "B000": f"the PACS did not do all that was asked; {_ASK} to look at its log",
    "C": f"the PACS was unable to process the request; {_ASK} to look at its log",
    "FE00": f"the PACS stopped early; {_ASK} to raise its limit on the results of a query",
    **{code: _STATUSES[code] for code in ("0110", "0124", "0213")},
}


def failed_association(error: LinkError, server: Server, calling: str) -> str:
    """Why no association came about, and what to do. `calling` is this station's AE title."""
    hint = "" if server.tls else f"; {PERHAPS_TLS}"
    if isinstance(error, RejectedError):
        return f"{server} rejected the association: {_rejection(error, server, calling)}"
    if isinstance(error, NotDicomError):
        if error.start[:2] in _TLS_RECORD_STARTS:
            return f'{server} expects TLS, but was called in plain DICOM: set TLS="true" in PACS.xml'
        speaks = "HTTP (it is a web server)" if error.start.startswith(b"HTTP") else "something else"
        return f"{server} does not speak DICOM but {speaks}: {_ASK} for the DICOM port"
    if isinstance(error, SilenceError):
        return f"{server} took the connection but {error}: check that this is its DICOM port{hint}"
    if isinstance(error, ClosedError | AbortedError):
        if server.tls and server.tls.certificate:
            hint = " and whether it trusts this station's TLS Certificate, which must not have expired"
        elif server.tls:
            hint = " and whether it demands a TLS Certificate from this station: PACS.xml sets none"
        return f"{server} {error} before accepting it: {_ASK} whether this computer is allowed{hint}"
    return f"{server} {error}"


def _rejection(error: RejectedError, server: Server, calling: str) -> str:
    known = _REJECTIONS.get((error.source, error.reason))
    if known is None:
        code = f"reason {error.reason} from source {error.source}"
        return f"the PACS gave the unknown {code}; {_ASK} to look at its log"
    words = known.format(calling=calling, called=server.title)
    if error.source == _PRESENTATION_LAYER:  # The reasons of this source already advise trying later.
        return words
    if server.login and error.reason == _NO_REASON_GIVEN:
        return f"{words}, and check the password of user {server.login.user}"
    if error.result == _TRANSIENT:
        return f"{words}, or try again later"
    return words


def status_words(answer: Dataset) -> str:
    """An answer's status code, its meaning, the next step and any comment from the peer."""
    return _in_words(answer, _STATUSES)


def query_status_words(answer: Dataset, matches: int) -> str:
    """Why a C-FIND failed after so many matches, as the rest of a sentence that starts with the PACS."""
    what = f"cut its answer short after {counted(matches, 'result')}" if matches else "refused a query"
    return f"{what}, with {_in_words(answer, _QUERY_STATUSES)}"


def retrieval_status_words(answer: Dataset) -> str:
    """Like `status_words`, for the answer to a C-GET."""
    return _in_words(answer, _QUERY_STATUSES)


def _in_words(answer: Dataset, statuses: dict[str, str]) -> str:
    code = f"{answer.Status:04X}"
    meanings = (words for start, words in statuses.items() if code.startswith(start))
    words = f"status {code}: {next(meanings, f'{_ASK} what this status means')}"
    comment = text_of(answer, "ErrorComment")
    return f"{words} (the PACS says: {quoted(comment)})" if comment else words
