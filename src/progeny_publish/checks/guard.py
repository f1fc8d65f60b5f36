"""The wrong-patient guard: a picture or a study that one patient has must not go to another.

The rule, `first_other_patient`, is applied three times, each time to those who are known by then to hold the
picture: the other entries of the batch, the objects that the batch has sent, and the journal.
"""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from progeny_publish.checks.batch import SAME_FILE, jobs_of, repeats
from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.attempt import Record
from progeny_publish.model.config import Server
from progeny_publish.model.entries import Fault
from progeny_publish.model.job import Job, Patient
from progeny_publish.model.notes import Note, Track, remark, warning
from progeny_publish.model.outcome import Status
from progeny_publish.model.values.names import display_name, issuers_agree
from progeny_publish.model.values.text import quoted
from progeny_publish.pictures.cache import Spool

# Up to this many pictures are decoded to compare them. A larger batch would keep its user waiting and
# fill the disk, so there identical files are found at once, and identical pixels in differing files as
# they come up.
MOST_DECODED = 100
_PATIENT = attrgetter("patient.id", "patient.issuer")


class Holder(NamedTuple):
    """A patient who has the picture or the study, and the words that refuse it to anyone else."""

    patient_id: str
    issuer: str
    refusal: str


def first_other_patient(patient: Patient, holders: Iterable[Holder]) -> Holder | None:
    """The first holder who is not this patient."""
    return next((holder for holder in holders if not is_patient(holder, patient)), None)


def is_patient(holder: Holder | Record, patient: Patient) -> bool:
    """Whether the holder has this patient's ID. Two issuers can give one ID to two people."""
    return holder.patient_id == patient.id and issuers_agree(holder.issuer, patient.issuer)


def shared_study(other_patient: str) -> Note:
    """The warning for a study UID that the PACS has for another patient."""
    return warning(
        f"its study UID went to the PACS for patient {other_patient} before, and some archives keep a study "
        "with its first patient; check with --verify",
        "study-uid",
    )


def add_faults_for_two_patients(batch: Sequence[ResolvedEntry], spool: Spool, track: Track) -> None:
    """Before anything is sent: give a fault to each entry whose picture another patient's entry has too."""
    by_entry, jobs = {resolved.entry: resolved for resolved in batch}, jobs_of(batch)
    is_small = len(jobs) <= MOST_DECODED
    for group in _same_pixels(jobs, spool, track) if is_small else repeats(jobs, SAME_FILE, _PATIENT, track):
        for job in group:
            if other := first_other_patient(job.patient, map(_listed, group)):
                by_entry[job.entry].add_faults([Fault(job.entry.where, other.refusal, fact="patient-id")])


def check_former_patient(resolved: ResolvedEntry, *, reassign: bool) -> None:
    """A file with a former ID gets a note, or without `reassign` a fault if it names another person."""
    job = resolved.shown_job
    if not (job and job.former and job.patient.id):
        return
    in_file = job.former.patient
    both = f"its header names {_in_words(in_file)}, a different patient from {_in_words(job.patient)}"
    if job.former.is_same_person:
        which = f"the former ID {quoted(in_file.id)}" if in_file.id else "no patient ID"
        note = remark(f"its header has {which}", "former-id")
    elif reassign:
        words = f"{both}; it goes with only the patient's facts that you gave"
        if "accession" in job.from_header:
            words += (
                f". It keeps the accession number {quoted(job.study.accession)}, by which a PACS could match "
                "it to the first patient's order"
            )
        note = warning(words, "former-id")
    else:
        advice = "check whose picture it is. If the header is wrong, add --reassign"
        resolved.add_faults([Fault(job.entry.where, f"{both}; {advice}", fact="former-id")])
        return
    resolved.jobs = [each.with_notes(note) for each in resolved.jobs]


def copy_under_former_id(job: Job, record: Record | None) -> Iterator[Note]:
    """A warning if the last attempt to send this picture was under the ID in its file."""
    if record and is_under_former_id(record, job):
        yield warning(
            f"this picture was sent on {record.when} under its former ID, {quoted(record.patient_id)}; "
            "the PACS keeps both",
            "former-id",
        )


def is_under_former_id(record: Record, job: Job) -> bool:
    """Whether the record is of the job's own patient, under the ID that the job replaces."""
    return bool(job.former and job.former.is_same_person and is_patient(record, job.former.patient))


def holder_in_batch(patient: Patient) -> Holder:
    """The patient of an object that has gone earlier in this batch."""
    who = _who(patient.id, patient.issuer)
    words = f"refused: this batch has the same picture for patient {who}; see --reassign"
    return Holder(patient.id, patient.issuer, words)


def holders_in_history(
    job: Job, picture: Record | None, study: Record | None, server: Server
) -> Iterator[Holder]:
    """The patients of the last attempts to send this picture, and this study, to this PACS.

    A copy of the picture under its former ID is no other patient's. A study must still have only one ID.
    """
    if picture and is_under_former_id(picture, job):
        picture = None
    for what, record in (("picture", picture), ("study", study)):
        if record:
            how = "possibly stored" if record.status == Status.UNKNOWN else "stored"
            # A copy that was withdrawn for another reason still says whose picture this is.
            is_withdrawn = record.status in (Status.WITHDRAWN, Status.FLAGGED)
            again = " again, with --reason wrong-patient" if is_withdrawn else ""
            yield Holder(
                record.patient_id,
                record.issuer,
                f"refused: this {what} was {how} in {server} on {record.when} for another patient, "
                f"{record.patient}. If that was the mistake, withdraw the first copy{again}, or send this "
                "one with --reassign and withdraw it afterwards",
            )


def _same_pixels(jobs: list[Job], spool: Spool, track: Track) -> list[list[Job]]:
    """Only pictures of one size are decoded, and the spool keeps them for sending."""
    of_one_size = repeats(jobs, [lambda job: frozenset(job.edits.source_size)], _PATIENT)
    suspects = [job for group in of_one_size for job in group]
    spool.fill(suspects, track)
    return repeats(suspects, [spool.pixel_digest], _PATIENT)


def _listed(job: Job) -> Holder:
    patient = job.patient
    return Holder(
        patient.id,
        patient.issuer,
        f"the same picture is listed for patient {_who(patient.id, patient.issuer)} in {job.entry.where}; "
        "remove the wrong one (--reassign sends both)",
    )


def _in_words(patient: Patient) -> str:
    born = f"born {patient.birth_date}" if patient.birth_date else ""
    details = ", ".join(filter(None, (display_name(patient.name), born)))
    return f"{quoted(patient.id)} ({details})"


def _who(patient_id: str, issuer: str) -> str:
    return f"{quoted(patient_id)} of {quoted(issuer)}" if issuer else quoted(patient_id)
