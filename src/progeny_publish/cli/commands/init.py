"""`init`: write a PACS.xml from answers or flags, and test it."""

import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import click

from progeny_publish.cli import options
from progeny_publish.cli.batch import read_pacs_xml
from progeny_publish.cli.commands.check import run_check
from progeny_publish.cli.options import PATH, option
from progeny_publish.cli.terminal import DONE, ask, is_interactive, result, show
from progeny_publish.inputs.pacs_xml import find_config, load_config, render, user_config_file
from progeny_publish.model.config import (
    Config,
    Server,
    Station,
    parse_address,
    parse_compression,
    parse_host,
    parse_port,
)
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import InputError, PictureError, reason
from progeny_publish.model.facts import Section
from progeny_publish.model.files import whole_file
from progeny_publish.model.notes import remark, warning
from progeny_publish.model.picture import MAX_SIDE
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values import text
from progeny_publish.model.values.parsers import parse_date_order, parse_notation
from progeny_publish.model.values.pixel_sizes import read_pixel_size
from progeny_publish.model.values.text import whole_number
from progeny_publish.network.association import CallingAE
from progeny_publish.network.diagnosis import Grade, examine_queries
from progeny_publish.pictures.reading import inspect_file

_NO_QUERIES = (
    "this PACS does not answer queries, so a mistyped patient ID will not be caught; "
    'once its administrator allows C-FIND, add Query="true" to <Server>'
)


class _Setting(NamedTuple):
    """One option of `init`: its question, and the section and attribute of PACS.xml that it fills."""

    section: str
    attribute: str  # Empty for the picture size, which fills both Width and Height.
    metavar: str
    question: str
    check: Callable[[str], object]
    required: bool = False

    def attributes(self, answer: str) -> dict[str, str]:
        if self.check is parse_compression:  # The answer may be a plain yes.
            answer = parse_compression(answer)
        if self.attribute:
            return {self.attribute: answer}
        width, height = _picture_size(answer)
        return {"Width": str(width), "Height": str(height)}


class _ConfigInUse(NamedTuple):
    file: Path
    config: Config


def _picture_size(answer: str) -> Size:
    if sides := re.fullmatch(r"([0-9]+) ?[x\u00d7,] ?([0-9]+)", answer, re.IGNORECASE):
        return whole_number(sides[1], 1, MAX_SIDE), whole_number(sides[2], 1, MAX_SIDE)
    file = Path(answer.strip("\"'"))  # A terminal quotes a file that is dropped on it.
    try:
        picture_file = inspect_file(file)
        if picture_file.original.wrapped_as:
            raise PictureError(f"this is a {picture_file.original.wrapped_as}")
        return picture_file.pages[0].size
    except PictureError as error:
        raise InputError(f"give a size such as 1300x1700, or a picture file ({error})") from None


_SETTINGS = {
    "title": _Setting("Server", "Title", "TITLE", "The PACS's AE title", text.ae_title, required=True),
    "host": _Setting("Server", "IP", "HOST", "Its IP address or host name", parse_host, required=True),
    "port": _Setting("Server", "Port", "PORT", "Its DICOM port", parse_port, required=True),
    "calling-title": _Setting(
        "Station", "Title", "TITLE", "This computer's AE title, if not PROGENYIMAGING", text.ae_title
    ),
    "institution": _Setting(
        "Station", "Institution", "NAME", "The clinic's name, the same on every computer", text.long_string
    ),
    "notation": _Setting(
        "Station",
        "ToothNotation",
        "fdi|universal|palmer",
        "Tooth numbers: fdi, universal or palmer",
        parse_notation,
    ),
    "date-order": _Setting(
        "Station", "DateOrder", "dmy|mdy", "Dates: dmy (day first) or mdy", parse_date_order
    ),
    "pixel-spacing": _Setting(
        "Sensor", "PixelSpacing", "MM", "The sensor's pixel size in mm, if you have just one", read_pixel_size
    ),
    "picture-size": _Setting(
        "Sensor",
        "",
        "WxH|FILE",
        "The size of its pictures, such as 1300x1700, or one of its files",
        _picture_size,
    ),
    "compression": _Setting(
        "Server",
        "Compression",
        "keep|none",
        "Keep JPEG photos compressed, in a tenth of the space: yes or no",
        parse_compression,
    ),
}


@click.command(cls=options.SectionedCommand)
@option(
    Section.WHERE,
    "--config",
    "file",
    type=PATH,
    metavar="FILE",
    help="Write this file, not this user's PACS.xml.",
)
@option(Section.WHERE, "--to", metavar="TITLE@HOST:PORT", help="The PACS's title, host and port in one.")
@options.all_of(
    *(
        option(Section.OPTIONS, f"--{name}", metavar=each.metavar, help=f"{each.question}.")
        for name, each in _SETTINGS.items()
    )
)
@option(Section.RUNNING, "--force", is_flag=True, help="Replace an existing file, keeping it as .bak.")
@options.no_input
@options.timeout
def init(
    file: Path | None, to: str | None, force: bool, no_input: bool, timeout: float, **flags: str | None
) -> int:
    """Write a PACS.xml and test it. Your PACS administrator knows the title, host and port."""
    target = file or Path(os.environ.get("PROGENY_PACS_XML") or user_config_file())
    if os.path.exists(target) and not force:
        raise InputError(f"{target} exists already; edit it, or add --force to replace it")
    earlier = _config_in_use(target if file else None)
    given = {name.replace("_", "-"): text.tidy(value) for name, value in flags.items() if value}
    if to:
        server = parse_address(to)
        given = {"title": server.title, "host": server.host, "port": str(server.port), **given}
    answers = _complete_answers(given, asks=is_interactive() and not no_input)
    sections: dict[str, dict[str, str]] = {}
    for name, setting in _SETTINGS.items():
        if answer := answers.get(name):
            sections.setdefault(setting.section, {}).update(setting.attributes(answer))
    if answers.get("pixel-spacing") and not answers.get("picture-size"):
        show(warning("with no picture size, a resized export gets that pixel size too, and a wrong scale"))
    if _pacs_answers_queries(answers, Timeout(timeout)):
        sections["Server"]["Query"] = "true"
    try:
        if os.path.isfile(target):
            shutil.copy(target, f"{target}.bak")
        with whole_file(target) as stream:
            stream.write(render(sections))
    except OSError as error:
        raise InputError(f"cannot write {target}: {reason(error)}") from error
    result(f"Wrote {target}")
    if not file and (found := find_config()) and not found.samefile(target):
        show(warning(f"in this folder, {found.absolute()} is used instead"))
    config = read_pacs_xml(target, verbose=False)
    if earlier and (lost := _lost_settings(earlier.config, config)):
        kept_in = f"{target}.bak" if earlier.file.samefile(target) else earlier.file
        words = f"the new file differs from the one used so far in {', '.join(lost)}"
        show(warning(f"{words}, so a picture that is sent again may arrive twice; compare it with {kept_in}"))
    code = run_check(config, None, Timeout(timeout))
    if code == DONE and "Query" not in sections["Server"]:
        show(remark(_NO_QUERIES))
    result(
        "Ready. Send a picture with: progeny-publish image.png"
        if code == DONE
        else "The file is kept. Mend the cause, then run: progeny-publish check"
    )
    return code


def _config_in_use(named: Path | None) -> _ConfigInUse | None:
    """The PACS.xml that the new one will replace or hide, if there is a readable one."""
    with suppress(InputError):
        if file := find_config(named):
            return _ConfigInUse(file, load_config(file))
    return None


def _lost_settings(before: Config, after: Config) -> list[str]:
    """The earlier settings that go into derived UIDs, and that the new file changes or drops."""
    pairs = {
        "the clinic's name": (before.station.institution, after.station.institution),
        "the issuer": (before.station.issuer, after.station.issuer),
        "the tooth notation": (before.station.notation, after.station.notation),
        "the sensors": (_sensors_of(before), _sensors_of(after)),
    }
    return [name for name, (old, new) in pairs.items() if old and old != new]


def _sensors_of(config: Config) -> set[object]:
    return {(sensor.spacing, sensor.equipment) for sensor in config.sensors}


def _pacs_answers_queries(answers: dict[str, str], timeout: Timeout) -> bool:
    server = Server(answers["title"], parse_host(answers["host"]), parse_port(answers["port"]))
    calling_ae = CallingAE(server, answers.get("calling-title") or Station().title, timeout)
    return examine_queries(calling_ae).grade is Grade.OK


def _complete_answers(given: dict[str, str], *, asks: bool) -> dict[str, str]:
    """Check the given options. If a required one is missing, ask for every setting not yet given."""
    for name, value in given.items():
        try:
            _SETTINGS[name].check(value)
        except InputError as error:
            raise InputError(f"--{name}: {error}") from None
    missing = [f"--{name}" for name, setting in _SETTINGS.items() if setting.required and name not in given]
    if not missing:
        return given
    if not asks:
        raise InputError(f"missing {', '.join(missing)}; at a terminal these are asked for")
    answers = dict(given)
    for name, each in _SETTINGS.items():
        if name in given or (name == "picture-size" and not answers["pixel-spacing"]):
            continue
        question, default = (
            (each.question, None) if each.required else (f"{each.question} (Enter to skip)", "")
        )
        answers[name] = ask(question, each.check, default)
    return answers
