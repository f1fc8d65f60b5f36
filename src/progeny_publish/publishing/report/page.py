"""The report as one page for the practice's owner.

The page has no script and loads nothing. Long tables are folded in parts, which a browser need not lay out
until they are opened. Every text passes through `_text`.
"""

from base64 import b64encode
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from html import escape
from importlib.resources import files
from itertools import islice
from typing import TypeVar

from progeny_publish.inputs.resolve.resolver import ResolvedEntry
from progeny_publish.model.dental.orientation import Size
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Job, Patient
from progeny_publish.model.notes import T, Track
from progeny_publish.model.outcome import Status
from progeny_publish.model.values.names import display_name
from progeny_publish.model.values.text import printable
from progeny_publish.model.version import VERSION
from progeny_publish.pictures.render.screen import thumbnail
from progeny_publish.publishing.report.account import LEFT, USED, Account, FileRow, Standing

K = TypeVar("K", bound=Hashable)

GENERATOR = '<meta name="generator" content="progeny-publish report">'
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_ROWS_UNFOLDED = 100
_ROWS_PER_PART = 1000
_REASONS_PER_CAUSE = 6
_FILES_PER_REASON = 5
_SIZES_WITH_THUMBNAILS = 12
_THUMBNAILS_PER_SIZE = 4

_CLASSES = {Standing.DONE: "done", Standing.NEEDS_PERSON: "open", Standing.NOTHING_TO_SEND: "idle"}
_MEANINGS: dict[tuple[Standing, str], str] = {
    (Standing.DONE, Status.STORED): "The PACS confirmed that it has stored them.",
    (Standing.DONE, Status.WARNING): "The PACS stored them, with a warning.",
    (Standing.DONE, Status.SKIPPED): "The PACS confirmed them in an earlier run, and was not asked again.",
    (Standing.DONE, Status.VERIFIED): "The PACS was asked, and holds them under the right patient.",
    (Standing.DONE, Status.CHECKED): "They are ready to go. Nothing was sent.",
    (Standing.DONE, Status.WRITTEN): "They were written as DICOM files. Nothing was sent.",
    (Standing.NEEDS_PERSON, Status.SKIPPED): "They were held back, as for a wrong or missing fact.",
    (Standing.NEEDS_PERSON, Status.FAILED): "They could not be read or sent.",
    (Standing.NEEDS_PERSON, Status.MISSING): "The PACS was asked, and lacks them.",
    (Standing.NEEDS_PERSON, Status.DIFFERENT): "The PACS holds something else in their place.",
    (Standing.NEEDS_PERSON, Status.UNKNOWN): "It is not known whether the PACS holds them.",
    (Standing.NEEDS_PERSON, Status.WITHDRAWN): "They were withdrawn, and the PACS no longer lists them.",
    (Standing.NEEDS_PERSON, Status.FLAGGED): "They were withdrawn, but the PACS still lists them.",
    (Standing.NEEDS_PERSON, LEFT): "They were left behind, and may hold something of value.",
    (Standing.NOTHING_TO_SEND, LEFT): "System files and the like, which were left behind.",
    (Standing.NOTHING_TO_SEND, USED): "Sidecars, lists and settings, which this run used.",
}
_FOOTER = f"""\
<footer>Written by progeny-publish {VERSION}. This page names patients, so guard it as you guard their
records.</footer>"""
_SENSOR_ADVICE = """\
<p>These pictures do not say which device took them, or lack their teeth. Pictures of one size nearly always
come from one device, so one line in PACS.xml sorts them all. Fill in a <code>Name</code>, the
<code>Kind</code> (xray, panoramic, cephalometric or photo) and, for X-rays, the <code>PixelSpacing</code> in
millimetres from the device's data sheet.</p>
<p class="caution">Add the lines <strong>before</strong> you send. A picture that is in the PACS already may
arrive a second time once its device is known.</p>"""


def page(account: Account, rows: Sequence[FileRow], track: Track) -> str:
    """The whole document."""
    action = account.settings.action
    done = "in the PACS" if action.needs_server else "ready" if action.dry_run else "written"
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        GENERATOR,
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        "<title>What became of every file</title>",  # A title goes into the history, so it names nobody.
        f"<style>\n{files(__package__).joinpath('page.css').read_text('utf-8')}</style>",
        "</head>",
        "<body>",
        *_heading(account),
        *_totals(rows, done),
        *_causes(rows),
        *_unknown_origins(account, track),
        *_warnings(rows),
        *_patients(rows, done),
        *_every_file(rows),
        _FOOTER,
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines)


def _heading(account: Account) -> Iterator[str]:
    selection, settings = account.selection, account.settings
    sources = [str(path) for path in (*selection.paths, selection.manifest) if path]
    more = f" and {len(sources) - 3:,} more" if len(sources) > 3 else ""
    _, address = settings.action.destination(settings)
    target = f" to {_text(address)}" if address else ""
    yield "<h1>What became of every file</h1>"
    when = f"{datetime.now():%Y-%m-%d %H:%M}"
    yield f'<p class="faint">From {_text(", ".join(sources[:3]))}{more}{target} &middot; {when}</p>'
    if account.stopped_by or settings.timeout.interrupted:
        cause = account.stopped_by or "the run was interrupted"
        yield f'<p class="caution"><strong>This run did not finish:</strong> {_text(cause)}.</p>'
    if settings.action.dry_run and not settings.action.needs_server:
        yield '<p class="caution"><strong>This was a dry run.</strong> Nothing was sent.</p>'


def _totals(rows: Sequence[FileRow], done: str) -> Iterator[str]:
    standings = Counter(row.standing for row in rows)
    labels = dict(zip(Standing, (done, "for a person to look at", "with nothing to send"), strict=True))
    yield '<div class="tiles">'
    yield f"<p><b>{len(rows):,}</b> {'file' if len(rows) == 1 else 'files'} in all</p>"
    for standing, label in labels.items():
        count = standings[standing]
        yield f'<p class="{_CLASSES[standing] if count else "idle"}"><b>{count:,}</b> {label}</p>'
    yield "</div>"
    if standings[Standing.NEEDS_PERSON]:
        yield "<p><strong>Keep the original files</strong> until a person has dealt with each one below.</p>"
    tally = Counter((row.standing, row.status) for row in rows)
    yield '<table class="totals"><tr><th>Files</th><th>Status</th><th>What that means</th></tr>'
    for (standing, status), count in sorted(tally.items(), key=lambda item: (item[0][0].value, -item[1])):
        meaning = _MEANINGS.get((standing, status), "See the reason beside each file.")
        yield f'<tr class="{_CLASSES[standing]}"><td>{count:,}</td><td>{status}</td><td>{meaning}</td></tr>'
    yield "</table>"


def _causes(rows: Sequence[FileRow]) -> Iterator[str]:
    yield "<h2>What needs a person</h2>"
    causes = _grouped((row for row in rows if row.cause), lambda row: row.cause)
    if not causes:
        yield "<p>Nothing.</p>"
    for cause, alike in causes:
        yield f'<section class="cause"><h3>{_text(cause)} <small>{_files(len(alike))}</small></h3>'
        yield from _examples(_grouped(alike, lambda row: row.reason))
        yield "</section>"


def _warnings(rows: Sequence[FileRow]) -> Iterator[str]:
    pairs = _grouped(((words, row) for row in rows for words in row.warnings), lambda pair: pair[0])
    if pairs:
        yield "<h2>Warnings</h2>"
        yield from _examples([(words, [row for _, row in alike]) for words, alike in pairs])


def _examples(groups: Sequence[tuple[str, list[FileRow]]]) -> Iterator[str]:
    """The commonest texts, each with its first few files."""
    yield "<dl>"
    for words, rows in groups[:_REASONS_PER_CAUSE]:
        yield f"<dt>{_text(words)}</dt>"
        yield from (f"<dd>{_text(str(row.file))}</dd>" for row in rows[:_FILES_PER_REASON])
        if len(rows) > _FILES_PER_REASON:
            yield f"<dd><i>and {len(rows) - _FILES_PER_REASON:,} more</i></dd>"
    yield "</dl>"
    if rest := {row.file for _, rows in groups[_REASONS_PER_CAUSE:] for row in rows}:
        yield f'<p class="faint">And {_files(len(rest))} more: see <a href="#files">every file</a>.</p>'


def _unknown_origins(account: Account, track: Track) -> Iterator[str]:
    jobs = (job for resolved in account.record.batch for job in _jobs_of_unknown_origin(resolved))
    # A sensor fits its pictures either way round, so both ways count as one size.
    sizes = [alike for _, alike in _grouped(jobs, lambda job: frozenset(job.edits.source_size))]
    if not sizes:
        return
    yield "<h2>Pictures of unknown origin</h2>"
    yield _SENSOR_ADVICE
    for alike in track(sizes[:_SIZES_WITH_THUMBNAILS], "drawing"):
        width, height = _usual_size(alike)
        count = f"{len(alike):,} {'picture' if len(alike) == 1 else 'pictures'}"
        yield f'<section class="size"><h3>{width} &times; {height} pixels <small>{count}</small></h3>'
        if not account.settings.timeout.interrupted:  # Whoever has pressed Ctrl-C does not want to wait.
            yield f'<div class="gallery">{"".join(islice(_thumbnails(alike), _THUMBNAILS_PER_SIZE))}</div>'
        yield f"<p>{_sensor_line(alike)}</p></section>"
    if rare := sizes[_SIZES_WITH_THUMBNAILS:]:
        yield "<h3>Rarer sizes</h3>"
        yield from _table(
            "sizes",
            ("Pictures", "For example", "In PACS.xml"),
            rare,
            lambda alike: _row("", f"{len(alike):,}", _text(str(alike[0].file)), _sensor_line(alike)),
            lambda alike: "{} x {}".format(*_usual_size(alike)),
        )


def _jobs_of_unknown_origin(resolved: ResolvedEntry) -> Iterator[Job]:
    """Picture files that lack their teeth or their scale, whether that stops them or makes them captures."""
    is_lacking = any(fault.lacking in ("tooth", "pixel-spacing") for fault in resolved.faults)
    for job in resolved.jobs or filter(None, [resolved.partial_job]):
        if (is_lacking or job.fallback) and not job.original.is_dicom:
            yield job


def _usual_size(alike: Sequence[Job]) -> Size:
    """The size as most of these pictures lie."""
    return Counter(job.edits.source_size for job in alike).most_common(1)[0][0]


def _sensor_line(alike: Sequence[Job]) -> str:
    sensor = alike[0].sensor
    if sensor and sensor.size and sensor.spacing:
        name = f" {_text(sensor.name)}" if sensor.name else ""
        return f"PACS.xml has their sensor{name} already. Only their teeth are unknown."
    width, height = _usual_size(alike)
    line = f'<Sensor Name="" Kind="" PixelSpacing="" Width="{width}" Height="{height}"/>'
    return f'<code class="line">{escape(line, quote=False)}</code>'


def _thumbnails(alike: Sequence[Job]) -> Iterator[str]:
    """Pictures from all over the group, since neighbours are of one patient and one day."""
    for job in alike[:: max(1, len(alike) // _THUMBNAILS_PER_SIZE)]:
        with suppress(PictureError):
            source = f"data:image/jpeg;base64,{b64encode(thumbnail(job)).decode()}"
            caption = _text(f"{job.file} {job.page_label}".rstrip())
            yield f'<figure><img src="{source}" alt=""><figcaption>{caption}</figcaption></figure>'


def _patients(rows: Sequence[FileRow], done: str) -> Iterator[str]:
    names: dict[str, str] = {}
    tallies: dict[str, Counter[Standing]] = {}
    for row in rows:
        for patient_id, name in {each.id: each.name for each in row.patients or [Patient("")]}.items():
            names[patient_id] = names.get(patient_id) or name
            tallies.setdefault(patient_id, Counter())[row.standing] += 1

    def as_row(patient_id: str) -> str:
        tally = tallies[patient_id]
        name = _text(display_name(names[patient_id])) if patient_id else "<i>No patient is known</i>"
        counts = (f"{count:,}" for count in (tally.total(), *(tally[standing] for standing in Standing)))
        return _row("open" if tally[Standing.NEEDS_PERSON] else "", _text(patient_id), name, *counts)

    yield f"<h2>Patients <small>{len(tallies.keys() - {''}):,}</small></h2>"
    headings = ("ID", "Name", "Files", done[0].upper() + done[1:], "For a person", "Nothing to send")
    ordered = sorted(tallies, key=lambda patient_id: (not patient_id, len(patient_id), patient_id))
    yield from _table("patients", headings, ordered, as_row, lambda patient_id: patient_id or "no patient")


def _every_file(rows: Sequence[FileRow]) -> Iterator[str]:
    def as_row(row: FileRow) -> str:
        patients = " | ".join(f"{each.id} {display_name(each.name)}".rstrip() for each in row.patients)
        reason = " | ".join((row.reason, *(f"warning: {words}" for words in row.warnings)))
        return _row(_CLASSES[row.standing], _text(str(row.file)), row.status, _text(patients), _text(reason))

    yield '<h2 id="files">Every file</h2>'
    headings = ("File", "Status", "Patient", "Reason")
    yield from _table("files", headings, rows, as_row, lambda row: str(row.file))


def _table(
    kind: str,
    headings: Sequence[str],
    items: Sequence[T],
    as_row: Callable[[T], str],
    label: Callable[[T], str],
) -> Iterator[str]:
    """A table, which if it is long is folded in parts. Each part is named by its first and last item."""
    header = "".join(f"<th>{heading}</th>" for heading in headings)
    for start in range(0, len(items), _ROWS_PER_PART):
        part = items[start : start + _ROWS_PER_PART]
        table = "\n".join((f'<table class="{kind}"><tr>{header}</tr>', *map(as_row, part), "</table>"))
        summary = (
            f"<summary><bdi>{_text(label(part[0]))}</bdi> to <bdi>{_text(label(part[-1]))}</bdi></summary>"
        )
        yield f"<details>{summary}{table}</details>" if len(items) > _ROWS_UNFOLDED else table


def _row(style: str, *cells: str) -> str:
    return f'<tr class="{style}"><td>{"</td><td>".join(cells)}</td></tr>'


def _grouped(items: Iterable[T], key: Callable[[T], K]) -> list[tuple[K, list[T]]]:
    """The items by their keys, the largest group first."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def _files(count: int) -> str:
    return f"{count:,} {'file' if count == 1 else 'files'}"


def _text(text: str) -> str:
    return escape(printable(text))
