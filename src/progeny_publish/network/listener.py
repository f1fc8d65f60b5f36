"""Taking calls in the background, for the length of a `with` block."""

import logging
import socket
import ssl
import threading
import time
from contextlib import closing, suppress
from typing import Self

from pynetdicom.presentation import PresentationContext

from progeny_publish.model.errors import PublishError, reason
from progeny_publish.model.timeout import TICK, Timeout
from progeny_publish.network.association import Handlers, entity, prepare
from progeny_publish.network.link import Link

_MOST_CALLERS = 32
_FAREWELL_SECONDS = 1  # lets a caller that has just been answered ask for release
log = logging.getLogger(__name__)


class Listener:
    def __init__(
        self,
        address: tuple[str, int],
        title: str,
        contexts: list[PresentationContext],
        handlers: Handlers,
        secure: ssl.SSLContext | None = None,
    ) -> None:
        self._socket = socket.create_server(
            address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        )
        self._socket.settimeout(TICK)
        self.port: int = self._socket.getsockname()[1]
        self._entity, self._contexts, self._handlers, self._secure = entity(title), contexts, handlers, secure
        self._open, self._timeout = True, Timeout()
        self._doorman = threading.Thread(target=self._take_calls)
        self._callers: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self._doorman.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._open = False
        self._doorman.join()
        deadline = time.monotonic() + _FAREWELL_SECONDS
        for caller in self._callers:
            caller.join(max(0, deadline - time.monotonic()))
        self._timeout.interrupted = True
        for caller in self._callers:
            caller.join()

    def _take_calls(self) -> None:
        with self._socket:
            while self._open:
                with suppress(OSError):
                    connection, _ = self._socket.accept()
                    self._callers = [caller for caller in self._callers if caller.is_alive()]
                    if len(self._callers) == _MOST_CALLERS:
                        connection.close()
                        continue
                    self._callers.append(threading.Thread(target=self._serve, args=[connection]))
                    self._callers[-1].start()

    def _serve(self, connection: socket.socket) -> None:
        """A caller's faults are its own, and end only its association."""
        try:
            link = Link(connection, self._timeout)
            with closing(prepare(self._entity, "acceptor", link, self._handlers)) as association:
                association.acceptor.supported_contexts = self._contexts
                if self._secure:
                    link.secure(self._secure)
                association.negotiate()
                while association.is_established:
                    association.serve_next()
        except (PublishError, OSError) as error:
            log.debug("a caller %s", reason(error))
        finally:
            connection.close()
