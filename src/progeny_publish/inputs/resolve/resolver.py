"""From an entry to its jobs: collect every source of facts, merge them, and resolve each page."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain
from typing import TYPE_CHECKING

from progeny_publish.inputs.resolve.jobs import resolve_job
from progeny_publish.inputs.resolve.kinds import PICTURE_FACTS, fallback_of, report_picture_facts
from progeny_publish.inputs.resolve.merge import Merged, merge, stated_encoding, with_whole_name
from progeny_publish.inputs.resolve.resolution import Resolution
from progeny_publish.inputs.resolve.sensors import likely_kind
from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Entry, FactsError, Fault, ForwardedSeries, Source, dicom_source
from progeny_publish.model.errors import InputError, PictureError, UnfinishedInputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.outcome import Outcome, unreadable
from progeny_publish.model.picture import Page, Spacing
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.model.values.dates import Moment
from progeny_publish.model.values.encodings import ENCODING_ADVICE, encoding_of_name
from progeny_publish.model.values.names import names_agree, person_name
from progeny_publish.model.values.text import counted, quoted
from progeny_publish.pictures.reading import PictureFile, inspect_file

if TYPE_CHECKING:
    from progeny_publish.inputs.patient_list import PatientList

FindScheduled = Callable[[str, str, str], WorklistEntry]
"""Gives the one worklist entry for a patient ID, an accession number and a modality, or raises InputError."""

_NO_FACTS = Facts({})


@dataclass(slots=True)
class ResolvedEntry:
    """An entry with a job for each page to publish, or with faults, or with an unreadable file's outcome."""

    entry: Entry
    jobs: list[Job] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    unreadable: Outcome | None = None
    # What could be resolved in spite of the faults. A partial job is only ever shown, and never sent.
    partial_job: Job | None = None
    sources: Sequence[
        Source
    ] = ()  # The options, the row, the sidecars, the patient list and the path, by rank.
    header: Source | None = None
    facts: Facts = _NO_FACTS
    origins: Mapping[str, Source] = field(default_factory=dict)  # The winning source of each fact.
    pages: Sequence[Page] = ()  # The pages to publish, even where faults leave no job.
    is_unlisted: bool = False  # There is a patient list, and it has no sound row for this picture's ID.
    names_two_patients: bool = False  # The sources disagree on the patient, so `facts` may mix two people.

    @property
    def shown_job(self) -> Job | None:
        """The first job, whole or partial. None if the file cannot be read."""
        return self.jobs[0] if self.jobs else self.partial_job

    @property
    def forwarded_series(self) -> ForwardedSeries | None:
        return self.shown_job.forwarded_series if self.shown_job else None

    @property
    def sure_facts(self) -> Facts:
        """The facts under which a file with faults may be listed."""
        return Facts({"patient-id": self.facts.patient_id}) if self.names_two_patients else self.facts

    def add_faults(self, faults: Iterable[Fault]) -> None:
        self.faults += (replace(fault, entry=self.entry) for fault in faults)

    def add_fault(self, fact: str, message: str) -> None:
        """Add a fault at the place where a person can correct this fact for this entry alone."""
        source = self.origins.get(fact)
        where = source.locate(fact) if source and not source.is_shared else self.entry.where
        self.add_faults([Fault(where, message, fact=fact)])

    def text(self, fact: str) -> str:
        """The fact as its winning source spells it. A header's value is spelt as a person would type it."""
        source, value = self.origins.get(fact), self.facts[fact]
        if source is self.header and isinstance(value, date | Moment):
            return str(value)
        if source is self.header and isinstance(value, Spacing):
            return ",".join(dict.fromkeys(f"{size:.9g}" for size in value))
        return source.values.get(fact, "") if source else ""


def resolve_entry(
    entry: Entry,
    config: Config,
    find_scheduled: FindScheduled | None = None,
    patients: "PatientList | None" = None,
) -> ResolvedEntry:
    """Read the entry's sidecars and header, but no pixels. Faults are returned, not raised.

    Resolving goes on after a fault, so that a partial job can be shown. But once a source has proved
    unusable, no fact is reported as missing or contradictory, since that source may have settled it.
    """
    resolved = ResolvedEntry(entry)
    resolved.add_faults(entry.faults)
    notes: list[Note] = []
    resolved.sources = [*entry.sources, *_read_sidecars(resolved, notes), *filter(None, [entry.path_facts])]
    picture_file, answers = _read_header(resolved), entry.answers
    if patients:
        answers = _add_listed_patient(resolved, patients, picture_file and picture_file.header)
    if picture_file and picture_file.header:
        picture_file = _reconciled_with_given_facts(picture_file, resolved)
    resolved.header = picture_file and picture_file.header

    sources = [*resolved.sources, *filter(None, (resolved.header, answers))]
    wrapped_as = picture_file.original.wrapped_as if picture_file else None
    cleared = (*entry.cleared, *(PICTURE_FACTS if wrapped_as else ()))
    merged = merge(sources, config.station, cleared, resolved.header)
    scheduled = None
    if picture_file and find_scheduled and not (resolved.faults or picture_file.original.forwarding):
        kind = wrapped_as or likely_kind(merged.facts, config.sensors, picture_file.pages[0])
        if scheduled := _find_in_worklist(resolved, merged, kind.spec.series.modality, find_scheduled):
            worklist, left_out = dicom_source(scheduled.facts, f"{entry.where}, the worklist's ")
            merged = merge([*sources, worklist], config.station, cleared, resolved.header)
            notes += [*scheduled.notes, *left_out]
    resolved.facts, resolved.origins = merged.facts, merged.origins
    resolved.names_two_patients = any(len(fault.sources) > 1 for fault in merged.faults)

    if picture_file:
        resolved.pages = _wanted_pages(resolved, picture_file.pages)
    if resolved.faults or not picture_file:
        # A value that cannot be parsed is wrong whatever the unusable source holds.
        resolved.add_faults(merge(resolved.sources, config.station).faults)
    for page in resolved.pages:
        assert picture_file
        page_notes = [*notes, *_page_notes(page, resolved, len(picture_file.pages)), *picture_file.notes]
        resolution = Resolution(entry, merged, [*page_notes])
        try:
            if wrapped_as:
                report_picture_facts(resolution, merge(sources, config.station, entry.cleared), wrapped_as)
            job = resolve_job(resolution, picture_file, page, config, scheduled)
        except PictureError as error:
            resolved.pages, resolved.unreadable = (), None if resolved.faults else unreadable(entry, error)
            break
        if fallback := fallback_of(job, resolution):
            resolution = Resolution(entry, merged, [*page_notes])
            job = resolve_job(resolution, picture_file, page, config, scheduled, fallback)
        if resolved.faults or resolution.faults:
            resolved.add_faults(() if resolved.faults else resolution.faults)
            resolved.partial_job = job
            break
        resolved.jobs.append(job)
    return resolved


def without_forwarding(resolved: ResolvedEntry, why: str) -> ResolvedEntry:
    """For a front end that forwards nothing: an entry that would be forwarded becomes unreadable."""
    if resolved.forwarded_series is None:
        return resolved
    error = PictureError(f"it is of another device's {resolved.forwarded_series.name}, which {why}")
    return ResolvedEntry(resolved.entry, unreadable=unreadable(resolved.entry, error))


def _read_sidecars(resolved: ResolvedEntry, notes: list[Note]) -> Iterator[Source]:
    for path in sidecars_of(resolved.entry.file):
        try:
            source, names = read_sidecar(path, stated_encoding(resolved.entry.given))
        except FactsError as error:
            resolved.add_faults(error.faults)
        except InputError as error:
            unfinished = isinstance(error, UnfinishedInputError)
            resolved.add_faults([Fault(str(path), str(error), unfinished=unfinished)])
        else:
            resolved.add_faults(names.faults)
            notes += names.warnings
            yield source


def _read_header(resolved: ResolvedEntry) -> PictureFile | None:
    """The file's header, with its text in the encoding that the user names. None if it is unreadable."""
    if resolved.faults and not os.path.isfile(resolved.entry.file):  # A manifest's row can name anything.
        return None
    try:
        encoding = stated_encoding(resolved.sources)
    except FactsError as error:
        encoding = ""
        resolved.add_faults(() if resolved.faults else error.faults)
    try:
        return inspect_file(resolved.entry.file, encoding)
    except PictureError as error:
        resolved.unreadable = None if resolved.faults else unreadable(resolved.entry, error)
        return None


def _add_listed_patient(
    resolved: ResolvedEntry, patients: "PatientList", header: Source | None
) -> Source | None:
    """Put the patient's rows among the sources, in place of the ID that finds them. Returns the answers."""
    entry = resolved.entry
    try:
        patient = patients.find([*resolved.sources, *filter(None, [entry.answers])], header)
    except InputError as error:
        resolved.add_faults([Fault(entry.where, str(error), fact="patient-id")])
        resolved.is_unlisted, patient = True, None
    if patient is None:
        return entry.answers
    sources = list(map(patient.without_id, resolved.sources))
    rank = len(sources) - 1 if entry.path_facts else len(sources)  # A path may hold only part of a name.
    resolved.sources = [*sources[:rank], *patient.rows, *sources[rank:]]
    return entry.answers and patient.without_id(entry.answers)


def _reconciled_with_given_facts(picture_file: PictureFile, resolved: ResolvedEntry) -> PictureFile:
    """A given name can reveal the header's encoding, and given facts replace the header's damaged ones."""
    name, name_bytes = _given_name(resolved.sources), picture_file.original.name_bytes
    assert picture_file.header
    is_other_name = name and not names_agree(name, picture_file.header.values.get("patient-name", ""))
    if is_other_name and not picture_file.original.encoding:
        encoding = encoding_of_name(name_bytes, name)
        with suppress(PictureError):  # The header then stays as it was read, and its name is a fault.
            picture_file = inspect_file(resolved.entry.file, encoding) if encoding else picture_file
    header = picture_file.header
    assert header
    values = dict(header.values)
    if name and name_bytes and "patient-name" not in values and not resolved.faults:
        # The garbled name was left out, so merging would not notice that it is someone else's.
        message = (
            f"it is a different patient from {quoted(name)} in every common encoding; "
            f"correct the name, or {ENCODING_ADVICE}"
        )
        resolved.add_faults([Fault.in_source(header, "patient-name", message)])
    if name and _has_lost_letters_of(values.get("patient-name", ""), name):
        words = f"its header has the name {quoted(values.pop('patient-name'))}, so yours is partly unchecked"
        picture_file = picture_file._replace(notes=(*picture_file.notes, warning(words, "patient-name")))
    is_study_given = any("study-uid" in source.values for source in resolved.sources)
    if is_study_given and not picture_file.original.study_uid:
        # The given study takes the place of the invalid UID's replacement, and of the note on it.
        values.pop("study-uid", None)
        notes = tuple(note for note in picture_file.notes if note.fact != "study-uid")
        picture_file = picture_file._replace(notes=notes)
    if values == header.values:
        return picture_file
    return picture_file._replace(header=replace(header, values=values))


def _given_name(sources: Sequence[Source]) -> str:
    for source in chain.from_iterable(map(with_whole_name, sources)):
        if typed := source.values.get("patient-name"):
            with suppress(InputError):  # Merging reports a bad name.
                return person_name(typed)
    return ""


def _has_lost_letters_of(damaged: str, name: str) -> bool:
    """Whether a program that writes ? for each letter outside ASCII would make `damaged` of the name."""
    if "?" not in damaged:
        return False
    # A letter may have become several marks, one for each of its bytes.
    in_ascii = (re.sub(r"\?+", "?", each.encode("ascii", "replace").decode()) for each in (damaged, name))
    return names_agree(*in_ascii)


def _find_in_worklist(
    resolved: ResolvedEntry, merged: Merged, modality: str, find_scheduled: FindScheduled
) -> WorklistEntry | None:
    # The ID or the accession number may itself be at fault, and must not then be looked up.
    if any(not fault.lacking for fault in merged.faults):
        resolved.add_faults(merged.faults)
        return None
    try:
        return find_scheduled(merged.facts.patient_id, merged.facts.accession, modality)
    except InputError as error:
        resolved.add_faults([Fault(resolved.entry.where, str(error))])
        return None


def _wanted_pages(resolved: ResolvedEntry, pages: list[Page]) -> list[Page]:
    """The page that the facts choose, or else every page that is no thumbnail."""
    chosen = resolved.facts.page
    if chosen and chosen > len(pages):
        if not resolved.faults:
            resolved.add_fault("page", f"the file has only {counted(len(pages), 'page')}")
        return pages[:1]
    return [pages[chosen - 1]] if chosen else [page for page in pages if not page.thumbnail] or pages


def _page_notes(page: Page, resolved: ResolvedEntry, page_count: int) -> Iterator[Note]:
    """Notes that account for the file's other pages."""
    if page_count > 1:
        yield remark(f"page {page.position + 1} of {page_count}", "page")
    if page.thumbnail:
        yield warning("the file marks this picture as a reduced copy, so check its pixel size", "page")
    if not resolved.facts.page and len(resolved.pages) < page_count:
        yield remark(f"{counted(page_count - len(resolved.pages), 'thumbnail page')} left out", "page")
