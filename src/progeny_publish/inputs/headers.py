"""A file's header as a source of facts, in the light of what the user has stated."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from progeny_publish.inputs.merge import stated_encoding, with_whole_name
from progeny_publish.model.encodings import ENCODING_ADVICE, encoding_of_name
from progeny_publish.model.errors import InputError
from progeny_publish.model.names import names_agree, person_name
from progeny_publish.model.notes import warning
from progeny_publish.model.sources import FactsError, Fault, Source
from progeny_publish.model.text import is_uid, quoted
from progeny_publish.pictures.reading import PictureFile, inspect_file


def read_picture_file(file: Path, given: Sequence[Source]) -> PictureFile:
    """Read a file's header. A DICOM file's text is read in the encoding that the user names or implies."""
    encoding = stated_encoding(given)
    picture_file = inspect_file(file, encoding)
    if not (picture_file.header and picture_file.original):
        return picture_file
    name, name_bytes = _stated_name(given), picture_file.original.name_bytes
    if name and not encoding and not names_agree(name, picture_file.header.values.get("patient-name", "")):
        encoding = encoding_of_name(name_bytes, name)
        picture_file = inspect_file(file, encoding) if encoding else picture_file
    header = picture_file.header
    assert header
    values = dict(header.values)
    if name and name_bytes and "patient-name" not in values:
        # The garbled name was left out, so merging would not notice that it is someone else's.
        message = (
            f"it is a different patient from {quoted(name)} in every common encoding; "
            f"correct the name, or {ENCODING_ADVICE}"
        )
        raise FactsError([Fault(header.locate("patient-name"), message)])
    if name and _has_lost_letters_of(values.get("patient-name", ""), name):
        lost = warning(
            f"its header has the name {quoted(values.pop('patient-name'))}, so yours is partly unchecked"
        )
        picture_file = picture_file._replace(notes=(*picture_file.notes, lost))
    if not is_uid(values.get("study-uid", "")) and any("study-uid" in source.values for source in given):
        values.pop("study-uid", None)
    return picture_file._replace(header=replace(header, values=values))


def _stated_name(given: Sequence[Source]) -> str:
    for source in chain.from_iterable(map(with_whole_name, given)):
        if typed := source.values.get("patient-name"):
            with suppress(InputError):  # Merging reports a bad name.
                return person_name(typed)
    return ""


def _has_lost_letters_of(damaged: str, name: str) -> bool:
    """Whether a program that writes ? for each letter outside ASCII would make this of the name."""
    if "?" not in damaged:
        return False
    # A letter may have become several marks, one for each of its bytes.
    return names_agree(re.sub(r"\?+", "?", _as_ascii(damaged)), re.sub(r"\?+", "?", _as_ascii(name)))


def _as_ascii(name: str) -> str:
    return name.encode("ascii", "replace").decode()
