"""PACS.xml: finding the file, reading its XML into sections, and turning those into a `Config`."""

import codecs
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import TypeVar

import platformdirs
from lxml import etree

from progeny_publish.inputs.text_files import MIB, read_bytes, to_text
from progeny_publish.model.config import (
    LATIN_1,
    UTF_8,
    Config,
    Login,
    Server,
    Station,
    Tls,
    parse_compression,
    parse_host,
    parse_port,
)
from progeny_publish.model.dental.anatomy import FMX_ORDER, ORTHODONTIC, View
from progeny_publish.model.dental.habits import Habit, usual_habit
from progeny_publish.model.dental.teeth import Jaw
from progeny_publish.model.dental.views import parse_intraoral_view, parse_view
from progeny_publish.model.errors import ConfigError, InputError
from progeny_publish.model.files import decode_text
from progeny_publish.model.job import DETECTOR_TYPES, POSITIONERS, Equipment, Sensor
from progeny_publish.model.kinds import DEFAULT_KIND
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import MAX_SIDE
from progeny_publish.model.values.parsers import parse_date_order, parse_notation, parse_picture_kind
from progeny_publish.model.values.pixel_sizes import pixel_size_doubt, read_pixel_size
from progeny_publish.model.values.text import (
    ae_title,
    boolean,
    choice,
    key_of,
    long_string,
    nearest,
    quoted,
    short_string,
    tidy,
    whole_number,
)

T = TypeVar("T")
WrittenSection = tuple[str, dict[str, str]]  # An element's name, and its settings as text.

_APPLICATION = "progeny-publish"
_CONFIG_NAME = "PACS.xml"
_MAX_BYTES = MIB
_ROOT = "PACS"
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>", re.IGNORECASE)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")

_ADDRESS = ("Title", "IP", "Port")
_TLS_FILES = ("CA", "Certificate", "Key")
_PEER = (*_ADDRESS, "TLS", *_TLS_FILES, "User", "PasswordEnv", "PasswordFile", "Password", "CharacterSet")
_SERVER = ("Name", *_PEER, "AcceptWarnings", "Query", "RequireName", "Compression")
_SHAPES = {"Vertical": True, "Horizontal": False}
_TURNS = {"TurnRight": 90, "TurnHalf": 180, "TurnLeft": 270}
_SETTINGS = {
    _ROOT: _SERVER,
    "Server": _SERVER,
    "Worklist": _PEER,
    "Station": ("Title", "Institution", "Issuer", "ToothNotation", "DateOrder", "Port", "FmxOrder"),
    "Series": ("Name", "Views", *_SHAPES, *_TURNS),
    "Sensor": (
        *("Name", "Kind", "Manufacturer", "Model", "DetectorID", "DetectorType", "Positioner"),
        *("PixelSpacing", "BitsStored", "Width", "Height"),
    ),
}
# The settings that each section may hold.
VOCABULARY = {section: (*settings, "ViewPublish") for section, settings in _SETTINGS.items()}


@dataclass
class _Section:
    """The settings of one element, such as <Server>: each value with its line number."""

    file: Path
    name: str
    line: int
    values: dict[str, tuple[str, int]] = field(default_factory=dict)

    def __contains__(self, setting: str) -> bool:
        return setting in self.values

    def get(self, setting: str, parse: Callable[[str], T]) -> T | None:
        """A setting's parsed value, or None if it is absent. Raises ConfigError for a bad one."""
        try:
            return parse(self.values[setting][0]) if setting in self else None
        except InputError as error:
            raise self.error(f"{setting}: {error}", setting) from None

    def require(self, setting: str, parse: Callable[[str], T]) -> T:
        """Like `get`, but an absent setting is an error too."""
        value = self.get(setting, parse)
        if value is None:
            raise self.error(f'<{self.name}> needs {setting}="..."')
        return value

    def path(self, setting: str) -> Path | None:
        """A setting that names a file. A relative path starts in the folder of PACS.xml."""
        return self.get(setting, lambda text: self.file.parent / text.replace("\\", "/"))

    def error(self, message: str, setting: str = "") -> ConfigError:
        """An error that names the line of the setting, or else of the element."""
        line = self.values[setting][1] if setting in self else self.line
        return _error(self.file, line, message)


def load_config(file: str | Path | None = None) -> Config:
    """Read this PACS.xml, or else the first that is found. With none at all, the settings are empty."""
    found = find_config(file)
    return read_config(found) if found else Config()


def find_config(file: str | Path | None = None) -> Path | None:
    """The named file, or else $PROGENY_PACS_XML, or else the first PACS.xml in the usual folders."""
    if chosen := file or os.environ.get("PROGENY_PACS_XML"):
        return Path(chosen)
    machine = platformdirs.site_config_path(_APPLICATION, appauthor=False)
    folders = (Path(), user_config_file().parent, machine)
    candidates = (folder / name for folder in folders for name in (_CONFIG_NAME, "pacs.xml", "PACS.XML"))
    return next(filter(os.path.isfile, candidates), None)


def user_config_file() -> Path:
    """Where `init` writes this user's PACS.xml."""
    return platformdirs.user_config_path(_APPLICATION, appauthor=False, roaming=True) / _CONFIG_NAME


def read_config(file: Path) -> Config:
    """The settings in this file. Raises ConfigError with the line of the first mistake."""
    reader = _SectionReader(file)
    try:
        return _config(file, reader)
    except ConfigError as error:
        # A misspelt name often explains a missing one, so the warnings go with the error.
        raise ConfigError("\n".join([str(error), *map(str, reader.warnings)])) from None


def clinic_sections(file: Path) -> list[WrittenSection]:
    """The sections that describe the clinic and its devices, and no server. Raises ConfigError."""
    parsers: dict[str, Callable[[_Section], object]] = {
        "Station": _station,
        "Sensor": _sensor,
        "Series": partial(_with_series, Station()),
    }
    sections = [section for section in _SectionReader(file).sections if section.name in parsers]
    for section in sections:
        parsers[section.name](section)
    return [(each.name, {setting: text for setting, (text, _) in each.values.items()}) for each in sections]


def render(sections: Iterable[WrittenSection]) -> bytes:
    """The bytes of a PACS.xml with these sections and ViewPublish="true", which allows sending."""
    root = etree.Element(_ROOT, ViewPublish="true")
    for name, settings in sections:
        etree.SubElement(root, name, settings)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


class _SectionReader:
    """Reads the file into `sections`, with `warnings` for unknown names.

    A setting may be an attribute or a child element. Settings outside any section belong to the root.
    """

    def __init__(self, file: Path) -> None:
        self.sections = [_Section(file, _ROOT, 1)]
        self.warnings: list[Note] = []
        self._file = file
        text = self._text()
        self._lines = text.split("\n")
        root = self._parse(text)
        self.sections[0].line = root.sourceline or 1
        self._read(root, self.sections[0])

    def _text(self) -> str:
        try:
            data = read_bytes(self._file, _MAX_BYTES)
            text, warnings = _decode_as_declared(data) or to_text(data, self._file, encoding=None)
        except InputError as error:
            raise ConfigError(f"{self._file}: {error}") from None
        self.warnings += warnings
        return re.sub(r"\r\n?", "\n", text.rstrip("\x1a"))

    def _parse(self, text: str) -> etree._Element:
        if declaration := _DECLARATION.match(text):
            text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
        parser = etree.XMLParser(
            resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True, remove_pis=True
        )
        try:
            root = etree.fromstring(text.encode(errors="replace"), parser)
        except etree.XMLSyntaxError as error:
            problem = re.sub(r", line \d+, column \d+$", "", error.msg).strip()
            if re.search("[\u201c\u201d]", text):
                problem += '; use straight quotes (")'
            elif "ntity" in problem:
                problem += "; write & as &amp;"
            raise _error(self._file, error.lineno or 1, f"not well-formed XML: {problem}") from None
        if root.getroottree().docinfo.doctype:
            line = text[: text.find("<!DOCTYPE")].count("\n") + 1
            raise _error(self._file, line, "a DOCTYPE or entity is not allowed; remove it")
        return root

    def _read(self, element: etree._Element, section: _Section) -> None:
        name = _local_name(element.tag)
        opens = _known_spelling(name, VOCABULARY)
        if opens and opens != _ROOT:
            section = _Section(self._file, opens, element.sourceline or 1)
            self.sections.append(section)
        for attribute, value in element.items():
            if "XMLSchema-instance" not in attribute:
                self._set(
                    section, _local_name(attribute), value, self._line_of(element, _local_name(attribute))
                )
        for child in element:
            child_name, line = _local_name(child.tag), child.sourceline or 1
            if not len(child) and (not child.attrib or _known_spelling(child_name, VOCABULARY[section.name])):
                if not _known_spelling(child_name, VOCABULARY) or (child.text or "").strip():
                    self._set(section, child_name, child.text or next(iter(child.values()), ""), line)
            elif _known_spelling(child_name, VOCABULARY) or self._is_wrapper(child, section):
                self._read(child, section)
            else:
                self._warn_of_unknown(child_name, line, list(VOCABULARY))

    def _is_wrapper(self, element: etree._Element, section: _Section) -> bool:
        """Whether an unknown element only groups others, as <Servers> or <Settings> does.

        A misspelt <Worklist> is no wrapper, or its address would be taken for that of the PACS.
        """
        holds_sections = any(
            _known_spelling(_local_name(inner.tag), VOCABULARY) for inner in element.iterdescendants()
        )
        return section.name == _ROOT and (
            holds_sections or not nearest(_local_name(element.tag), set(VOCABULARY) - {_ROOT}, 0.7)
        )

    def _set(self, section: _Section, name: str, value: str, line: int) -> None:
        setting, value = _known_spelling(name, VOCABULARY[section.name]), tidy(value)
        # A misspelt TLS setting is an error: with only a warning, pictures would go unencrypted.
        if setting is None and re.search("tls|tsl|ssl", name, re.IGNORECASE):
            raise _error(
                self._file, line, f"{quoted(name)} is unknown here; did you mean TLS, on a <Server>?"
            )
        if setting == "TLS" and not value:
            raise _error(self._file, line, 'TLS is empty; write "true" or "false"')
        if setting is None:
            self._warn_of_unknown(name, line, VOCABULARY[section.name])
        elif value and section.values.setdefault(setting, (value, line))[0] != value:
            earlier = section.values[setting][1]
            raise _error(self._file, line, f"{setting} was given another value on line {earlier}")

    def _warn_of_unknown(self, name: str, line: int, known: Sequence[str]) -> None:
        self.warnings.append(
            warning(
                f"{self._file}, line {line}: {quoted(name)} is unknown here and ignored; "
                f"the nearest known name is {nearest(name, known)}"
            )
        )

    def _line_of(self, element: etree._Element, attribute: str) -> int:
        """The line of an attribute. lxml knows only the line on which the start tag ends."""
        end = element.sourceline or 1
        for number in range(min(end, len(self._lines)), 0, -1):
            if re.search(rf"\b{re.escape(attribute)}\s*=", self._lines[number - 1]):
                return number
            if re.search(rf"<(\w+:)?{re.escape(_local_name(element.tag))}\b", self._lines[number - 1]):
                break
        return end


def _error(file: Path, line: int, message: str) -> ConfigError:
    return ConfigError(f"{file}, line {line}: {message}")


def _decode_as_declared(data: bytes) -> tuple[str, tuple[Note, ...]] | None:
    """The text in the encoding that its XML declaration names, or None if that does not apply.

    Notepad saves in any encoding without updating the declaration, so a byte order mark or valid UTF-8 wins.
    """
    if (declared := _DECLARED_ENCODING.match(data)) and decode_text(data).guessed:
        with suppress(LookupError, UnicodeError):
            if not (encoding := codecs.lookup(declared[1].decode()).name).startswith("utf"):
                return data.decode(encoding), ()
    return None


def _local_name(name: object) -> str:
    return str(name).rpartition("}")[2]


def _known_spelling(name: str, names: Iterable[str]) -> str | None:
    return next((known for known in names if key_of(known) == key_of(name)), None)


def _config(file: Path, reader: _SectionReader) -> Config:
    root, *rest = reader.sections
    found = {name: [section for section in rest if section.name == name] for name in VOCABULARY}
    if any(setting in root for setting in _ADDRESS) and not found["Server"]:
        found["Server"] = [root]
    elif stray := next((setting for setting in root.values if setting not in ("ViewPublish", "Name")), None):
        raise root.error(f"{stray} stands outside any <Server> or <Worklist>; move it into one", stray)
    for name in ("Station", "Worklist"):
        if len(found[name]) > 1:
            raise found[name][1].error(f"there can be only one <{name}>")
    for name in ("Server", "Sensor", "Series"):
        _require_distinct_names(found[name])

    servers = tuple(_server(section) for section in found["Server"])
    worklist = _worklist(found["Worklist"][0], servers) if found["Worklist"] else None
    station = _station(found["Station"][0]) if found["Station"] else Station()
    station = reduce(_with_series, found["Series"], station)
    view_publish = [section.get("ViewPublish", boolean) for section in reader.sections]
    cleartext_logins = [peer for peer in (*servers, worklist) if peer and peer.login and not peer.tls]
    doubts = [section.get("PixelSpacing", pixel_size_doubt) for section in found["Sensor"]]
    warnings = (
        *reader.warnings,
        *(warning(f"{file}: {doubt}") for doubt in doubts if doubt),
        *(
            warning(f"{file}: without TLS, the login for {peer} crosses the network readable")
            for peer in cleartext_logins
        ),
    )
    return Config(
        file=file,
        view_publish=True in view_publish and False not in view_publish,
        servers=servers,
        worklist=worklist,
        station=station,
        sensors=tuple(_sensor(section) for section in found["Sensor"]),
        warnings=tuple(map(str, warnings)),
        graded_warnings=warnings,
    )


def _require_distinct_names(sections: list[_Section]) -> None:
    seen = set()
    for section in sections:
        if (name := section.get("Name", str.casefold)) and name in seen:
            raise section.error(f"another <{section.name}> has the same Name", "Name")
        seen.add(name)


def _server(section: _Section) -> Server:
    if "Password" in section:
        raise section.error("a password does not belong here; use PasswordEnv or PasswordFile", "Password")
    user = section.get("User", long_string)
    if not user and ("PasswordEnv" in section or "PasswordFile" in section):
        raise section.error('a password needs User="..."')
    return Server(
        title=section.require("Title", ae_title),
        host=section.require("IP", parse_host),
        port=section.require("Port", parse_port),
        name=section.get("Name", long_string) or "",
        tls=_tls(section),
        login=Login(user, section.get("PasswordEnv", str) or "", section.path("PasswordFile"))
        if user
        else None,
        accept_warnings=bool(section.get("AcceptWarnings", boolean)),
        character_set=section.get(
            "CharacterSet", _any_character_set if section.name == "Worklist" else _character_set
        )
        or "",
        query=bool(section.get("Query", boolean)),
        require_name=bool(section.get("RequireName", boolean)),
        keeps_compression=section.get("Compression", parse_compression) == "keep",
    )


def _tls(section: _Section) -> Tls | None:
    wanted = section.get("TLS", boolean)
    if wanted is None and (stray := next((setting for setting in _TLS_FILES if setting in section), None)):
        raise section.error(f'{stray} is set, but TLS is not; add TLS="true" or TLS="false"', stray)
    if "Key" in section and "Certificate" not in section:
        raise section.error("Key needs its Certificate", "Key")
    return Tls(*map(section.path, _TLS_FILES)) if wanted else None


def _worklist(section: _Section, servers: tuple[Server, ...]) -> Server:
    """The worklist server. By default it uses the PACS's TLS, and at the same address its login too."""
    worklist = _server(section)
    endpoint = worklist.normalised.endpoint
    same_address = next((server for server in servers if server.normalised.endpoint == endpoint), None)
    pacs = same_address or next(iter(servers), None)
    if pacs and pacs.tls and ("TLS" not in section or worklist.tls == Tls()):
        worklist = replace(worklist, tls=pacs.tls)
    return replace(worklist, login=worklist.login or (same_address.login if same_address else None))


def _character_set(value: str) -> str:
    return choice(value, {LATIN_1: LATIN_1, UTF_8: UTF_8}, {"latin1": "isoir100", "utf8": "isoir192"})


def _any_character_set(value: str) -> str:
    from progeny_publish.dicom.code_extensions import CODECS

    terms = {term: term for term in CODECS if term}
    return "\\".join(term and choice(term, terms) for term in value.split("\\"))


def _station(section: _Section) -> Station:
    return Station(
        title=section.get("Title", ae_title) or Station().title,
        institution=section.get("Institution", long_string) or "",
        issuer=section.get("Issuer", long_string) or "",
        notation=section.get("ToothNotation", parse_notation),
        date_order=section.get("DateOrder", parse_date_order),
        port=section.get("Port", parse_port),
        fmx_order=section.get("FmxOrder", _fmx_order) or FMX_ORDER,
    )


def _fmx_order(value: str) -> tuple[View, ...]:
    views = _views(value)
    if len(views) != len(FMX_ORDER):
        raise InputError(f"it lists {len(views)} views, and a full-mouth series has {len(FMX_ORDER)}")
    return views


def _with_series(station: Station, section: _Section) -> Station:
    name = section.require("Name", _series_name)
    built_in = None if "Views" in section else station.series_named(name)
    views = built_in or section.require("Views", _views)
    habits = (*station.habits, *_habits(section, name, views))
    return station._replace(series=(*station.series, (name, views)), habits=habits)


def _habits(section: _Section, name: str, views: Sequence[View]) -> Iterator[Habit]:
    shapes, turns = _by_view(section, _SHAPES, views), _by_view(section, _TURNS, views)
    for view in views:
        usual = usual_habit(key_of(name), view)
        yield usual._replace(is_vertical=shapes.get(view, usual.is_vertical), rotate=turns.get(view, 0))


def _by_view(section: _Section, settings: Mapping[str, T], views: Sequence[View]) -> dict[View, T]:
    """Each of these settings lists some of the series' views, and no two may list the same one."""
    listed_in: dict[View, str] = {}
    for setting in settings:
        for view in section.get(setting, partial(_some_of, views)) or ():
            if listed_in.setdefault(view, setting) != setting:
                raise section.error(f"{view.name} is in both {listed_in[view]} and {setting}", setting)
    return {view: settings[setting] for view, setting in listed_in.items()}


def _some_of(views: Sequence[View], value: str) -> list[View]:
    """The listed views of a series, where the word "bitewings" stands for all of its bitewings."""
    items = [item for item in re.split("[,;\n]", value) if item.strip()]
    named = [item for item in items if key_of(item) not in ("bitewing", "bitewings")]
    listed = list(_views(",".join(named))) if named or not items else []
    if stranger := next((view for view in listed if view not in views), None):
        raise InputError(f"{stranger.name} is not among the series' Views")
    if fixed := next((view for view in listed if view.occlusal or view.photo), None):
        raise InputError(f"{fixed.name} is no periapical or bitewing, and has no usual shape or turn")
    bitewings = [view for view in views if view.jaw is Jaw.BOTH and view.region and named != items]
    return listed + bitewings


def _series_name(name: str) -> str:
    # Earlier releases had no photo views, so a clinic's series may bear such a name, and goes before it.
    if _is_view(name) and parse_view(name) not in ORTHODONTIC:
        raise InputError(
            f"{quoted(name)} already means the view {parse_view(name).name}; choose another name"
        )
    return long_string(name)


def _views(value: str) -> tuple[View, ...]:
    """A list of views, separated by commas, semicolons or lines, or else by spaces."""
    views: list[View] = []
    for item in filter(str.strip, re.split("[,;\n]", value)):
        words = item.split()
        names = words if any(map(_is_view, words)) and not _is_view(item) else [item]
        views += map(parse_intraoral_view, names)
    if not views:
        raise InputError("it lists no view")
    return tuple(views)


def _is_view(name: str) -> bool:
    with suppress(InputError):
        return bool(parse_view(name))
    return False


def _sensor(section: _Section) -> Sensor:
    side = partial(whole_number, lowest=1, highest=MAX_SIDE)
    sized = "Width" in section or "Height" in section
    return Sensor(
        name=section.get("Name", long_string) or "",
        kind=section.get("Kind", parse_picture_kind) or DEFAULT_KIND,
        equipment=Equipment(
            manufacturer=section.get("Manufacturer", long_string) or "",
            model=section.get("Model", long_string) or "",
            detector_id=section.get("DetectorID", short_string) or "",
            detector_type=section.get("DetectorType", partial(_term, DETECTOR_TYPES)) or "",
            positioner=section.get("Positioner", partial(_term, POSITIONERS)) or "NONE",
        ),
        spacing=section.get("PixelSpacing", read_pixel_size),
        spacing_text=section.get("PixelSpacing", str) or "",
        bits_stored=section.get("BitsStored", partial(whole_number, lowest=6, highest=16)),
        size=(section.require("Width", side), section.require("Height", side)) if sized else None,
    )


def _term(terms: tuple[str, ...], value: str) -> str:
    return choice(value, dict(zip(terms, terms, strict=True)))
