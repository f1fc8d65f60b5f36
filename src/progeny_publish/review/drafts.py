"""The facts that the page adds, in a form for all pictures and a draft for each, and checking them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from progeny_publish.checks.batch import batch_warnings
from progeny_publish.checks.pacs_patients import contradicting, doubts, people_among
from progeny_publish.inputs.resolve.jobs import patient_in
from progeny_publish.inputs.resolve.merge import NAME_PARTS, merge
from progeny_publish.inputs.resolve.resolution import missing
from progeny_publish.inputs.resolve.resolver import ResolvedEntry, resolve_entry
from progeny_publish.inputs.selection import Selection, gather
from progeny_publish.model.config import Config
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.entries import Entry, Fault, Listing, Source, dicom_source
from progeny_publish.model.errors import InputError, NetworkError
from progeny_publish.model.facts import FACTS, Facts
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.query_answers import PacsPatient, WorklistEntry
from progeny_publish.model.values.text import tidy
from progeny_publish.publishing.plan import Planner
from progeny_publish.publishing.settings import Settings

PATIENT_FIELDS = ("patient-id", "patient-name", "birth-date", "sex")
VISIT_FIELDS = ("taken", "accession", "study-description", "physician", "operator", "revision")
# Options that belong to one patient, and that the page does not keep in view.
OF_ONE_PATIENT = (
    *("former-id", "patient-comments", "accession", "referring-physician"),
    *("study-uid", "study-id", "study-date", "study-time"),
)
# Fields that describe the patient, and are cleared when the ID changes.
_PATIENT_DETAILS = ("patient-name", *NAME_PARTS, "birth-date", "sex", "accession")
_PLACE_FACTS = ("view", "tooth", "region", "side", "jaw")
_LABELS = {
    "patient-id": "Patient ID",
    "former-id": "Former ID",
    "taken": "Date taken",
    "accession": "Accession number",
    "physician": "Dentist",
    "pixel-spacing": "Pixel size",
}


def label_of(fact: str) -> str:
    """What the page calls a fact."""
    return _LABELS.get(fact, fact.replace("-", " ").capitalize())


@dataclass(frozen=True)
class Form:
    """The facts that hold for every picture, as text: the command's options, as corrected on the page."""

    values: Mapping[str, str]
    options: Mapping[str, str]  # The values that the command was started with.
    from_page: frozenset[str] = frozenset()
    fetched: frozenset[str] = frozenset()  # Facts that came with the patient ID, and go when the ID changes.
    scheduled: str = ""  # The `repr` of the entry that was picked from the worklist.
    agreed: frozenset[str] = frozenset()  # The key of each `Identity` that a person has agreed to.
    skips_look_up: bool = False  # The PACS gave no answer, and a person chose to go on without one.

    @property
    def source(self) -> Source:
        """The facts for the flow. Each has a field on the page, which a message names."""
        spellings = {fact: f"the field {label_of(fact)}" for fact in FACTS}
        # The page shows, looks up and searches the IDs of the PACS, so an ID that was set there is one too.
        has_new_id = "patient-id" in self.from_page
        return Source("", self.values, spellings=spellings, is_shared=True, has_new_id=has_new_id)

    def typed(self, fact: str, text: str, *, is_first_id: bool = False) -> "Form":
        """The form after a person has typed this in a field.

        `is_first_id` says that the ID's field was empty, so the other fields describe no earlier patient.
        """
        if tidy(text) == self.values.get(fact, "") and fact != "patient-name":
            return self
        if fact == "patient-id":
            return self._without_fetched()._with({fact: text}) if is_first_id else self.for_patient(text)
        form = self
        if fact == "accession":
            form = replace(form, scheduled="")
        return replace(form._with({fact: text}), fetched=form.fetched - {fact})

    def for_patient(self, patient_id: str) -> "Form":
        """The form with this ID, and no details but those that the command's options gave with it."""
        options = self.options if self.options.get("patient-id") == tidy(patient_id) else {}
        details = {fact: options.get(fact, "") for fact in _PATIENT_DETAILS}
        return self._without_fetched()._with({**details, "patient-id": patient_id})

    def filled(self, facts: Mapping[str, str]) -> "Form":
        """The form with what the PACS or a picture's file knows of its patient."""
        known = {fact: value for fact, value in facts.items() if value}
        return replace(self._with(known), fetched=self.fetched | (known.keys() - {"patient-id"}))

    def picked(self, entry: WorklistEntry) -> "Form":
        """The form with this entry's patient and order, and nothing left of any other."""
        stated = {**entry.facts, "birth-date": entry.as_row()["birth_date"]}
        valid = dicom_source(stated, "")[0].values
        facts = {fact: valid.get(fact, "") for fact in (*PATIENT_FIELDS, "accession")}
        return replace(self._without_fetched()._with(facts).filled(facts), scheduled=repr(entry))

    def field_of(self, fault: Fault) -> str:
        """The fact whose field this fault concerns, or ""."""
        if fault.lacking == "patient-id":
            return fault.lacking
        if not any(source.is_shared for source in fault.sources):
            return ""
        if fault.fact in ("patient-name", *NAME_PARTS):
            return "patient-name"
        return fault.fact if fault.fact in self.values else ""

    def _with(self, facts: Mapping[str, str]) -> "Form":
        replaced = dict.fromkeys(NAME_PARTS if "patient-name" in facts else (), "")
        values = {**self.values, **replaced, **{fact: tidy(text) for fact, text in facts.items()}}
        from_page = self.from_page.union(facts)
        is_first_patient = self.options.get("patient-id") in (None, values.get("patient-id"))
        for fact in self.options.keys() & set(OF_ONE_PATIENT) - from_page:
            values[fact] = self.options[fact] if is_first_patient else ""
        return replace(
            self, values={fact: text for fact, text in values.items() if text}, from_page=from_page
        )

    def _without_fetched(self) -> "Form":
        """The form without what a server or a file said about its patient, or a person agreed to."""
        form = self._with(dict.fromkeys(self.fetched, ""))
        return Form(form.values, form.options, form.from_page)


class SamePatient(NamedTuple):
    """A person's word that the ID in a picture's file is a former ID of the patient on the page."""

    former_id: str
    id_in_form: str  # The word holds only while the form has this patient ID.


@dataclass(frozen=True)
class Draft:
    """One picture on the page. Its facts replace an option's or a manifest's, and "" removes those."""

    entry: Entry
    facts: Mapping[str, str] = field(default_factory=dict)  # Teeth are in FDI notation.
    is_unplaced: bool = False  # The picture was taken out of its place, whatever its sidecar or header says.
    # For each fact that was copied from another picture of the same sensor, that picture's number.
    follows: Mapping[str, int] = field(default_factory=dict)
    same_patient: SamePatient | None = None
    has_study_date: bool = False  # The file's header dates its study, and nothing else does.
    digest: str = ""  # Of the file as it arrived, for as long as it lies in a watched folder.
    caution: str = ""  # A warning about how the file arrived.
    # Where a watched folder's picture comes in the order of arrival, until a person chooses its place.
    position: int | None = None

    def stating(self, facts: Mapping[str, str]) -> "Draft":
        """A copy with these facts too."""
        return replace(self, facts={**self.facts, **facts})

    @property
    def prefix(self) -> str:
        """What stands before the name of one of the draft's facts in a message."""
        return f"{self.entry.where}, the page's "

    def as_entry(self, form: Form) -> Entry:
        """The entry for the flow: the page's facts first, then the form's and the manifest's."""
        stated = {fact: text for fact, text in self.facts.items() if text}
        if self.same_patient and self.same_patient.id_in_form == form.values.get("patient-id", ""):
            stated["former-id"] = self.same_patient.former_id
        if self.has_study_date and "taken" in form.from_page and "taken" in form.values:
            # A PACS lists the picture under its Study Date, so correcting the visit's date moves that too.
            form = replace(form, values={"study-date": form.values["taken"], **form.values})
        sources = [Source(self.prefix, stated, notation=Notation.FDI)]
        for source in self.entry.sources:
            if source.is_shared:
                position = {"view": source.values["view"]} if source.by_position else {}
                source = replace(
                    form.source, values={**form.values, **position}, by_position=source.by_position
                )
            kept = {fact: text for fact, text in source.values.items() if fact not in self.facts}
            sources.append(replace(source, values=kept))
        # A path that a pattern reads in two ways is no fault once a person has stated what was in doubt.
        answered = {*stated, *form.values, *(_PLACE_FACTS if {"view", "tooth"} & stated.keys() else ())}
        is_settled = self.entry.in_doubt and answered.issuperset(self.entry.in_doubt)
        return replace(
            self.entry,
            sources=tuple(sources),
            faults=() if is_settled else self.entry.faults,
            cleared=_PLACE_FACTS if self.is_unplaced else (),
        )


def gather_loosely(selection: Selection, config: Config) -> Listing:
    """Like `gather`, but pictures that do not fit the series that was named wait in the tray."""
    try:
        return gather(selection, config.station)
    except InputError as error:
        shared = selection.shared
        if not config.station.series_named(shared.values.get("view", "")):
            raise
        values = {fact: text for fact, text in shared.values.items() if fact != "view"}
        entries, notes = gather(selection._replace(shared=replace(shared, values=values)), config.station)
        return Listing(entries, [*notes, *map(warning, str(error).splitlines())])


def drafts_of(resolved: ResolvedEntry) -> list[Draft]:
    """A draft for each page of the entry's file that would be published, each with an entry of its own."""
    entry = resolved.entry
    has_study_date = bool(resolved.header and resolved.origins.get("study-date") is resolved.header)
    draft = Draft(entry, has_study_date=has_study_date)
    if len(resolved.pages) < 2:
        return [draft]
    return [
        replace(draft, entry=replace(entry), facts={"page": str(page.position + 1)})
        for page in resolved.pages
    ]


class Identity(NamedTuple):
    """A patient on the page, and the people who have that ID in the PACS."""

    patient: PacsPatient
    people: Sequence[PacsPatient] | None = None  # None if the PACS is not asked.
    is_contradicted: bool = False
    is_doubted: bool = False

    @property
    def key(self) -> str:
        """What a person agrees to. Another ID, or another answer from the PACS, has another key."""
        return repr((self.patient.id, self.patient.issuer, [str(person) for person in self.people or ()]))

    @property
    def needs_agreement(self) -> bool:
        """Without a name, only a person can tell whether the ID is the right one."""
        return self.people is not None and not self.patient.name


@dataclass
class CheckedDrafts:
    """The drafts after the checks that need no pixels. Pictures go by their numbers on the page."""

    resolved: Mapping[int, ResolvedEntry] = field(default_factory=dict)
    form_faults: list[Fault] = field(default_factory=list)  # Faults that hold even with no picture.
    general_faults: list[Fault] = field(default_factory=list)  # Faults of no one picture or field.
    batch_warnings: list[Note] = field(default_factory=list)
    # Why the worklist or the PACS could not be asked. The pictures are then resolved, but not checked.
    no_answer: str = ""
    has_look_up_failed: bool = False
    identities: Sequence[Identity] = ()


def planner_for(settings: Settings, form: Form) -> Planner:
    """A planner that files pictures under the worklist entry that was picked, if there is one."""
    settings, scheduled = replace(settings, no_query=settings.no_query or form.skips_look_up), form.scheduled
    if not scheduled:
        return Planner(settings)

    def pick(choices: Sequence[WorklistEntry]) -> WorklistEntry:
        if picked := next((entry for entry in choices if repr(entry) == scheduled), None):
            return picked
        raise InputError("the worklist has changed; pick the patient from it again")

    return Planner(replace(settings, worklist=True), pick)


def check_drafts(drafts: Mapping[int, Draft], form: Form, planner: Planner, no_answer: str) -> CheckedDrafts:
    """Check the drafts as the command would check the same facts.

    A server that gave `no_answer` is not asked again, or every click would wait for its timeout.
    """
    config = planner.settings.config
    typed = merge([form.source], config.station)
    form_faults = typed.faults
    if not drafts and "patient-id" not in form.values:
        form_faults.append(missing("patient-id", where=""))
    entries = {number: draft.as_entry(form) for number, draft in drafts.items()}
    try:
        if not no_answer:
            batch = planner.check(entries.values())
            identities = _identities([resolved.facts for resolved in batch] or [typed.facts], planner)
    except NetworkError as error:
        no_answer = str(error)
    if no_answer:
        unchecked = {
            number: resolve_entry(entry, config, patients=planner.settings.patients)
            for number, entry in entries.items()
        }
        has_failed = bool(planner.lookup and planner.lookup.has_failed)
        return CheckedDrafts(unchecked, form_faults, [Fault("", no_answer)], [], no_answer, has_failed)
    if batch:  # A faulty option is no fault once every picture has been given a fact in its place.
        remaining = {fault for resolved in batch for fault in resolved.faults}
        form_faults = [fault for fault in form_faults if fault in remaining]
    by_number = dict(zip(drafts, batch, strict=True))
    return CheckedDrafts(by_number, form_faults, [], batch_warnings(batch), identities=identities)


def _identities(stated: Sequence[Facts], planner: Planner) -> list[Identity]:
    """Each patient is looked up as soon as there is an ID, even if the pictures still lack other facts."""
    server, station = planner.settings.server, planner.settings.config.station
    patients: dict[tuple[str, str], PacsPatient] = {}
    for facts in sorted(stated, key=lambda facts: not facts.patient_name):
        if (patient := patient_in(facts, station.issuer)).id:
            patients.setdefault((patient.id, patient.issuer), PacsPatient.of(patient))
    if not (planner.lookup and server):
        return [Identity(patient) for patient in patients.values()]
    holders = planner.lookup.holders(patients.values())
    return [
        Identity(
            patient,
            people_among(holders[patient.id], patient.issuer),
            is_contradicted=bool(contradicting(patient, holders[patient.id])),
            is_doubted=any(doubts(patient, holders[patient.id], server)),
        )
        for patient in patients.values()
    ]
