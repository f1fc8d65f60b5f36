"""`--report`: the account of a run as a page or a spreadsheet, written however the run ends."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from progeny_publish.model.entries import FactsError
from progeny_publish.model.errors import DeclinedError, InputError, InterruptError, PublishError, reason
from progeny_publish.model.files import require_writable, whole_file
from progeny_publish.model.notes import Track, warning
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.report.account import Account, FileRow

HEADINGS = ("file", "status", "patient-id", "patient-name", "reason", "cause", "warnings", "sop-instance-uid")
_SUFFIXES = (".html", ".htm", ".xlsx", ".csv")
_SHEET_TITLE = "progeny-publish report"


@contextmanager
def accounting(account: Account, path: Path | None, front_end: FrontEnd) -> Iterator[None]:
    """Run the flow in this block. With a path, the report is written as the block ends, also by an error.

    Raises InputError at once if the path cannot take the report, and PublishError if writing fails later.
    """
    if path:
        _require_usable(path, account)
        account.own_files[path] = "it is this report"
    try:
        account.take_census()
        yield
    except BaseException as error:
        account.stopped_by = _why_stopped(error, account)
        try:
            if path and (account.record.entries or account.take_census().files):
                _write(account, path, front_end)
        except PublishError as failure:  # The error that stopped the run matters more.
            front_end.tell(warning(str(failure)))
        raise
    if path:
        _write(account, path, front_end)


def _require_usable(path: Path, account: Account) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--report {path}: the name must end in .html, .xlsx or .csv")
    if os.path.lexists(path):
        named = [*account.own_files, *account.selection.paths]
        if any(os.path.exists(each) and os.path.exists(path) and path.samefile(each) for each in named):
            raise InputError(f"--report {path}: this run reads that file; give the report another name")
    try:
        _require_replaceable(path)
        require_writable(path)
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {reason(error)}; nothing was sent") from error


def _require_replaceable(path: Path) -> None:
    """Only an earlier report or an empty file is replaced, so no input can be, whatever names it."""
    if os.path.lexists(path) and not (os.path.isfile(path) and (not path.stat().st_size or _is_report(path))):
        raise FileExistsError("it exists already, and is no report of this program; give another name")


def _is_report(path: Path) -> bool:
    from zipfile import BadZipFile, ZipFile

    from progeny_publish.publishing.report.page import GENERATOR

    with path.open("rb") as stream:
        start = stream.read(200).decode("utf-8-sig", "replace")
        with suppress(BadZipFile, KeyError), ZipFile(stream) as archive:
            return f'name="{_SHEET_TITLE}"'.encode() in archive.read("xl/workbook.xml")
    return GENERATOR in start or start.startswith(",".join(HEADINGS) + "\r\n")


def _why_stopped(error: BaseException, account: Account) -> str:
    if isinstance(error, KeyboardInterrupt | InterruptError) or not str(error):
        return "the run was interrupted"
    if isinstance(error, DeclinedError):
        return "the sending was not confirmed"
    if isinstance(error, FactsError) and account.record.plan:
        return "faults in other files stopped the run; mend them, or add --skip-invalid"
    return "; ".join(str(error).splitlines()[:3])


def _write(account: Account, path: Path, front_end: FrontEnd) -> None:
    """Write the report, whole or not at all. Raises PublishError."""
    with front_end.finishing(account.settings):
        content = _content(account, account.rows(), path, front_end.track)
        try:
            with whole_file(path) as stream:
                stream.write(content)
                _require_replaceable(path)  # The run took time, and the name may have been taken since.
        except OSError as error:
            stale = ", and the file there is not about this run" if os.path.exists(path) else ""
            raise PublishError(
                f"cannot write the report {path}: {reason(error)}. What was done stays done{stale}; "
                "for a report, run the command again with --resume or --verify"
            ) from error


def _content(account: Account, rows: Sequence[FileRow], path: Path, track: Track) -> bytes:
    from progeny_publish.publishing.report.page import page
    from progeny_publish.publishing.sheet_writer import MAX_WORKBOOK_ROWS, as_csv, as_workbook

    suffix = path.suffix.lower()
    if suffix == ".csv":
        return as_csv(HEADINGS, list(map(_cells, rows)), track)
    if suffix != ".xlsx":
        return page(account, rows, track).encode()
    if len(rows) > MAX_WORKBOOK_ROWS:
        raise PublishError(f"cannot write the report {path}: Excel cannot hold so many rows; use .csv")
    return as_workbook(_SHEET_TITLE, HEADINGS, list(map(_cells, rows)), track)


def _cells(row: FileRow) -> dict[str, str]:
    cells = (
        str(row.file),
        row.status,
        " | ".join(patient.id for patient in row.patients),
        " | ".join(patient.name for patient in row.patients),
        row.reason,
        row.cause,
        " | ".join(row.warnings),
        " ".join(row.instance_uids),
    )
    return dict(zip(HEADINGS, cells, strict=True))
