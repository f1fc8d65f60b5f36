"""Checking a whole batch before anything is sent."""

from collections.abc import Iterable, Iterator

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.merging import Merged, merge
from progeny_publish.inputs.pictures import Survey, survey
from progeny_publish.inputs.resolving import resolve
from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.inputs.vocabulary import dicom_source, giving_way
from progeny_publish.model.config import LATIN_1
from progeny_publish.model.errors import InputError, PictureError, UnfinishedInputError
from progeny_publish.model.facts import FactsError, Fault, Source
from progeny_publish.model.job import Job, Request
from progeny_publish.model.outcome import WARNING, unreadable
from progeny_publish.model.picture import Page
from progeny_publish.model.schedule import Appointment, Pick
from progeny_publish.model.text import counted, fits_latin1, quoted
from progeny_publish.publishing import consistency
from progeny_publish.publishing.checked import Checked
from progeny_publish.publishing.delivery import Delivery


class Planner:
    def __init__(self, delivery: Delivery, pick: Pick | None = None) -> None:
        self._delivery, self._config, self._schedule = delivery, delivery.config, None
        if delivery.worklist:
            from progeny_publish.publishing.scheduling import Schedule

            self._schedule = Schedule(delivery.config, delivery.patience, pick)

    def check(self, entries: Iterable[Entry]) -> list[Checked]:
        batch = [self._check(entry) for entry in entries]
        consistency.check_patients_and_studies(batch)
        if not self._delivery.reassign:
            consistency.check_repeated_pictures(batch)
        return batch

    def _check(self, entry: Entry) -> Checked:
        checked = Checked(entry, faults=list(entry.faults))
        notes: list[str] = []
        sources = [*entry.sources, *_sidecars(checked, notes)]
        try:
            if not checked.faults:
                self._resolve(checked, survey(entry.file), sources, notes)
        except FactsError as error:
            checked.faults += error.faults
        except PictureError as error:
            checked.unreadable = unreadable(entry.file, error)
        if not checked.origins:  # it never came to the facts, whose own faults belong on the list too
            checked.faults += merge(sources, self._config.station).faults
        return checked

    def _resolve(self, checked: Checked, found: Survey, sources: list[Source], notes: list[str]) -> None:
        entry = checked.entry
        found = found._replace(header=found.header and giving_way(found.header, sources))
        sources = [*sources, *filter(None, (found.header, entry.answers))]
        merged = merge(sources, self._config.station)
        appointment = self._appointment(entry, merged)
        if appointment:
            scheduled, warnings = dicom_source(appointment.facts, f"{entry.where}, the worklist's ")
            merged = merge([*sources, scheduled], self._config.station)
            notes += [*appointment.notes, *warnings]
        checked.facts, checked.origins = merged.facts, merged.origins
        checked.sides = tuple(sorted(found.pages[0].size))
        for page, page_notes in _pages(checked, found.pages, merged.facts.page):
            job = resolve(entry, found, page, merged, self._config, appointment, notes + page_notes)
            self._check_character_set(entry, job)
            checked.jobs.append(job)

    def _appointment(self, entry: Entry, merged: Merged) -> Appointment | None:
        if self._schedule is None:
            return None
        if any(not fault.lacking for fault in merged.faults):  # the ID or accession itself may be at fault
            raise FactsError(merged.faults)
        try:
            return self._schedule.find(merged.facts.patient_id, merged.facts.accession)
        except InputError as error:
            raise FactsError([Fault(entry.where, str(error))]) from None

    def _check_character_set(self, entry: Entry, job: Job) -> None:
        server = self._delivery.server
        if server and server.character_set == LATIN_1:
            advice = f"needs UTF-8, which PACS.xml forbids for {server}; spell it in Latin letters"
            if faults := [
                Fault(entry.where, f"{quoted(text)} {advice}")
                for text in _texts(job)
                if not fits_latin1(text)
            ]:
                raise FactsError(faults)


def _sidecars(checked: Checked, notes: list[str]) -> Iterator[Source]:
    for path in sidecars_of(checked.entry.file):
        try:
            source, names = read_sidecar(path)
        except InputError as error:
            checked.faults.append(
                Fault(str(path), str(error), unfinished=isinstance(error, UnfinishedInputError))
            )
        else:
            checked.faults += names.faults
            notes += names.warnings
            yield source


def _pages(checked: Checked, pages: list[Page], chosen: int | None) -> Iterator[tuple[Page, list[str]]]:
    """The pages to publish, each with notes that account for the others."""
    if chosen and chosen > len(pages):
        raise FactsError([Fault(checked.locate("page"), f"the file has only {counted(len(pages), 'page')}")])
    wanted = [pages[chosen - 1]] if chosen else [page for page in pages if not page.thumbnail] or pages
    for page in wanted:
        notes = [f"page {page.position + 1} of {len(pages)}"] * (len(pages) > 1)
        if page.thumbnail:
            notes.append(f"{WARNING}the file marks this picture as a reduced copy, so check its pixel size")
        if not chosen and len(wanted) < len(pages):
            notes.append(f"{counted(len(pages) - len(wanted), 'thumbnail page')} left out")
        yield page, notes


def _texts(job: Job) -> Iterator[str]:
    marks = (part for mark in job.marks for part in (*mark, *(mark.code or ())))
    parts = (*job.patient, *job.study, job.physician, *job.equipment, *(job.request or Request()), *marks)
    return (part for part in parts if isinstance(part, str))
