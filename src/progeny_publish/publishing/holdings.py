"""What a PACS holds, asked by study and series and remembered for the objects that follow."""

from collections.abc import Callable, Hashable
from contextlib import ExitStack
from typing import Any, TypeVar

from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.errors import NetworkError, RefusedClassError, UnreachableError
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.network.association import CallingAE
from progeny_publish.network.query_retrieve import Queries, querying

T = TypeVar("T")

# The objects of a study mostly come together, so old answers are dropped to keep memory flat.
_MOST_REMEMBERED = 2000


class Holdings:
    """Each method raises NetworkError unless the PACS has given a whole answer.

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

    def filed_under(self, wanted: ImageReference) -> list[PacsPatient]:
        """The patients who have this object: nobody if the PACS lacks it, and normally one."""
        study, series, instance = wanted.study_uid, wanted.series_uid, wanted.instance_uid
        patients = self._remembered(Queries.patients_of_study, study)
        if not patients:
            return []
        listed = self._remembered(Queries.instances, study, series)
        # Some archives cut a long list and still report success, so an absence is confirmed by itself.
        if instance not in listed and not (
            listed and instance in self._ask(Queries.instances, study, series, instance)
        ):
            return []
        if len(patients) == 1:
            return patients
        # One study UID is in several patients' records, and only the instances can tell whose they are.
        if owners := self._remembered(Queries.patients_of_instances, study, series).get(instance):
            return owners
        raise NetworkError(
            f"{self._calling_ae.server} has its study under several patients, and does not say whose it is"
        )

    def is_study_of(self, study_uid: str, patient_id: str) -> bool:
        """Whether the PACS itself matches the study to this ID, which its answers may be unable to spell."""
        return bool(self._remembered(Queries.patients_of_study, study_uid, patient_id))

    def series(self, study_uid: str) -> list[str]:
        """The UIDs of the study's series."""
        is_there = self._remembered(Queries.patients_of_study, study_uid)
        return self._remembered(Queries.series, study_uid) if is_there else []

    def patients(self, patient_id: str) -> list[PacsPatient]:
        """Everyone who has this ID."""
        return self._remembered(Queries.patients, patient_id)

    def _remembered(self, question: Callable[..., T], *keys: str) -> T:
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

    def _ask(self, question: Callable[..., T], *keys: str) -> T:
        if self._queries is None:
            self._queries = self._association.enter_context(querying(self._calling_ae))
        try:
            return question(self._queries, *keys)
        except BaseException:
            # The error passes through `querying`, which then aborts the association.
            self._queries = None
            with self._association:
                raise
