"""`watch`: the hot folder."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import flags_of, offer_withdrawal, serve_page, settings_of
from progeny_publish.cli.options import PATH, SECONDS, option
from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.terminal import start_log, stopping
from progeny_publish.inputs.patterns import parse_patterns
from progeny_publish.inputs.resolve.merge import merge
from progeny_publish.model.entries import FactsError
from progeny_publish.model.errors import DeclinedError, InterruptError
from progeny_publish.model.facts import Section
from progeny_publish.model.files import real_path
from progeny_publish.model.notes import remark, warning
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.flow import require_usable
from progeny_publish.publishing.hot_folder.attended import AttendedFolder
from progeny_publish.publishing.hot_folder.lock import FolderLock
from progeny_publish.publishing.hot_folder.status import StatusFile, remember_folder
from progeny_publish.publishing.hot_folder.watcher import HotFolder

_LONGEST_NAP = 1.0
_SETTLE, _SETTLE_FOR_REVIEW = 3, 0.5  # On the page, a person sees a picture that is only half there.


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
    metavar="SECONDS",
    help="A file must rest this long to be read (3; 0.5 with --review).",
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
@option(
    Section.OPTIONS,
    "--review",
    is_flag=True,
    help="Look at the pictures in the browser, and send from there.",
)
@options.pattern
@options.facts
@options.sending
@click.pass_context
def watch(ctx: click.Context, /, folder: Path, settle: float | None, give_up: float, **given: Any) -> None:
    """Publish each picture that arrives in DIR, with the facts in its sidecar or its path.

    Published pictures move to DIR/sent, and others to DIR/failed with the reason beside them. While the PACS
    cannot be reached, or is out of space, they wait in place. Facts given here apply to every picture.
    """
    patterns = parse_patterns(given["pattern"])
    send = Send(resume=not given["review"], commit=given["commit"], commit_wait=given["commit_wait"])
    settings, flags = settings_of(ctx, send), flags_of(ctx)
    station = settings.config.station
    names_mount = given["review"] and station.series_named(flags.values.get("view", ""))
    merged = merge([flags], station, cleared=["view"] if names_mount else [])
    if faults := [fault for fault in merged.faults if not fault.lacking]:
        raise FactsError(faults)
    reporter = Reporter(as_json=given["as_json"], quiet=given["quiet"])
    require_usable(settings, reporter.tell)
    if settle is None:
        settle = _SETTLE_FOR_REVIEW if given["review"] else _SETTLE
    # Saved work names its files, so the page needs a path that is the same after a restart.
    kind, path = (AttendedFolder, Path(real_path(folder))) if given["review"] else (HotFolder, folder)
    hot_folder = kind(path, flags, settings, reporter.tell, settle, give_up, patterns, given["log"])
    lock, status = FolderLock(folder, reporter.tell), StatusFile(folder)

    def look() -> None:
        lock.hold()
        for outcome in hot_folder.look(time.monotonic):
            reporter.report(outcome)
            offer_withdrawal(ctx, [outcome])
            status.update(hot_folder.state, time.monotonic())
        status.update(hot_folder.state, time.monotonic())

    with suppress(InterruptError), closing(lock), closing(status):
        with stopping(settings.timeout):
            lock.hold()
            remember_folder(folder)
            status.update(hot_folder.state, time.monotonic())
            reporter.tell(remark(f"Watching {folder} for {settings.server}; stop with Ctrl-C."))
            while not (settings.timeout.interrupted or given["review"]):
                look()
                settings.timeout.sleep(min(settle / 2, _LONGEST_NAP))
        if isinstance(hot_folder, AttendedFolder):
            _serve_page(hot_folder, look, reporter)
    reporter.tell(remark("Stopped."))


def _serve_page(hot_folder: AttendedFolder, look: Callable[[], None], reporter: Reporter) -> None:
    from progeny_publish.review.day.inbox import Inbox

    with suppress(KeyboardInterrupt):
        inbox = Inbox(hot_folder, look)
        with suppress(DeclinedError, KeyboardInterrupt):
            serve_page(inbox, reporter)
        if patients := "; ".join(inbox.unsent_patients):
            reporter.tell(warning(f"not sent yet: {patients}. Run this command again to send them"))
