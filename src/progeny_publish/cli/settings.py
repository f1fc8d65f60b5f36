"""From a command's options to the settings that the pipeline takes."""

import logging
from pathlib import Path
from typing import Any

import click

from progeny_publish.cli.options import given_facts
from progeny_publish.cli.terminal import say, show
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import tidy
from progeny_publish.publishing.destinations import Destination
from progeny_publish.publishing.flow import configure
from progeny_publish.publishing.journal import journal_file
from progeny_publish.publishing.settings import Settings


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{record.relativeCreated / 1000:8.3f}  {record.getMessage()}")


def read_pacs_xml(file: Path | None, *, verbose: bool) -> Config:
    """Set up logging, read PACS.xml and show its warnings."""
    # Only our own log is shown, since the libraries' logs can hold patients' names.
    log = logging.getLogger("progeny_publish")
    log.setLevel(logging.DEBUG if verbose else logging.NOTSET)
    log.handlers = [_Lines()] if verbose else []
    return configure(file, show)


def settings_of(ctx: click.Context, destination: Destination, **more: Any) -> Settings:
    """The settings from the options in `options.sending`. `more` holds those of one command alone."""
    given = ctx.params
    return Settings(
        read_pacs_xml(given["config_file"], verbose=given["verbose"]),
        destination,
        given["to"],
        reassign=given["reassign"],
        no_query=given["no_query"],
        worklist=given["worklist"],
        commit=given["commit"],
        commit_wait=given["commit_wait"],
        journal=journal_file(),
        timeout=Timeout(given["timeout"]),
        **more,
    )


def flags_of(ctx: click.Context) -> Source:
    """The facts that the options give for every picture."""
    values = {fact: tidy(value) for fact, value in given_facts(ctx).items()}
    # A script's unset variable must not quietly hand the choice of patient or PACS to something else.
    # On the review page a person sees the patient before anything is sent.
    if (values.get("patient-id") == "" and not ctx.params.get("review")) or ctx.params["to"] == "":
        raise InputError("--patient-id is empty" if ctx.params["to"] != "" else "--to is empty")
    return Source("--", {fact: value for fact, value in values.items() if value}, is_shared=True)
