"""Finding the one Modality Worklist entry that a picture belongs to."""

from collections.abc import Callable
from datetime import date

from progeny_publish.model.config import Config
from progeny_publish.model.errors import ConfigError, InputError
from progeny_publish.model.job import Request
from progeny_publish.model.notes import warning
from progeny_publish.model.query_answers import Pick, WorklistEntry, omission
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.values.text import long_string, quoted, short_string, tidy
from progeny_publish.network import worklist
from progeny_publish.network.association import CallingAE

# Schedules list a dental visit under any of these modalities.
_DENTAL_MODALITIES = {"", "IO", "XC", "DX", "CR", "PX", "RG", "OT"}
_PATIENT_FACTS = ("patient-id", "issuer", "patient-name", "birth-date")
_OPTIONAL_IDS = {
    "accession": ("accession number", short_string),
    "issuer": ("issuer of the patient ID", long_string),
}
_MAX_CHOICES_SHOWN = 5


def worklist_calling_ae(config: Config, timeout: Timeout) -> CallingAE:
    """This station's calling AE for the worklist server. Raises ConfigError if PACS.xml names none."""
    if config.worklist is None:
        file = config.file or "PACS.xml"
        raise ConfigError(f'no worklist is set up: add <Worklist Title="..." IP="..." Port="..."/> to {file}')
    return CallingAE(config.worklist, config.station.title, timeout)


class Worklist:
    """Finds entries, and asks the server only once for each patient ID and accession number.

    `pick` lets a person choose among several entries. Without `pick`, no entry is guessed.
    """

    def __init__(self, config: Config, timeout: Timeout, pick: Pick | None = None) -> None:
        self._calling_ae, self._pick = worklist_calling_ae(config, timeout), pick
        self._matches: dict[tuple[str, str], list[WorklistEntry]] = {}
        self._picked: list[tuple[list[WorklistEntry], WorklistEntry]] = []

    def find(self, patient_id: str, accession: str, modality: str = "") -> WorklistEntry:
        """The entry for a picture of this modality, with every warning about it in its `notes`.

        The modality chooses among the steps of one order, but never between orders. Raises InputError if no
        entry or several fit, and NetworkError if the server cannot be asked.
        """
        named = bool(patient_id or accession)
        if not (named or self._pick):
            raise InputError("--worklist needs --accession or --patient-id to find the entry")
        matches = self._search(patient_id, accession)
        if not matches:
            raise InputError(
                f"the worklist has no entry for {_describe_keys(patient_id, accession) or 'today'}; "
                "'progeny-publish worklist' lists today's"
            )
        if named and _are_one_order(matches):
            matches = _steps_for(modality, matches)
        if named and len(matches) == 1:
            entry = matches[0]
        elif self._pick:
            entry = self._pick_once(self._pick, matches)
        elif _are_one_order(matches) and len({match.facts["study-uid"] for match in matches}) == 1:
            entry = _order_without_step(matches)
        else:
            raise InputError(_describe_ambiguity(matches, _describe_keys(patient_id, accession)))
        return _without_invalid_ids(_require_dental(entry, named=bool(accession)))

    def _search(self, patient_id: str, accession: str) -> list[WorklistEntry]:
        if (patient_id, accession) not in self._matches:
            day = None if patient_id or accession else date.today()
            self._matches[patient_id, accession] = worklist.find(
                self._calling_ae, day=day, patient_id=patient_id, accession=accession
            )
        return self._matches[patient_id, accession]

    def _pick_once(self, pick: Pick, choices: list[WorklistEntry]) -> WorklistEntry:
        for offered, picked in self._picked:
            if offered == choices:
                return picked
        picked = pick(choices)
        self._picked.append((choices, picked))
        return picked


def _are_one_order(entries: list[WorklistEntry]) -> bool:
    """Whether the entries share one patient and one accession number, or one study if they have none."""
    patients = {tuple(entry.facts[fact] for fact in _PATIENT_FACTS) for entry in entries}
    orders = {entry.accession or entry.facts["study-uid"] for entry in entries}
    return len(patients) == len(orders) == 1 and "" not in orders


def _steps_for(modality: str, steps: list[WorklistEntry]) -> list[WorklistEntry]:
    """The steps of this modality, or all of them if none has it."""
    fitting = [step for step in steps if modality and modality in _modalities(step)]
    return fitting or steps


def _order_without_step(steps: list[WorklistEntry]) -> WorklistEntry:
    """An entry with only what several steps of one study share, which is true whichever step was done."""
    first = steps[0]
    if all(step == first for step in steps):
        return first
    facts = {
        name: value if all(step.facts[name] == value for step in steps) else ""
        for name, value in first.facts.items()
    }
    request = {
        name: value
        for name, value in first.request._asdict().items()
        if all(getattr(step.request, name) == value for step in steps)
    }
    doubt = warning(
        f"the order has {len(steps)} steps that the picture may answer, so it is filed under the order and "
        "names no step; at a terminal you can pick one"
    )
    return WorklistEntry(
        facts=facts,
        request=Request(**request),
        start=first.start if all(step.day == first.day for step in steps) else ("", ""),
        modality="\\".join(dict.fromkeys(step.modality for step in steps)),
        station="",
        notes=(*dict.fromkeys(note for step in steps for note in step.notes), doubt),
        omissions=tuple(dict.fromkeys(note for step in steps for note in step.omissions)),
    )


def _describe_keys(patient_id: str, accession: str) -> str:
    keys = {"patient ID": patient_id, "accession": accession}
    return " and ".join(f"{name} {quoted(value)}" for name, value in keys.items() if value)


def _describe_ambiguity(matches: list[WorklistEntry], wanted: str) -> str:
    choices = ", ".join(
        f"{match.accession or 'no accession'} (patient {match.patient_id}, {match.when})"
        for match in matches[:_MAX_CHOICES_SHOWN]
    )
    accessions = {match.accession for match in matches}
    if len(accessions) > 1 and not all(_vr_problem(accession, short_string) for accession in accessions):
        advice = "choose one with --accession"
    elif len({match.patient_id for match in matches}) > 1:
        advice = "choose one with --patient-id, or pick one at a terminal"
    else:
        advice = "pick one at a terminal"
    return f"the worklist has {len(matches)} entries for {wanted}: {choices}; {advice}"


def _without_invalid_ids(entry: WorklistEntry) -> WorklistEntry:
    """The entry without the IDs that break their VR, and with a warning for each value that is left out.

    A bad patient ID stays, to become a fault: every picture needs an ID, and a truncated ID could be another
    patient's.
    """
    facts, notes = dict(entry.facts), [*entry.notes, *entry.omissions]
    for fact, (name, check) in _OPTIONAL_IDS.items():
        if problem := _vr_problem(facts[fact], check):
            facts[fact] = ""
            notes.append(omission(name, problem))
    return entry._replace(facts=facts, notes=tuple(notes), omissions=())


def _vr_problem(value: str, check: Callable[[str], str]) -> str:
    try:
        check(tidy(value))
    except InputError as error:
        return str(error)
    return ""


def _modalities(entry: WorklistEntry) -> set[str]:
    return {modality.strip() for modality in entry.modality.upper().split("\\")}


def _require_dental(entry: WorklistEntry, *, named: bool) -> WorklistEntry:
    """Refuse another department's order, unless the user named it by its accession number."""
    if _DENTAL_MODALITIES & _modalities(entry):
        return entry
    doubt = f"the worklist entry is for the modality {quoted(entry.modality)}"
    if not named:
        raise InputError(f"{doubt}; if the picture belongs to that order, name it with --accession")
    return entry._replace(notes=(*entry.notes, warning(doubt)))
