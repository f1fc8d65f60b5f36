"""`worklist`: scheduled patients."""

import json
from datetime import date
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.options import DAY, option
from progeny_publish.cli.settings import configure, warn
from progeny_publish.cli.terminal import results, say, table
from progeny_publish.model.patience import Patience
from progeny_publish.model.text import (
    ae_title,
    code_string,
    display_name,
    long_string,
    name_holds,
    short_string,
    tidy,
)
from progeny_publish.network.worklist import find
from progeny_publish.publishing.scheduling import worklist_caller

_COLUMNS = {
    "scheduled": "Scheduled",
    "patient_id": "Patient",
    "patient_name": "Name",
    "birth_date": "Born",
    "accession": "Accession",
    "modality": "Modality",
    "description": "Description",
}


@click.command(cls=options.GroupedCommand)
@option("Options", "--date", "day", type=DAY, default="today", help="This day, not today.")
@option("Options", "--any-date", is_flag=True, help="Every day that is scheduled.")
@option("Options", "--patient-id", default="", metavar="ID", help="Only this patient.")
@option("Options", "--patient-name", default="", metavar="TEXT", help="Only names that hold these words.")
@option("Options", "--accession", default="", metavar="NUMBER", help="Only this order.")
@option("Options", "--modality", default="", metavar="CODE", help="Only this modality, such as IO.")
@option("Options", "--station", default="", metavar="TITLE", help="Only steps for this AE title.")
@options.config
@options.as_json
@options.timeout
@options.verbose
def worklist(
    day: date,
    any_date: bool,
    patient_id: str,
    patient_name: str,
    accession: str,
    modality: str,
    station: str,
    config_file: Path | None,
    as_json: bool,
    timeout: float,
    verbose: bool,
) -> None:
    """List today's scheduled patients, from the <Worklist> in PACS.xml."""
    found = find(
        worklist_caller(configure(config_file, verbose=verbose), Patience(timeout)),
        day=None if any_date else day,
        patient_id=long_string(tidy(patient_id)),
        accession=short_string(tidy(accession)),
        modality=code_string(tidy(modality).upper()),
        station=station and ae_title(tidy(station)),
    )
    rows = [entry.as_row() for entry in found if name_holds(entry.facts["patient-name"], patient_name)]
    if any(entry.notes for entry in found):
        warn(f"{next(entry.notes[0] for entry in found if entry.notes)}, or set <Worklist CharacterSet>")
    if as_json:
        lines = [json.dumps(row) for row in rows]
    elif rows:
        shown = ({**row, "patient_name": display_name(row["patient_name"])} for row in rows)
        lines = table([list(_COLUMNS.values()), *([row[key] for key in _COLUMNS] for row in shown)])
    else:
        lines = []
        say("Nobody is scheduled" + ("." if any_date else f" for {day}."))
    results(lines)
