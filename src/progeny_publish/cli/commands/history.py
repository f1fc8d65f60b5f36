"""`history`: what was sent, for whom, where, with what result."""

import csv
import io
import json
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from datetime import date

import click

from progeny_publish.cli import options
from progeny_publish.cli.options import DAY, option
from progeny_publish.cli.terminal import result, results, say, show, silence, table
from progeny_publish.inputs.spreadsheets import guarded
from progeny_publish.model.attempt import REFUSED, Record
from progeny_publish.model.facts import Section
from progeny_publish.model.notes import warning
from progeny_publish.model.values.names import display_name, name_holds
from progeny_publish.model.values.text import counted, long_string, printable, tidy
from progeny_publish.publishing.journal import Journal, journal_file
from progeny_publish.publishing.journal.database import damaged_files

_STATUSES = ("stored", "warning", "failed", "unknown", "missing", REFUSED, "withdrawn", "flagged")


@click.command(cls=options.SectionedCommand)
@option(Section.OPTIONS, "--patient-id", metavar="ID", help="Only this patient.")
@option(Section.OPTIONS, "--patient-name", metavar="TEXT", help="Only names that hold these words.")
@option(Section.OPTIONS, "--since", type=DAY, help="Only what was sent on or after this day.")
@option(Section.OPTIONS, "--until", type=DAY, help="Only what was sent on or before this day.")
@option(
    Section.OPTIONS,
    "--status",
    type=click.Choice(_STATUSES, case_sensitive=False),
    multiple=True,
    metavar="STATUS",
    help=f"Only one of {', '.join(_STATUSES)}.",
)
@options.as_json
@option(Section.RUNNING, "--csv", "as_csv", is_flag=True, help="Print CSV for a spreadsheet.")
@option(Section.RUNNING, "--prune-before", type=DAY, help="Delete all entries from before this day.")
def history(
    patient_id: str | None,
    patient_name: str | None,
    since: date | None,
    until: date | None,
    status: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    prune_before: date | None,
) -> None:
    """Show every attempt to send, oldest first."""
    if as_json and as_csv:
        raise click.UsageError("Choose --json or --csv.")
    if prune_before and (patient_id or patient_name or since or until or status):
        raise click.UsageError("--prune-before deletes by date alone, so it takes no filter.")
    records: list[Record] = []
    pruned = 0
    if os.path.exists(journal_file()):
        with closing(Journal(journal_file())) as journal:
            if prune_before:
                pruned = journal.prune(prune_before)
            else:
                records = journal.search(since, until, patient_id and long_string(tidy(patient_id)), status)
    if prune_before:
        result(f"Deleted {counted(pruned, 'attempt')}; --resume and the wrong-patient guard forget them.")
        for file in damaged_files(journal_file()):
            show(warning(f"the damaged journal {file} cannot be pruned, and may hold them too; delete it"))
        return
    records = [record for record in records if name_holds(record.patient_name, patient_name or "")]
    shown = [record for record in records if status or record.status != REFUSED]
    refused, records = len(records) - len(shown), shown
    if as_csv:
        _print_csv(records)
    elif not records and not as_json:
        say("No attempts were found.")
    else:
        results((json.dumps(record._asdict()) for record in records) if as_json else _table(records))
    if refused and not (as_json or as_csv):
        result(f"{counted(refused, 'refusal')} not shown; 'history --status refused' gives the reasons.")


def _table(records: Sequence[Record]) -> list[str]:
    committed = {True: "yes", False: "no", None: ""}
    rows = (
        (
            r.time[:16].replace("T", " "),
            r.status,
            committed[r.committed],
            r.patient_id,
            display_name(r.patient_name),
            r.pacs,
            r.file,
            "" if r.status == "stored" else r.message,
        )
        for r in records
    )
    return table([("Time", "Status", "Committed", "Patient", "Name", "PACS", "File", "Message"), *rows])


def _print_csv(records: Sequence[Record]) -> None:
    content = io.StringIO()
    csv.writer(content).writerows(
        [Record._fields, *([_inert(cell) for cell in record] for record in records)]
    )
    text = content.getvalue()
    try:  # Excel needs a byte-order mark to read UTF-8. Plain ASCII spares scripts that mark.
        click.echo(text.encode("ascii" if text.isascii() else "utf-8-sig"), nl=False)
    except OSError:
        silence(sys.stdout)


def _inert(cell: object) -> str:
    """No formula can start the cell, nor a part of it where a spreadsheet splits at semicolons."""
    text = "" if cell is None else str(cell).lower() if isinstance(cell, bool) else printable(str(cell))
    return guarded(text)
