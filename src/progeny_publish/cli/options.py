"""The options that commands share, and help that shows them in groups."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from progeny_publish.model.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

COMMON, WHERE, WHO, VISIT, WHAT = "Everyday options", "Where", "Who", "Visit", "What"
EDITS, ORIENTATION, COMPANIONS, BATCH = "Edits, applied in this order", "Orientation", "Companions", "Running"
GROUPS = ("Options", COMMON, WHERE, WHO, VISIT, WHAT, EDITS, ORIENTATION, COMPANIONS, BATCH)
_REPEATABLE = ("tooth", "rotate", "flip")
PATH = click.Path(path_type=Path, readable=False)


class Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds: float = super().convert(value, param, ctx)
        if not seconds < 1e6:  # also true of "nan"
            self.fail(f"{value} is not a usable number of seconds.", param, ctx)
        return seconds


class Day(click.types.StringParamType):
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from progeny_publish.model.dates import parse_day

        try:
            return parse_day(str(value).strip())
        except InputError as error:
            self.fail(f"{str(error).partition(', or set')[0]}.", param, ctx)


SECONDS, DAY = Seconds(min=0, min_open=True), Day()


class GroupedOption(click.Option):
    def __init__(self, *arguments: Any, group: str, is_fact: bool = False, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.group, self.is_fact = group, is_fact

    def get_help_extra(self, ctx: click.Context) -> Any:
        return {key: value for key, value in super().get_help_extra(ctx).items() if key != "range"}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for group in GROUPS:
            self.format_group(ctx, formatter, group)

    def format_group(self, ctx: click.Context, formatter: click.HelpFormatter, group: str) -> None:
        members = (
            param
            for param in self.get_params(ctx)
            if isinstance(param, click.Option) and getattr(param, "group", BATCH) == group
        )
        if records := [record for param in members if (record := param.get_help_record(ctx))]:
            with formatter.section(group):
                formatter.write_dl(records, col_max=27)


def option(group: str, *names: str, **settings: Any) -> Decorator:
    return click.option(*names, cls=GroupedOption, group=group, **settings)


def all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _fact(group: str, name: str, metavar: str, words: str) -> Decorator:
    """Facts stay text here. They are read by the same rules as a sidecar's or a manifest's."""
    if not metavar:
        return option(group, f"--{name}", is_fact=True, is_flag=True, help=words)

    def complete(ctx: click.Context, param: click.Parameter, start: str) -> list[str]:
        from progeny_publish.model.anatomy import FMX, VIEWS, Region

        known = {"view": [FMX, *VIEWS], "region": [region.label for region in Region]}
        return [
            word for word in known.get(name, metavar.split("|") * ("|" in metavar)) if word.startswith(start)
        ]

    settings: dict[str, Any] = (
        {"type": click.Path(readable=False)} if metavar == "FILE" else {"shell_complete": complete}
    )
    return option(group, f"--{name}", is_fact=True, multiple=True, metavar=metavar, help=words, **settings)


def given_facts(ctx: click.Context) -> dict[str, str]:
    facts = {}
    for param in ctx.command.params:
        if isinstance(param, GroupedOption) and param.is_fact and (values := ctx.params[str(param.name)]):
            name = param.opts[0].removeprefix("--")
            if values is not True and name not in _REPEATABLE and len(set(values)) > 1:
                raise click.UsageError(f"--{name} is given twice, with different values.")
            facts[name] = "true" if values is True else ",".join(values) if name in _REPEATABLE else values[0]
    return facts


config = option(WHERE, "--config", "config_file", type=PATH, metavar="FILE", help="Use this PACS.xml.")
to = option(WHERE, "--to", metavar="SERVER", help="A name in PACS.xml, or TITLE@HOST:PORT.")
timeout = option(
    BATCH,
    "--timeout",
    type=SECONDS,
    default=30,
    metavar="SECONDS",
    help="Give up after this long without progress (30).",
)
as_json = option(BATCH, "--json", "as_json", is_flag=True, help="Print one line of JSON for each result.")
verbose = option(BATCH, "-v", "--verbose", is_flag=True, help="Log the DICOM exchange, without patient data.")
quiet = option(BATCH, "-q", "--quiet", is_flag=True, help="Print only warnings and failures.")
no_input = option(BATCH, "--no-input", is_flag=True, help="Never ask, not even to confirm.")
sending = all_of(
    config,
    to,
    option(WHO, "--worklist", is_flag=True, help="Take patient and study from the worklist."),
    option(COMPANIONS, "--commit", is_flag=True, help="Ask the PACS for storage commitment."),
    option(
        COMPANIONS,
        "--commit-wait",
        type=SECONDS,
        metavar="SECONDS",
        help="Wait this long for it (as --timeout).",
    ),
    option(BATCH, "--reassign", is_flag=True, help="Send a picture that another patient has."),
    as_json,
    timeout,
    verbose,
    quiet,
)
facts = all_of(
    _fact(COMMON, "patient-id", "ID", "The patient's number in the PACS."),
    _fact(COMMON, "patient-name", "NAME", '"Doe, Jane" or Doe^Jane.'),
    _fact(COMMON, "tooth", "LIST", "The teeth shown, such as 46,47 or 14-17."),
    _fact(COMMON, "notation", "fdi|universal", "How teeth are numbered."),
    _fact(COMMON, "view", "NAME", "Instead of teeth: right-molar-bitewing, fmx, ..."),
    _fact(COMMON, "pixel-spacing", "MM", "Pixel size, or V,H, or 'file' to trust its dpi."),
    _fact(WHO, "birth-date", "DATE", "Such as 1980-04-25."),
    _fact(WHO, "sex", "M|F|O", "The patient's sex."),
    _fact(WHO, "patient-comments", "TEXT", "Free text about the patient."),
    _fact(WHO, "issuer", "TEXT", "Who issued the patient ID."),
    _fact(VISIT, "taken", "DATE[TIME]", "When the picture was taken (else from its file)."),
    _fact(VISIT, "accession", "NUMBER", "The order's accession number."),
    _fact(VISIT, "study-id", "ID", "The study's short ID."),
    _fact(VISIT, "study-uid", "UID", "Add to this existing study."),
    _fact(VISIT, "study-date", "DATE", "When the study began (else the day taken)."),
    _fact(VISIT, "study-time", "TIME", "At what time it began (else 00:00)."),
    _fact(VISIT, "study-description", "TEXT", "What the study is."),
    _fact(VISIT, "physician", "NAME", "Who took the picture."),
    _fact(VISIT, "referring-physician", "NAME", "Who ordered it."),
    _fact(VISIT, "date-order", "dmy|mdy", "How to read 03/04/2015."),
    _fact(WHAT, "region", "NAME", "With --side: canine, first-molar, ..."),
    _fact(WHAT, "side", "right|left|both", "The patient's side."),
    _fact(WHAT, "jaw", "upper|lower|both", "The jaw of a region."),
    _fact(WHAT, "kind", "xray|photo|capture", "A capture needs neither teeth nor pixel size."),
    _fact(WHAT, "sensor", "NAME", "The sensor or camera in PACS.xml."),
    _fact(WHAT, "page", "NUMBER", "Only this page of a multi-page file."),
    _fact(WHAT, "burned-in", "", "The pixels show the patient's name and the date."),
    _fact(EDITS, "crop", "X,Y,W,H", "Keep this part, in pixels."),
    _fact(EDITS, "scale", "FACTOR", "Resize; measurements stay true."),
    _fact(EDITS, "rotate", "90|180|270", "Turn clockwise."),
    _fact(EDITS, "flip", "horizontal|vertical", "Mirror."),
    _fact(EDITS, "invert", "", "Swap black and white."),
    _fact(EDITS, "window", "C,W", "Brightness and contrast, as centre and width."),
    _fact(ORIENTATION, "source-orientation", "X,Y", "Where the right and bottom edges point: H,A."),
    _fact(ORIENTATION, "upright", "", "Turn from there to standard mounting."),
    _fact(ORIENTATION, "ignore-exif-orientation", "", "Take the pixels as stored."),
    _fact(COMPANIONS, "with-source", "", "Also send the unedited picture."),
    _fact(COMPANIONS, "marks", "FILE", "Also send these marks, as Spatial Fiducials."),
)
