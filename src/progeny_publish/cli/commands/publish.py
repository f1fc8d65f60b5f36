"""The default command."""

import os
from typing import Any

import click

from progeny_publish.cli import options
from progeny_publish.cli.options import PATH, option
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Section
from progeny_publish.model.values.text import nearest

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
@options.sending
@option(
    Section.COMPANIONS,
    "--with-mount",
    is_flag=True,
    help="Also send each visit's mount, as a Structured Display.",
)
@option(
    Section.COMPANIONS,
    "--with-overview",
    is_flag=True,
    help="Also send each visit as one picture, for any viewer.",
)
@options.actions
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
    Section.RUNNING, "--skip-invalid", is_flag=True, help="Send the valid rows, though others are faulty."
)
@option(Section.RUNNING, "--resume", is_flag=True, help="Skip what this PACS has acknowledged.")
@option(
    Section.RUNNING,
    "--report",
    type=PATH,
    metavar="FILE",
    help="Account for every file (.html, .xlsx, .csv).",
)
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
    if given["review"] and given["report"]:
        raise InputError("--review lets a person choose the files, so it cannot go with --report")
    _catch_mistyped_command(ctx)
    from progeny_publish.cli.batch import run_batch  # `--help` must not load the flow.

    return run_batch(ctx)


def _catch_mistyped_command(ctx: click.Context) -> None:
    root = ctx.find_root()
    assert isinstance(root.command, click.Group)
    for word in ctx.params["paths"][:1]:
        is_no_file = word.isalpha() and not os.path.exists(word)
        if is_no_file and (meant := nearest(word, root.command.list_commands(root), 0.75)):
            raise InputError(
                f"there is no file named {word}; for the command, start with 'progeny-publish {meant}'"
            )
