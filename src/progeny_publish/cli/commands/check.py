"""`check`: where the way to the PACS stops and why, and what has failed or waits in a hot folder."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import read_pacs_xml
from progeny_publish.cli.options import PATH, option
from progeny_publish.cli.terminal import DONE, NOT_STORED, json_result, result
from progeny_publish.model.config import DEFAULT_REPORT_PORT, Config
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Section
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import counted
from progeny_publish.network import diagnosis
from progeny_publish.network.association import CallingAE
from progeny_publish.network.diagnosis import Grade, StepResult
from progeny_publish.publishing.hot_folder.status import folder_list, read_status, remembered_folders
from progeny_publish.publishing.journal import Journal, JournalError, journal_file
from progeny_publish.publishing.journal.database import DamagedJournalError, damaged_files
from progeny_publish.publishing.recorder import DAMAGE_ADVICE

_COLOURS = {Grade.OK: "green", Grade.NOTE: "yellow", Grade.FAILED: "red"}
_MOST_NAMED_FILES = 5


@click.command(cls=options.SectionedCommand)
@options.config
@options.to
@option(Section.COMPANIONS, "--commit", is_flag=True, help="Test storage commitment, as with <Station Port>.")
@option(
    Section.RUNNING,
    "--hot-folder",
    "hot_folders",
    type=PATH,
    multiple=True,
    metavar="DIR",
    help="Fail unless DIR is watched, and nothing in it has failed or waits.",
)
@options.as_json
@options.timeout
@options.verbose
def check(
    config_file: Path | None,
    to: str | None,
    commit: bool,
    hot_folders: Sequence[Path],
    as_json: bool,
    timeout: float,
    verbose: bool,
) -> int:
    """Test PACS.xml, the journal and each step of the way to every server. No image is sent.

    Also show what has failed or is waiting in the folders that this user has watched.
    """
    config = read_pacs_xml(config_file, verbose=verbose)
    code = run_check(config, to, Timeout(timeout), commit=commit, as_json=as_json)
    for folder in hot_folders or remembered_folders():
        # Only a folder that was named may change the exit code, which is otherwise about the PACS alone.
        if _check_hot_folder(folder, is_named=bool(hot_folders), as_json=as_json) is Grade.FAILED:
            code = NOT_STORED
    return code


def run_check(
    config: Config, to: str | None, timeout: Timeout, *, commit: bool = False, as_json: bool = False
) -> int:
    """Print the result of each step, and give the exit code."""
    grades = set()
    for step_result in _step_results(config, to, timeout, commit):
        _print(step_result, as_json)
        grades.add(step_result.grade)
    config.require_permission()
    return NOT_STORED if Grade.FAILED in grades else DONE


def _print(step_result: StepResult, as_json: bool, **more_keys: object) -> None:
    grade, step, detail = step_result
    if as_json:
        json_result({"grade": grade.lower(), "step": step, "detail": detail, **more_keys})
    else:
        result(f"{grade:<7} {step:<12} {detail}", _COLOURS[grade])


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


def _check_hot_folder(folder: Path, *, is_named: bool, as_json: bool) -> Grade:
    """Print a folder's counts, and the files that need a person."""
    alarm = Grade.FAILED if is_named else Grade.NOTE
    try:
        status = read_status(folder)
    except InputError as error:
        advice = "" if is_named else f". If it is no longer in use, delete its line in {folder_list()}"
        _print(
            StepResult(alarm, "hot folder", f"{error}{advice}"), as_json, folder=str(folder), watched=False
        )
        return alarm
    groups = {"failed": status.failed, "waiting": status.waiting, "left": status.left}
    grade = Grade.NOTE if status.left else Grade.OK
    if status.stoppage or status.failed or status.waiting:
        grade = alarm
    counts = ", ".join(f"{len(files)} {name}" for name, files in groups.items())
    detail = f"{folder}: {counts}; {status.stoppage or 'a watcher is running'}"
    lists = {
        name: [{"file": str(file), "reason": why} for file, why in files.items()]
        for name, files in groups.items()
    }
    step_result = StepResult(grade, "hot folder", detail)
    _print(step_result, as_json, folder=str(folder), watched=not status.stoppage, **lists)
    if not as_json:
        for name, files in groups.items():
            lines = [f"{file}: {why}" for file, why in files.items()]
            if len(lines) > _MOST_NAMED_FILES:
                lines[_MOST_NAMED_FILES:] = [f"and {len(lines) - _MOST_NAMED_FILES} more, which --json lists"]
            for line in lines:
                result(f"{'':<7} {name:<12} {line}")
    return grade
