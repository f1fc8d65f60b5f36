"""`receive`: the embedded PACS alone."""

import math
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.options import PATH, option
from progeny_publish.cli.terminal import result, say, stopping
from progeny_publish.model.config import Server
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.facts import Section
from progeny_publish.model.timeout import Timeout
from progeny_publish.network.listener import receiving


@click.command(cls=options.SectionedCommand)
@option(
    Section.WHERE,
    "--port",
    type=click.IntRange(0, 65535),
    default=11112,
    metavar="PORT",
    help="The port (11112); 0 takes a free one.",
)
@option(
    Section.WHERE,
    "--host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="Listen here, not on this computer alone.",
)
@option(
    Section.WHERE,
    "--output",
    type=PATH,
    default="received",
    metavar="DIR",
    help="Keep the files here (received).",
)
def receive(port: int, host: str, output: Path) -> None:
    """Run a small PACS that keeps whatever it is sent, until Ctrl-C.

    It is for tests: it takes any title, and has no TLS and no access control.
    """

    def report(file: Path, error: OSError | None) -> None:
        if error:
            say(f"cannot write {file}: {reason(error)}", "red")
        else:
            result(f"received {file}")

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {output}: {reason(error)}") from error
    timeout = Timeout()
    with stopping(timeout), receiving(Server("RECEIVER", host, port), output, report) as pacs:
        say(f"Listening; send with --to {pacs} and stop with Ctrl-C.")
        timeout.sleep(math.inf)
