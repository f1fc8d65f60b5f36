"""`demo`: the real pipeline, from phantom radiographs into the embedded PACS."""

import json
import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.exits import DONE, NOT_STORED
from progeny_publish.cli.options import PATH, WHERE, option
from progeny_publish.cli.reporting import Reporter
from progeny_publish.cli.terminal import quoted_command, result
from progeny_publish.imaging.phantom import SPACING, Phantom
from progeny_publish.inputs.folders import list_pictures
from progeny_publish.model.anatomy import FMX_ORDER
from progeny_publish.model.config import Config, Server
from progeny_publish.model.errors import InputError, reason
from progeny_publish.network.receiver import receiving
from progeny_publish.publishing.checked import steps_of
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.pipeline import deliver
from progeny_publish.publishing.planning import Planner
from progeny_publish.publishing.previewing import draw

_PATIENT = {"patient-id": "DEMO-1", "patient-name": "Phantom^Demo", "birth-date": "1990-01-01"}


@click.command(cls=options.GroupedCommand)
@option(
    WHERE, "--output", type=PATH, metavar="DIR", help="Work in this new or empty folder, not a temporary one."
)
def demo(output: Path | None) -> int:
    """Publish a phantom full-mouth series to a PACS that runs inside this program.

    It needs no PACS.xml, uses none, and leaves no trace in the history.
    """

    try:
        folder = output or Path(tempfile.mkdtemp(prefix="progeny-demo-"))
        if folder.is_dir() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; name a new folder")
        pictures, received, mount = folder / "pictures", folder / "received", folder / "mount.png"
        pictures.mkdir(parents=True)
        result("Drawing a full-mouth series of phantom radiographs ...")
        phantom = Phantom()
        for number, view in enumerate(FMX_ORDER, 1):
            phantom.expose(view, pictures / f"{number:02}.png")
            sidecar = {**_PATIENT, "view": view.name, "pixel-spacing": SPACING, "taken": str(date.today())}
            (pictures / f"{number:02}.json").write_text(json.dumps(sidecar, indent=2), "utf-8")
    except OSError as error:
        raise InputError(
            f"cannot write the demo's pictures: {reason(error)}; try another --output"
        ) from error

    reporter, outcomes = Reporter(as_json=False, quiet=False), []
    with receiving(Server("DEMO", "127.0.0.1", 0), received, lambda file, error: None) as pacs:
        delivery = Delivery(Config(), str(pacs))
        steps = steps_of(Planner(delivery).check(list_pictures([pictures]).entries))
        for outcome in deliver(steps, delivery):
            reporter.report(replace(outcome, file=outcome.file.relative_to(folder)))
            outcomes.append(outcome)
    reporter.sum_up(outcomes, "")
    draw(steps, mount)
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
