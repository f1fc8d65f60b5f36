"""`check`: where the way to the PACS stops, and why."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import read_pacs_xml
from progeny_publish.cli.options import option
from progeny_publish.cli.terminal import DONE, NOT_STORED, result
from progeny_publish.model.config import DEFAULT_REPORT_PORT, Config
from progeny_publish.model.facts import Section
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import counted
from progeny_publish.network import diagnosis
from progeny_publish.network.association import CallingAE
from progeny_publish.network.diagnosis import Grade, StepResult
from progeny_publish.publishing.journal import Journal, JournalError, journal_file
from progeny_publish.publishing.journal.database import DamagedJournalError, damaged_files
from progeny_publish.publishing.recorder import DAMAGE_ADVICE

_COLOURS = {Grade.OK: "green", Grade.NOTE: "yellow", Grade.FAILED: "red"}


@click.command(cls=options.SectionedCommand)
@options.config
@options.to
@option(Section.COMPANIONS, "--commit", is_flag=True, help="Test storage commitment, as with <Station Port>.")
@options.timeout
@options.verbose
def check(config_file: Path | None, to: str | None, commit: bool, timeout: float, verbose: bool) -> int:
    """Test PACS.xml, the journal and each step of the way to every server. No image is sent."""
    return run_check(read_pacs_xml(config_file, verbose=verbose), to, Timeout(timeout), commit=commit)


def run_check(config: Config, to: str | None, timeout: Timeout, *, commit: bool = False) -> int:
    """Print the result of each step, and give the exit code."""
    grades = set()
    for grade, step, detail in _step_results(config, to, timeout, commit):
        result(f"{grade:<7} {step:<12} {detail}", _COLOURS[grade])
        grades.add(grade)
    config.require_permission()
    return NOT_STORED if Grade.FAILED in grades else DONE


def _step_results(config: Config, to: str | None, timeout: Timeout, commit: bool) -> Iterator[StepResult]:
    station = config.station
    servers = config.servers if config.servers and to is None else [config.server(to)]
    callers = [CallingAE(server, station.title, timeout) for server in servers]
    if config.file:
        contents = f"{counted(len(config.servers), 'server')}, {counted(len(config.sensors), 'sensor')}"
        yield StepResult(Grade.OK, "config", f"{config.file.absolute()}: {contents}")
        if not (station.institution or station.issuer):
            yield StepResult(
                Grade.NOTE, "config", 'set <Station Institution="...">, which keeps clinics\' studies apart'
            )
    yield _examine_journal(journal_file())
    for caller in callers:
        yield StepResult(Grade.OK, "server", f"{caller.server.name} {caller.server}".strip())
        reached = True
        for step_result in diagnosis.examine_archive(caller):
            reached &= step_result.grade is not Grade.FAILED
            yield step_result
        if reached and caller.server.query:
            yield diagnosis.examine_queries(caller)
        if reached and (commit or (station.port and caller is callers[0])):
            yield diagnosis.examine_commitment(caller, station.port or DEFAULT_REPORT_PORT)
    if config.worklist:
        yield diagnosis.examine_worklist(CallingAE(config.worklist, station.title, timeout))


def _examine_journal(file: Path) -> StepResult:
    try:
        with closing(Journal(file)) as journal:
            journal.check_integrity()
    except DamagedJournalError as error:
        words = (
            f"{error}, so the wrong-patient guard cannot see the past. Move the file away. {DAMAGE_ADVICE}"
        )
        return StepResult(Grade.FAILED, "journal", words)
    except JournalError as error:
        words = f"{error}. The wrong-patient guard needs it; PROGENY_STATE_DIR can name another folder"
        return StepResult(Grade.FAILED, "journal", words)
    if aside := damaged_files(file):
        words = f"{file} knows nothing from before {max(aside.values())}, when a damaged one was set aside"
        return StepResult(Grade.NOTE, "journal", words)
    return StepResult(Grade.OK, "journal", str(file))
