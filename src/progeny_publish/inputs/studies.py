"""Making the DICOM files of one study agree, where each file states values of its own."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import time
from typing import Any, NamedTuple

from progeny_publish.inputs.entries import ResolvedEntry
from progeny_publish.model.job import Job, Original
from progeny_publish.model.kept import KEPT_IN_EQUIPMENT, KEPT_IN_SERIES
from progeny_publish.model.notes import remark


def share_study_values(batch: Sequence[ResolvedEntry]) -> None:
    """Give the new images of a study one Study Time, and those of a series one description and operator.

    Some sensors write the time of each exposure as the Study Time. Nothing here changes a UID.
    """
    studies: defaultdict[Hashable, list[_Place]] = defaultdict(list)
    for resolved in batch:
        for index, job in enumerate(resolved.jobs):
            if job.original and not job.as_is:
                studies[job.study_key].append(_Place(resolved.jobs, index))
    for places in studies.values():
        _share_study_time([place for place in places if "study-time" in place.job.from_header])
        series: defaultdict[Hashable, list[_Place]] = defaultdict(list)
        for place in places:
            series[place.original.series_uid, place.job.kind, place.job.equipment].append(place)
        for members in series.values():
            _drop_differing_values(members)


class _Place(NamedTuple):
    """Where a job stands, so that it can be replaced."""

    jobs: list[Job]
    position: int

    @property
    def job(self) -> Job:
        return self.jobs[self.position]

    @property
    def original(self) -> Original:
        assert self.job.original
        return self.job.original

    def change(self, words: str, **changes: Any) -> None:
        self.jobs[self.position] = replace(self.job, notes=(*self.job.notes, remark(words)), **changes)


def _share_study_time(places: list[_Place]) -> None:
    if not places:
        return
    first = min(places, key=lambda place: (place.job.study.clock, place.original.study_time))
    clock, spelt = first.job.study.clock, first.original.study_time
    # A study whose UID we derive is joined by later runs and by picture files, which know no other time.
    if not first.job.study.uid:
        clock, spelt = time(), ""
    for place in places:
        if (place.job.study.clock, place.original.study_time) != (clock, spelt):
            place.change(
                f"the study's time is written as {clock}, so that all of its images agree",
                study=place.job.study._replace(clock=clock),
                original=place.original._replace(study_time=spelt),
            )


def _drop_differing_values(series: list[_Place]) -> None:
    keywords = (*KEPT_IN_SERIES, *KEPT_IN_EQUIPMENT)
    differing = [key for key in keywords if len({str(place.original.kept.get(key)) for place in series}) > 1]
    for place in series:
        if dropped := [keyword for keyword in differing if keyword in place.original.kept]:
            kept = {
                keyword: value for keyword, value in place.original.kept.items() if keyword not in dropped
            }
            place.change(
                f"its {', '.join(dropped)} is left out, since the files of its series differ in that",
                original=place.original._replace(kept=kept),
            )
