"""Running the flow from a command's options, at the terminal or on the review page."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from progeny_publish.cli.front_end import TerminalFrontEnd
from progeny_publish.cli.options import given_facts
from progeny_publish.cli.reporter import Reporter, fault_lines
from progeny_publish.cli.terminal import (
    DONE,
    INTERRUPTED,
    NOT_STORED,
    WRONG_INPUT,
    is_interactive,
    quoted_command,
    say,
    show,
    show_secret,
    stopping,
)
from progeny_publish.inputs.patterns import parse_patterns
from progeny_publish.inputs.selection import Selection
from progeny_publish.model.config import Config
from progeny_publish.model.entries import FactsError, Source
from progeny_publish.model.errors import DeclinedError, InputError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import counted, tidy
from progeny_publish.publishing.actions import choose_action
from progeny_publish.publishing.actions.base import Action
from progeny_publish.publishing.flow import FrontEnd, configure, read_patients, run_flow
from progeny_publish.publishing.journal import journal_file
from progeny_publish.publishing.plan import Plan
from progeny_publish.publishing.report import accounting
from progeny_publish.publishing.report.account import Account
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from progeny_publish.review.day.desk import Desk

_UIDS_PER_COMMAND = 100  # Windows' command prompt takes 8191 characters.


def run_batch(ctx: click.Context) -> int:
    """Run the flow for the options of `publish`, sum it up, and give the exit code."""
    given = ctx.params
    action = choose_action({name.replace("_", "-"): value for name, value in given.items()}, show)
    own_options = {name: given[name] for name in ("with_mount", "with_overview", "skip_invalid")}
    settings = settings_of(ctx, action, **own_options)
    reporter = Reporter(as_json=given["as_json"], quiet=given["quiet"])
    asks = is_interactive() and not given["no_input"] and not action.reports_faults
    front_end = TerminalFrontEnd(reporter, asks=asks, interviews=asks and not given["manifest"])
    selection = Selection(given["paths"], flags_of(ctx), given["manifest"], parse_patterns(given["pattern"]))
    try:
        if given["review"]:
            outcomes = review_in_browser(selection, settings, reporter)
            _close(ctx, reporter, outcomes)  # No command can repeat what was done on the review page.
        else:
            account = Account(selection, settings, front_end.record)
            with accounting(account, given["report"], front_end):
                outcomes = run_flow(selection, settings, front_end)
                finishing_command = _finishing_command(ctx) if action.sends else ""
                _close(ctx, reporter, outcomes, finishing_command, account.count_left())
    except FactsError as error:
        raise InputError("\n".join(fault_lines(error.faults))) from error
    except DeclinedError:
        say("Nothing was sent.")
        return WRONG_INPUT
    if settings.timeout.interrupted:
        return INTERRUPTED
    return DONE if all(outcome.ok for outcome in outcomes) else NOT_STORED


def _close(
    ctx: click.Context,
    reporter: Reporter,
    outcomes: Sequence[Outcome],
    finishing_command: str = "",
    left: int = 0,
) -> None:
    """Say the closing line, and what to do next."""
    report = ctx.params["report"]
    where = f"see {report}" if report else "--report FILE lists every file"
    reporter.sum_up(
        outcomes, finishing_command, f"{counted(left, 'file')} left out ({where})" if left else ""
    )
    offer_withdrawal(ctx, outcomes)
    if any(outcome.status is Status.MISSING for outcome in outcomes):
        say("To send what is missing, run the same command with --resume in place of verifying.")


def offer_withdrawal(ctx: click.Context, outcomes: Sequence[Outcome]) -> None:
    """Print the command that takes these pictures out of other patients' records."""
    copies = (
        copy for each in outcomes if each.status is not Status.SKIPPED for copy in each.other_patients_copies
    )
    uids = list(dict.fromkeys(copy.sop_instance_uid for copy in copies))
    if uids:
        say("If the first patient was the mistake, take the picture out of that record with:")
    where = {"--config": ctx.params["config_file"], "--to": ctx.params["to"]}
    words = [word for name, value in where.items() if value for word in (name, str(value))]
    for start in range(0, len(uids), _UIDS_PER_COMMAND):
        named = [word for uid in uids[start : start + _UIDS_PER_COMMAND] for word in ("--uid", uid)]
        command = ["progeny-publish", "withdraw", *named, "--reason", "wrong-patient", *words]
        say(f"  {quoted_command(command)}")


def _finishing_command(ctx: click.Context) -> str:
    """The command with --resume, in full unless stderr may be a log, which must not name the patient."""
    if not is_interactive() and any(FACTS[name].is_personal for name in given_facts(ctx)):
        return "the same command with --resume"
    words = list(ctx.obj)
    if not ctx.params["resume"]:
        words.insert(words.index("--") if "--" in words else len(words), "--resume")
    return quoted_command(["progeny-publish", *words])


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{record.relativeCreated / 1000:8.3f}  {record.getMessage()}")


def read_pacs_xml(file: Path | None, *, verbose: bool) -> Config:
    """Set up logging, read PACS.xml and show its warnings."""
    # Only our own log is shown, since the libraries' logs can hold patients' names.
    log = logging.getLogger("progeny_publish")
    log.setLevel(logging.DEBUG if verbose else logging.NOTSET)
    log.handlers = [_Lines()] if verbose else []
    return configure(file, show)


def settings_of(ctx: click.Context, action: Action, **more: Any) -> Settings:
    """The settings from a command's options. `more` holds those that are not in `options.sending`."""
    given = ctx.params
    return Settings(
        read_pacs_xml(given["config_file"], verbose=given["verbose"]),
        action,
        given["to"],
        reassign=given["reassign"],
        no_query=given["no_query"],
        worklist=given["worklist"],
        patients=read_patients(given["patients"], flags_of(ctx), show),
        journal=journal_file(),
        timeout=Timeout(given["timeout"]),
        **more,
    )


def flags_of(ctx: click.Context) -> Source:
    """The facts that the options give for every picture."""
    values = {fact: tidy(value) for fact, value in given_facts(ctx).items()}
    # A script's unset variable must not quietly hand the choice of patient or PACS to something else.
    # On the review page a person sees the patient before anything is sent.
    if (values.get("patient-id") == "" and not ctx.params.get("review")) or ctx.params["to"] == "":
        raise InputError("--patient-id is empty" if ctx.params["to"] != "" else "--to is empty")
    return Source("--", {fact: value for fact, value in values.items() if value}, is_shared=True)


class _Onlooker(FrontEnd):
    """The terminal while the review page is open. Questions and progress are left to the page."""

    def __init__(self, reporter: Reporter) -> None:
        super().__init__(reporter.tell)
        self._reporter = reporter

    def acting(self, plan: Plan, settings: Settings) -> AbstractContextManager[object]:
        return stopping(settings.timeout)

    def report(self, outcome: Outcome, *, final: bool) -> None:
        self._reporter.report(outcome)


def review_in_browser(selection: Selection, settings: Settings, reporter: Reporter) -> list[Outcome]:
    """Like `run_flow`, with the review page in place of questions and the summary."""
    from progeny_publish.review.day.desk import Desk

    return serve_page(Desk(selection, settings), reporter)


def serve_page(desk: "Desk", reporter: Reporter) -> list[Outcome]:
    """Open the review page for the desk's visits. Raises DeclinedError if nothing was sent."""
    from progeny_publish.review.run import open_browser, run_review
    from progeny_publish.review.security import Gate

    def show_address(gate: Gate) -> None:
        show_secret(gate.address, on_stderr=reporter.as_json)
        if not open_browser(gate.ticket_address):
            say("No browser could be opened. Open that address in one on this computer; stop with Ctrl-C.")
        elif not reporter.quiet:
            say("The review page is opening in your browser. Nothing is sent until you press Send there.")

    return run_review(desk, _Onlooker(reporter), show_address)
