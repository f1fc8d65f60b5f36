"""From a command's options to the settings that the pipeline takes."""

import logging
from pathlib import Path

import click

from progeny_publish.cli.options import given_facts
from progeny_publish.cli.terminal import say
from progeny_publish.inputs.locations import load_config
from progeny_publish.model.config import Config
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Source
from progeny_publish.model.patience import Patience
from progeny_publish.model.text import tidy
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.journal import journal_file


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{record.relativeCreated / 1000:8.3f}  {record.getMessage()}")


def configure(file: Path | None, *, verbose: bool) -> Config:
    log = logging.getLogger("progeny_publish")  # our own alone: the libraries' can hold names
    log.setLevel(logging.DEBUG if verbose else logging.NOTSET)
    log.handlers = [_Lines()] * verbose
    config = load_config(file)
    for warning in config.warnings:
        warn(warning)
    return config


def warn(warning: str) -> None:
    say(warning, "yellow")


def delivery_of(ctx: click.Context, *, resume: bool, dry_run: bool = False) -> Delivery:
    given = ctx.params
    return Delivery(
        configure(given["config_file"], verbose=given["verbose"]),
        given["to"],
        given.get("output"),
        dry_run=dry_run,
        resume=resume,
        reassign=given["reassign"],
        worklist=given["worklist"],
        commit=given["commit"],
        commit_wait=given["commit_wait"],
        journal=journal_file(),
        patience=Patience(given["timeout"]),
        warn=warn,
    )


def flags_of(ctx: click.Context) -> Source:
    values = {fact: tidy(value) for fact, value in given_facts(ctx).items()}
    # A script's unset variable must not quietly hand the choice of patient or PACS to something else.
    if values.get("patient-id") == "" or ctx.params["to"] == "":
        raise InputError("--patient-id is empty" if ctx.params["to"] != "" else "--to is empty")
    return Source("--", {fact: value for fact, value in values.items() if value}, is_shared=True)
