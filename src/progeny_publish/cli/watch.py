"""`watch`: the hot folder."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from progeny_publish.cli import options
from progeny_publish.cli.options import SECONDS, option
from progeny_publish.cli.reporting import Reporter
from progeny_publish.cli.settings import delivery_of, flags_of
from progeny_publish.cli.signals import stopping
from progeny_publish.inputs.merging import merge
from progeny_publish.model.errors import StoppedError
from progeny_publish.model.facts import FactsError
from progeny_publish.publishing.api import publish_entries
from progeny_publish.publishing.hot_folder import HotFolder

_LONGEST_NAP = 1.0


@click.command(cls=options.GroupedCommand)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="DIR")
@option(
    "Options",
    "--settle",
    type=SECONDS,
    default=3,
    metavar="SECONDS",
    help="A file must rest this long to be read (3).",
)
@option(
    "Options",
    "--give-up",
    type=SECONDS,
    default=60,
    metavar="SECONDS",
    help="An unfinished file fails after this long (60).",
)
@options.facts
@options.sending
@click.pass_context
def watch(ctx: click.Context, /, folder: Path, settle: float, give_up: float, **given: Any) -> None:
    """Publish each picture that arrives in DIR, with the facts in its sidecar.

    Published pictures move to DIR/sent, and others to DIR/failed with the reason beside them. While the PACS
    cannot be reached they wait in place. Facts given here apply to every picture.
    """
    delivery, flags = delivery_of(ctx, resume=True), flags_of(ctx)
    if faults := [fault for fault in merge([flags], delivery.config.station).faults if not fault.lacking]:
        raise FactsError(faults)
    publish_entries([], delivery)  # finds a missing key or password now, not at the first picture
    reporter = Reporter(as_json=given["as_json"], quiet=given["quiet"])
    hot_folder = HotFolder(
        folder,
        flags,
        lambda entry: publish_entries([entry], delivery),
        reporter.note,
        delivery.patience,
        settle,
        give_up,
    )
    with stopping(delivery.patience), suppress(StoppedError):
        reporter.note(f"Watching {folder} for {delivery.server}; stop with Ctrl-C.")
        while not delivery.patience.stopped:
            for outcome in hot_folder.look(time.monotonic):
                reporter.report(outcome)
            delivery.patience.pause(min(settle / 2, _LONGEST_NAP))
    reporter.note("Stopped.")
