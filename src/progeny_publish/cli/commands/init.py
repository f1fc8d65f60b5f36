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
from progeny_publish.inputs.pacs_xml import (
    WrittenSection,
    clinic_sections,
    find_config,
    load_config,
    render,
    user_config_file,
)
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
    "its administrator must allow C-FIND for the AE title {title}, which Orthanc does only for those listed "
    'in its DicomModalities; then add Query="true" to <Server>'
)


class _Setting(NamedTuple):
    """One option of `init`: its question, and the section and attribute of PACS.xml that it fills."""

    section: str
    attribute: str  # Empty for the picture size, which fills both Width and Height.
    metavar: str
    question: str
    check: Callable[[str], object]
    required: bool = False
    spell: Callable[[str], str] = str  # Gives an answer as PACS.xml spells it.

    def attributes(self, answer: str) -> dict[str, str]:
        if self.attribute:
            return {self.attribute: self.spell(answer)}
        width, height = _picture_size(answer)
        return {"Width": str(width), "Height": str(height)}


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
        spell=parse_compression,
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
@option(Section.RUNNING, "--force", is_flag=True, help="Replace a file, keeping its clinic and sensors.")
@options.no_input
@options.timeout
def init(
    file: Path | None, to: str | None, force: bool, no_input: bool, timeout: float, **flags: str | None
) -> int:
    """Write a PACS.xml and test it. Your PACS administrator knows the title, host and port."""
    target = file or Path(os.environ.get("PROGENY_PACS_XML") or user_config_file())
    if os.path.exists(target) and not force:
        raise InputError(f"{target} exists already; edit it, or add --force to replace it")
    earlier = find_config(target if file else None)  # The file that the new one will replace or hide.
    kept = _kept_sections(earlier)
    given = {name.replace("_", "-"): text.tidy(value) for name, value in flags.items() if value}
    if to:
        server = parse_address(to)
        given = {"title": server.title, "host": server.host, "port": str(server.port), **given}
    answers = _complete_answers(given, kept, asks=is_interactive() and not no_input)
    sections = _with_answers(kept, answers)
    by_name = dict(sections)  # A section that was answered has no namesake.
    if answers.get("pixel-spacing") and "Width" not in by_name["Sensor"]:
        show(warning("with no picture size, a resized export gets that pixel size too, and a wrong scale"))
    calling_title = by_name.get("Station", {}).get("Title") or Station().title
    answers_queries = _pacs_answers_queries(answers, calling_title, Timeout(timeout))
    if answers_queries:
        by_name["Server"]["Query"] = "true"
    before = _readable_config(earlier)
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
    if earlier and before:
        _tell_losses(before, config, Path(f"{target}.bak") if earlier.samefile(target) else earlier)
    code = run_check(config, None, Timeout(timeout))
    if code == DONE and not answers_queries:
        show(remark(_NO_QUERIES.format(title=calling_title)))
    result(
        "Ready. Send a picture with: progeny-publish image.png"
        if code == DONE
        else "The file is kept. Mend the cause, then run: progeny-publish check"
    )
    return code


def _kept_sections(earlier: Path | None) -> list[WrittenSection]:
    """What the earlier file says of the clinic and its sensors. It is kept, since it goes into UIDs."""
    if not (earlier and os.path.isfile(earlier)):
        return []
    try:
        sections = clinic_sections(earlier)
    except InputError as error:
        show(warning(f"nothing is kept of the earlier file, so give the clinic's name as before: {error}"))
        return []
    if sections:
        show(remark(f"the clinic and the sensors in {earlier} are kept, unless an option changes them"))
    return sections


def _with_answers(kept: list[WrittenSection], answers: dict[str, str]) -> list[WrittenSection]:
    """An answer changes the kept section of its name. Several kept sensors give way to the one described."""
    answered: dict[str, dict[str, str]] = {}
    for name, setting in _SETTINGS.items():
        if answer := answers.get(name):
            answered.setdefault(setting.section, {}).update(setting.attributes(answer))
    sections = []
    for name, settings in answered.items():
        namesakes = [each for kept_name, each in kept if kept_name == name]
        is_same = len(namesakes) == 1 and "Kind" not in namesakes[0]  # A camera is not the sensor meant.
        sections.append((name, namesakes[0] | settings if is_same else settings))
    return sections + [section for section in kept if section[0] not in answered]


def _readable_config(file: Path | None) -> Config | None:
    with suppress(InputError):
        return load_config(file) if file else None
    return None


def _tell_losses(before: Config, after: Config, earlier: Path) -> None:
    """Warn of the settings that go into UIDs and have changed, and of those about servers that are gone."""
    pairs = {
        "the clinic's name": (before.station.institution, after.station.institution),
        "the tooth notation": (before.station.notation, after.station.notation),
        "the sensors": (_sensors_of(before), _sensors_of(after)),
    }
    if changed := [name for name, (old, new) in pairs.items() if old and old != new]:
        words = f"the new file differs from the one used so far in {', '.join(changed)}"
        show(warning(f"{words}, so a picture that is sent again may arrive twice; compare it with {earlier}"))
    had = {
        "further servers": len(before.servers) > 1,
        "worklist": before.worklist,
        "TLS": any(server.tls for server in before.servers),
        "login": any(server.login for server in before.servers),
        "RequireName": any(server.require_name for server in before.servers),
        "Compression": any(server.keeps_compression for server in before.servers)
        and not after.servers[0].keeps_compression,
    }
    if gone := [name for name, setting in had.items() if setting]:
        show(warning(f"the new file has no {' or '.join(gone)}; copy what you still need from {earlier}"))


def _sensors_of(config: Config) -> set[object]:
    return {(sensor.spacing, sensor.equipment) for sensor in config.sensors}


def _pacs_answers_queries(answers: dict[str, str], calling_title: str, timeout: Timeout) -> bool:
    server = Server(answers["title"], parse_host(answers["host"]), parse_port(answers["port"]))
    return examine_queries(CallingAE(server, calling_title, timeout)).grade is Grade.OK


def _complete_answers(given: dict[str, str], kept: list[WrittenSection], *, asks: bool) -> dict[str, str]:
    """Check the given options. If a required one is missing, ask for every setting not given or kept."""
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
        is_kept = any(
            section == each.section and (section == "Sensor" or each.attribute in settings)
            for section, settings in kept
        )
        if name in given or is_kept or (name == "picture-size" and not answers["pixel-spacing"]):
            continue
        question, default = (
            (each.question, None) if each.required else (f"{each.question} (Enter to skip)", "")
        )
        answers[name] = ask(question, each.check, default)
    return answers
