"""The one summary that staff confirm before anything is sent."""

from collections.abc import Sequence
from dataclasses import replace

from progeny_publish.cli.prompts import agree
from progeny_publish.cli.terminal import say, table
from progeny_publish.model.job import Job, Kind
from progeny_publish.model.orientation import Turn
from progeny_publish.model.outcome import WARNING
from progeny_publish.model.text import counted
from progeny_publish.publishing.checked import Step, jobs_in
from progeny_publish.publishing.delivery import Delivery
from progeny_publish.publishing.pipeline import deliver

_MOST_LISTED = 40


def confirm(steps: Sequence[Step], delivery: Delivery) -> bool:
    jobs = jobs_in(steps)
    visits: dict[object, list[Job]] = {}
    for job in jobs[:_MOST_LISTED]:
        visits.setdefault((job.patient, job.study.accession, job.taken.day), []).append(job)
    for visit in visits.values():
        _describe(visit)
    if len(jobs) > _MOST_LISTED:
        patients = counted(len({job.patient.id for job in jobs}), "patient")
        say(f"... and {len(jobs) - _MOST_LISTED} more; {patients} in all")
    # A rehearsal finds what only the pixels and the journal can tell, while there is still time to say no.
    rehearsal = list(
        deliver(steps[:_MOST_LISTED], replace(delivery, dry_run=True, warn=lambda warning: None))
    )
    for outcome in rehearsal:
        if not outcome.ok:
            say(f"{outcome.label} will not be sent: {outcome.message}", "red")
        for note in outcome.notes:
            if note.startswith(WARNING):
                say(f"{note} ({outcome.label})", "yellow")
    if len(steps) <= _MOST_LISTED and not any(outcome.ok for outcome in rehearsal):
        return False
    refused = {outcome.file for outcome in rehearsal} - {outcome.file for outcome in rehearsal if outcome.ok}
    pictures = counted(sum(job.file not in refused for job in jobs), "picture")
    say()
    return agree(f"A PACS has no undo. Send {pictures} to {delivery.server}?", default=False)


def _describe(visit: list[Job]) -> None:
    first = visit[0]
    doubt = " (the file's modification time; see --taken)" * any(job.taken_is_file_time for job in visit)
    say()
    say(f"Patient: {first.patient}", "cyan")
    say(
        f"Taken:   {first.taken.day}{doubt}"
        + f"  accession {first.study.accession}" * bool(first.study.accession)
    )
    rows = (
        (
            f"{job.file.name} {job.page_label}",
            job.place,
            str(job.spacing if job.kind is Kind.XRAY else job.kind),
        )
        for job in visit
    )
    for job, line in zip(visit, table(rows), strict=True):
        say(f"  {line}")
        if extras := _extras(job):
            say(f"      {'; '.join(extras)}")


def _extras(job: Job) -> list[str]:
    unusual = job.orientation and job.anatomy and job.orientation != job.anatomy.mounting
    return [
        *[f"{job.exif_turn.description} by its EXIF"] * (job.exif_turn is not Turn.NONE),
        *job.edits.describe(),
        *[f"orientation {job.orientation}"] * bool(unusual),
        *(f"with its {role}" for role in job.roles if role),
    ]
