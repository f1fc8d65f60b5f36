"""The one summary that staff confirm before anything is sent."""

from collections.abc import Sequence
from dataclasses import replace

from progeny_publish.cli.prompts import agree
from progeny_publish.cli.terminal import say, show, table
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.values.parsers import describe_exposure
from progeny_publish.model.values.text import counted
from progeny_publish.publishing.plan import Step, jobs_in
from progeny_publish.publishing.sender import deliver
from progeny_publish.publishing.settings import Settings

_MOST_LISTED = 40


def confirm_summary(steps: Sequence[Step], settings: Settings) -> bool:
    """Show what will be sent, and ask. False without asking if nothing can be sent."""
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
    if not settings.resume:
        settings.spool.fill(jobs[:_MOST_LISTED])
    rehearsal = list(
        deliver(steps[:_MOST_LISTED], replace(settings, dry_run=True, with_mount=False), lambda note: None)
    )
    for outcome in rehearsal:
        if not outcome.ok:
            say(f"{outcome.label} will not be sent: {outcome.message}", "red")
        for note in outcome.graded_notes:
            if note.is_warning:
                show(note, ending=f" ({outcome.label})")
    if len(steps) <= _MOST_LISTED and not any(outcome.ok for outcome in rehearsal):
        return False
    refused = {outcome.file for outcome in rehearsal} - {outcome.file for outcome in rehearsal if outcome.ok}
    pictures = counted(sum(job.file not in refused for job in jobs), "picture")
    say()
    say("To look, turn and mark first, answer no and add --review.")
    return agree(f"A PACS has no undo. Send {pictures} to {settings.server}?", default=False)


def _describe(visit: list[Job]) -> None:
    first = visit[0]
    taken = f"Taken:   {first.taken.day}"
    if any(job.taken_is_file_time for job in visit):
        taken += " (the file's modification time; see --taken)"
    if first.study.accession:
        taken += f"  accession {first.study.accession}"
    say()
    say(f"Patient: {first.patient}", "cyan")
    say(taken)
    rows = (
        (
            f"{job.file.name} {job.page_label}",
            job.place,
            str(job.spacing if "pixel-spacing" in job.kind.spec.requires else job.kind),
        )
        for job in visit
    )
    for job, line in zip(visit, table(rows), strict=True):
        say(f"  {line}")
        if extras := _extras(job):
            say(f"      {'; '.join(extras)}")


def _extras(job: Job) -> list[str]:
    extras = []
    if job.exif_turn is not Turn.NONE:
        extras.append(f"{job.exif_turn.description} by its EXIF")
    extras += job.edits.describe()
    if job.orientation and job.place and job.orientation != job.mounting:
        extras.append(f"orientation {job.orientation}")
    extras += describe_exposure(job.facts)
    return extras + [f"with its {role}" for role in job.roles if role is not Role.IMAGE]
