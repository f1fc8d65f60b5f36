"""The one summary that staff confirm before anything is sent."""

from collections.abc import Sequence

from progeny_publish.cli.prompts import agree
from progeny_publish.cli.terminal import say, table
from progeny_publish.model.config import Server
from progeny_publish.model.job import Job, Kind
from progeny_publish.model.orientation import Turn
from progeny_publish.model.outcome import WARNING, Outcome
from progeny_publish.model.text import counted
from progeny_publish.publishing.checked import Step, jobs_in

_MOST_LISTED = 40


def confirm(steps: Sequence[Step], server: Server | None) -> bool:
    jobs = jobs_in(steps)
    visits: dict[object, list[Job]] = {}
    for job in jobs[:_MOST_LISTED]:
        visits.setdefault((job.patient, job.study.accession), []).append(job)
    for visit in visits.values():
        accession = visit[0].study.accession
        say()
        say(f"Patient: {visit[0].patient}" + f"  accession {accession}" * bool(accession), "cyan")
        for job, line in zip(visit, table(map(_row, visit)), strict=True):
            say(f"  {line}")
            if extras := _extras(job):
                say(f"      {'; '.join(extras)}")
    if len(jobs) > _MOST_LISTED:
        patients = counted(len({job.patient.id for job in jobs}), "patient")
        say(f"... and {len(jobs) - _MOST_LISTED} more; {patients} in all")
    if any(job.taken_is_file_time for job in jobs):
        say("  * the file's modification time; --taken gives another")
    warnings = [note for job in jobs for note in job.notes if note.startswith(WARNING)]
    warnings += [f"{WARNING}left out: {s.label}: {s.message}" for s in steps if isinstance(s, Outcome)]
    for warning in list(dict.fromkeys(warnings))[:_MOST_LISTED]:
        say(warning, "yellow")
    say()
    return agree(f"Send {counted(len(jobs), 'picture')} to {server}? A PACS has no undo.", default=False)


def _row(job: Job) -> list[str]:
    what = str(job.spacing) if job.kind is Kind.XRAY else job.kind.value
    return [
        f"{job.file.name} {job.page_label}".strip(),
        job.place,
        what,
        str(job.taken)[:16] + "*" * job.taken_is_file_time,
    ]


def _extras(job: Job) -> list[str]:
    exif = [f"{job.exif_turn.description} by its EXIF"] * (job.exif_turn is not Turn.NONE)
    return [*exif, *job.edits.describe(), *(f"with its {role}" for role in job.roles if role)]
