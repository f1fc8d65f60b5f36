"""From an entry to its jobs: collect every source of facts, merge them, and resolve each page."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from progeny_publish.inputs.entries import Entry, ResolvedEntry
from progeny_publish.inputs.resolve.jobs import resolve_job
from progeny_publish.inputs.resolve.merge import Merged, merge, stated_encoding, with_whole_name
from progeny_publish.inputs.resolve.sensors import likely_kind
from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.config import Config
from progeny_publish.model.entries import FactsError, Fault, Source, dicom_source
from progeny_publish.model.errors import InputError, PictureError, UnfinishedInputError
from progeny_publish.model.kinds import Kind
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.outcome import unreadable
from progeny_publish.model.picture import Page
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.model.values.encodings import ENCODING_ADVICE, encoding_of_name
from progeny_publish.model.values.names import names_agree, person_name
from progeny_publish.model.values.text import counted, is_uid, quoted
from progeny_publish.pictures.reading import PictureFile, inspect_file

FindScheduled = Callable[[str, str, str], WorklistEntry]
"""Gives the one worklist entry for a patient ID, an accession number and a modality, or raises InputError."""


def resolve_entry(entry: Entry, config: Config, find_scheduled: FindScheduled | None) -> ResolvedEntry:
    """Read the entry's sidecars and header, but no pixels. What is wrong is returned, not raised."""
    resolved = ResolvedEntry(entry, faults=list(entry.faults))
    notes: list[Note] = []
    sources = [*entry.sources, *_read_sidecars(resolved, notes), *filter(None, [entry.path_facts])]
    resolved.sources = sources
    try:
        if not resolved.faults:
            _resolve_pages(resolved, sources, notes, config, find_scheduled)
    except FactsError as error:
        resolved.faults += error.faults
    except PictureError as error:
        resolved.unreadable = unreadable(entry.file, error)
    if not resolved.origins:
        # The facts were never merged, and their own faults belong on the list too.
        resolved.faults += merge(sources, config.station).faults
    return resolved


def _resolve_pages(
    resolved: ResolvedEntry,
    sources: list[Source],
    notes: list[Note],
    config: Config,
    find_scheduled: FindScheduled | None,
) -> None:
    entry = resolved.entry
    picture_file = read_picture_file(entry.file, sources)
    resolved.header = picture_file.header
    sources = [*sources, *filter(None, (picture_file.header, entry.answers))]
    merged = merge(sources, config.station)
    resolved.kind = likely_kind(merged.facts, config.sensors, picture_file.pages[0])
    scheduled = None
    if find_scheduled:
        scheduled = _scheduled(entry, merged, resolved.kind, find_scheduled)
        worklist, left_out = dicom_source(scheduled.facts, f"{entry.where}, the worklist's ")
        merged = merge([*sources, worklist], config.station)
        notes = [*notes, *scheduled.notes, *left_out]
    resolved.facts, resolved.origins = merged.facts, merged.origins
    resolved.size = picture_file.pages[0].size
    wanted = list(_wanted_pages(resolved, picture_file.pages))
    resolved.pages = tuple(page.position + 1 for page, _ in wanted)
    for page, page_notes in wanted:
        resolved.jobs.append(
            resolve_job(entry, picture_file, page, merged, config, scheduled, notes + page_notes)
        )


def _read_sidecars(resolved: ResolvedEntry, notes: list[Note]) -> Iterator[Source]:
    for path in sidecars_of(resolved.entry.file):
        try:
            source, names = read_sidecar(path, stated_encoding(resolved.entry.given))
        except FactsError as error:
            resolved.faults += error.faults
        except InputError as error:
            unfinished = isinstance(error, UnfinishedInputError)
            resolved.faults.append(Fault(str(path), str(error), unfinished=unfinished))
        else:
            resolved.faults += names.faults
            notes += names.warnings
            yield source


def _scheduled(entry: Entry, merged: Merged, kind: Kind, find_scheduled: FindScheduled) -> WorklistEntry:
    # The ID or the accession number may itself be at fault, and must not then be looked up.
    if any(not fault.lacking for fault in merged.faults):
        raise FactsError(merged.faults)
    try:
        return find_scheduled(merged.facts.patient_id, merged.facts.accession, kind.spec.series.modality)
    except InputError as error:
        raise FactsError([Fault(entry.where, str(error))]) from None


def _wanted_pages(resolved: ResolvedEntry, pages: list[Page]) -> Iterator[tuple[Page, list[Note]]]:
    """The pages to publish, each with notes that account for the others."""
    chosen = resolved.facts.page
    if chosen and chosen > len(pages):
        raise FactsError([Fault(resolved.locate("page"), f"the file has only {counted(len(pages), 'page')}")])
    wanted = [pages[chosen - 1]] if chosen else [page for page in pages if not page.thumbnail] or pages
    for page in wanted:
        notes = []
        if len(pages) > 1:
            notes.append(remark(f"page {page.position + 1} of {len(pages)}"))
        if page.thumbnail:
            notes.append(warning("the file marks this picture as a reduced copy, so check its pixel size"))
        if not chosen and len(wanted) < len(pages):
            notes.append(remark(f"{counted(len(pages) - len(wanted), 'thumbnail page')} left out"))
        yield page, notes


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
