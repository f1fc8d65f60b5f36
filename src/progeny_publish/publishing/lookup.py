"""Asking the PACS who has a patient ID."""

from collections.abc import Iterable

from progeny_publish.model.errors import NetworkError
from progeny_publish.model.notes import Track, untracked
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.publishing.settings import Settings

__all__ = ["PacsPatient", "PatientLookup", "look_up_patient"]


class PatientLookup:
    """Asks about each ID once, and keeps the answer. Its methods raise NetworkError if it gets none."""

    def __init__(self, settings: Settings, track: Track = untracked) -> None:
        self._settings, self._track = settings, track
        self._answers: dict[str, list[PacsPatient]] = {}

    def holders(self, patient_ids: Iterable[str]) -> dict[str, list[PacsPatient]]:
        """For each ID, everyone who has it in the PACS, from any issuer. One association serves them all."""
        wanted = dict.fromkeys(patient_ids)
        if new := [patient_id for patient_id in wanted if patient_id not in self._answers]:
            from progeny_publish.network.query_retrieve import querying

            try:
                with querying(self._settings.calling_ae()) as queries:
                    for patient_id in self._track(new, "looking up"):
                        self._answers[patient_id] = queries.patients(patient_id)
            except NetworkError as error:
                raise NetworkError(
                    f"the patient cannot be looked up, so nothing was sent: {error}. "
                    "To send without this check, add --no-query"
                ) from error
        return {patient_id: self._answers[patient_id] for patient_id in wanted}

    def patient(self, patient_id: str, issuer: str = "") -> PacsPatient | None:
        """Who has this ID from this issuer. Of several, it is the first that the PACS lists."""
        holders = self.holders([patient_id])[patient_id]
        return next((holder for holder in holders if issuers_agree(holder.issuer, issuer)), None)


def look_up_patient(settings: Settings, patient_id: str, issuer: str = "") -> PacsPatient | None:
    """Who has this ID in the PACS. None if nobody has, or if this run does not look patients up.

    Raises NetworkError if the PACS gives no whole answer.
    """
    if not (patient_id and settings.looks_up):
        return None
    return PatientLookup(settings).patient(patient_id, issuer)
