"""Running `publish`: gather, check, ask, confirm, deliver, sum up."""

import os
from contextlib import closing

import click

from progeny_publish.cli.exits import DONE, INTERRUPTED, NOT_STORED, WRONG_INPUT
from progeny_publish.cli.interview import Interview
from progeny_publish.cli.progress import Progress
from progeny_publish.cli.prompts import pick_appointment
from progeny_publish.cli.reporting import Reporter, fault_lines
from progeny_publish.cli.settings import delivery_of, flags_of, warn
from progeny_publish.cli.signals import stopping
from progeny_publish.cli.summary import confirm
from progeny_publish.cli.terminal import is_interactive, quoted_command, say
from progeny_publish.inputs.gathering import gather
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FactsError
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.text import counted, nearest
from progeny_publish.publishing.api import settle
from progeny_publish.publishing.checked import Step, jobs_in, steps_of
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.pipeline import deliver
from progeny_publish.publishing.planning import Planner
from progeny_publish.publishing.suspicions import suspicions

_PERSONAL = ("patient_id", "patient_name", "birth_date", "patient_comments", "accession")


def run_batch(ctx: click.Context) -> int:
    given = ctx.params
    _catch_mistyped_command(ctx)
    if given["preview"] and (given["output"] or given["commit"]):
        raise InputError("--preview only draws, so it cannot go with --output or --commit")
    delivery = delivery_of(ctx, resume=given["resume"], dry_run=given["dry_run"] or bool(given["preview"]))
    reporter = Reporter(as_json=given["as_json"], quiet=given["quiet"])
    asks = is_interactive() and not given["no_input"]
    try:
        steps = _plan(ctx, delivery, reporter, asks)
    except FactsError as error:
        raise InputError("\n".join(fault_lines(error.faults))) from error
    if asks and delivery.sends and jobs_in(steps) and not confirm(steps, delivery):
        say("Nothing was sent.")
        return WRONG_INPUT

    if given["preview"]:
        from progeny_publish.publishing.previewing import draw

        drawn = draw(steps, given["preview"])
        reporter.note(f"{counted(drawn, 'picture')} drawn in {given['preview']}")
    outcomes = _deliver(steps, delivery, reporter)
    reporter.sum_up(outcomes, _finishing_command(ctx) if delivery.sends else "")
    if delivery.patience.stopped:
        return INTERRUPTED
    return DONE if all(outcome.ok for outcome in outcomes) else NOT_STORED


def _plan(ctx: click.Context, delivery: Delivery, reporter: Reporter, asks: bool) -> list[Step]:
    given = ctx.params
    entries, notes = gather(given["paths"], given["manifest"], flags_of(ctx), delivery.config.station)
    for note in notes:
        reporter.note(note)
    planner = Planner(delivery, pick_appointment if asks else None)
    check = (
        Interview(planner, delivery.config.station.fmx_order).complete
        if asks and not given["manifest"]
        else planner.check
    )
    batch = check(entries)
    steps = steps_of(batch, skip_invalid=given["skip_invalid"])
    for warning in suspicions(batch):
        warn(warning)
    return steps


def _deliver(steps: list[Step], delivery: Delivery, reporter: Reporter) -> list[Outcome]:
    outcomes = []
    expected = sum(1 if isinstance(step, Outcome) else len(step.roles) for step in steps)
    with stopping(delivery.patience):
        with closing(Progress(expected, shown=not reporter.quiet)) as progress:
            for outcome in deliver(steps, delivery):
                progress.hide()
                reporter.report(outcome, final=not delivery.commits)
                outcomes.append(outcome)
                progress.advance()
        if delivery.commits:
            if any(outcome.ok for outcome in outcomes):
                reporter.note("asking the PACS for storage commitment")
            outcomes = settle(outcomes, delivery)
            reporter.report_commitment(outcomes)
    return outcomes


def _finishing_command(ctx: click.Context) -> str:
    """In full at a terminal. Elsewhere stderr may be a log, which must not learn who the patient is."""
    if not is_interactive() and any(ctx.params[name] for name in _PERSONAL):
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
