"""`worklist`: scheduled patients."""

import json
from datetime import date
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import read_pacs_xml
from progeny_publish.cli.options import DAY, option
from progeny_publish.cli.terminal import results, say, show, table
from progeny_publish.model.facts import Section
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.names import display_name, name_holds
from progeny_publish.model.values.text import ae_title, code_string, long_string, short_string, tidy
from progeny_publish.network.worklist import find
from progeny_publish.publishing.worklist import worklist_calling_ae

_COLUMNS = {
    "scheduled": "Scheduled",
    "patient_id": "Patient",
    "patient_name": "Name",
    "birth_date": "Born",
    "accession": "Accession",
    "modality": "Modality",
    "description": "Description",
}


@click.command(cls=options.SectionedCommand)
@option(Section.OPTIONS, "--date", "day", type=DAY, default="today", help="This day, not today.")
@option(Section.OPTIONS, "--any-date", is_flag=True, help="Every day that is scheduled.")
@option(Section.OPTIONS, "--patient-id", default="", metavar="ID", help="Only this patient.")
@option(
    Section.OPTIONS, "--patient-name", default="", metavar="TEXT", help="Only names that hold these words."
)
@option(Section.OPTIONS, "--accession", default="", metavar="NUMBER", help="Only this order.")
@option(Section.OPTIONS, "--modality", default="", metavar="CODE", help="Only this modality, such as IO.")
@option(Section.OPTIONS, "--station", default="", metavar="TITLE", help="Only steps for this AE title.")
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
        worklist_calling_ae(read_pacs_xml(config_file, verbose=verbose), Timeout(timeout)),
        day=None if any_date else day,
        patient_id=long_string(tidy(patient_id)),
        accession=short_string(tidy(accession)),
        modality=code_string(tidy(modality).upper()),
        station=station and ae_title(tidy(station)),
    )
    rows = [entry.as_row() for entry in found if name_holds(entry.facts["patient-name"], patient_name)]
    for note in dict.fromkeys(note for entry in found for note in entry.notes):
        show(note)
    if as_json:
        lines = [json.dumps(row) for row in rows]
    elif rows:
        shown = ({**row, "patient_name": display_name(row["patient_name"])} for row in rows)
        lines = table([list(_COLUMNS.values()), *([row[key] for key in _COLUMNS] for row in shown)])
    else:
        lines = []
        say("Nobody is scheduled" + ("." if any_date else f" for {day}."))
    results(lines)
