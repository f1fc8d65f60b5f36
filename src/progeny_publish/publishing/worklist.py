"""Finding the one worklist entry that a picture belongs to."""

from datetime import date

from progeny_publish.model.config import Config
from progeny_publish.model.errors import ConfigError, InputError
from progeny_publish.model.notes import warning
from progeny_publish.model.text import quoted
from progeny_publish.model.timeout import Timeout
from progeny_publish.model.worklist import Pick, WorklistEntry
from progeny_publish.network import worklist
from progeny_publish.network.association import CallingAE

# Schedules list a dental visit under any of these modalities.
_DENTAL = {"", "IO", "XC", "DX", "CR", "PX", "RG", "OT"}


def worklist_calling_ae(config: Config, timeout: Timeout) -> CallingAE:
    """This station as it calls the worklist server. Raises ConfigError if PACS.xml names none."""
    if config.worklist is None:
        file = config.file or "PACS.xml"
        raise ConfigError(f'no worklist is set up: add <Worklist Title="..." IP="..." Port="..."/> to {file}')
    return CallingAE(config.worklist, config.station.title, timeout)


class Worklist:
    """Finds entries, and asks the server only once for each patient ID and accession number.

    `pick` lets a person choose among several entries. Without it, none is guessed.
    """

    def __init__(self, config: Config, timeout: Timeout, pick: Pick | None = None) -> None:
        self._calling_ae, self._pick = worklist_calling_ae(config, timeout), pick
        self._matches: dict[tuple[str, str], list[WorklistEntry]] = {}

    def find(self, patient_id: str, accession: str, modality: str = "") -> WorklistEntry:
        """The one entry that matches. Raises InputError for none or several, and NetworkError."""
        key = patient_id, accession
        if key not in self._matches:
            self._matches[key] = self._search(patient_id, accession)
        matches = self._matches[key]
        if len(matches) == 1:
            return _require_dental(matches[0], named=bool(accession))
        wanted = " and ".join(
            f"{name} {quoted(value)}"
            for name, value in zip(("patient ID", "accession"), key, strict=True)
            if value
        )
        if not matches:
            raise InputError(
                f"the worklist has no entry for {wanted or 'today'}; 'progeny-publish worklist' lists today's"
            )
        choices = ", ".join(
            f"{match.accession or 'no accession'} (patient {match.patient_id}, {match.when})"
            for match in matches[:5]
        )
        advice = "pick one at a terminal" if accession else "choose one with --accession"
        raise InputError(f"the worklist has {len(matches)} entries for {wanted}: {choices}; {advice}")

    def _search(self, patient_id: str, accession: str) -> list[WorklistEntry]:
        named = bool(patient_id or accession)
        if not (named or self._pick):
            raise InputError("--worklist needs --accession or --patient-id to find the entry")
        matches = worklist.find(
            self._calling_ae, day=None if named else date.today(), patient_id=patient_id, accession=accession
        )
        if self._pick and matches and (len(matches) > 1 or not named):
            return [self._pick(matches)]
        return matches


def _require_dental(entry: WorklistEntry, *, named: bool) -> WorklistEntry:
    """Refuse another department's order, unless the user named it by its accession number."""
    if _DENTAL.intersection(entry.modality.upper().split("\\")):
        return entry
    doubt = f"the worklist entry is for the modality {quoted(entry.modality)}"
    if not named:
        raise InputError(f"{doubt}; if the picture belongs to that order, name it with --accession")
    return entry._replace(notes=(*entry.notes, warning(doubt)))
