"""`watch`: the hot folder."""

import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import flags_of, offer_withdrawal, settings_of
from progeny_publish.cli.options import PATH, SECONDS, option
from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.terminal import start_log, stopping
from progeny_publish.inputs.patterns import parse_patterns
from progeny_publish.inputs.resolve.merge import merge
from progeny_publish.model.entries import FactsError
from progeny_publish.model.errors import InterruptError
from progeny_publish.model.facts import Section
from progeny_publish.model.notes import remark
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.flow import require_usable
from progeny_publish.publishing.hot_folder.lock import FolderLock
from progeny_publish.publishing.hot_folder.status import StatusFile, remember_folder
from progeny_publish.publishing.hot_folder.watcher import HotFolder

_LONGEST_NAP = 1.0


def _start_log(ctx: click.Context, param: click.Parameter, file: Path | None) -> Path | None:
    """Start before the other options are read, so that the log also says why a watcher did not start."""
    if not ctx.resilient_parsing:  # The shell is only asking for completions.
        start_log(file)
    return file


@click.command(cls=options.SectionedCommand)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="DIR")
@option(
    Section.OPTIONS,
    "--settle",
    type=SECONDS,
    default=3,
    metavar="SECONDS",
    help="A file must rest this long to be read (3).",
)
@option(
    Section.OPTIONS,
    "--give-up",
    type=SECONDS,
    default=60,
    metavar="SECONDS",
    help="An unfinished file fails after this long (60).",
)
@option(
    Section.OPTIONS,
    "--log",
    type=PATH,
    metavar="FILE",
    is_eager=True,
    callback=_start_log,
    help="Add every line to this file too.",
)
@options.pattern
@options.facts
@options.sending
@click.pass_context
def watch(ctx: click.Context, /, folder: Path, settle: float, give_up: float, **given: Any) -> None:
    """Publish each picture that arrives in DIR, with the facts in its sidecar or its path.

    Published pictures move to DIR/sent, and others to DIR/failed with the reason beside them. While the PACS
    cannot be reached, or is out of space, they wait in place. Facts given here apply to every picture.
    """
    patterns = parse_patterns(given["pattern"])
    send = Send(resume=True, commit=given["commit"], commit_wait=given["commit_wait"])
    settings, flags = settings_of(ctx, send), flags_of(ctx)
    if faults := [fault for fault in merge([flags], settings.config.station).faults if not fault.lacking]:
        raise FactsError(faults)
    reporter = Reporter(as_json=given["as_json"], quiet=given["quiet"])
    require_usable(settings, reporter.tell)
    hot_folder = HotFolder(folder, flags, settings, reporter.tell, settle, give_up, patterns, given["log"])
    lock, status = FolderLock(folder, reporter.tell), StatusFile(folder)
    with stopping(settings.timeout), suppress(InterruptError), closing(lock), closing(status):
        lock.hold()
        remember_folder(folder)
        status.update(hot_folder.state, time.monotonic())
        reporter.tell(remark(f"Watching {folder} for {settings.server}; stop with Ctrl-C."))
        while not settings.timeout.interrupted:
            for outcome in hot_folder.look(time.monotonic):
                reporter.report(outcome)
                offer_withdrawal(ctx, [outcome])
                status.update(hot_folder.state, time.monotonic())
            status.update(hot_folder.state, time.monotonic())
            settings.timeout.sleep(min(settle / 2, _LONGEST_NAP))
            lock.hold()
    reporter.tell(remark("Stopped."))
