"""A TCP or TLS connection on which no call outlasts the timeout without progress."""

import os
import selectors
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

from progeny_publish.model.config import Server
from progeny_publish.model.errors import NetworkError, UnreachableError, reason
from progeny_publish.model.timeout import TICK, Timeout
from progeny_publish.network import tls

T = TypeVar("T")

# We see progress when the operating system accepts more bytes, so its send buffer is small. Only Linux also
# tells how the buffer empties. There a link that has proved fast gets one that takes a whole CT slice.
_SMALL_BUFFER = 128 * 1024
_LARGE_BUFFER = 1024**2 if sys.platform == "linux" else _SMALL_BUFFER
_PROOF_BYTES, _PROOF_SECONDS = 8 * 1024**2, 2  # A link is fast if it carries so much so soon.
_IN_FLIGHT = 8 * _SMALL_BUFFER  # This many bytes may still be in buffers when our last write returns.
_LINGER_SECONDS = 0.3
# Unlike epoll, poll and select need no system call to set them up. Windows has only select.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class LinkError(NetworkError):
    """The exchange broke down. The message is the rest of a sentence that starts with the peer."""


class SilenceError(LinkError):
    """The peer neither sent nor accepted a byte within the timeout."""


class ClosedError(LinkError):
    """The peer closed or reset the connection."""


class Link:
    """One connection. Reading and writing raise LinkError, or InterruptError once the user stops the run."""

    def __init__(self, connection: socket.socket, timeout: Timeout, server: Server | None = None) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = connection
        self._set_buffer(_SMALL_BUFFER)
        self._opened, self._sent_bytes = time.monotonic(), 0
        self._timeout, self._server = timeout, server
        self._unsent: list[bytes | memoryview] = []
        self._unsent_bytes = 0
        self._is_between_pdus = True  # False if a write has stopped in the middle of a PDU.
        self._burst_bytes, self._burst_seconds = 0, 0.0  # What was sent since the last `expect`.
        self._answer_due = 0.0  # Stays 0 in an acceptor, where each byte of an image counts as progress.
        self._queue_length, self._drain_due = (
            bytes(4),
            0.0,
        )  # What `_watch_buffer` last saw, and its deadline.

    @classmethod
    def connect(cls, server: Server, timeout: Timeout) -> "Link":
        """Connect to the first of the server's addresses that answers, or raise UnreachableError."""
        addresses = resolve(server, timeout)
        for number, (family, address) in enumerate(addresses, 1):
            link = cls(socket.socket(family), timeout, server)
            try:
                link._connect(address, timeout.seconds / len(addresses))
                return link
            except BaseException as error:
                link.socket.close()
                if not isinstance(error, OSError | SilenceError):
                    raise
                if number == len(addresses):
                    raise UnreachableError(_cannot_connect(server, error, timeout.seconds)) from error
        raise AssertionError("a name that resolves has an address")

    def _connect(self, address: Any, seconds: float) -> None:
        with suppress(BlockingIOError):
            self.socket.connect(address)
        self._wait(selectors.EVENT_WRITE, time.monotonic() + seconds)
        if code := self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise socket_error(code)

    def secure(self, context: ssl.SSLContext) -> None:
        """Run the TLS handshake: as the client if we made the connection, else as the server.

        A client also checks that the certificate belongs to the server that was called.
        """
        wrap = partial(
            context.wrap_socket,
            self.socket,
            server_side=self._server is None,
            server_hostname=self._server.host if self._server else None,
            do_handshake_on_connect=False,
        )
        try:
            self.socket = secured = self._retry(wrap, selectors.EVENT_READ, self._timeout.seconds)
            self._retry(secured.do_handshake, selectors.EVENT_READ, self._timeout.seconds)
        except (SilenceError, ClosedError) as error:
            raise LinkError(f"{error} during the TLS handshake: {tls.PERHAPS_PLAIN}") from error
        if self._server and (mismatch := tls.name_mismatch(secured, self._server)):
            raise LinkError(mismatch)

    def write(self, header: bytes, body: bytes | memoryview = b"") -> None:
        """Queue one whole PDU, so that many can be sent in one system call."""
        self._unsent += (header, body)
        self._unsent_bytes += len(header) + len(body)
        if self._unsent_bytes >= self._batch:
            self.flush()

    def flush(self) -> None:
        """Send everything that is queued."""
        rest = memoryview(b"".join(self._unsent))
        self._unsent, self._unsent_bytes = [], 0
        self._timeout.raise_if_interrupted()
        started, self._is_between_pdus = time.monotonic(), False
        self._burst_bytes += len(rest)
        self._sent_bytes += len(rest)
        while rest:
            sent = self._retry(
                self.socket.send, selectors.EVENT_WRITE, self._timeout.seconds, rest[: self._batch]
            )
            rest = rest[sent:]
        self._burst_seconds += time.monotonic() - started
        self._is_between_pdus = True
        is_fast = self._sent_bytes >= _PROOF_BYTES and time.monotonic() < self._opened + _PROOF_SECONDS
        if is_fast and self._buffer < _LARGE_BUFFER:
            self._set_buffer(_LARGE_BUFFER)

    def expect(self, seconds: float | None = None) -> None:
        """Set the deadline for a whole answer, so that a peer cannot hold us by sending it byte by byte.

        The deadline moves on while the large buffer still empties.
        """
        # The end of an image may still be in buffers on a slow link, so allow time for them to drain.
        drain_seconds = self._burst_seconds * min(1, _IN_FLIGHT / max(self._burst_bytes, 1))
        self._burst_bytes, self._burst_seconds = 0, 0.0
        self._answer_due = time.monotonic() + (seconds or self._timeout.seconds + drain_seconds)

    def read(self, count: int) -> bytes:
        """Read exactly this many bytes."""
        data = bytearray()
        while len(data) < count:
            left = self._answer_due - time.monotonic() if self._answer_due else self._timeout.seconds
            if left < -TICK and time.monotonic() > self._drain_due:
                raise self._silence(selectors.EVENT_READ)
            self._acknowledge_at_once()
            part = self._retry(self.socket.recv, selectors.EVENT_READ, left, count - len(data))
            if not part:
                raise ClosedError("closed the connection")
            data += part
        return bytes(data)

    def readable(self, seconds: float) -> bool:
        """Whether something arrives, or the peer closes, within this time."""
        if isinstance(self.socket, ssl.SSLSocket) and self.socket.pending():
            return True
        return self._ready(selectors.EVENT_READ, seconds)

    def close(self, last_pdu: bytes = b"") -> None:
        """Close, after a last PDU if the stream can still carry one. Never raises, and hardly waits."""
        self._unsent.clear()
        with closing(self.socket), suppress(OSError):
            if last_pdu and self._is_between_pdus:
                self.socket.settimeout(_LINGER_SECONDS)
                self.socket.sendall(last_pdu)
                # Let the peer close first, so that our next connection never overlaps this one.
                self.socket.recv(self._batch)

    def _set_buffer(self, size: int) -> None:
        self._buffer, self._batch = size, 2 * size  # PDUs are queued until they fill a write of `_batch`.
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, size)

    def _watch_buffer(self) -> None:
        """Count it as progress if the large buffer has emptied a little, since the link may have slowed."""
        if sys.platform == "linux" and self._buffer == _LARGE_BUFFER:
            import fcntl
            import termios

            length = fcntl.ioctl(self.socket, termios.TIOCOUTQ, bytes(4))
            if length != self._queue_length:
                self._queue_length, self._drain_due = length, time.monotonic() + self._timeout.seconds

    def _acknowledge_at_once(self) -> None:
        """Peers that write a PDU in pieces otherwise wait 40 ms for our delayed acknowledgement."""
        if option := getattr(socket, "TCP_QUICKACK", None):
            with suppress(OSError):
                self.socket.setsockopt(socket.IPPROTO_TCP, option, 1)

    def _retry(self, call: Callable[..., T], event: int, seconds: float, *arguments: object) -> T:
        """Repeat a non-blocking call until it succeeds, waiting for the socket up to `seconds` in all."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                return call(*arguments)
            except BlockingIOError:
                self._wait(event, deadline)
            except ssl.SSLWantReadError:
                self._wait(selectors.EVENT_READ, deadline)
            except ssl.SSLWantWriteError:
                self._wait(selectors.EVENT_WRITE, deadline)
            except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError) as error:
                raise ClosedError("closed the connection") from error
            except ssl.SSLError as error:
                raise LinkError(tls.explain(error, self._server)) from error
            except OSError as error:
                raise LinkError(f"dropped off the network ({reason(error)})") from error

    def _wait(self, event: int, deadline: float) -> None:
        while not self._ready(event, TICK):
            self._timeout.raise_if_interrupted()
            self._watch_buffer()
            if time.monotonic() >= max(deadline, self._drain_due):
                raise self._silence(event)

    def _silence(self, event: int) -> SilenceError:
        what = "took no data" if event == selectors.EVENT_WRITE else "did not answer"
        return SilenceError(f"{what} for {self._timeout.seconds:g} s")

    def _ready(self, event: int, seconds: float) -> bool:
        with _Selector() as selector:
            selector.register(self.socket, event)
            return bool(selector.select(seconds))


def resolve(server: Server, timeout: Timeout) -> list[tuple[int, Any]]:
    """The server's address families and addresses, IPv4 first. Raises UnreachableError if it has none.

    The system's look-up has no time limit, so it runs on a thread.
    """
    found: list[Any] = []

    def look_up(flags: int = 0) -> None:
        with suppress(OSError, UnicodeError):
            found.extend(
                socket.getaddrinfo(server.host.encode(), server.port, type=socket.SOCK_STREAM, flags=flags)
            )

    look_up(socket.AI_NUMERICHOST)
    if not found:
        thread = threading.Thread(target=look_up, daemon=True)
        thread.start()
        deadline = time.monotonic() + timeout.seconds
        while thread.is_alive() and time.monotonic() < deadline:
            thread.join(TICK)
            timeout.raise_if_interrupted()
    if not found:
        raise UnreachableError(
            f"cannot find a computer named {server.host}: check the spelling and this computer's network"
        )
    return sorted(((entry[0], entry[4]) for entry in found), key=lambda entry: entry[0] != socket.AF_INET)


def socket_error(code: int) -> OSError:
    """The exception for a socket's error code, with the matching subclass and the system's message."""
    if sys.platform == "win32":
        import ctypes

        return ctypes.WinError(code)  # The C library has no messages for Winsock's codes.
    return OSError(code, os.strerror(code))


def _cannot_connect(server: Server, error: BaseException, seconds: float) -> str:
    if isinstance(error, ConnectionRefusedError):
        return f"{server} refused the connection: check that the PACS is running, and that the port is right"
    cause = f"no answer within {seconds:g} s" if isinstance(error, SilenceError) else reason(error)
    return f"cannot connect to {server} ({cause}): check the address, the network and any firewall"
