"""Reading PACS.xml tolerantly: attributes or child elements, any letter case, any root or namespace."""

import codecs
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from lxml import etree

from progeny_publish.inputs.text_files import MIB, read_bytes, to_text
from progeny_publish.model.errors import ConfigError, InputError
from progeny_publish.model.files import decode_text
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.text import key_of, nearest, quoted, tidy

T = TypeVar("T")

MAX_BYTES = MIB
ROOT = "PACS"
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>", re.IGNORECASE)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


@dataclass
class XmlSection:
    """One element's settings: each value with its line."""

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
        """A relative path starts beside PACS.xml."""
        return self.get(setting, lambda text: self.file.parent / text.replace("\\", "/"))

    def error(self, message: str, setting: str = "") -> ConfigError:
        """An error that names the line of the setting, or else of the element."""
        line = self.values[setting][1] if setting in self else self.line
        return _error(self.file, line, message)


class XmlReader:
    """`vocabulary` gives the settings of each section. Those outside any section belong to ROOT."""

    def __init__(self, file: Path, vocabulary: Mapping[str, Sequence[str]]) -> None:
        self.sections = [XmlSection(file, ROOT, 1)]
        self.warnings: list[Note] = []
        self._file, self._vocabulary = file, vocabulary
        text = self._text()
        self._lines = text.split("\n")
        root = self._parse(text)
        self.sections[0].line = root.sourceline or 1
        self._read(root, self.sections[0])

    def _text(self) -> str:
        try:
            data = read_bytes(self._file, MAX_BYTES)
            text, warnings = _as_declared(data) or to_text(data, self._file, encoding=None)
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

    def _read(self, element: etree._Element, section: XmlSection) -> None:
        name = _local(element.tag)
        opens = _known(name, self._vocabulary)
        if opens and opens != ROOT:
            section = XmlSection(self._file, opens, element.sourceline or 1)
            self.sections.append(section)
        for attribute, value in element.items():
            if "XMLSchema-instance" not in attribute:
                self._set(section, _local(attribute), value, self._line_of(element, _local(attribute)))
        for child in element:
            child_name, line = _local(child.tag), child.sourceline or 1
            if not len(child) and (not child.attrib or _known(child_name, self._vocabulary[section.name])):
                if not _known(child_name, self._vocabulary) or (child.text or "").strip():
                    self._set(section, child_name, child.text or next(iter(child.values()), ""), line)
            elif _known(child_name, self._vocabulary) or self._is_wrapper(child, section):
                self._read(child, section)
            else:
                self._unknown(child_name, line, list(self._vocabulary))

    def _is_wrapper(self, element: etree._Element, section: XmlSection) -> bool:
        """Such as <Servers> or <Settings>. A misspelt <Worklist> must not pass for the PACS's address."""
        holds_sections = any(
            _known(_local(inner.tag), self._vocabulary) for inner in element.iterdescendants()
        )
        return section.name == ROOT and (
            holds_sections or not nearest(_local(element.tag), set(self._vocabulary) - {ROOT}, 0.7)
        )

    def _set(self, section: XmlSection, name: str, value: str, line: int) -> None:
        setting, value = _known(name, self._vocabulary[section.name]), tidy(value)
        # A mere warning would send in the clear.
        if setting is None and re.search("tls|tsl|ssl", name, re.IGNORECASE):
            raise _error(
                self._file, line, f"{quoted(name)} is unknown here; did you mean TLS, on a <Server>?"
            )
        if setting == "TLS" and not value:
            raise _error(self._file, line, 'TLS is empty; write "true" or "false"')
        if setting is None:
            self._unknown(name, line, self._vocabulary[section.name])
        elif value and section.values.setdefault(setting, (value, line))[0] != value:
            earlier = section.values[setting][1]
            raise _error(self._file, line, f"{setting} was given another value on line {earlier}")

    def _unknown(self, name: str, line: int, known: Sequence[str]) -> None:
        self.warnings.append(
            warning(
                f"{self._file}, line {line}: {quoted(name)} is unknown here and ignored; "
                f"the nearest known name is {nearest(name, known)}"
            )
        )

    def _line_of(self, element: etree._Element, attribute: str) -> int:
        """lxml knows only the line on which a start tag ends."""
        end = element.sourceline or 1
        for number in range(min(end, len(self._lines)), 0, -1):
            if re.search(rf"\b{re.escape(attribute)}\s*=", self._lines[number - 1]):
                return number
            if re.search(rf"<(\w+:)?{re.escape(_local(element.tag))}\b", self._lines[number - 1]):
                break
        return end


def _error(file: Path, line: int, message: str) -> ConfigError:
    return ConfigError(f"{file}, line {line}: {message}")


def _as_declared(data: bytes) -> tuple[str, tuple[Note, ...]] | None:
    """Notepad saves in any encoding and leaves the declaration as it was, so that is only a second guess."""
    if (declared := _DECLARED_ENCODING.match(data)) and decode_text(data).guessed:
        with suppress(LookupError, UnicodeError):
            if not (encoding := codecs.lookup(declared[1].decode()).name).startswith("utf"):
                return data.decode(encoding), ()
    return None


def _local(name: object) -> str:
    return str(name).rpartition("}")[2]


def _known(name: str, names: Iterable[str]) -> str | None:
    return next((known for known in names if key_of(known) == key_of(name)), None)
