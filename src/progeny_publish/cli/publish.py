"""The default command."""

from typing import Any

import click

from progeny_publish.cli import options
from progeny_publish.cli.options import PATH, option
from progeny_publish.model.facts import Section

_EXAMPLES = """\b
Examples:
  progeny-publish pictures --review
  progeny-publish bitewing.png --patient-id 1001 --view right-molar-bitewing
  progeny-publish fmx-folder --patient-id 1001 --view fmx --preview mount.png
  progeny-publish smile.jpg --patient-id 1001 --kind photo
  progeny-publish --manifest archive.csv --resume --json

\b
Exit codes: 0 all done; 1 something was not stored; 2 wrong input, so nothing
was sent; 130 interrupted.
"""


@click.command(cls=options.SectionedCommand, epilog=_EXAMPLES)
@click.argument("paths", nargs=-1, type=options.PATH_AS_TYPED, metavar="IMAGE_OR_FOLDER...")
@options.facts
@option(Section.COMMON, "--review", is_flag=True, help="Look, turn, mark and send in the browser.")
@option(
    Section.COMMON,
    "--preview",
    type=PATH,
    metavar="FILE.png",
    help="Draw what the PACS will show; send nothing.",
)
@options.sending
@option(
    Section.COMPANIONS,
    "--with-mount",
    is_flag=True,
    help="Also send each visit's mount, as a Structured Display.",
)
@option(Section.WHERE, "--output", type=PATH, metavar="DIR", help="Write .dcm files; send nothing.")
@option(
    Section.WHERE,
    "--media",
    type=options.PATH_AS_TYPED,
    metavar="DIR|FILE.zip",
    help="Write a medium for a referral; send nothing.",
)
@option(Section.WHERE, "--mix-patients", is_flag=True, help="Allow several patients on one medium.")
@option(Section.WHERE, "--dry-run", is_flag=True, help="Check everything; send nothing.")
@option(
    Section.RUNNING,
    "--manifest",
    type=PATH,
    metavar="FILE",
    help="A CSV, TSV or .xlsx list of files and facts.",
)
@options.pattern
@option(
    Section.RUNNING,
    "--write-manifest",
    type=PATH,
    metavar="FILE",
    help="List what was understood (.xlsx, .csv); send nothing.",
)
@option(
    Section.RUNNING, "--skip-invalid", is_flag=True, help="Send the valid rows, though others are faulty."
)
@option(Section.RUNNING, "--resume", is_flag=True, help="Skip what this PACS has acknowledged.")
@option(Section.RUNNING, "--verify", is_flag=True, help="Ask if the PACS holds it all; send nothing.")
@option(Section.RUNNING, "--verify-pixels", is_flag=True, help="Verify, and compare the pixels too.")
@options.no_input
@click.help_option("--help-all", hidden=True)
@click.pass_context
def publish(ctx: click.Context, /, **given: Any) -> int:
    """Send dental X-rays and photos to a PACS. What is missing is asked for:

    \b
      progeny-publish image.png
    """
    if not (given["paths"] or given["manifest"] or given["review"]):
        raise click.UsageError("Name a picture, a folder or a --manifest.")
    from progeny_publish.cli.batch import run_batch
    from progeny_publish.publishing.destinations.choice import choose_destination

    destination = choose_destination(
        output=given["output"], media=given["media"], mix_patients=given["mix_patients"]
    )
    return run_batch(ctx, destination)
