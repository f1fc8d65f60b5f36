"""Opening an association, as its requestor or as its acceptor."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

from pydicom import uid
from pynetdicom import AE, build_context, build_role
from pynetdicom.events import EventType
from pynetdicom.pdu_primitives import UserIdentityNegotiation
from pynetdicom.presentation import PresentationContext
from pynetdicom.transport import AddressInformation

from progeny_publish.model.config import Login, Server
from progeny_publish.model.errors import (
    ConfigError,
    PublishError,
    RefusedClassError,
    UnreachableError,
    reason,
)
from progeny_publish.model.files import decode_text
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.version import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from progeny_publish.network import explanations, tls
from progeny_publish.network.internals import MAX_PDU, InlineAssociation
from progeny_publish.network.link import Link, LinkError

TRANSFER_SYNTAXES = (uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian)
PASSWORD_VARIABLE = "PROGENY_PASSWORD"
Handlers = Mapping[EventType, Callable[[Any], Any]]

# C-GET proposes these too, since a PACS may be unable to decompress what it has stored.
_LOSSLESS_SYNTAXES = (
    *TRANSFER_SYNTAXES,
    *(uid.DeflatedExplicitVRLittleEndian, uid.ExplicitVRBigEndian, uid.RLELossless),
    *(uid.JPEGLosslessSV1, uid.JPEGLossless, uid.JPEGLSLossless, uid.JPEG2000Lossless, uid.HTJ2KLossless),
)
_LOSSY_SYNTAXES = (uid.JPEG2000, uid.JPEGLSNearLossless, uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
_ALL_SYNTAXES = (*_LOSSLESS_SYNTAXES, *_LOSSY_SYNTAXES)
_SYNTAXES_NOT_SUPPORTED = 4
_USER_NAME, _USER_NAME_AND_PASSWORD = 1, 2
# pynetdicom wants addresses only to report them in events, which we do not bind.
_UNUSED_ADDRESS = AddressInformation("127.0.0.1", 0)
log = logging.getLogger(__name__)


class Context(NamedTuple):
    """A presentation context with a single transfer syntax, which leaves the peer no choice."""

    sop_class: str
    transfer_syntax: str


class CallingAE:
    """This station's application entity, set up to call one server.

    The constructor reads the TLS keys and the password, or raises ConfigError. No connection is made yet.
    """

    def __init__(self, server: Server, title: str, timeout: Timeout) -> None:
        self.server, self.title, self.timeout = server, title, timeout
        self._entity = application_entity(title)
        self._tls = server.tls and tls.context(server.tls)
        self._user_identity = server.login and _user_identity(server.login)

    @contextmanager
    def associate(
        self, sop_class: str, handlers: Handlers | None = None, *, compression: str = ""
    ) -> Iterator[InlineAssociation]:
        """Open an association that accepts this SOP class, and abort it at the end unless it was released.

        `compression` is a further transfer syntax to propose.
        Raises UnreachableError, RefusedClassError or InterruptError.
        """
        with closing(self.connect(handlers)) as association:
            self.secure(association)
            self.negotiate(
                association, [sop_class], compressed=[Context(sop_class, compression)] if compression else []
            )
            yield association

    def connect(self, handlers: Handlers | None = None) -> InlineAssociation:
        """Make the TCP connection, or raise UnreachableError. The caller closes the association."""
        return new_association(
            self._entity, "requestor", Link.connect(self.server, self.timeout), handlers or {}
        )

    def secure(self, association: InlineAssociation) -> None:
        """Run the TLS handshake if the server is set up for TLS, or raise UnreachableError."""
        try:
            if self._tls:
                association.link.secure(self._tls)
        except LinkError as error:
            raise UnreachableError(f"{self.server} {error}") from error

    def negotiate(
        self,
        association: InlineAssociation,
        sop_classes: Sequence[str],
        *,
        compressed: Sequence[Context] = (),
        receiving: str = "",
        receiving_in: Sequence[str] = (),
    ) -> None:
        """Propose these SOP classes. Raises UnreachableError, or RefusedClassError if none is accepted.

        `receiving` is the storage class of an object that the peer is to send back on this association,
        and `receiving_in` may narrow the transfer syntaxes for that.
        """
        # Explicit VR gets a context of its own, so that the peer cannot prefer Implicit.
        contexts = [build_context(name, syntax) for name in sop_classes for syntax in TRANSFER_SYNTAXES]
        contexts += [build_context(*context) for context in compressed]
        if receiving:
            # Some archives use only a class's first context, so that one offers every lossless syntax.
            contexts.append(build_context(receiving, list(receiving_in or _LOSSLESS_SYNTAXES)))
            contexts += [build_context(receiving, each) for each in receiving_in or _ALL_SYNTAXES]
            association.requestor.add_negotiation_item(build_role(receiving, scp_role=True))
        self._request(association, contexts)
        accepted = {
            context.transfer_syntax[0]
            for context in association.accepted_contexts
            if context.abstract_syntax != receiving
        }
        log.debug(
            "%s accepted %s", self.server, ", ".join(sorted(syntax.name for syntax in accepted)) or "nothing"
        )
        if not accepted or accepted - {*TRANSFER_SYNTAXES, *(each.transfer_syntax for each in compressed)}:
            results = {context.result for context in association.rejected_contexts}
            how = ""
            if accepted or _SYNTAXES_NOT_SUPPORTED in results:
                how = " in an uncompressed Little Endian transfer syntax"
            raise RefusedClassError(
                f"{self.server} does not accept {uid.UID(sop_classes[0]).name}{how}: "
                "ask its administrator to enable it"
            )

    def propose(self, association: InlineAssociation, contexts: Sequence[Context]) -> dict[Context, int]:
        """Propose exactly these contexts, and give the ID of each that is accepted.

        Raises UnreachableError. `refusal` explains a context that is not accepted.
        """
        self._request(association, [build_context(*context) for context in contexts])
        answers = {
            Context(str(each.abstract_syntax), each.transfer_syntax[0]): each.context_id or 0
            for each in association.accepted_contexts
        }
        log.debug("%s accepted %d of %d presentation contexts", self.server, len(answers), len(contexts))
        return {context: answers[context] for context in contexts if context in answers}

    def refusal(self, context: Context) -> RefusedClassError:
        """The error for a context that was proposed in vain."""
        # Many archives give the same result for an unknown class as for an unknown syntax, so both are named.
        sop_class, syntax = (uid.UID(each).name for each in context)
        return RefusedClassError(
            f"{self.server} does not accept {sop_class} in {syntax}: ask its administrator to enable it"
        )

    def _request(self, association: InlineAssociation, contexts: list[PresentationContext]) -> None:
        for number, context in enumerate(contexts):
            context.context_id = 2 * number + 1
        association.acceptor.ae_title = self.server.title
        association.requestor.requested_contexts = contexts
        if self._user_identity:
            association.requestor.add_negotiation_item(self._user_identity)
        try:
            association.negotiate()
        except LinkError as error:
            raise UnreachableError(explanations.failed_association(error, self.server, self.title)) from error


def release(association: InlineAssociation) -> bool:
    """Ask for release, and say whether it was granted. A failed release undoes no earlier response."""
    with suppress(PublishError):
        association.release()
    return association.is_released


def application_entity(title: str) -> AE:
    """A pynetdicom AE with this title and our implementation's UID and version name."""
    ae = AE(title)
    ae.implementation_class_uid = IMPLEMENTATION_CLASS_UID
    ae.implementation_version_name = IMPLEMENTATION_VERSION_NAME
    return ae


def new_association(ae: AE, mode: str, link: Link, handlers: Handlers) -> InlineAssociation:
    """An association on this link, not yet negotiated. `mode` is "requestor" or "acceptor"."""
    association = InlineAssociation(ae, mode, link)
    ours = association.requestor if association.is_requestor else association.acceptor
    ours.ae_title, ours.maximum_length = ae.ae_title, MAX_PDU
    ours.implementation_version_name = ae.implementation_version_name
    association.requestor.address_info = association.acceptor.address_info = _UNUSED_ADDRESS
    for event, handler in handlers.items():
        association.bind(event, handler)
    return association


def _user_identity(login: Login) -> UserIdentityNegotiation:
    if login.password_file:
        try:
            password = decode_text(login.password_file.read_bytes()[:4096]).text.strip("\r\n")
        except OSError as error:
            raise ConfigError(f"cannot read PasswordFile={login.password_file}: {reason(error)}") from error
    else:
        password = os.environ.get(login.password_env or PASSWORD_VARIABLE, "")
    if not password and (source := login.password_file or login.password_env):
        raise ConfigError(
            f"the password of user {login.user} should be in {source}, which is empty or not set"
        )
    identity = UserIdentityNegotiation()
    identity.user_identity_type = _USER_NAME_AND_PASSWORD if password else _USER_NAME
    identity.primary_field = login.user.encode()
    identity.secondary_field = password.encode(errors="surrogateescape")
    return identity
