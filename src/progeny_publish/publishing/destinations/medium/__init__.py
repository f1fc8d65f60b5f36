"""A medium as the destination: a DICOM file-set with a page of views, in a folder or a ZIP file."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from progeny_publish.model.errors import InputError
from progeny_publish.model.job import Job, Patient
from progeny_publish.model.notes import Tell, warning
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.values.text import quoted
from progeny_publish.publishing.destinations import READY, Destination, Put
from progeny_publish.publishing.destinations.medium import drafts
from progeny_publish.publishing.settings import Settings


@dataclass(frozen=True)
class Medium(Destination):
    """It appears whole or not at all, and never takes the place of anything."""

    path: Path
    mix_patients: bool = False

    option = "--media"
    obstacle = "the medium cannot be written"
    is_atomic = True

    def check(self, jobs: Sequence[Job]) -> None:
        drafts.require_free(self.path)
        patients = _patients_of(jobs)
        if len(patients) > 1 and not self.mix_patients:
            raise InputError(
                f"the pictures are of {len(patients)} patients, and whoever gets the medium would see them "
                "all; write one medium for each patient, or add --mix-patients"
            )

    @contextmanager
    def open(self, settings: Settings, tell: Tell) -> Iterator[Put]:
        for draft in drafts.abandoned_beside(self.path):
            tell(warning(f"{draft} is an unfinished medium, and may hold a patient's pictures; delete it"))
        if settings.dry_run:
            yield lambda dataset, attempt, job: READY
            return
        from progeny_publish.publishing.destinations.medium.writer import MediumWriter

        with closing(MediumWriter(self.path)) as writer:
            yield lambda dataset, attempt, job: writer.add(dataset, job)
            writer.finish(settings.timeout)


def _patients_of(jobs: Sequence[Job]) -> list[Patient]:
    """Each patient once. Raises InputError if two share an ID, which PS3.3 F.5.1 forbids on a medium."""
    by_id: dict[str, Patient] = {}
    for job in jobs:
        known = by_id.setdefault(job.patient.id, job.patient)
        if not issuers_agree(known.issuer, job.patient.issuer):
            raise InputError(
                f"two patients have the same ID, one from {quoted(known.issuer)} and one from "
                f"{quoted(job.patient.issuer)}, and a medium cannot tell them apart; write one for each"
            )
        if job.patient.issuer:
            by_id[job.patient.id] = job.patient
    return list(by_id.values())
