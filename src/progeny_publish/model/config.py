"""Settings: the peers, this station and its sensors."""

import ipaddress
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from progeny_publish.model.dental.anatomy import FMX_ORDER, View
from progeny_publish.model.dental.habits import Habit
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.dental.views import BUILT_IN_SERIES
from progeny_publish.model.errors import ConfigError, InputError
from progeny_publish.model.job import Sensor
from progeny_publish.model.notes import Note
from progeny_publish.model.values.dates import DateOrder
from progeny_publish.model.values.text import ae_title, choice, key_of, quoted, whole_number

LATIN_1 = "ISO_IR 100"
UTF_8 = "ISO_IR 192"
DEFAULT_REPORT_PORT = 2001


class Tls(NamedTuple):
    """The files that secure the connection to a server."""

    ca: Path | None = None  # Without a CA file, the system's authorities are trusted.
    certificate: Path | None = None
    key: Path | None = None


class Login(NamedTuple):
    """A user name, and where its password is. The password itself is never kept in a record."""

    user: str
    password_env: str = ""
    password_file: Path | None = None


@dataclass(frozen=True, slots=True)
class Server:
    """A PACS or a worklist server, and how to talk to it."""

    title: str
    host: str
    port: int
    name: str = ""
    tls: Tls | None = None
    login: Login | None = None
    accept_warnings: bool = False
    character_set: str = ""
    query: bool = False  # Each patient ID is looked up before anything is sent.
    require_name: bool = False  # A picture without the patient's name is not sent.
    keeps_compression: bool = False  # An object that can stay compressed is offered in that form too.

    def __str__(self) -> str:
        return f"{self.title}@{self.endpoint}"

    @property
    def endpoint(self) -> str:
        """Host and port, as people write them."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def normalised(self) -> "Server":
        """The bare address, spelt one way. The journal knows a PACS by this address."""
        host = self.host.lower()
        return Server(self.title, "127.0.0.1" if host == "localhost" else host, self.port)


class Station(NamedTuple):
    """This computer, and the clinic's conventions."""

    title: str = "PROGENYIMAGING"
    institution: str = ""
    issuer: str = ""
    notation: Notation | None = None
    date_order: DateOrder | None = None
    port: int | None = None
    fmx_order: tuple[View, ...] = FMX_ORDER
    series: tuple[tuple[str, tuple[View, ...]], ...] = ()  # The clinic's own series, each with its name.
    habits: tuple[Habit, ...] = ()  # One for each view of those series, under the key of the series' name.

    def series_named(self, name: str) -> tuple[View, ...] | None:
        """The views of the clinic's or a built-in series, in any spelling of its name."""
        built_in = {each: series.views for each, series in BUILT_IN_SERIES.items()}
        known = {**built_in, "fmx": self.fmx_order, **dict(self.series)}
        return next((views for each, views in reversed(known.items()) if key_of(each) == key_of(name)), None)


@dataclass(frozen=True, slots=True)
class Config:
    """The contents of PACS.xml. `Config()` stands for having no such file."""

    file: Path | None = None
    view_publish: bool = True
    servers: tuple[Server, ...] = ()
    worklist: Server | None = None
    station: Station = Station()
    sensors: tuple[Sensor, ...] = ()
    warnings: tuple[str, ...] = ()
    graded_warnings: tuple[Note, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    def server(self, to: str | None = None) -> Server:
        """The server of this name or `TITLE@HOST:PORT`, or else the first."""
        if to and "@" in to:
            wanted = parse_address(to)
            # Spelling out a configured server's address must not switch off its TLS.
            twins = (s for s in self.servers if s.normalised.endpoint == wanted.normalised.endpoint)
            twin = max(twins, key=lambda server: server.title == wanted.title, default=wanted)
            return replace(twin, title=wanted.title)
        for label in (attrgetter("name"), attrgetter("title")):
            fitting = [
                server for server in self.servers if to is None or to.casefold() == label(server).casefold()
            ]
            if len(fitting) == 1 or (fitting and to is None):
                return fitting[0]
        if to is None:
            raise ConfigError(
                f"{f'{self.file} names no PACS' if self.file else 'no PACS.xml was found'}: run "
                "'progeny-publish init' to set up your PACS, or give --to TITLE@HOST:PORT"
            )
        known = ", ".join(server.name or server.title for server in self.servers) or "none"
        raise ConfigError(
            f"no one server is named {quoted(to)} (known: {known}); or give --to TITLE@HOST:PORT"
        )

    def require_permission(self) -> None:
        """Raise ConfigError unless `ViewPublish` allows sending."""
        if not self.view_publish:
            raise ConfigError(f'{self.file}: publishing is switched off; set ViewPublish="true" to allow it')


def parse_port(text: str) -> int:
    """A TCP port."""
    return whole_number(text, 1, 65535)


def parse_host(text: str) -> str:
    """An IP address or a host name."""
    host = text.removeprefix("[").removesuffix("]")
    with suppress(ValueError):
        if not (address := ipaddress.ip_address(host)).is_unspecified:
            return str(address)
    # Resolvers read 10.1.5 and 010.0.0.1 as other addresses than people mean, so numbers are no name.
    is_name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host[:254], re.ASCII)
    if not is_name or len(host) > 253 or re.fullmatch(r"[0-9.]+", host):
        raise InputError(
            f"{quoted(text)} is neither a host name nor an IP address (no leading zeros, no port)"
        )
    return host


def parse_address(text: str) -> Server:
    """The server at `TITLE@HOST:PORT`. Raises ConfigError."""
    title, _, endpoint = text.rpartition("@")
    host, colon, port = endpoint.rpartition(":")
    try:
        if not colon:
            raise InputError("the port is missing")
        return Server(ae_title(title.strip()), parse_host(host.strip()), parse_port(port.strip()))
    except InputError as error:
        raise ConfigError(f"{quoted(text)} is not TITLE@HOST:PORT: {error}") from None


def parse_compression(text: str) -> str:
    """The setting `Compression`: "keep" or "none"."""
    aliases = dict.fromkeys(("yes", "y", "true"), "keep") | dict.fromkeys(("no", "n", "false"), "none")
    return choice(text, {"keep": "keep", "none": "none"}, aliases)
