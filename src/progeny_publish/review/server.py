"""The listening socket and its threads."""

import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler

from progeny_publish.model.errors import InputError, reason
from progeny_publish.review.routes import Routes
from progeny_publish.review.security import Gate
from progeny_publish.review.state import Review


class _Handler(WSGIRequestHandler):
    timeout = 60
    disable_nagle_algorithm = True

    def log(self, type: str, message: str, *args: Any) -> None:
        """Nothing is logged, since every path holds the token."""

    def version_string(self) -> str:
        return "progeny-publish"


class _Server(ThreadedWSGIServer):
    allow_reuse_address = False

    def server_bind(self) -> None:
        if sys.platform == "win32":  # Without this, another user's program could bind the same port.
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        # The base class would also look up this computer's name, which can take seconds.
        socketserver.TCPServer.server_bind(self)


@contextmanager
def serving(review: Review) -> Iterator[Gate]:
    """Serve the page on a free port of the loopback interface, for as long as the block lasts."""
    try:
        server = _Server("127.0.0.1", 0, lambda environ, start: routes(environ, start), _Handler)
    except OSError as error:
        raise InputError(f"cannot open a port on this computer for the page: {reason(error)}") from error
    gate = Gate(server.port)
    routes: Routes = Routes(review, gate)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield gate
    finally:
        server.shutdown()
