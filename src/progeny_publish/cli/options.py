"""The options that commands share, and help that shows them in groups."""

import os
import re
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import click

from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import FACTS, Fact, Section, field_of
from progeny_publish.model.files import names_device
from progeny_publish.model.lazy_import import lazy_import
from progeny_publish.publishing.actions import ACTIONS, ActionRow

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class FilePath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if names_device(Path(value)):
            self.fail(f"Windows keeps the name {value} for a device; choose another.", param, ctx)
        return super().convert(value, param, ctx)


PATH, PATH_AS_TYPED = FilePath(path_type=Path, readable=False), FilePath(readable=False)


class Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds: float = super().convert(value, param, ctx)
        if not seconds < 1e6:  # The negation also refuses "nan".
            self.fail(f"{value} is not a usable number of seconds.", param, ctx)
        return seconds


class Day(click.types.StringParamType):
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from progeny_publish.model.values.dates import parse_day

        try:
            return parse_day(str(value).strip())
        except InputError as error:
            self.fail(f"{str(error).partition(', or set')[0]}.", param, ctx)


SECONDS, DAY = Seconds(min=0, min_open=True), Day()


class SectionOption(click.Option):
    def __init__(self, *arguments: Any, section: Section, is_fact: bool = False, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.section, self.is_fact = section, is_fact

    def get_help_extra(self, ctx: click.Context) -> Any:
        return {key: value for key, value in super().get_help_extra(ctx).items() if key != "range"}


def _is_stray_word(word: str) -> bool:
    """Whether a word of the command line is no option, no file, and nothing like a path or a wildcard."""
    return not (word.startswith("-") or re.search(r"[/\\*?]|\.\w{2}", word) or os.path.lexists(word))


class SectionedCommand(click.Command):
    """A command whose help lists its options under the headings of `Section`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            self._catch_unquoted_text(args)
        return super().parse_args(ctx, args)

    def _catch_unquoted_text(self, args: list[str]) -> None:
        """Without quotes, the second word of a name would be taken for a file."""
        takes_text = {name for each in self.params if each.metavar in ("NAME", "TEXT") for name in each.opts}
        for index, name in enumerate(args):
            if name in takes_text and (strays := list(takewhile(_is_stray_word, args[index + 2 :]))):
                raise InputError(
                    f"{strays[0]}: there is no such file or folder; if it belongs to {name}, put the whole "
                    f'value in quotes: {name} "{" ".join([args[index + 1], *strays])}"'
                )

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_sections(ctx, formatter, list(Section))

    def format_sections(
        self, ctx: click.Context, formatter: click.HelpFormatter, sections: list[Section]
    ) -> None:
        """Write each of these headings with its options, if it has any."""
        declared = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        for section in sections:
            members = (param for param in declared if getattr(param, "section", Section.RUNNING) is section)
            if records := [record for param in members if (record := param.get_help_record(ctx))]:
                with formatter.section(section.value):
                    formatter.write_dl(records, col_max=27)


def option(section: Section, *names: str, **settings: Any) -> Decorator:
    """Like `click.option`, with the section of the help that lists it."""
    return click.option(*names, cls=SectionOption, section=section, **settings)


def all_of(*decorators: Decorator) -> Decorator:
    """One decorator that applies these, as if they were stacked in this order."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _fact_option(name: str, row: Fact) -> Decorator:
    """A fact's option keeps its text, which is read by the same rules as a sidecar's or a manifest's."""
    declare = partial(option, row.section, f"--{name}", is_fact=True, help=row.help)
    if not row.metavar:
        return declare(is_flag=True)
    if row.metavar == "FILE":
        return declare(multiple=True, metavar=row.metavar, type=PATH_AS_TYPED)

    def complete(ctx: click.Context, param: click.Parameter, start: str) -> list[str]:
        choices = row.metavar.split("|") if "|" in row.metavar else []
        return [
            str(word)
            for word in (lazy_import(row.completions) if row.completions else choices)
            if word.startswith(start)
        ]

    return declare(multiple=True, metavar=row.metavar, shell_complete=complete)


def _action_option(row: ActionRow) -> Decorator:
    if not row.metavar:
        return option(row.section, f"--{row.option}", is_flag=True, help=row.help)
    return option(row.section, f"--{row.option}", type=PATH_AS_TYPED, metavar=row.metavar, help=row.help)


def given_facts(ctx: click.Context) -> dict[str, str]:
    """The facts among the command's options, as text."""
    given = {}
    for name, row in FACTS.items():
        values = ctx.params[field_of(name)]
        if values is True:
            given[name] = "true"
        elif values and row.repeatable:
            given[name] = ",".join(values)
        elif values and len(set(values)) > 1:
            raise click.UsageError(f"--{name} is given twice, with different values.")
        elif values:
            given[name] = values[0]
    return given


config = option(
    Section.WHERE, "--config", "config_file", type=PATH, metavar="FILE", help="Use this PACS.xml."
)
to = option(Section.WHERE, "--to", metavar="SERVER", help="A name in PACS.xml, or TITLE@HOST:PORT.")
timeout = option(
    Section.RUNNING,
    "--timeout",
    type=SECONDS,
    default=30,
    metavar="SECONDS",
    help="Give up after this long without progress (30).",
)
as_json = option(
    Section.RUNNING, "--json", "as_json", is_flag=True, help="Print one line of JSON for each result."
)
verbose = option(
    Section.RUNNING, "-v", "--verbose", is_flag=True, help="Log the DICOM exchange, without patient data."
)
quiet = option(Section.RUNNING, "-q", "--quiet", is_flag=True, help="Print only warnings and failures.")
no_input = option(Section.RUNNING, "--no-input", is_flag=True, help="Never ask, not even to confirm.")
pattern = option(
    Section.RUNNING,
    "--pattern",
    multiple=True,
    metavar="PATTERN",
    help='Facts in the paths: "{patient-id}/PA_{tooth}.png".',
)
sending = all_of(
    config,
    to,
    option(
        Section.WHO,
        "--patients",
        type=PATH,
        metavar="FILE",
        help="A list of patients by ID, and any new IDs.",
    ),
    option(Section.WHO, "--worklist", is_flag=True, help="Take patient and study from the worklist."),
    option(Section.COMPANIONS, "--commit", is_flag=True, help="Ask the PACS for storage commitment."),
    option(
        Section.COMPANIONS,
        "--commit-wait",
        type=SECONDS,
        metavar="SECONDS",
        help="Wait this long for it (as --timeout).",
    ),
    option(Section.RUNNING, "--reassign", is_flag=True, help="Send though it seems another patient's."),
    option(Section.RUNNING, "--no-query", is_flag=True, help="Do not look patient IDs up in the PACS."),
    as_json,
    timeout,
    verbose,
    quiet,
)
actions = all_of(*map(_action_option, ACTIONS))
facts = all_of(*(_fact_option(name, row) for name, row in FACTS.items()))
