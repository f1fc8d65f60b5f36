"""A medium's index.html: its pictures by patient and visit, for someone who has no DICOM viewer.

The page has no script and loads nothing but the views beside it. Every text passes through `_text`.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import date, time
from html import escape
from importlib.resources import files
from itertools import product
from typing import NamedTuple

from progeny_publish.model.dental.mount import lay_out
from progeny_publish.model.dental.orientation import QuadrupedOrientation, Size
from progeny_publish.model.entries import ForwardedSeries
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Kind
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import counted, printable

_INTRODUCTION = """\
<p class="caution"><strong>These views are not for diagnosis.</strong> They are compressed copies, and are not
to scale. Select a picture to enlarge it.</p>"""
_FOOTER = """\
<footer>
<p><strong>For the dentist:</strong> the full images are on this medium in DICOM format. Open or import the
file DICOMDIR in your imaging software.</p>
<p><strong>No pictures above?</strong> If this page is in a ZIP file, extract all of that file first, and
open index.html in the extracted folder.</p>
</footer>"""
_SIDES = "<p class=\"sides\"><span>Patient's right</span><span>Patient's left</span></p>"
# How a picture lies, by the main direction towards its right edge.
_ORIENTATION_WORDS = {
    "L": "The patient's right is on the left.",
    "R": "The patient's right is on the right.",
    "A": "The patient faces right.",
    "P": "The patient faces left.",
    "H": "The top of the head is to the right.",
    "F": "The top of the head is to the left.",
}


class Figure(NamedTuple):
    """One picture on the page."""

    job: Job
    file: str  # The view's path, relative to the page.
    size: Size | None  # None for a document or a model, which is only linked, and for a forwarded file.


def page(figures: Sequence[Figure]) -> str:
    """The whole document. Patients come in the order of the batch, and each one's latest visit first."""
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    patients = _grouped(figures, lambda job: job.patient.id)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        "<title>Dental pictures</title>",  # A title goes into the browser's history, so it names nobody.
        f"<style>\n{style}</style>",
        "</head>",
        "<body>",
        *(line for patient in patients for line in _patient(patient)),
        _FOOTER,
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines)


def _patient(figures: list[Figure]) -> Iterator[str]:
    stated = [figure.job.patient for figure in figures]
    name = next((patient.name for patient in stated if patient.name), "")
    born = next((patient.birth_date for patient in stated if patient.birth_date), None)
    identity = f"Patient ID <bdi>{_text(stated[0].id)}</bdi>"
    details = [identity] if name else []
    if born:
        details.append(f"Born {_day(born)}")
    yield "<article>"
    yield f"<h1><bdi>{_text(display_name(name))}</bdi></h1>" if name else f"<h1>{identity}</h1>"
    yield _details(details)
    yield _INTRODUCTION
    visits = _grouped(figures, lambda job: job.study_key)
    for visit in sorted(visits, key=lambda visit: visit[0].job.study.day, reverse=True):
        yield from _visit(visit)
    yield "</article>"


def _visit(figures: list[Figure]) -> Iterator[str]:
    job = figures[0].job
    accession = job.study.accession and f"Accession number {job.study.accession}"
    details = filter(None, (job.study.description, job.equipment.institution, accession))
    yield f"<h2>{_day(job.study.day)}</h2>"
    yield _details([f"<bdi>{_text(detail)}</bdi>" for detail in details])
    pictures = [figure for figure in figures if not figure.job.forwarded_series]
    in_time = sorted(pictures, key=lambda figure: (figure.job.taken.day, figure.job.taken.clock or time()))
    x_rays_first = sorted(Kind, key=lambda kind: not kind.spec.has_exposure)
    for kind in x_rays_first:
        if of_kind := [figure for figure in in_time if figure.job.kind is kind]:
            yield f"<section>\n<h3>{_text(kind.spec.series.description)}</h3>"
            hung = [figure for figure in of_kind if _has_cell(figure.job)]
            hung = hung if len(hung) > 1 else []
            yield from _mount(hung) if hung else ()
            yield from _gallery(rest) if (rest := [each for each in of_kind if each not in hung]) else ()
            yield "</section>"
    yield from _forwarded(Counter(filter(None, (figure.job.forwarded_series for figure in figures))))


def _forwarded(file_counts: Counter[ForwardedSeries]) -> Iterator[str]:
    if file_counts:
        yield "<section>\n<h3>Only for a DICOM viewer</h3>"
        for series, count in file_counts.items():
            yield f"<p><bdi>{_text(_capitalised(series.name))}</bdi>, {counted(count, 'file')}</p>"
        yield "</section>"


def _has_cell(job: Job) -> bool:
    """Whether the picture is an intra-oral X-ray or a standard photograph, which hang in a mount."""
    return bool(job.photo_view) or (job.kind.spec.is_mounted and not job.kind.spec.projections)


def _mount(figures: list[Figure]) -> Iterator[str]:
    layout = lay_out([figure.job for figure in figures])
    by_cell = {(box.top, box.left): figure for box, figure in zip(layout.boxes, figures, strict=True)}
    yield f'<div class="mount" style="--columns: {layout.columns}">'
    yield _SIDES
    for cell in product(range(layout.rows), range(layout.columns)):
        yield _figure(by_cell[cell]) if cell in by_cell else '<div class="gap"></div>'
    yield "</div>"


def _gallery(figures: list[Figure]) -> Iterator[str]:
    yield '<div class="gallery">'
    yield from map(_figure, figures)
    yield "</div>"


def _figure(figure: Figure) -> str:
    if figure.size is None:
        return f'<p><a href="{_text(figure.file)}"><bdi>{_text(figure.job.kept_name)}</bdi></a></p>'
    file, (width, height) = _text(figure.file), figure.size
    caption = list(_caption(figure.job))
    description = _text(", ".join(caption))
    image = f'<img src="{file}" width="{width}" height="{height}" alt="{description}" loading="lazy">'
    lines = "".join(f"<span>{_text(line)}</span>" for line in caption)
    return f'<figure><a href="{file}">{image}</a><figcaption>{lines}</figcaption></figure>'


def _caption(job: Job) -> Iterator[str]:
    place = job.anatomy
    if place and place.view:
        yield _capitalised(place.view.name.replace("-", " "))
        # A view's name would take the place of the words for its side.
        yield _capitalised(replace(place, view=None, region=None).describe(job.notation))
    elif job.projection:
        # The way that the face points is told below, from the picture as it finally lies.
        yield _capitalised(job.projection.description.partition(",")[0])
    elif job.place:
        yield from map(_capitalised, job.place.split(": "))
    if isinstance(job.orientation, QuadrupedOrientation):
        yield f"The right edge is {job.orientation.in_words(job.orientation.right)}."
    # Teeth in their standard mounting lie as the headings of the mount say.
    elif job.orientation and not (_has_cell(job) and job.orientation == job.mounting):
        yield _ORIENTATION_WORDS[job.orientation.right[0]]
    yield _day(job.taken.day)


def _details(markup: list[str]) -> str:
    return f'<p class="details">{" &middot; ".join(markup)}</p>' if markup else ""


def _grouped(figures: Sequence[Figure], key: Callable[[Job], Hashable]) -> list[list[Figure]]:
    groups: dict[Hashable, list[Figure]] = {}
    for figure in figures:
        groups.setdefault(key(figure.job), []).append(figure)
    return list(groups.values())


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def _text(words: str) -> str:
    return escape(printable(words))
