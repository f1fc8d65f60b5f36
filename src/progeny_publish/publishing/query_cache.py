"""Questions to the PACS whose answers are remembered for the rest of a run."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from progeny_publish.checks.pacs_patients import people_among
from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.errors import NetworkError, RefusedClassError, UnreachableError
from progeny_publish.model.notes import Track, untracked
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.network.association import CallingAE
from progeny_publish.network.query_retrieve import Queries, querying
from progeny_publish.publishing.settings import Settings

T = TypeVar("T")
# The objects of a study mostly come together, so old answers are dropped to keep memory flat.
_MOST_REMEMBERED = 2000


class PatientLookup:
    """Asks about each ID once, and keeps the answer. Without an answer, a method raises NetworkError."""

    def __init__(self, settings: Settings, track: Track = untracked) -> None:
        self._settings, self._track = settings, track
        self._answers: dict[str, list[PacsPatient]] = {}
        self._asked_with_birth_date: set[str] = set()
        self._strangers: dict[tuple[str, str], list[PacsPatient]] = {}
        self.has_failed = False

    def holders(self, patients: Iterable[PacsPatient]) -> dict[str, list[PacsPatient]]:
        """For each patient's ID, its holders in the PACS, from any issuer. One association serves all."""
        wanted: dict[str, bool] = {}  # For each ID, whether there is a birth date to compare.
        for patient in patients:
            wanted[patient.id] = wanted.get(patient.id) or bool(patient.birth_date)
        if new := [patient_id for patient_id, born in wanted.items() if not self._knows(patient_id, born)]:
            with self._querying() as queries:
                for patient_id in self._track(new, "looking up"):
                    self._answers[patient_id] = queries.patients(patient_id, wanted[patient_id])
                    if wanted[patient_id]:
                        self._asked_with_birth_date.add(patient_id)
        return {patient_id: self._answers[patient_id] for patient_id in wanted}

    def strangers(self, studies: Collection[tuple[str, str]]) -> dict[tuple[str, str], list[PacsPatient]]:
        """For each study UID and patient ID, the other patients who have that study in the PACS."""
        if new := [study for study in studies if study not in self._strangers]:
            with self._querying() as queries:
                for study in self._track(new, "looking up"):
                    self._strangers[study] = queries.other_patients_of_study(*study)
        return {study: self._strangers[study] for study in studies}

    @contextmanager
    def _querying(self) -> Iterator[Queries]:
        try:
            with querying(self._settings.calling_ae()) as queries:
                yield queries
        except NetworkError as error:
            self.has_failed = True
            raise NetworkError(
                f"the patient cannot be looked up, so nothing was sent: {error}. "
                "To send without this check, add --no-query"
            ) from error

    def patient(self, patient_id: str, issuer: str = "") -> PacsPatient | None:
        """Who has this ID from this issuer. Of several people, the first who is described in full."""
        holders = self.holders([PacsPatient(patient_id)])[patient_id]
        return next(iter(people_among(holders, issuer)), None)

    def _knows(self, patient_id: str, with_birth_date: bool) -> bool:
        if patient_id not in self._answers:
            return False
        may_hide_one = not all(holder.birth_date for holder in self._answers[patient_id])
        return not (with_birth_date and may_hide_one) or patient_id in self._asked_with_birth_date


class QueryCache:
    """What a PACS holds, asked by study and series. A method raises NetworkError without a whole answer.

    A question opens an association, which lasts until `release`.
    """

    def __init__(self, calling_ae: CallingAE) -> None:
        self._calling_ae = calling_ae
        self._answers: dict[Hashable, Any] = {}
        self._association = ExitStack()
        self._queries: Queries | None = None

    def release(self) -> None:
        """End the association, if one is open. The answers are kept."""
        self._queries = None
        self._association.close()

    close = release

    def filed_under(self, wanted: ImageReference) -> list[PacsPatient]:
        """The patients who have this object: nobody if the PACS lacks it, and normally one."""
        study, series, instance = wanted.study_uid, wanted.series_uid, wanted.instance_uid
        patients = self._remembered(Queries.patients_of_study, study)
        if not patients or self.availability(wanted) is None:
            return []
        if len(patients) == 1:
            return patients
        # One study UID is in several patients' records, and only the instances can tell whose they are.
        if owners := self._remembered(Queries.patients_of_instances, study, series).get(instance):
            return owners
        raise NetworkError(
            f"{self._calling_ae.server} has its study under several patients, and does not say whose it is"
        )

    def availability(self, wanted: ImageReference) -> str | None:
        """The object's Instance Availability. "" if the PACS states none, and None if it lacks the object."""
        study, series, instance = wanted.study_uid, wanted.series_uid, wanted.instance_uid
        listed = self._remembered(Queries.instances, study, series)
        # Some archives cut a long list and still report success, so an absence is confirmed by itself.
        if listed and instance not in listed:
            listed |= self._ask(Queries.instances, study, series, instance)
        return listed.get(instance)

    def is_study_of(self, study_uid: str, patient_id: str) -> bool:
        """Whether the PACS itself matches the study to this ID, which its answers may be unable to spell."""
        return bool(self._remembered(Queries.patients_of_study, study_uid, patient_id))

    def series(self, study_uid: str) -> list[str]:
        """The UIDs of the study's series."""
        is_there = self._remembered(Queries.patients_of_study, study_uid)
        return self._remembered(Queries.series, study_uid) if is_there else []

    def holders(self, patient: PacsPatient) -> list[PacsPatient]:
        """The holders of this patient's ID, from any issuer."""
        return self._remembered(Queries.patients, patient.id, bool(patient.birth_date))

    def _remembered(self, question: Callable[..., T], *keys: Hashable) -> T:
        """A failure is remembered too, so that a series is not asked about again for each of its images."""
        key = (question, *keys)
        if key not in self._answers:
            if len(self._answers) >= _MOST_REMEMBERED:
                del self._answers[next(iter(self._answers))]
            try:
                self._answers[key] = self._ask(question, *keys)
            except (UnreachableError, RefusedClassError):
                raise
            except NetworkError as error:
                # The error itself would keep the caller's pixels alive through its traceback.
                self._answers[key] = NetworkError(str(error))
        if isinstance(self._answers[key], NetworkError):
            raise NetworkError(str(self._answers[key]))
        answer: T = self._answers[key]
        return answer

    def _ask(self, question: Callable[..., T], *keys: Hashable) -> T:
        if self._queries is None:
            self._queries = self._association.enter_context(querying(self._calling_ae))
        try:
            return question(self._queries, *keys)
        except BaseException:
            # The error passes through `querying`, which then aborts the association.
            self._queries = None
            with self._association:
                raise
