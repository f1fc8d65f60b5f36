"""What the settings in PACS.xml mean."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from lxml import etree

from progeny_publish.inputs.xml_sections import ROOT, XmlReader, XmlSection
from progeny_publish.model import text
from progeny_publish.model.anatomy import FMX_ORDER, View
from progeny_publish.model.config import (
    LATIN_1,
    UTF_8,
    Config,
    Login,
    Sensor,
    Server,
    Station,
    Tls,
    parse_host,
    parse_port,
)
from progeny_publish.model.errors import ConfigError, InputError
from progeny_publish.model.job import DETECTOR_TYPES, POSITIONERS, Equipment
from progeny_publish.model.kinds import DEFAULT_KIND
from progeny_publish.model.notes import warning
from progeny_publish.model.numbers import whole_number
from progeny_publish.model.parsers import parse_date_order, parse_kind, parse_notation
from progeny_publish.model.picture import MAX_SIDE
from progeny_publish.model.pixel_sizes import pixel_size_doubt, read_pixel_size
from progeny_publish.model.view_names import parse_intraoral_view, parse_view

_ADDRESS = ("Title", "IP", "Port")
_TLS_FILES = ("CA", "Certificate", "Key")
_PEER = (*_ADDRESS, "TLS", *_TLS_FILES, "User", "PasswordEnv", "PasswordFile", "Password", "CharacterSet")
_SERVER = ("Name", *_PEER, "AcceptWarnings", "Query")
_SETTINGS = {
    ROOT: _SERVER,
    "Server": _SERVER,
    "Worklist": _PEER,
    "Station": ("Title", "Institution", "Issuer", "ToothNotation", "DateOrder", "Port", "FmxOrder"),
    "Series": ("Name", "Views"),
    "Sensor": (
        *("Name", "Kind", "Manufacturer", "Model", "DetectorID", "DetectorType", "Positioner"),
        *("PixelSpacing", "BitsStored", "Width", "Height"),
    ),
}
VOCABULARY = {section: (*settings, "ViewPublish") for section, settings in _SETTINGS.items()}


def read_config(file: Path) -> Config:
    """The settings in this file. Raises ConfigError with the line of the first mistake."""
    reader = XmlReader(file, VOCABULARY)
    try:
        return _config(file, reader)
    except ConfigError as error:
        # A misspelt name often explains a missing one, so the warnings go with the error.
        raise ConfigError("\n".join([str(error), *map(str, reader.warnings)])) from None


def _config(file: Path, reader: XmlReader) -> Config:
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
    gates = [section.get("ViewPublish", text.boolean) for section in reader.sections]
    exposed = [peer for peer in (*servers, worklist) if peer and peer.login and not peer.tls]
    doubts = [section.get("PixelSpacing", pixel_size_doubt) for section in found["Sensor"]]
    warnings = (
        *reader.warnings,
        *(warning(f"{file}: {doubt}") for doubt in doubts if doubt),
        *(
            warning(f"{file}: without TLS, the login for {peer} crosses the network readable")
            for peer in exposed
        ),
    )
    return Config(
        file=file,
        view_publish=True in gates and False not in gates,
        servers=servers,
        worklist=worklist,
        station=station._replace(series=tuple(map(_series, found["Series"]))),
        sensors=tuple(_sensor(section) for section in found["Sensor"]),
        warnings=tuple(map(str, warnings)),
        graded_warnings=warnings,
    )


def render(sections: dict[str, dict[str, str]]) -> bytes:
    """A PACS.xml that allows publishing."""
    root = etree.Element(ROOT, ViewPublish="true")
    for name, settings in sections.items():
        etree.SubElement(root, name, settings)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _require_distinct_names(sections: list[XmlSection]) -> None:
    seen = set()
    for section in sections:
        if (name := section.get("Name", str.casefold)) and name in seen:
            raise section.error(f"another <{section.name}> has the same Name", "Name")
        seen.add(name)


def _server(section: XmlSection) -> Server:
    if "Password" in section:
        raise section.error("a password does not belong here; use PasswordEnv or PasswordFile", "Password")
    user = section.get("User", text.long_string)
    if not user and ("PasswordEnv" in section or "PasswordFile" in section):
        raise section.error('a password needs User="..."')
    return Server(
        title=section.require("Title", text.ae_title),
        host=section.require("IP", parse_host),
        port=section.require("Port", parse_port),
        name=section.get("Name", text.long_string) or "",
        tls=_tls(section),
        login=Login(user, section.get("PasswordEnv", str) or "", section.path("PasswordFile"))
        if user
        else None,
        accept_warnings=bool(section.get("AcceptWarnings", text.boolean)),
        character_set=section.get(
            "CharacterSet", _any_character_set if section.name == "Worklist" else _character_set
        )
        or "",
        query=bool(section.get("Query", text.boolean)),
    )


def _tls(section: XmlSection) -> Tls | None:
    wanted = section.get("TLS", text.boolean)
    if wanted is None and (stray := next((setting for setting in _TLS_FILES if setting in section), None)):
        raise section.error(f'{stray} is set, but TLS is not; add TLS="true" or TLS="false"', stray)
    if "Key" in section and "Certificate" not in section:
        raise section.error("Key needs its Certificate", "Key")
    return Tls(*map(section.path, _TLS_FILES)) if wanted else None


def _worklist(section: XmlSection, servers: tuple[Server, ...]) -> Server:
    """Follows the PACS into TLS unless told otherwise, but takes its login only to the same address."""
    worklist = _server(section)
    twin = next(
        (server for server in servers if server.normalised.endpoint == worklist.normalised.endpoint), None
    )
    model = twin or next(iter(servers), None)
    if model and model.tls and ("TLS" not in section or worklist.tls == Tls()):
        worklist = replace(worklist, tls=model.tls)
    return replace(worklist, login=worklist.login or (twin.login if twin else None))


def _character_set(value: str) -> str:
    return text.choice(value, {LATIN_1: LATIN_1, UTF_8: UTF_8}, {"latin1": "isoir100", "utf8": "isoir192"})


def _any_character_set(value: str) -> str:
    from pydicom.charset import python_encoding

    terms = {term: term for term in python_encoding if term}
    return "\\".join(term and text.choice(term, terms) for term in value.split("\\"))


def _station(section: XmlSection) -> Station:
    return Station(
        title=section.get("Title", text.ae_title) or Station().title,
        institution=section.get("Institution", text.long_string) or "",
        issuer=section.get("Issuer", text.long_string) or "",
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


def _series(section: XmlSection) -> tuple[str, tuple[View, ...]]:
    return section.require("Name", _series_name), section.require("Views", _views)


def _series_name(name: str) -> str:
    if _is_view(name):
        raise InputError(
            f"{text.quoted(name)} already means the view {parse_view(name).name}; choose another name"
        )
    return text.long_string(name)


def _views(value: str) -> tuple[View, ...]:
    """Commas part the views, so that each may have spaces in it. Failing that, spaces do."""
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


def _sensor(section: XmlSection) -> Sensor:
    side = partial(whole_number, lowest=1, highest=MAX_SIDE)
    sized = "Width" in section or "Height" in section
    return Sensor(
        name=section.get("Name", text.long_string) or "",
        kind=section.get("Kind", parse_kind) or DEFAULT_KIND,
        equipment=Equipment(
            manufacturer=section.get("Manufacturer", text.long_string) or "",
            model=section.get("Model", text.long_string) or "",
            detector_id=section.get("DetectorID", text.short_string) or "",
            detector_type=section.get("DetectorType", partial(_term, DETECTOR_TYPES)) or "",
            positioner=section.get("Positioner", partial(_term, POSITIONERS)) or "NONE",
        ),
        spacing=section.get("PixelSpacing", read_pixel_size),
        spacing_text=section.get("PixelSpacing", str) or "",
        bits_stored=section.get("BitsStored", partial(whole_number, lowest=6, highest=16)),
        size=(section.require("Width", side), section.require("Height", side)) if sized else None,
    )


def _term(terms: tuple[str, ...], value: str) -> str:
    return text.choice(value, dict(zip(terms, terms, strict=True)))
