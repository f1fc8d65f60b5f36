"""The facts that hold for every picture: the command's options, as corrected on the page."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from progeny_publish.inputs.resolve.merge import NAME_PARTS
from progeny_publish.model.entries import Fault, Source, dicom_source
from progeny_publish.model.facts import FACTS
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.model.values.text import tidy

PATIENT_FIELDS = ("patient-id", "patient-name", "birth-date", "sex")
VISIT_FIELDS = ("taken", "accession", "study-description", "physician", "operator")
# Options that belong to one patient, and that the page does not keep in view.
_OF_ONE_PATIENT = (
    *("patient-comments", "accession", "referring-physician"),
    *("study-uid", "study-id", "study-date", "study-time"),
)
_LABELS = {
    "patient-id": "Patient ID",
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
    """Facts as text, with what is known of where they came from."""

    values: Mapping[str, str]
    options: Mapping[str, str]  # They are the values that the command was started with.
    from_page: frozenset[str] = frozenset()
    fetched: frozenset[str] = frozenset()  # They came with the patient ID, and go when that changes.
    scheduled: WorklistEntry | None = None  # It was picked from the worklist.

    @property
    def source(self) -> Source:
        """The facts for the flow. A message names the option or the field in which each stands."""
        spellings = {
            fact: f"the field {label_of(fact)}" if fact in self.from_page else f"--{fact}" for fact in FACTS
        }
        return Source("", self.values, spellings=spellings, is_shared=True)

    def typed(self, fact: str, text: str) -> "Form":
        """The form after a person has typed this in a field."""
        if tidy(text) == self.values.get(fact, "") and fact != "patient-name":
            return self
        form = self._without_fetched() if fact == "patient-id" else self
        if fact == "accession":
            form = replace(form, scheduled=None)
        return replace(form._with({fact: text}), fetched=form.fetched - {fact})

    def filled(self, facts: Mapping[str, str]) -> "Form":
        """The form with what the PACS or a picture's file knows of its patient."""
        known = {fact: value for fact, value in facts.items() if value}
        return replace(self._with(known), fetched=self.fetched | (known.keys() - {"patient-id"}))

    def picked(self, entry: WorklistEntry) -> "Form":
        """The form with this entry's patient and order, and nothing left of any other."""
        stated = {**entry.facts, "birth-date": entry.as_row()["birth_date"]}
        valid = dicom_source(stated, "")[0].values
        facts = {fact: valid.get(fact, "") for fact in (*PATIENT_FIELDS, "accession")}
        return replace(self._without_fetched()._with(facts).filled(facts), scheduled=entry)

    def field_of(self, fault: Fault) -> str:
        """The fact whose field this fault concerns, or ""."""
        if fault.lacking == "patient-id":
            return fault.lacking
        source = self.source
        for fact in self.values:
            place = source.locate(fact)
            if fault.where.endswith(place) or f" in {place};" in fault.message:
                return "patient-name" if fact in NAME_PARTS else fact
        return ""

    def _with(self, facts: Mapping[str, str]) -> "Form":
        replaced = dict.fromkeys(NAME_PARTS if "patient-name" in facts else (), "")
        values = {**self.values, **replaced, **{fact: tidy(text) for fact, text in facts.items()}}
        from_page = self.from_page.union(facts)
        is_first_patient = self.options.get("patient-id") in (None, values.get("patient-id"))
        for fact in self.options.keys() & set(_OF_ONE_PATIENT) - from_page:
            values[fact] = self.options[fact] if is_first_patient else ""
        return replace(
            self, values={fact: text for fact, text in values.items() if text}, from_page=from_page
        )

    def _without_fetched(self) -> "Form":
        return replace(self._with(dict.fromkeys(self.fetched, "")), fetched=frozenset(), scheduled=None)
