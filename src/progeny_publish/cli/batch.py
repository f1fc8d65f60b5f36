"""Running `publish`. It is apart from that command's options, so that `--help` need not load it."""

import os

import click

from progeny_publish.cli.exit_codes import DONE, INTERRUPTED, NOT_STORED, WRONG_INPUT
from progeny_publish.cli.front_end import TerminalFrontEnd
from progeny_publish.cli.options import given_facts
from progeny_publish.cli.reporter import Reporter, fault_lines
from progeny_publish.cli.settings import flags_of, settings_of
from progeny_publish.cli.terminal import is_interactive, quoted_command, say
from progeny_publish.inputs.patterns import parse_patterns
from progeny_publish.inputs.selection import Selection
from progeny_publish.model.entries import FactsError
from progeny_publish.model.errors import DeclinedError, InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.outcome import Status
from progeny_publish.model.values.text import nearest
from progeny_publish.publishing.destinations import Destination
from progeny_publish.publishing.flow import run_flow


def run_batch(ctx: click.Context, destination: Destination) -> int:
    """Run the flow at the terminal, sum it up, and give the exit code."""
    given = ctx.params
    _catch_mistyped_command(ctx)
    if given["preview"] and (not destination.is_pacs or given["commit"]):
        other = "--commit" if destination.is_pacs else destination.option
        raise InputError(f"--preview only draws, so it cannot go with {other}")
    if given["review"] and (given["write_manifest"] or given["verify"] or given["verify_pixels"]):
        raise InputError("--review is for sending, so it cannot go with --write-manifest or with verifying")
    settings = settings_of(
        ctx,
        destination,
        dry_run=given["dry_run"] or bool(given["preview"]),
        preview=given["preview"],
        write_manifest=given["write_manifest"],
        with_mount=given["with_mount"],
        skip_invalid=given["skip_invalid"],
        resume=given["resume"],
        verify=given["verify"],
        verify_pixels=given["verify_pixels"],
    )
    reporter = Reporter(as_json=given["as_json"], quiet=given["quiet"])
    asks = is_interactive() and not given["no_input"] and not given["write_manifest"]
    front_end = TerminalFrontEnd(reporter, asks=asks, interviews=asks and not given["manifest"])
    selection = Selection(given["paths"], flags_of(ctx), given["manifest"], parse_patterns(given["pattern"]))
    try:
        if given["review"]:
            from progeny_publish.cli.review import review_in_browser

            outcomes = review_in_browser(selection, settings, reporter)
        else:
            outcomes = run_flow(selection, settings, front_end)
    except FactsError as error:
        raise InputError("\n".join(fault_lines(error.faults))) from error
    except DeclinedError:
        say("Nothing was sent.")
        return WRONG_INPUT
    # No command can repeat what was done on the review page.
    reporter.sum_up(outcomes, _finishing_command(ctx) if settings.sends and not given["review"] else "")
    if any(outcome.status is Status.MISSING for outcome in outcomes):
        say("To send what is missing, run the same command with --resume in place of verifying.")
    if settings.timeout.interrupted:
        return INTERRUPTED
    return DONE if all(outcome.ok for outcome in outcomes) else NOT_STORED


def _finishing_command(ctx: click.Context) -> str:
    """In full at a terminal. Elsewhere stderr may be a log, which must not learn who the patient is."""
    if not is_interactive() and any(FACTS[name].is_personal for name in given_facts(ctx)):
        return "the same command with --resume"
    words = list(ctx.obj)
    if not ctx.params["resume"]:
        words.insert(words.index("--") if "--" in words else len(words), "--resume")
    return quoted_command(["progeny-publish", *words])


def _catch_mistyped_command(ctx: click.Context) -> None:
    root = ctx.find_root()
    assert isinstance(root.command, click.Group)
    for word in ctx.params["paths"][:1]:
        if (
            word.isalpha()
            and not os.path.exists(word)
            and (meant := nearest(word, root.command.list_commands(root), 0.75))
        ):
            raise InputError(
                f"there is no file named {word}; for the command, start with 'progeny-publish {meant}'"
            )
