"""Checks of one job. To add one, write its function and list it at the end of this file."""

from collections.abc import Iterator
from itertools import chain

from progeny_publish.model.config import LATIN_1, Server
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.sources import Fault
from progeny_publish.model.text import fits_latin1, quoted


def check_job(job: Job, where: str, server: Server | None) -> tuple[list[Note], list[Fault]]:
    """Notes for the job's outcome, and faults that keep it from being sent. `where` names its entry."""
    notes = [note for check in _CHECKS for note in check(job)]
    return list(dict.fromkeys(notes)), [
        Fault(where, words) for refusal in _REFUSALS for words in refusal(job, server)
    ]


def _unusual_pixel_size(job: Job) -> Iterator[Note]:
    if job.source_spacing and not job.source_spacing.typical:
        yield warning(f"pixels of {job.source_spacing} are unusual for an intra-oral X-ray")


def _assumed_pixel_size(job: Job) -> Iterator[Note]:
    if job.original and job.source_spacing and not (job.facts.pixel_spacing or job.facts.sensor):
        yield warning(
            f"its header has no pixel size, so the {job.source_spacing} of the sensor in PACS.xml is assumed"
        )


def _unusual_orientation(job: Job) -> Iterator[Note]:
    stated = job.facts.source_orientation
    mounting = job.anatomy.mounting if job.anatomy and job.kind.spec.is_mounted else None
    if stated and mounting and stated.turn_towards(mounting) is not job.edits.turn:
        yield remark(f"its orientation {job.orientation} is not the standard mounting, {mounting}")


def _unstated_time(job: Job) -> Iterator[Note]:
    if job.taken_is_file_time:
        yield remark("the time taken is the file's modification time")
    elif not job.facts.taken:
        yield remark("the time taken is from the file's metadata")


def _scheduled_for_another_day(job: Job) -> Iterator[Note]:
    if job.scheduled_day not in (None, job.taken.day):
        yield warning(f"the worklist entry is for {job.scheduled_day}, the picture of {job.taken.day}")


def _text_outside_character_set(job: Job, server: Server | None) -> Iterator[str]:
    if not server or server.character_set != LATIN_1:
        return
    stated = (job.facts[name] for name, row in FACTS.items() if row.keyword)
    codes = (*job.request.procedure_codes, *job.request.protocol_codes) if job.request else ()
    marks = (part for mark in job.marks for part in (*mark, *(mark.code or ())))
    for value in dict.fromkeys(
        (*job.patient, *job.study, *stated, *job.equipment, *(job.request or ()), *chain(*codes), *marks)
    ):
        if isinstance(value, str) and not fits_latin1(value):
            yield (
                f"{quoted(value)} needs UTF-8, which PACS.xml forbids for {server}; spell it in Latin letters"
            )


# A check yields notes, which are shown in this order. A refusal yields the words of a fault.
_CHECKS = (
    _unusual_pixel_size,
    _assumed_pixel_size,
    _unusual_orientation,
    _unstated_time,
    _scheduled_for_another_day,
)
_REFUSALS = (_text_outside_character_set,)
