"""`demo`: the real pipeline, from phantom radiographs into the embedded PACS."""

import tempfile
from dataclasses import replace
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import review_in_browser
from progeny_publish.cli.options import PATH, option
from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.terminal import (
    DONE,
    INTERRUPTED,
    NOT_STORED,
    WRONG_INPUT,
    quoted_command,
    result,
    say,
)
from progeny_publish.inputs.selection import Selection
from progeny_publish.model.config import Config, Server
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import DeclinedError, InputError, reason
from progeny_publish.model.facts import Section
from progeny_publish.model.outcome import Outcome
from progeny_publish.network.listener import receiving
from progeny_publish.publishing.actions.preview import Preview
from progeny_publish.publishing.demo_visit import write_demo_visit
from progeny_publish.publishing.flow import FrontEnd, run_flow
from progeny_publish.publishing.settings import Settings


class _DemoFrontEnd(FrontEnd):
    """Reports outcomes under short file names, and leaves all else to the demo's closing words."""

    def __init__(self, reporter: Reporter, folder: Path) -> None:
        super().__init__(lambda note: None)
        self._reporter, self._folder = reporter, folder

    def report(self, outcome: Outcome, *, final: bool) -> None:
        self._reporter.report(replace(outcome, file=outcome.file.relative_to(self._folder)))


@click.command(cls=options.SectionedCommand)
@option(
    Section.WHERE,
    "--output",
    type=PATH,
    metavar="DIR",
    help="Work in this new or empty folder, not a temporary one.",
)
@option(Section.RUNNING, "--review", is_flag=True, help="Show the visit on the review page first.")
def demo(output: Path | None, review: bool) -> int:
    """Publish a phantom's whole visit to a PACS that runs inside this program.

    It needs no PACS.xml, uses none, and leaves no trace in the history.
    """

    try:
        folder = output or Path(tempfile.mkdtemp(prefix="progeny-demo-"))
        if folder.is_dir() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; name a new folder")
        pictures, received, mount = folder / "pictures", folder / "received", folder / "mount.png"
        pictures.mkdir(parents=True)
        result("Drawing a phantom's visit: a full-mouth series, a panoramic, a cephalogram and a photo ...")
        write_demo_visit(pictures)
    except OSError as error:
        raise InputError(
            f"cannot write the demo's pictures: {reason(error)}; try another --output"
        ) from error

    reporter = Reporter(as_json=False, quiet=False)
    with receiving(Server("DEMO", "127.0.0.1", 0), received, lambda file, error: None) as pacs:
        settings = Settings(Config(), Preview(mount), str(pacs), with_mount=True)
        selection = Selection([pictures], Source("", {}, is_shared=True))
        try:
            if review:
                outcomes = review_in_browser(selection, settings, reporter)
            else:
                outcomes = run_flow(selection, settings, _DemoFrontEnd(reporter, folder))
        except DeclinedError:
            say("Nothing was sent.")
            return WRONG_INPUT
    reporter.sum_up(outcomes, "")
    if settings.timeout.interrupted:
        return INTERRUPTED
    result("")
    result(f"The DICOM files that the PACS received are in {received}")
    result(f"To see them as a mount, open {mount}")
    result("")
    result("Next, set up your own PACS:    progeny-publish init")
    result("Then send a picture with:      progeny-publish image.png")
    result(
        "Or rehearse, sending nothing:  "
        + quoted_command(["progeny-publish", str(pictures / "15.png"), "--dry-run"])
    )
    return DONE if all(outcome.ok for outcome in outcomes) else NOT_STORED
