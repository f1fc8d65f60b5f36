"""Publishing from Python, in one call."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.gathering import gather
from progeny_publish.inputs.locations import load_config
from progeny_publish.inputs.vocabulary import source_of
from progeny_publish.model.config import Config
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.facts import FACT_NAMES, FactsError, Fault, Source, fact_named
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.patience import DEFAULT_TIMEOUT, Patience
from progeny_publish.model.text import nearest
from progeny_publish.publishing.checked import steps_of
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.journal import journal_file
from progeny_publish.publishing.pipeline import deliver
from progeny_publish.publishing.planning import Planner
from progeny_publish.publishing.preparing import prepare
from progeny_publish.publishing.suspicions import suspicions

if TYPE_CHECKING:
    from pydicom import Dataset


def publish(
    files: str | Path | Iterable[str | Path] = (),
    facts: Mapping[str, object] | None = None,
    *,
    manifest: str | Path | None = None,
    config: Config | str | Path | None = None,
    to: str | None = None,
    output: str | Path | None = None,
    dry_run: bool = False,
    skip_invalid: bool = False,
    resume: bool = False,
    reassign: bool = False,
    worklist: bool = False,
    commit: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
) -> list[Outcome]:
    """Do what the command does. Each keyword is the option of that name; `facts` apply to every picture.

    Raises InputError before anything is sent. Whatever fails after that is an outcome, not an exception.
    """
    delivery = Delivery(
        _config(config),
        to,
        Path(output) if output else None,
        dry_run=dry_run,
        resume=resume,
        reassign=reassign,
        worklist=worklist,
        commit=commit,
        journal=journal_file(),
        patience=Patience(timeout),
    )
    paths = [files] if isinstance(files, str | Path) else files
    listing = gather(paths, Path(manifest) if manifest else None, _source(facts), delivery.config.station)
    for note in listing.notes:
        delivery.warn(note)
    return publish_entries(listing.entries, delivery, skip_invalid=skip_invalid)


def build_dataset(
    file: str | Path, facts: Mapping[str, object] | None = None, config: Config | str | Path | None = None
) -> "Dataset":
    """The image that `publish` would send for this file. Raises InputError or PictureError."""
    from progeny_publish.publishing.assembling import assemble

    planner = Planner(Delivery(_config(config), dry_run=True))
    job, *others = steps_of(planner.check([Entry(Path(file), (_source(facts),))]))
    if isinstance(job, Outcome):
        raise PictureError(f"{file}: {job.message}")
    if others:
        raise InputError(f"{file} has several pages; choose one with the fact 'page'")
    return assemble(job, prepare(job)).image


def publish_entries(
    entries: Sequence[Entry], delivery: Delivery, *, skip_invalid: bool = False
) -> list[Outcome]:
    batch = Planner(delivery).check(entries)
    steps = steps_of(batch, skip_invalid=skip_invalid)
    for warning in suspicions(batch):
        delivery.warn(warning)
    return settle(list(deliver(steps, delivery)), delivery)


def settle(outcomes: list[Outcome], delivery: Delivery) -> list[Outcome]:
    """The outcomes after storage commitment, if that was asked for."""
    if not delivery.commits:
        return outcomes
    from progeny_publish.publishing.committing import commit

    return commit(outcomes, delivery)


def _config(config: Config | str | Path | None) -> Config:
    return config if isinstance(config, Config) else load_config(config)


def _source(facts: Mapping[str, object] | None) -> Source:
    source, names = source_of(facts or {}, "fact ")
    unknown = [name for name in facts or {} if not fact_named(name)]
    faults = [
        Fault(f"fact {name}", f"this name is unknown; did you mean {nearest(name, FACT_NAMES)}?")
        for name in unknown
    ]
    if faults or names.faults:
        raise FactsError(faults or names.faults)
    return replace(source, is_shared=True)
