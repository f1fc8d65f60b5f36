"""`check`: where the way to the PACS stops, and why."""

from collections.abc import Iterator
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.exits import DONE, NOT_STORED
from progeny_publish.cli.options import COMPANIONS, option
from progeny_publish.cli.settings import configure
from progeny_publish.cli.terminal import result
from progeny_publish.model.config import DEFAULT_REPORT_PORT, Config
from progeny_publish.model.patience import Patience
from progeny_publish.model.text import counted
from progeny_publish.network import diagnosis
from progeny_publish.network.association import Caller
from progeny_publish.network.diagnosis import Finding, Grade

_COLOURS = {Grade.OK: "green", Grade.NOTE: "yellow", Grade.FAILED: "red"}


@click.command(cls=options.GroupedCommand)
@options.config
@options.to
@option(COMPANIONS, "--commit", is_flag=True, help="Test storage commitment, as with <Station Port>.")
@options.timeout
@options.verbose
def check(config_file: Path | None, to: str | None, commit: bool, timeout: float, verbose: bool) -> int:
    """Test PACS.xml and each step of the way to every server in it. No image is sent."""
    return run_check(configure(config_file, verbose=verbose), to, Patience(timeout), commit=commit)


def run_check(config: Config, to: str | None, patience: Patience, *, commit: bool = False) -> int:
    grades = set()
    for grade, step, detail in _findings(config, to, patience, commit):
        result(f"{grade:<7} {step:<12} {detail}", _COLOURS[grade])
        grades.add(grade)
    config.require_permission()
    return NOT_STORED if Grade.FAILED in grades else DONE


def _findings(config: Config, to: str | None, patience: Patience, commit: bool) -> Iterator[Finding]:
    station = config.station
    servers = config.servers if config.servers and to is None else [config.server(to)]
    callers = [Caller(server, station.title, patience) for server in servers]
    if config.file:
        contents = f"{counted(len(config.servers), 'server')}, {counted(len(config.sensors), 'sensor')}"
        yield Finding(Grade.OK, "config", f"{config.file.absolute()}: {contents}")
        if not (station.institution or station.issuer):
            yield Finding(
                Grade.NOTE, "config", 'set <Station Institution="...">, which keeps clinics\' studies apart'
            )
    for caller in callers:
        yield Finding(Grade.OK, "server", f"{caller.server.name} {caller.server}".strip())
        reached = True
        for finding in diagnosis.examine_archive(caller):
            reached &= finding.grade is not Grade.FAILED
            yield finding
        if reached and (commit or (station.port and caller is callers[0])):
            yield diagnosis.examine_commitment(caller, station.port or DEFAULT_REPORT_PORT)
    if config.worklist:
        yield diagnosis.examine_worklist(Caller(config.worklist, station.title, patience))
