"""Accepting associations in the background: for commitment reports, and as the embedded Storage SCP."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Self

from pynetdicom import AllStoragePresentationContexts, VerificationPresentationContexts, build_context, evt
from pynetdicom.events import Event
from pynetdicom.presentation import PresentationContext

from progeny_publish.model.config import Server
from progeny_publish.model.errors import InputError, PublishError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.model.timeout import TICK, Timeout
from progeny_publish.model.values.text import is_uid
from progeny_publish.network.association import (
    TRANSFER_SYNTAXES,
    Handlers,
    application_entity,
    new_association,
)
from progeny_publish.network.link import Link

_MAX_ASSOCIATIONS = 32
_RELEASE_SECONDS = 1  # A peer that has just been answered gets this long to ask for release.
_SUCCESS, _INVALID_INSTANCE, _OUT_OF_RESOURCES = 0x0000, 0x0117, 0xA700
log = logging.getLogger(__name__)


class Listener:
    """Accepts associations for the length of a `with` block, and serves each on a thread of its own.

    The constructor binds the port, or raises OSError.
    """

    def __init__(
        self,
        address: tuple[str, int],
        title: str,
        contexts: list[PresentationContext],
        handlers: Handlers,
        tls_context: ssl.SSLContext | None = None,
    ) -> None:
        self._socket = socket.create_server(
            address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        )
        self._socket.settimeout(TICK)
        self.port: int = self._socket.getsockname()[1]
        self._entity = application_entity(title)
        self._contexts, self._handlers, self._tls_context = contexts, handlers, tls_context
        self._open, self._timeout = True, Timeout()
        self._accepting_thread = threading.Thread(target=self._accept_connections)
        self._serving_threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self._accepting_thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._open = False
        self._accepting_thread.join()
        deadline = time.monotonic() + _RELEASE_SECONDS
        for thread in self._serving_threads:
            thread.join(max(0, deadline - time.monotonic()))
        self._timeout.interrupted = True
        for thread in self._serving_threads:
            thread.join()

    def _accept_connections(self) -> None:
        with self._socket:
            while self._open:
                with suppress(OSError):
                    connection, _ = self._socket.accept()
                    self._serving_threads = [thread for thread in self._serving_threads if thread.is_alive()]
                    if len(self._serving_threads) == _MAX_ASSOCIATIONS:
                        connection.close()
                        continue
                    self._serving_threads.append(threading.Thread(target=self._serve, args=[connection]))
                    self._serving_threads[-1].start()

    def _serve(self, connection: socket.socket) -> None:
        """Serve one association. A peer that misbehaves ends only its own association."""
        try:
            link = Link(connection, self._timeout)
            with closing(new_association(self._entity, "acceptor", link, self._handlers)) as association:
                association.acceptor.supported_contexts = self._contexts
                if self._tls_context:
                    link.secure(self._tls_context)
                association.negotiate()
                while association.is_established:
                    association.serve_next()
        except (PublishError, OSError) as error:
            log.debug("a caller %s", reason(error))
        finally:
            connection.close()


@contextmanager
def receiving(
    address: Server, folder: Path, report: Callable[[Path, OSError | None], None]
) -> Iterator[Server]:
    """Run a Storage SCP that writes each object into the folder byte for byte, for a `with` block.

    Yields the address, with the port that the system chose if the given one was 0. `report` is called for
    each file, with the error if the file could not be written. Raises InputError if the port is taken.
    """

    def on_c_store(event: Event) -> int:
        uid = str(event.file_meta.MediaStorageSOPInstanceUID)
        if not is_uid(uid):  # The UID becomes a file name.
            return _INVALID_INSTANCE
        path = folder / f"{uid}.dcm"
        try:
            with whole_file(path) as stream:
                stream.write(event.encoded_dataset())
        except OSError as error:
            report(path, error)
            return _OUT_OF_RESOURCES
        report(path, None)
        return _SUCCESS

    contexts = [
        build_context(str(context.abstract_syntax), list(TRANSFER_SYNTAXES))
        for context in (*VerificationPresentationContexts, *AllStoragePresentationContexts)
    ]
    try:
        listener = Listener(
            (address.host, address.port), address.title, contexts, {evt.EVT_C_STORE: on_c_store}
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {address.endpoint}: {reason(error)}; try another --port"
        ) from error
    with listener:
        yield Server(address.title, address.host, listener.port)
