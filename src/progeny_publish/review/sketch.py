"""How a picture looks while its facts still have faults.

The page must show a picture before anyone has named its patient or its teeth, and then there is no job. So a
job is resolved from as many of the facts as go together. It is only ever drawn, and never sent.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.resolve.jobs import resolve_job
from progeny_publish.inputs.resolve.merge import Merged, merge
from progeny_publish.inputs.sidecars import read_sidecar, sidecars_of
from progeny_publish.model.config import Config
from progeny_publish.model.dental.teeth import Notation
from progeny_publish.model.entries import FactsError, Source
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.facts import FACTS, Facts
from progeny_publish.model.job import Job
from progeny_publish.model.picture import Spacing
from progeny_publish.model.values.dates import Moment
from progeny_publish.pictures.reading import PictureFile, inspect_file

PLACE_FACTS = ("view", "tooth", "region", "side", "jaw")
# Where two of these contradict each other, the earlier one is drawn.
_DRAWN = (
    *("ignore-exif-orientation", "kind", "sensor", "pixel-spacing", "taken"),
    *("crop", "scale", "rotate", "flip", "invert", "window"),
    *PLACE_FACTS,
    *("as-mounted", "source-orientation", "upright", "marks"),
)
# A fact that has an origin is not reported as missing.
_BLANKS = Source("", {name: "" for name, row in FACTS.items() if row.missing}, notation=Notation.FDI)
_EXCUSED = dict.fromkeys(_BLANKS.values, _BLANKS)


class Sketch(NamedTuple):
    """What is known of a picture, faults or no faults."""

    facts: Facts
    origins: Mapping[str, Source]
    job: Job | None = None  # It is None if the file cannot be read.
    is_colour: bool = False
    header: Source | None = None

    def text(self, fact: str) -> str:
        """The fact as it was written in the source that wins. A header's is put as a person would type it."""
        source, value = self.origins.get(fact), self.facts[fact]
        if source is self.header and isinstance(value, date | Moment):
            return str(value)
        if source is self.header and isinstance(value, Spacing):
            return ",".join(dict.fromkeys(f"{size:.9g}" for size in value))
        return source.values.get(fact, "") if source else ""


def sketch_of(entry: Entry, config: Config, *, without: Collection[str] = ()) -> Sketch:
    """The entry as far as it can be resolved. The facts in `without` are not drawn."""
    sources = [*entry.sources, *_readable_sidecars(entry), *filter(None, [entry.path_facts])]
    merged = merge(sources, config.station)
    try:
        picture_file = inspect_file(entry.file, merged.facts.encoding)
    except PictureError:
        return Sketch(merged.facts, merged.origins)
    if picture_file.header:
        merged = merge([*sources, picture_file.header], config.station)
    wanted = [fact for fact in _DRAWN if merged.facts[fact] and fact not in without]
    # If several sensors fit, no job can be had until one is chosen.
    job = _fullest_job(entry, picture_file, merged, config, wanted) or _fullest_job(
        entry, picture_file, merged, replace(config, sensors=()), wanted
    )
    is_colour = bool(job and picture_file.pages[job.page].colour)
    return Sketch(merged.facts, merged.origins, job, is_colour, picture_file.header)


def _readable_sidecars(entry: Entry) -> Iterator[Source]:
    for path in sidecars_of(entry.file):
        with suppress(InputError):
            yield read_sidecar(path)[0]


def _fullest_job(
    entry: Entry, picture_file: PictureFile, merged: Merged, config: Config, wanted: list[str]
) -> Job | None:
    pages = [page for page in picture_file.pages if page.position + 1 == merged.facts.page]
    page = (pages or [page for page in picture_file.pages if not page.thumbnail] or picture_file.pages)[0]
    # Only the pixel size of a losing source matters, since a header's calibration depends on it.
    stated = [
        (source, {fact: value for fact, value in found.items() if fact == "pixel-spacing"})
        for source, found in merged.stated
    ]

    def resolved(names: list[str]) -> Job | None:
        facts = Facts({name: merged.facts[name] for name in (*names, "encoding", "notation")})
        origins = {**_EXCUSED, **{name: merged.origins[name] for name in names}}
        with suppress(FactsError):
            return resolve_job(
                entry, picture_file, page, Merged(facts, origins, [], stated), config, None, []
            )
        return None

    if job := resolved(wanted):
        return job
    kept: list[str] = []
    for fact in wanted:
        if resolved([*kept, fact]):
            kept.append(fact)
    return resolved(kept)
