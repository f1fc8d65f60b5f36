"""The tests of the `check` command: each step of a connection to a server, to find the one that fails."""

import ssl
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from enum import StrEnum
from typing import NamedTuple
from uuid import uuid4

from pydicom import uid
from pynetdicom.sop_class import StorageCommitmentPushModel, Verification  # type: ignore[attr-defined]

from progeny_publish.model.errors import NetworkError, RefusedClassError
from progeny_publish.model.kinds import DEFAULT_KIND, Kind
from progeny_publish.network import worklist
from progeny_publish.network.association import CallingAE, Context, release
from progeny_publish.network.commitment import Transaction
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import InlineAssociation
from progeny_publish.network.link import LinkError, resolve
from progeny_publish.network.query_retrieve import querying

_XRAY = uid.UID(DEFAULT_KIND.spec.sop_class)
_JPEG_PHOTO = Context(Kind.PHOTO.spec.sop_class, uid.JPEGBaseline8Bit)
_OPTIONS_BY_SOP_CLASS = {
    uid.DigitalIntraOralXRayImageStorageForProcessing: "--with-source",
    **{
        uid.UID(sop_class): "--kind " + " or ".join(kind for kind in Kind if kind.spec.sop_class == sop_class)
        for sop_class in (kind.spec.sop_class for kind in Kind if kind is not DEFAULT_KIND)
    },
    uid.BasicStructuredDisplayStorage: "--with-mount",
    uid.SpatialFiducialsStorage: "--marks",
    uid.KeyObjectSelectionDocumentStorage: "withdraw",
    StorageCommitmentPushModel: "--commit",
}


class Grade(StrEnum):
    """How a step went. The value is the word that is shown."""

    OK = "ok"
    NOTE = "note"
    FAILED = "FAILED"


class StepResult(NamedTuple):
    """One line of the `check` command's report."""

    grade: Grade
    step: str
    detail: str


def examine_archive(calling_ae: CallingAE) -> Iterator[StepResult]:
    """Test the host name, TCP, TLS, the association, the SOP classes and C-ECHO, as far as they work."""
    step = "name"
    try:
        addresses = resolve(calling_ae.server, calling_ae.timeout)
        yield StepResult(Grade.OK, step, f"{calling_ae.server.host} is {addresses[0][1][0]}")
        step = "TCP"
        with closing(calling_ae.connect()) as association:
            yield StepResult(Grade.OK, step, f"port {calling_ae.server.port} is open")
            step = "TLS"
            calling_ae.secure(association)
            if isinstance(secured := association.link.socket, ssl.SSLSocket):
                yield StepResult(Grade.OK, step, f"{secured.version()}; the server's certificate is verified")
            step = "association"
            compressed = [_JPEG_PHOTO] if calling_ae.server.keeps_compression else []
            calling_ae.negotiate(
                association, [_XRAY, Verification, *_OPTIONS_BY_SOP_CLASS], compressed=compressed
            )
            user = f" as user {calling_ae.server.login.user}" if calling_ae.server.login else ""
            yield StepResult(
                Grade.OK, step, f"{calling_ae.server.title} accepts calls from {calling_ae.title}{user}"
            )
            if compressed:
                yield _examine_compression(association)
            yield from _examine_services(association)
            release(association)
    except NetworkError as error:
        yield StepResult(
            Grade.FAILED, "SOP class" if isinstance(error, RefusedClassError) else step, str(error)
        )


def _examine_compression(association: InlineAssociation) -> StepResult:
    if any(
        (each.abstract_syntax, each.transfer_syntax[0]) == _JPEG_PHOTO
        for each in association.accepted_contexts
    ):
        return StepResult(Grade.OK, "compression", "photos are accepted as JPEG")
    return StepResult(Grade.NOTE, "compression", "JPEG Baseline is refused, so photos will go uncompressed")


def _examine_services(association: InlineAssociation) -> Iterator[StepResult]:
    accepted = {
        context.abstract_syntax: context.transfer_syntax[0]
        for context in reversed(association.accepted_contexts)
    }
    if _XRAY in accepted:
        yield StepResult(Grade.OK, "SOP class", f"intra-oral X-rays are accepted in {accepted[_XRAY].name}")
    else:
        yield StepResult(
            Grade.FAILED, "SOP class", f"{_XRAY.name} is refused: ask the administrator to enable it"
        )
    for sop_class, option in _OPTIONS_BY_SOP_CLASS.items():
        if sop_class not in accepted:
            yield StepResult(Grade.NOTE, "SOP class", f"{option} will not work: {sop_class.name} is refused")
    if Verification not in accepted:
        yield StepResult(Grade.NOTE, "C-ECHO", "not offered by this PACS; sending does not need it")
        return
    try:
        answer = association.send_c_echo()
    except LinkError as error:
        yield StepResult(Grade.FAILED, "C-ECHO", f"the PACS {error}")
        association.close()
    else:
        if answer.Status:
            yield StepResult(Grade.FAILED, "C-ECHO", status_words(answer))
        else:
            yield StepResult(Grade.OK, "C-ECHO", "answered")


def examine_commitment(calling_ae: CallingAE, port: int) -> StepResult:
    """Ask about an object that does not exist. A report of its absence proves that reports reach us."""
    try:
        Transaction(calling_ae, port, {uid.generate_uid(prefix=None): _XRAY}).run(calling_ae.timeout.seconds)
    except NetworkError as error:
        return StepResult(Grade.FAILED, "commitment", str(error))
    return StepResult(Grade.OK, "commitment", "a test request was answered with a report")


def examine_queries(calling_ae: CallingAE) -> StepResult:
    """Look up an ID that nobody has. A complete answer proves that this station may query."""
    try:
        with querying(calling_ae) as queries:
            queries.patients(uuid4().hex[:16])
    except NetworkError as error:
        return StepResult(Grade.FAILED, "query", str(error))
    return StepResult(Grade.OK, "query", "patient IDs can be looked up")


def examine_worklist(calling_ae: CallingAE) -> StepResult:
    """Query today's worklist, and say how many entries it has."""
    try:
        found = worklist.find(calling_ae, day=date.today())
    except NetworkError as error:
        return StepResult(Grade.FAILED, "worklist", str(error))
    return StepResult(Grade.OK, "worklist", f"{calling_ae.server} lists {len(found)} for today")
