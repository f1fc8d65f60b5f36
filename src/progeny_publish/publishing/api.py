"""Publishing from Python, in one call."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from progeny_publish.inputs.patterns import parse_patterns
from progeny_publish.inputs.selection import Selection
from progeny_publish.inputs.sidecars import source_of
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Entry, FactsError, Fault, Source
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Route
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import Note
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.timeout import DEFAULT_TIMEOUT, Timeout
from progeny_publish.model.values.parsers import fact_named
from progeny_publish.model.values.text import nearest
from progeny_publish.pictures.reading import load_picture
from progeny_publish.publishing.actions import choose_action
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.flow import FrontEnd, configure, read_patients, run_flow
from progeny_publish.publishing.journal import journal_file
from progeny_publish.publishing.plan import Plan, Planner
from progeny_publish.publishing.report import accounting
from progeny_publish.publishing.report.account import Account
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from pydicom import Dataset


def publish(
    files: str | Path | Iterable[str | Path] = (),
    facts: Mapping[str, object] | None = None,
    *,
    manifest: str | Path | None = None,
    pattern: str | Iterable[str] = (),
    patients: str | Path | None = None,
    write_manifest: str | Path | None = None,
    config: Config | str | Path | None = None,
    to: str | None = None,
    output: str | Path | None = None,
    media: str | Path | None = None,
    mix_patients: bool = False,
    everything: bool = False,
    dry_run: bool = False,
    with_mount: bool = False,
    skip_invalid: bool = False,
    resume: bool = False,
    reassign: bool = False,
    worklist: bool = False,
    commit: bool = False,
    no_query: bool = False,
    verify: bool = False,
    verify_pixels: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    report: str | Path | None = None,
    with_overview: bool = False,
) -> list[Outcome]:
    """Do what the command does. Each keyword is the option of that name; `facts` apply to every picture.

    Raises InputError, or NetworkError for the worklist or a look-up, before anything is sent. Whatever fails
    after that is an outcome, not an exception, except that PublishError says that the report was not written.
    Notes about PACS.xml or the batch as a whole are issued as Python warnings.
    """
    options = {
        "output": output or None,
        "media": media,
        "write-manifest": write_manifest,
        "verify": bool(verify),
        "verify-pixels": bool(verify_pixels),
        "dry-run": bool(dry_run),
        "resume": bool(resume),
        "commit": bool(commit),
        "mix-patients": bool(mix_patients),
        "report": report,
    }
    shared = _source({**(facts or {}), "everything": True} if everything else facts)
    settings = Settings(
        configure(config, _warn),
        choose_action(options, _warn),
        to,
        with_mount=with_mount,
        with_overview=with_overview,
        skip_invalid=skip_invalid,
        reassign=reassign,
        worklist=worklist,
        no_query=no_query,
        patients=read_patients(patients, shared, _warn),
        journal=journal_file(),
        timeout=Timeout(timeout),
    )
    paths = [files] if isinstance(files, str | Path) else list(files)
    patterns = parse_patterns([pattern] if isinstance(pattern, str) else pattern)
    selection = Selection(paths, shared, Path(manifest) if manifest else None, patterns)
    front_end = FrontEnd(_warn)
    if report is None:
        return run_flow(selection, settings, front_end)
    with accounting(Account(selection, settings, front_end.record), Path(report), front_end):
        return run_flow(selection, settings, front_end)


def build_dataset(
    file: str | Path, facts: Mapping[str, object] | None = None, config: Config | str | Path | None = None
) -> "Dataset":
    """The image that `publish` would send for this file. Raises InputError or PictureError."""
    from progeny_publish.objects.build import build_instances
    from progeny_publish.objects.forwarding import forwarded_dataset

    settings = Settings(configure(config, lambda note: None), Send(dry_run=True), no_query=True)
    plan = Plan(Planner(settings).check([Entry(Path(file), (_source(facts),))]))
    plan.require_valid()
    job, *others = plan.steps
    if isinstance(job, Outcome):
        raise PictureError(f"{file}: {job.message}")
    if others:
        raise InputError(f"{file} has several pages; choose one with the fact 'page'")
    if job.route is Route.FORWARDED:
        return forwarded_dataset(job)
    return build_instances(job, load_picture(job))[Role.IMAGE].dataset()


def _warn(note: Note) -> None:
    warnings.warn(note.words, stacklevel=2)


def _source(facts: Mapping[str, object] | None) -> Source:
    source, names = source_of(facts or {}, "fact ")
    unknown = [name for name in facts or {} if not fact_named(name)]
    faults = [
        Fault(f"fact {name}", f"this name is unknown; did you mean {nearest(name, FACTS)}?")
        for name in unknown
    ]
    if faults or names.faults:
        raise FactsError(faults or names.faults)
    return replace(source, is_shared=True)
