"""Who may talk to the page's server. Other people may be logged on to the same computer.

The token is the first part of every path. A cookie would not do, since a browser shows a cookie to a server
on any other port. Others might read the browser's command line, so the browser is started with a ticket,
which leads to the token once.
"""

import os
import secrets
import sys
import threading
from contextlib import suppress
from pathlib import Path

from werkzeug.wrappers import Request

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_LOOPBACK_IN_PROC = "0100007F"


class Gate:
    """The secrets of one run, and the checks that every request must pass."""

    def __init__(self, port: int) -> None:
        self._port, self._host = port, f"127.0.0.1:{port}"
        self._token, self._ticket = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
        self._unused_ticket = threading.Semaphore(1)

    @property
    def address(self) -> str:
        """The page's address, which works for the whole run."""
        return f"http://{self._host}/{self._token}/"

    @property
    def ticket_address(self) -> str:
        """The address for a browser's command line."""
        return f"http://{self._host}/{self._ticket}"

    def is_local(self, request: Request) -> bool:
        """Whether the request names this server, and comes from no other site's page."""
        own = f"http://{self._host}"
        return request.headers.get("Host") == self._host and request.headers.get("Origin", own) == own

    def path_behind_token(self, request: Request) -> str | None:
        """The rest of the path, or None if it does not start with the token."""
        first, slash, rest = request.path[1:].partition("/")
        return slash + rest if _is_secret(first, self._token) else None

    def redeems_ticket(self, request: Request) -> bool:
        """True for the first request of this user's that shows the ticket."""
        return (
            _is_secret(request.path[1:], self._ticket)
            and not _is_another_users(int(request.environ["REMOTE_PORT"]), self._port)
            and self._unused_ticket.acquire(blocking=False)
        )


def _is_secret(text: str, secret: str) -> bool:
    return secrets.compare_digest(text.encode(errors="replace"), secret.encode())


def _is_another_users(client_port: int, server_port: int) -> bool:
    """Linux shows every command line to every user, so there a stranger could be quicker than the browser."""
    if sys.platform != "linux":
        return False
    for table in ("tcp", "tcp6"):
        with suppress(OSError):
            for line in Path("/proc/net", table).read_text().splitlines()[1:]:
                _, client, server, _, _, _, _, user, _, inode, *_ = line.split()
                is_ours = client.endswith(f":{client_port:04X}") and server.endswith(
                    f"{_LOOPBACK_IN_PROC}:{server_port:04X}"
                )
                # A socket that has been closed has no inode, and no owner.
                if is_ours and inode != "0" and int(user) != os.getuid():
                    return True
    return False
