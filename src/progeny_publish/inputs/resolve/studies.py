"""Making the DICOM files of one study agree, where each file states values of its own."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import time
from typing import Any, NamedTuple

from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.carried import Module, keywords_of
from progeny_publish.model.job import Job, Route
from progeny_publish.model.notes import Note, remark


def share_study_values(batch: Sequence[ResolvedEntry]) -> None:
    """Give the new images of a study one Study Time, and those of a series one description and operator.

    Some sensors write the time of each exposure as the Study Time. Nothing here changes a UID.
    """
    studies: defaultdict[Hashable, list[_Slot]] = defaultdict(list)
    for resolved in batch:
        for index, job in enumerate(resolved.jobs):
            if job.original.is_dicom and job.route is Route.BUILT:
                studies[job.study_key].append(_Slot(resolved.jobs, index))
    for slots in studies.values():
        _share_study_time([slot for slot in slots if "study-time" in slot.job.from_header])
        series: defaultdict[Hashable, list[_Slot]] = defaultdict(list)
        for slot in slots:
            series[slot.job.original.series_uid, slot.job.kind, slot.job.equipment].append(slot)
        for members in series.values():
            _drop_differing_values(members)


class _Slot(NamedTuple):
    """Where a job stands, so that it can be replaced."""

    jobs: list[Job]
    position: int

    @property
    def job(self) -> Job:
        return self.jobs[self.position]

    def change(self, note: Note, **changes: Any) -> None:
        self.jobs[self.position] = replace(self.job, **changes).with_notes(note)


def _share_study_time(slots: list[_Slot]) -> None:
    if not slots:
        return
    first = min(slots, key=lambda slot: (slot.job.study.clock, slot.job.original.study_time))
    clock, spelling = first.job.study.clock, first.job.original.study_time
    # A study whose UID we derive is joined by later runs and by picture files, which know no other time.
    if not first.job.study.uid:
        clock, spelling = time(), ""
    for slot in slots:
        if (slot.job.study.clock, slot.job.original.study_time) != (clock, spelling):
            slot.change(
                remark(
                    f"the study's time is written as {clock}, so that all of its images agree", "study-time"
                ),
                study=slot.job.study._replace(clock=clock),
                original=slot.job.original._replace(study_time=spelling),
            )


def _drop_differing_values(series: list[_Slot]) -> None:
    keywords = keywords_of(Module.STUDY, Module.SERIES, Module.EQUIPMENT)
    differing = [
        key
        for key in keywords
        if len({str(slot.job.original.carried_values.get(key)) for slot in series}) > 1
    ]
    for slot in series:
        original = slot.job.original
        copied = original.carried_values
        if dropped := [keyword for keyword in differing if keyword in copied]:
            agreed = {keyword: value for keyword, value in copied.items() if keyword not in dropped}
            unnamed = tuple(each for each in original.stated_attributes if each.keyword not in dropped)
            slot.change(
                remark(f"its {', '.join(dropped)} is left out, since the files of its series differ in that"),
                original=original._replace(carried_values=agreed, stated_attributes=unnamed),
            )
