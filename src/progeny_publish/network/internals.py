"""Every use of pynetdicom's internals: its association, run on the calling thread.

pynetdicom gives each association two threads that poll every millisecond. Those threads cannot be
interrupted, can block for ever on a stalled peer, and race so that a rejection may look like an abort. The
classes here keep pynetdicom's state machine, negotiation and DIMSE services, and replace the threads with
plain calls on a Link, so that every failure is raised as an exception where it happens.
"""

import struct
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, pairwise
from typing import Any, NamedTuple

from pydicom import Dataset
from pynetdicom import AE, _config, evt
from pynetdicom.association import Association
from pynetdicom.dimse import DIMSEServiceProvider
from pynetdicom.dimse_messages import C_STORE_RQ, DIMSEMessage
from pynetdicom.dimse_primitives import C_STORE, N_EVENT_REPORT, DIMSEPrimitive
from pynetdicom.dul import DULServiceProvider
from pynetdicom.pdu import A_ABORT_RQ
from pynetdicom.pdu_primitives import A_ASSOCIATE, P_DATA
from pynetdicom.status import code_to_category

from progeny_publish.dicom.attributes import text_of
from progeny_publish.model.errors import PublishError
from progeny_publish.model.timeout import TICK
from progeny_publish.network.link import Link, LinkError
from progeny_publish.network.negotiation import reduced_acceptance, reduced_request
from progeny_publish.objects.elements import IMPLICIT_HEADER, padded

MAX_PDU = 16384
_MAX_RECEIVED_PDU = 1024**2  # Some peers ignore the maximum length that we announce.
_PDU_HEADER = struct.Struct(">BxI")
_P_DATA_HEADER = struct.Struct(">BxIIBB")
_ASSOCIATE_RQ, _ASSOCIATE_AC, _ASSOCIATE_RJ, _P_DATA_TF, _ABORT = 1, 2, 3, 4, 7
_COMMAND_BIT, _LAST_BIT = 1, 2  # The bits of a fragment's message control header (PS3.8 E.2).
_FRAGMENT_OVERHEAD = 6  # The item length, context ID and control header count towards a PDU's length.
_C_STORE_RQ, _C_STORE_RSP, _MEDIUM_PRIORITY, _HAS_DATA_SET, _NO_DATA_SET = 1, 0x8001, 0, 1, 0x0101
_LAST_MESSAGE_ID = 0xFFFF
_SUCCESS = Dataset()
_SUCCESS.Status = 0


class RejectedError(LinkError):
    """The peer sent A-ASSOCIATE-RJ, with these fields of PS3.8 table 9-21."""

    def __init__(self, result: int, source: int, reason: int) -> None:
        super().__init__("rejected the association")
        self.result, self.source, self.reason = result, source, reason


class AbortedError(LinkError):
    """The peer sent A-ABORT."""


class NotDicomError(LinkError):
    """The peer sent bytes that begin no PDU. `start` holds the first of them."""

    def __init__(self, start: bytes) -> None:
        super().__init__("sent something that is not DICOM")
        self.start = start


class _Request(NamedTuple):
    """What a response must repeat of our request."""

    primitive_class: type[DIMSEPrimitive]
    message_id: int
    instance_uid: str | None

    def is_answered_by(self, response: Any) -> bool:
        answered_uid = getattr(response, "AffectedSOPInstanceUID", None)
        return (
            type(response) is self.primitive_class
            and response.is_valid_response
            and response.MessageIDBeingRespondedTo == self.message_id
            and (not self.instance_uid or not answered_uid or answered_uid == self.instance_uid)
        )


class _Transport:
    """Replaces pynetdicom's AssociationSocket, and writes to a Link."""

    _is_connected = True

    def __init__(self, link: Link, layer: "_UpperLayer") -> None:
        self._link, self._layer = link, layer
        self._ready = threading.Event()
        self._ready.set()

    def connect(self, primitive: Any) -> None:
        primitive.result = "Evt2"  # The link is open already.
        self._layer.to_provider_queue.put(primitive)

    def send(self, pdu: bytes) -> None:
        self._link.write(pdu)
        self._link.flush()

    def close(self) -> None:
        """Do nothing, since `InlineAssociation.close` closes the link."""

    _shutdown_socket = close


class _UpperLayer(DULServiceProvider):
    """The upper layer's state machine, driven by calls in place of its own thread."""

    def __init__(self, association: Association, link: Link) -> None:
        super().__init__(association)
        self.link = link
        transport: Any = _Transport(link, self)
        self.socket = transport

    def send_pdu(self, primitive: Any) -> None:
        # An image takes hundreds of P-DATA PDUs. None changes the state, so they bypass the state machine.
        if isinstance(primitive, P_DATA):
            for context_id, value in primitive.presentation_data_value_list:
                self.link.write(_p_data_header(context_id, value[0], len(value) - 1), value[1:])
            return
        super().send_pdu(primitive)
        while self._process_recv_primitive():
            self.state_machine.do_action(self.event_queue.get_nowait())

    def receive_pdu(self, wait: bool = False, timeout: float | None = None) -> Any:
        if wait and self.assoc.is_requestor:
            self.link.expect()
        while wait and self.to_user_queue.empty():
            self.take_pdu(self.read_pdu())
        return super().receive_pdu()

    def read_pdu(self) -> bytes:
        """The bytes of the peer's next PDU."""
        header = self.link.read(_PDU_HEADER.size)
        pdu_type, length = _PDU_HEADER.unpack(header)
        if not 1 <= pdu_type <= _ABORT or not 4 <= length <= _MAX_RECEIVED_PDU:
            raise NotDicomError(header)
        return header + self.link.read(length)

    def take_pdu(self, encoded: bytes) -> None:
        """Let the state machine act on a PDU that was read."""
        pdu_type, body = encoded[0], encoded[_PDU_HEADER.size :]
        if pdu_type == _ASSOCIATE_RJ:  # pynetdicom would fail on a reason that it does not know.
            self.state_machine.transition("Sta1")
            raise RejectedError(*body[1:4])
        if pdu_type == _ABORT:
            self.state_machine.transition("Sta1")
            raise AbortedError("aborted the association")
        try:
            if pdu_type == _ASSOCIATE_RQ:
                body = reduced_request(body)
            elif pdu_type == _ASSOCIATE_AC:
                body = reduced_acceptance(body)
            pdu, event = self._decode_pdu(bytearray(_PDU_HEADER.pack(pdu_type, len(body)) + body))
            self._recv_pdu.put(pdu)
            self.state_machine.do_action(event)
        except PublishError:
            raise
        except Exception as error:
            raise LinkError("sent a damaged DICOM message") from error
        if self.state_machine.current_state == "Sta13":
            raise LinkError("sent a DICOM message out of turn")


class _Messages(DIMSEServiceProvider):
    """The DIMSE layer. Unlike pynetdicom's own, it checks that an answer belongs to our request."""

    # The last request that was sent in full, or that the peer refused midway.
    request: _Request | None = None
    # Takes the data set of a C-STORE request piece by piece. pynetdicom would collect it in memory.
    data_set_sink: Callable[[bytes], None] | None = None

    @property
    def maximum_pdu_size(self) -> int:
        offered = super().maximum_pdu_size or MAX_PDU  # A maximum of 0, or none, means no limit.
        if offered < 8:
            raise LinkError(f"takes PDUs of only {offered} bytes")
        return min(offered, MAX_PDU) & ~1

    def send_msg(self, primitive: Any, context_id: int) -> None:
        request = None
        if primitive.MessageIDBeingRespondedTo is None:
            instance_uid = getattr(primitive, "AffectedSOPInstanceUID", None)
            request = _Request(type(primitive), primitive.MessageID, instance_uid)
        with self._sending(request):
            super().send_msg(primitive, context_id)

    def store(
        self, sop_class: str, sop_instance: str, context_id: int, data_set: Iterable[bytes | memoryview]
    ) -> Dataset:
        """Send a C-STORE request, and give its status. pynetdicom would copy the parts several times."""
        message_id = self.request.message_id % _LAST_MESSAGE_ID + 1 if self.request else 1
        command, success = _store_commands(sop_class, sop_instance, message_id)
        self.request = None
        with self._sending(_Request(C_STORE, message_id, sop_instance)):
            self._write_fragments(context_id, _COMMAND_BIT, [command])
            self._write_fragments(context_id, 0, data_set)
        self._layer.link.expect()
        if self.msg_queue.empty() and self.message is None:
            # Nearly every peer answers with these very bytes. pynetdicom would take as long to decode them
            # as a CT slice takes to send.
            pdu = self._layer.read_pdu()
            if pdu == _p_data_header(context_id, _COMMAND_BIT | _LAST_BIT, len(success)) + success:
                return _SUCCESS
            self._layer.take_pdu(pdu)
        return self.assoc._check_received_status(self._response()[1])

    def _write_fragments(
        self, context_id: int, command_bit: int, parts: Iterable[bytes | memoryview]
    ) -> None:
        room, write = self.maximum_pdu_size - _FRAGMENT_OVERHEAD, self._layer.link.write
        full = _p_data_header(context_id, command_bit, room)
        for fragment, following in pairwise(chain(_fragments(parts, room), [b""])):
            header = full if following else _p_data_header(context_id, command_bit | _LAST_BIT, len(fragment))
            write(header, fragment)

    @contextmanager
    def _sending(self, request: _Request | None) -> Iterator[None]:
        """A context in which to write this request, or with None a message that expects no response."""
        try:
            yield
            self._layer.link.flush()
        except LinkError:
            if not (request and self._refused_early(request)):
                raise
        self.request = request or self.request

    def _refused_early(self, request: _Request) -> bool:
        """Whether the peer refused the request before it stopped reading, as some archives do.

        Only a failure counts, since the peer cannot have stored an object that it has not received in full.
        """
        self._layer.link.expect(TICK)
        with suppress(LinkError):
            context_id, message = self.next_message()
            if request.is_answered_by(message) and code_to_category(message.Status) == "Failure":
                self.msg_queue.put((context_id, message))
                return True
        return False

    def receive_primitive(self, primitive: P_DATA) -> None:
        """Take the fragments one by one, since pynetdicom drops all that follow the end of a message."""
        for context_id, fragment in primitive.presentation_data_value_list:
            is_empty_data_set = len(fragment) == 1 and not fragment[0] & _COMMAND_BIT
            if is_empty_data_set and self.message is None:
                continue  # Some peers send an empty fragment after a command that has no data set.
            if self.data_set_sink and isinstance(self.message, C_STORE_RQ) and not fragment[0] & _COMMAND_BIT:
                self.data_set_sink(fragment[1:])
                fragment = fragment[:1]
            single = P_DATA()
            single.presentation_data_value_list.append((context_id, fragment))
            self._receive_fragment(single)

    def _receive_fragment(self, primitive: P_DATA) -> None:
        message = self.message = self.message or DIMSEMessage()
        if message.decode_msg(primitive, self.assoc):
            self.message = None
            received: Any = message.message_to_primitive()
            if "ErrorComment" in message.command_set:  # pynetdicom cuts it at a backslash.
                received.ErrorComment = text_of(message.command_set, "ErrorComment")
            self.msg_queue.put((message.context_id or 0, received))

    def get_msg(self, block: bool = False) -> Any:
        self._layer.link.expect()
        return self._response()

    def _response(self) -> Any:
        """Wait for the response to our request, serving any request that the peer sends first."""
        while True:
            context_id, message = self.next_message()
            if message is None:
                raise LinkError("ended the association without answering")
            if message.MessageIDBeingRespondedTo is None:
                self.assoc._serve_request(message, context_id)
            elif self.request and self.request.is_answered_by(message):
                return context_id, message
            else:
                raise LinkError("sent an answer that does not fit our request")

    def next_message(self) -> Any:
        """The next whole message, or a pair of None once the peer asks for release."""
        while self.msg_queue.empty():
            if self._layer.peek_next_pdu():
                return None, None
            self._layer.take_pdu(self._layer.read_pdu())
        return self.msg_queue.get_nowait()

    @property
    def _layer(self) -> _UpperLayer:
        assert isinstance(self.dul, _UpperLayer)
        return self.dul


class InlineAssociation(Association):
    """An association without threads. A call that fails raises LinkError or InterruptError."""

    dul: _UpperLayer
    dimse: _Messages

    def __init__(self, ae: AE, mode: str, link: Link) -> None:
        super().__init__(ae, mode)
        self.link = link
        self.dul, self.dimse = _UpperLayer(self, link), _Messages(self)

    @property
    def _is_paused(self) -> bool:
        """Always true, since there is no reactor thread for a request to wait for."""
        return True

    @_is_paused.setter
    def _is_paused(self, value: bool) -> None:
        pass

    def _bind_defaults(self) -> None:
        """Leave out the logging handlers, which would write out any password."""
        for event in evt._INTERVENTION_EVENTS:
            self.bind(event, evt.get_default_handler(event))

    @property
    def request_sent(self) -> bool:
        """Whether the latest request has been sent in full, so that the peer may have acted on it."""
        return self.dimse.request is not None

    def negotiate(self) -> None:
        """Request the association, or answer the peer's request for it."""
        if self.is_acceptor:
            self.dul.state_machine.do_action("Evt5")
            request = self.dul.receive_pdu(wait=True)
            assert isinstance(request, A_ASSOCIATE)
            self.requestor.primitive = request
        try:
            self.acse.negotiate_association()
        except PublishError:
            raise
        except Exception as error:  # pynetdicom trusts the items that a peer sends.
            raise LinkError("sent negotiation items that make no sense") from error

    def send_encoded_store(
        self, sop_class: str, sop_instance: str, context_id: int, data_set: Iterable[bytes | memoryview]
    ) -> Dataset:
        """Like `send_c_store`, for a data set that is already in the transfer syntax of this context.

        The parts are taken one by one. If taking one raises an error, the request is never completed.
        """
        return self.dimse.store(sop_class, sop_instance, context_id, data_set)

    def divert_data_sets(self, sink: Callable[[bytes], None] | None) -> None:
        """Hand each fragment of a C-STORE's data set to `sink` as it arrives, rather than collect them."""
        self.dimse.data_set_sink = sink

    def has_input(self, seconds: float) -> bool:
        """Whether there is something for `serve_next`, now or within this time."""
        return not self.dimse.msg_queue.empty() or self.link.readable(seconds)

    def serve_next(self) -> None:
        """Answer the peer's next DIMSE request or A-RELEASE-RQ."""
        context_id, message = self.dimse.next_message()
        if message is not None:
            self._serve_request(message, context_id)
        elif self.acse.is_release_requested():
            self.acse.send_release(is_response=True)
            self.is_established = False

    def release(self) -> None:
        """Ask for release. An event report that crosses the request still reaches its handler."""
        try:
            super().release()
        finally:
            self._deliver_unanswered_reports()

    def _deliver_unanswered_reports(self) -> None:
        """After A-RELEASE-RQ we may still receive data, but may send none (PS3.8 table 9-10, Sta7)."""
        contexts = {context.context_id: context for context in self.accepted_contexts}
        while not self.dimse.msg_queue.empty():
            context_id, message = self.dimse.msg_queue.get_nowait()
            if isinstance(message, N_EVENT_REPORT) and message.is_valid_request and context_id in contexts:
                attributes = {"request": message, "context": contexts[context_id].as_tuple}
                with suppress(Exception):  # A damaged report is ignored, as it is before the release.
                    evt.trigger(self, evt.EVT_N_EVENT_REPORT, attributes)

    def _abort_blocking(self, block: bool = True) -> None:
        """Only mark the association as ended. `close` sends the A-ABORT."""
        self.is_established = False

    def close(self) -> None:
        """Close the link, with an A-ABORT first unless the association has ended in another way."""
        pdu = A_ABORT_RQ()
        pdu.source = pdu.reason_diagnostic = 0
        ended = self.dul.state_machine.current_state in ("Sta1", "Sta13")
        self.is_established = False
        self.link.close(b"" if ended else pdu.encode())


def _p_data_header(context_id: int, control: int, length: int) -> bytes:
    """The start of a P-DATA-TF PDU that holds one fragment of this length (PS3.8 9.3.5)."""
    return _P_DATA_HEADER.pack(_P_DATA_TF, length + _FRAGMENT_OVERHEAD, length + 2, context_id, control)


def _fragments(parts: Iterable[bytes | memoryview], size: int) -> Iterator[bytes | memoryview]:
    """The parts as one stream, cut to this size. Only a fragment that spans two parts is copied."""
    unfilled = b""
    for part in parts:
        view = memoryview(part)
        missing = -len(unfilled) % size
        unfilled, view = unfilled + view[:missing], view[missing:]
        if len(unfilled) == size:
            yield unfilled
            unfilled = b""
        whole = len(view) - len(view) % size
        yield from (view[start : start + size] for start in range(0, whole, size))
        unfilled += view[whole:]
    if unfilled:
        yield unfilled


def _store_commands(sop_class: str, sop_instance: str, message_id: int) -> tuple[bytes, bytes]:
    """The command sets of a request and of its plain success (PS3.7 tables 9.3-1 and 9.3-2)."""
    uids = {0x0002: sop_class, 0x1000: sop_instance}
    asking = {0x0100: _C_STORE_RQ, 0x0110: message_id, 0x0700: _MEDIUM_PRIORITY, 0x0800: _HAS_DATA_SET}
    answering = {0x0100: _C_STORE_RSP, 0x0120: message_id, 0x0800: _NO_DATA_SET, 0x0900: 0}
    return _command_set(uids | asking), _command_set(uids | answering)


def _command_set(values: dict[int, str | int]) -> bytes:
    """UIDs and numbers by element. Building them as a dataset takes as long as sending an image."""
    elements = b""
    for number, value in sorted(values.items()):
        encoded = padded(value.encode()) if isinstance(value, str) else value.to_bytes(2, "little")
        elements += IMPLICIT_HEADER.pack(0, number, len(encoded)) + encoded
    return IMPLICIT_HEADER.pack(0, 0, 4) + len(elements).to_bytes(4, "little") + elements


def keep_queries_out_of_logs() -> None:
    """Stop pynetdicom from logging C-FIND identifiers.

    Identifiers hold patients' names, and logging would decode them before we have chosen their character set.
    """
    _config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False
