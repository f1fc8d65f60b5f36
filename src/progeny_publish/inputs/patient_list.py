"""`--patients`: a list that supplies each picture's patient by ID, and may give each patient a new ID.

Reading only indexes the rows. A row is judged when a picture needs it, so a bad row stops no other patient.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from progeny_publish.inputs.manifests import read_row
from progeny_publish.inputs.patterns import texts_agree
from progeny_publish.inputs.resolve.merge import NAME_PARTS
from progeny_publish.inputs.spreadsheets import Row, read_table, swallows_rows
from progeny_publish.model.entries import FactsError, Fault, Source
from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Stamp
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.values.parsers import fact_named
from progeny_publish.model.values.text import key_of, nearest, quoted

_ID, _OLD_ID, _NEW_ID = "ID", "Old ID", "New ID"
# For each set of ID columns that a list may have, the fact that each column gives.
_ID_FACTS = {
    frozenset({_ID}): {_ID: "patient-id"},
    frozenset({_ID, _NEW_ID}): {_ID: "former-id", _NEW_ID: "patient-id"},
    frozenset({_OLD_ID, _ID}): {_OLD_ID: "former-id", _ID: "patient-id"},
    frozenset({_OLD_ID, _NEW_ID}): {_OLD_ID: "former-id", _NEW_ID: "patient-id"},
}
# Headings are compared as `key_of` gives them. "No" alone is not an ID, since it usually counts the rows.
_PATIENT = "(?:patient(?:en|s)?|pat|pt)"
_NUMBER = "(?:id|no|nr|num|number|nummer)"
_IDENTIFIER = f"(?:id|idn(?:o|umber)|mrn|chart|(?:{_PATIENT}|chart){_NUMBER})"
_AGES = {_OLD_ID: "(?:old|former|previous|legacy|alte)", _NEW_ID: "(?:new|neue?)"}
_ID_HEADINGS = {
    _ID: _IDENTIFIER,
    **{name: f"{_PATIENT}?{age}{_IDENTIFIER}|{_IDENTIFIER}{age}" for name, age in _AGES.items()},
}
# "Alt" is "old" in German and "alternate" in English. To take it or to ignore it could mix up patients.
_ALT_ID = f"alt{_IDENTIFIER}|{_IDENTIFIER}alt"
# A heading with one of these words, such as "New phone number", does not name a second patient ID.
_OF_OTHER_NUMBERS = "phone|tel|mobil|cell|fax|altern|newsletter|neuro"
_TWO_IDS = "with Old ID and New ID, every picture is filed under the New ID in place of the one that it has"
_OTHER_HEADINGS = {
    heading: fact
    for fact, headings in {
        "patient-name": "Name, Full name, Nom, Nombre",
        "family-name": "Family name, Last name, Last, LName, Surname, Nachname, Apellido, Apellidos",
        "given-name": "Given name, Given names, First name, First names, First, FName, Forename, Forenames, "
        "Vorname, Prénom",
        "birth-date": "Birth date, Date of birth, DOB, Birthday, Born, Geburtsdatum, Date de naissance, "
        "Fecha de nacimiento",
        "sex": "Sex, Gender, Geschlecht, Sexe, Sexo",
    }.items()
    for heading in headings.split(", ")
}
_FACTS_BY_KEY = {key_of(heading): fact for heading, fact in _OTHER_HEADINGS.items()}
_OFTEN_MISSPELT = (_OLD_ID, _NEW_ID, "Former ID", "Last name", "First name", "Birth date", "Date of birth")
_BARE_NAMES = ("name", "nom", "nombre")
_OF_A_PERSON = ("patient-name", *NAME_PARTS, "birth-date", "sex")
_DETAILS = (*_OF_A_PERSON, "issuer", "patient-comments")
_MIN_TYPO_SIMILARITY = 0.8


class ListedPatient(NamedTuple):
    """What the list says of one picture's patient."""

    id: str  # The ID under which the patient was found, which a row may replace.
    rows: list[Source]

    def without_id(self, source: Source) -> Source:
        """The source without the ID that was looked up, since the rows state the one to publish under."""
        is_replaced = source.values.get("patient-id") == self.id and not source.has_new_id
        return _without("patient-id", source) if is_replaced else source


class PatientList:
    """The rows of a patient list, by the ID that the pictures have."""

    def __init__(self, path: Path, encoding: str = "") -> None:
        """Raises InputError if the file or its header is bad."""
        self.path = path
        self.stamp = self.stamp_on_disk()
        table = read_table(path, _is_header, encoding)
        if table is None:
            raise InputError(f"{path}: no heading such as 'ID' was found; the column of patient IDs needs it")
        (number, self._headings), self._rows = table.header, table.rows
        self._columns = _columns(self._headings, f"{path} row {number}")
        self._has_new_ids = "former-id" in self._columns
        self._by_id = self._index("former-id" if self._has_new_ids else "patient-id")
        self._by_new_id = self._index("patient-id") if self._has_new_ids else {}
        self.notes = [*table.warnings, *self._column_notes()]

    def _column_notes(self) -> Iterator[Note]:
        """How the columns are read, where the user may expect something else."""
        heading = {fact: quoted(self._headings[index]) for fact, index in self._columns.items()}
        if self._has_new_ids:
            old, new = heading["former-id"], heading["patient-id"]
            yield remark(f"in {self.path}, {old} is the old ID, and pictures go under the new ID in {new}")
        for part in self._columns.keys() & NAME_PARTS if "patient-name" in self._columns else ():
            yield remark(
                f"in {self.path}, {heading['patient-name']} is the whole name in a row where it repeats "
                f"{heading[part]}, and else the rest of the name"
            )
        unused = (each for index, each in enumerate(self._headings) if index not in self._columns.values())
        if ignored := ", ".join(map(quoted, filter(None, unused))):
            yield warning(f"these columns of {self.path} are unknown and ignored: {ignored}")

    def stamp_on_disk(self) -> Stamp | None:
        """The file's size and time now, which differ from `stamp` once the list has been changed."""
        try:
            return Stamp.of(self.path)
        except (OSError, ValueError):
            return None

    def find(self, given: Sequence[Source], header: Source | None) -> ListedPatient | None:
        """The patient whom a picture's sources name. Raises InputError if the list has no one such patient.

        None if the sources name no patient or several, which merging them reports.
        """
        former_ids = _stated("former-id", given)
        if self._has_new_ids and former_ids and self._is_pair(former_ids[0], _stated("patient-id", given)):
            return ListedPatient(former_ids[0], self._rows_of(former_ids[0]))

        # Any other former ID is a third one, such as a sensor's. The header has it, and the list does not.
        sources = [*given, header] if header and not former_ids else given
        with_new_id = [source for source in sources if self._has_new_ids and source.has_new_id]
        new_ids = _stated("patient-id", with_new_id)
        match _stated("patient-id", (source for source in sources if source not in with_new_id)):
            case [patient_id]:
                rows = self._rows_of(patient_id)
                return ListedPatient(patient_id, _without_former_id(rows) if former_ids else rows)
            case [] if new_ids:
                return ListedPatient("", _without_former_id(self._rows_of_new(new_ids[0])))
        return None

    def _is_pair(self, former_id: str, patient_ids: Sequence[str]) -> bool:
        """Whether the former ID stands alone, or beside the new ID that the list has for it."""
        new_ids = [self._cell(row, "patient-id") for row in self._by_id.get(former_id, ())]
        return not patient_ids or any(new_id in patient_ids for new_id in new_ids)

    def _rows_of(self, patient_id: str) -> list[Source]:
        rows = self._by_id.get(patient_id)
        if not rows:
            hint = self._hint(patient_id)
            raise InputError(f"the patient ID {quoted(patient_id)} is not in {self.path}{hint}")
        sources = self._alike(patient_id, rows, self._columns)
        if self._has_new_ids:
            self._rows_of_new(sources[0].values["patient-id"])
        return sources

    def _rows_of_new(self, new_id: str) -> list[Source]:
        """Two old records may share a new ID, but two people may not."""
        if new_id not in self._by_new_id:
            raise InputError(
                f"{quoted(new_id)} is not among the new IDs in {self.path}; give the new ID here"
            )
        return self._alike(new_id, self._by_new_id[new_id], _OF_A_PERSON)

    def _source(self, row: Row) -> Source:
        where = f"{self.path} row {row[0]}"
        if swallows_rows(row[1]):
            raise InputError(
                f"{where} has a stray quotation mark, which joins it to the next rows; remove it"
            )
        source, faults, _ = read_row(where, row[1], self._headings, self._columns, self.path.parent)
        if faults:
            raise InputError(str(faults[0]))
        if "patient-id" not in source.values:
            # Under the new numbering, the old ID may be someone else's.
            raise InputError(
                f"{source.locate('patient-id')} is empty; give the new ID, or repeat the old one"
            )
        has_bare_name = "patient-name" in self._columns and self._columns.keys() & NAME_PARTS
        return _with_bare_name_read(source) if has_bare_name else source

    def _alike(self, patient_id: str, rows: Sequence[Row], facts: Iterable[str]) -> list[Source]:
        """The rows as sources. Raises InputError if two of them state different values for one of `facts`."""
        sources = [self._source(row) for row in rows]
        for fact in (fact for fact in facts if fact in self._columns):
            row_with = {text: row[0] for row in reversed(rows) if (text := self._cell(row, fact))}
            for one, other in combinations(sorted(row_with, key=row_with.__getitem__), 2):
                if not texts_agree(fact, one, other):
                    raise InputError(
                        f"the patient ID {quoted(patient_id)} stands twice in {self.path}, with "
                        f"{quoted(one)} in row {row_with[one]} and {quoted(other)} in row {row_with[other]}; "
                        "correct or remove the wrong row"
                    )
        # The first source to state a name wins, so the fullest row goes first.
        return sorted(sources, key=lambda source: -len(source.values))

    def _hint(self, missing_id: str) -> str:
        """What to do about a missing ID. A similar one is named but never taken, as it may be another's."""
        if rows := self._by_new_id.get(missing_id):
            return f" as an old ID, but only as the new one in row {rows[0][0]}; give the old ID"
        if similar := self._similar_ids.get(_loosely(missing_id)):
            return (
                f", which has {quoted(similar)}; if that is this patient, spell the ID alike in both places"
            )
        return "; add the patient there, or correct the ID"

    @cached_property
    def _similar_ids(self) -> dict[str, str]:
        return {_loosely(patient_id): patient_id for patient_id in self._by_id}

    def _index(self, fact: str) -> Mapping[str, list[Row]]:
        rows_by_id: dict[str, list[Row]] = {}
        for row in self._rows:
            if patient_id := self._cell(row, fact):
                rows_by_id.setdefault(patient_id, []).append(row)
        return rows_by_id

    def _cell(self, row: Row, fact: str) -> str:
        column, cells = self._columns[fact], row[1]
        return cells[column] if column < len(cells) else ""


def _is_header(cells: list[str]) -> bool:
    return any(_meaning(cell) in _ID_HEADINGS for cell in cells)


def _meaning(heading: str) -> str | None:
    """Which ID, or which other fact of a patient, a heading stands for."""
    key = key_of(heading.replace("#", "no"))
    for meaning, spellings in _ID_HEADINGS.items():
        if re.fullmatch(spellings, key):
            return meaning
    return fact if (fact := fact_named(key)) in _DETAILS else _FACTS_BY_KEY.get(_without_patient(key))


def _without_patient(heading: str) -> str:
    return re.sub(f"^{_PATIENT}", "", key_of(heading))


def _columns(headings: Sequence[str], where: str) -> dict[str, int]:
    """The column of each fact. Raises FactsError."""
    columns: dict[str, int] = {}
    problems = []
    for index, heading in enumerate(headings):
        meaning = _meaning(heading)
        if meaning in columns:
            both = f"{quoted(headings[columns[meaning]])} and {quoted(heading)}"
            which = f"the one that the pictures have ({_TWO_IDS})" if meaning == _ID else "one"
            problems.append(f"{both} both give the {meaning}; keep only {which}")
        elif meaning:
            columns[meaning] = index
    for heading in (heading for heading in headings if not _meaning(heading)):
        if (meant := _probably_meant(heading)) and _meaning(meant) not in columns:
            effect = f" ({_TWO_IDS})" if meant in _AGES else ""
            problems.append(
                f"the heading {quoted(heading)} is unclear; did you mean {meant}? If not, remove it{effect}"
            )
    id_facts = _ID_FACTS.get(frozenset(columns.keys() & _ID_HEADINGS.keys()), {})
    if not (id_facts or problems):
        problems.append(
            f"it is not clear which ID the pictures have; head that column ID, and keep no other ({_TWO_IDS})"
        )
    if problems:
        raise FactsError(Fault(where, problem) for problem in problems)

    return _with_one_name({id_facts.get(meaning, meaning): at for meaning, at in columns.items()}, headings)


def _with_one_name(columns: dict[str, int], headings: Sequence[str]) -> dict[str, int]:
    """The columns with either the whole name or its parts. Only a bare "Name" stays beside one part."""
    if all(part in columns for part in NAME_PARTS):
        columns.pop("patient-name", None)
    elif "patient-name" in columns and key_of(headings[columns["patient-name"]]) not in _BARE_NAMES:
        return {fact: index for fact, index in columns.items() if fact not in NAME_PARTS}
    return columns


def _with_bare_name_read(row: Source) -> Source:
    """Beside one part of the name, "Name" is the whole name if it repeats that part, and else the other."""
    part, other = NAME_PARTS if "family-name" in row.spellings else reversed(NAME_PARTS)
    name, known = row.values.get("patient-name", ""), row.values.get(part, "")
    words, known_words = (re.findall(r"[^\s,^]+", text) for text in (name, known))
    rest = [word for word in words if word.casefold() not in map(str.casefold, known_words)]
    if known and rest and len(rest) == len(words) - len(known_words):
        if part == "given-name" and len(rest) > 1:  # The rest may hold middle names too.
            return _without(part, row)
        name = " ".join(rest)
    spellings = {**row.spellings, other: row.spellings["patient-name"]}
    return _without("patient-name", replace(row, values={**row.values, other: name}, spellings=spellings))


def _probably_meant(heading: str) -> str | None:
    """The known heading that this one is near. Ignoring "Nw ID" or "New PACS ID" would keep the old IDs."""
    key = _without_patient(heading.replace("#", "no"))
    if re.fullmatch(_ALT_ID, key):
        return _OLD_ID
    for name, age in _AGES.items():
        if re.fullmatch(f"{age}.*{_NUMBER}", key) and not re.search(_OF_OTHER_NUMBERS, key):
            return name
    known = (each for each in _OFTEN_MISSPELT if key_of(each)[0] == key[:1])
    return nearest(key, known, _MIN_TYPO_SIMILARITY)


def _stated(fact: str, sources: Iterable[Source]) -> list[str]:
    return list(dict.fromkeys(source.values[fact] for source in sources if source.values.get(fact)))


def _without(fact: str, source: Source) -> Source:
    return replace(source, values={name: text for name, text in source.values.items() if name != fact})


def _without_former_id(rows: Iterable[Source]) -> list[Source]:
    return [_without("former-id", row) for row in rows]


def _loosely(patient_id: str) -> str:
    """An ID without what spreadsheets and people change: zeros in front, letter case and punctuation."""
    return key_of(patient_id).lstrip("0")
