"""`withdraw`: taking back what was sent by mistake."""

from collections.abc import Sequence
from contextlib import closing
from datetime import date
from functools import partial
from itertools import groupby
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import read_pacs_xml
from progeny_publish.cli.options import DAY, PATH, option
from progeny_publish.cli.reporter import Reporter
from progeny_publish.cli.terminal import (
    DONE,
    INTERRUPTED,
    NOT_STORED,
    WRONG_INPUT,
    agree,
    ask,
    is_interactive,
    say,
    show,
    stopping,
    table,
)
from progeny_publish.model.attempt import Reason, Sent
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Section
from progeny_publish.model.outcome import Status
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import choice, counted, long_string, tidy
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.journal import Journal, journal_file
from progeny_publish.publishing.settings import Settings
from progeny_publish.publishing.withdrawal import DEFAULT_WAIT, Wanted, Withdrawal


@click.command(cls=options.SectionedCommand)
@click.argument("paths", nargs=-1, type=PATH, metavar="[IMAGE_OR_FOLDER]...")
@option(
    Section.OPTIONS,
    "--reason",
    type=click.Choice([reason.value for reason in Reason], case_sensitive=False),
    metavar="REASON",
    help=f"One of {', '.join(Reason)}.",
)
@option(
    Section.OPTIONS, "--uid", "uids", multiple=True, metavar="UID", help="The object or series with this UID."
)
@option(Section.OPTIONS, "--patient-id", metavar="ID", help="Only what went for this patient.")
@option(Section.OPTIONS, "--since", type=DAY, help="Only what went on or after this day.")
@options.config
@options.to
@option(Section.WHERE, "--dry-run", is_flag=True, help="Show what would be withdrawn; send nothing.")
@option(
    Section.RUNNING,
    "--wait",
    type=options.SECONDS,
    default=DEFAULT_WAIT,
    metavar="SECONDS",
    help=f"Give the PACS this long to drop it ({DEFAULT_WAIT:g}).",
)
@options.as_json
@options.no_input
@options.timeout
@options.verbose
def withdraw(
    paths: tuple[Path, ...],
    reason: str | None,
    uids: tuple[str, ...],
    patient_id: str | None,
    since: date | None,
    config_file: Path | None,
    to: str | None,
    dry_run: bool,
    wait: float,
    as_json: bool,
    no_input: bool,
    timeout: float,
    verbose: bool,
) -> int:
    """Take back pictures that were sent by mistake, with their sources, marks, mounts and overviews.

    A rejection note asks the PACS to drop them, and a query tells whether it did. Name the files, or give
    --uid, or --patient-id with --since.
    """
    if "" in (patient_id, to):  # A script's unset variable must not widen the choice.
        raise InputError("--to is empty" if to == "" else "--patient-id is empty")
    if not (paths or uids or (patient_id and since)):
        raise click.UsageError("Name a picture, or give --uid, or --patient-id with --since.")
    reason = reason or _ask_for_reason(no_input=no_input)
    config = read_pacs_xml(config_file, verbose=verbose)
    settings = Settings(config, Send(dry_run=dry_run), to, timeout=Timeout(timeout))
    wanted = Wanted(paths, [*map(tidy, uids)], patient_id and long_string(tidy(patient_id)), since)
    with closing(Journal(journal_file())) as journal:
        withdrawal = Withdrawal(settings, journal, Reason(reason))
        objects = withdrawal.find(wanted, show)
        # Like the summary before sending, the names stay out of a script's log.
        if is_interactive() or not as_json:
            _show(objects, withdrawal)
        if dry_run:
            message = "it would be withdrawn; nothing was sent"
            outcomes = [withdrawal.outcome(sent, Status.CHECKED, message) for sent in objects]
        elif no_input or _agrees(f"Withdraw {counted(len(objects), 'object')} from {settings.server}?"):
            with stopping(settings.timeout):
                outcomes = withdrawal.run(objects, wait)
        else:
            say("Nothing was withdrawn.")
            return WRONG_INPUT
    reporter = Reporter(as_json=as_json, quiet=False)
    with reporter.counting_notes(()):
        for outcome in outcomes:
            reporter.report(outcome)
    reporter.sum_up(outcomes, "")
    if settings.timeout.interrupted:
        return INTERRUPTED
    return DONE if all(outcome.ok for outcome in outcomes) else NOT_STORED


def _ask_for_reason(*, no_input: bool) -> str:
    if no_input or not is_interactive():
        raise click.UsageError(f"Give --reason, which is one of {', '.join(Reason)}.")
    parse = partial(choice, options={reason.value: reason for reason in Reason})
    return parse(ask(f"Reason ({', '.join(Reason)})", parse))


def _show(objects: Sequence[Sent], withdrawal: Withdrawal) -> None:
    by_patient: dict[str, list[tuple[str, ...]]] = {}
    for _, alike in groupby(objects, lambda sent: withdrawal.forwarded_series(sent) or sent.uid):
        sent, *others = alike
        record = sent.record
        what = f"and {len(others)} more of its series" if others else withdrawal.role_of(sent)
        patient = f"{record.patient}, born {record.birth_date}" if record.birth_date else record.patient
        row = (record.file, what, f"sent on {record.when}", record.status)
        by_patient.setdefault(patient, []).append(row)
    for patient, rows in by_patient.items():
        say(f"Patient {patient}", "cyan")
        for line in table(rows):
            say(f"  {line}")


def _agrees(question: str) -> bool:
    if not is_interactive():
        raise InputError("nobody is here to agree, so nothing was withdrawn; in a script, add --no-input")
    return agree(f"This cannot be undone. {question}", default=False)
