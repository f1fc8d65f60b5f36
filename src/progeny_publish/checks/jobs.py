"""Checks of one job. To add one, write its function and list it at the end of this file."""

from collections.abc import Iterator
from itertools import chain
from math import isclose

from progeny_publish.model.config import LATIN_1, Server
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.entries import Fault
from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Job, Route
from progeny_publish.model.kinds import DEFAULT_KIND
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.values.pixel_sizes import (
    is_far_from_square,
    is_too_large,
    is_usual_pixel_size,
    size_doubt,
)
from progeny_publish.model.values.text import fits_latin1, quoted

MIRRORED = warning(
    "it is flipped, so it shows a mirror image; check that it is not of the other side", "flip"
)
_PIXELS_OF_A_FULL_EXPORT = 1000


def job_notes(job: Job) -> list[Note]:
    """What looks wrong with the job, or was assumed for it, without stopping it."""
    return [note for check in _NOTE_CHECKS for note in check(job)]


def job_faults(job: Job, server: Server | None) -> list[Fault]:
    """What keeps the job from going to this server."""
    return [fault for check in _FAULT_CHECKS for fault in check(job, server)]


def _unusual_pixel_size(job: Job) -> Iterator[Note]:
    # Other kinds are often exported at a reduced size, and are judged by their size as a whole.
    if job.source_spacing and not job.projection and not is_usual_pixel_size(job.source_spacing, job.kind):
        yield warning(f"pixels of {job.source_spacing} are unusual for an intra-oral X-ray", "pixel-spacing")


def _impossible_size(job: Job) -> Iterator[Note]:
    if job.millimetres and is_too_large(job.millimetres, job.kind):
        yield warning(size_doubt(job.millimetres, job.kind), "pixel-spacing")


def _too_small_for_a_head(job: Job) -> Iterator[Note]:
    """An intra-oral sensor's pixel size shrinks a panoramic to a few centimetres."""
    is_full_size = (
        job.projection and not job.edits.crop and max(job.edits.source_size) >= _PIXELS_OF_A_FULL_EXPORT
    )
    if is_full_size and job.millimetres and not is_too_large(job.millimetres, DEFAULT_KIND):
        width, height = job.millimetres
        yield warning(
            f"it measures {width:.0f} x {height:.0f} mm, which is too small for a {job.kind} picture: either "
            "it is an intra-oral one (--kind xray), or its pixel size is wrong (--pixel-spacing)",
            "pixel-spacing",
        )


def _exposure_without_a_place(job: Job) -> Iterator[Note]:
    facts = job.facts
    given = facts.kvp or facts.tube_current or facts.exposure_time or facts.dose_area_product
    if given and not job.kind.spec.has_exposure:
        yield remark(f"a {job.kind} has no place for exposure values, so they are left out", "kind")


def _assumed_pixel_size(job: Job) -> Iterator[Note]:
    if job.original.is_dicom and job.source_spacing and not (job.facts.pixel_spacing or job.facts.sensor):
        yield warning(
            f"its header has no pixel size, so the {job.source_spacing} of the sensor in PACS.xml is assumed",
            "pixel-spacing",
        )


def _oblong_pixels(job: Job) -> Iterator[Note]:
    calibration = job.original.calibration
    for spacing in (job.source_spacing, calibration.spacing if calibration else None):
        if spacing and is_far_from_square(*spacing):
            yield warning(
                f"pixels of {spacing} are far from square, which no sensor's are; check the pixel size",
                "pixel-spacing",
            )


def _shape_of_pixels_changed(job: Job) -> Iterator[Note]:
    stated, spacing = job.original.tallness, job.source_spacing
    if spacing and stated != 1 and not isclose(stated, spacing.vertical / spacing.horizontal, rel_tol=0.01):
        yield warning(
            f"its header says that its pixels are {stated:.3g} times as high as wide, so with pixels of "
            f"{spacing} it will look stretched; check --pixel-spacing V,H",
            "pixel-spacing",
        )


def _unusual_orientation(job: Job) -> Iterator[Note]:
    stated = job.source_orientation
    mounting = job.mounting if job.kind.spec.is_mounted or job.photo_view else None
    if not (stated and mounting) or stated.turn_towards(mounting) is job.edits.turn:
        return
    words = f"its orientation {job.orientation} is not the standard mounting, {mounting}"
    if "source-orientation" in job.from_header and job.edits.turn is not Turn.NONE:
        yield warning(
            f"{words}, if its header is right. Sensors' headers are often wrong: if the turn has put the "
            "picture the right way up, add --as-mounted",
            "source-orientation",
        )
    else:
        yield remark(words, "source-orientation")


def _mirror_of_photo(job: Job) -> Iterator[Note]:
    view = job.photo_view
    if view and job.corrects_mirror:
        yield remark("the flip is recorded as the correction of a mirror", "flip")
    elif view and job.edits.turn.mirrors:
        yield MIRRORED
    elif view and view.is_taken_in_mirror and not (job.facts.source_orientation or job.facts.as_mounted):
        yield remark("if it was taken in a mirror, flip it to put the patient's right on the left", "flip")


def _lies_across_its_place(job: Job) -> Iterator[Note]:
    # A stated orientation may say that the picture lies sideways, and then its letters are right.
    to_mounting = job.orientation and job.mounting and job.orientation.turn_towards(job.mounting)
    if not (job.habit and to_mounting) or to_mounting.swaps_axes or job.edits.crop:
        return
    width, height = job.edits.size
    if job.habit.is_crossed_by(width, height * job.tallness):
        found, setting = ("wide", "Horizontal") if job.habit.is_vertical else ("tall", "Vertical")
        yield warning(
            f"it seems to lie on its side, since it is too {found} for its place; turn it with --rotate. "
            f"If your clinic takes this view so, list it as {setting} in a <Series> in PACS.xml",
            "rotate",
        )


def _lost_letters(job: Job) -> Iterator[Note]:
    if "?" in job.patient.name and "patient-name" in job.from_header and job.route is not Route.FORWARDED:
        yield warning(
            f"the name in its header, {quoted(job.patient.name)}, has lost letters; give --patient-name",
            "patient-name",
        )


def _unstated_time(job: Job) -> Iterator[Note]:
    if job.taken_is_file_time:
        words = "the time taken is the file's modification time"
        if job.entry.path_facts:  # An archive's files have been copied, and nobody looks at each date.
            advice = "put {taken} in the pattern, or give the dates in a manifest"
            yield warning(f"{words}, which copying may have changed; {advice}", "taken")
        else:
            yield remark(words, "taken")
    elif not (job.facts.taken or job.route is Route.FORWARDED):
        yield remark("the time taken is from the file's metadata", "taken")


def _scheduled_for_another_day(job: Job) -> Iterator[Note]:
    if job.scheduled_day not in (None, job.taken.day):
        yield warning(
            f"the worklist entry is for {job.scheduled_day}, the picture of {job.taken.day}", "taken"
        )


def _text_outside_character_set(job: Job, server: Server | None) -> Iterator[Fault]:
    if not server or server.character_set != LATIN_1:
        return
    study = job.study._replace(station_issuer="")
    stated = [job.facts[name] for name, row in FACTS.items() if row.is_content and name != "sensor"]
    stated.append(job.kept_name)
    codes = (*job.request.procedure_codes, *job.request.protocol_codes) if job.request else ()
    marks = (part for mark in job.marks for part in (*mark, *(mark.code or ())))
    for value in dict.fromkeys(
        (*job.patient, *study, *stated, *job.equipment, *(job.request or ()), *chain(*codes), *marks)
    ):
        if isinstance(value, str) and not fits_latin1(value):
            words = (
                f"{quoted(value)} needs UTF-8, which PACS.xml forbids for {server}; spell it in Latin letters"
            )
            yield Fault(
                job.entry.where, words, fact=next((name for name in FACTS if job.facts[name] == value), "")
            )


# The notes are shown in this order.
_NOTE_CHECKS = (
    _unusual_pixel_size,
    _impossible_size,
    _too_small_for_a_head,
    _exposure_without_a_place,
    _assumed_pixel_size,
    _oblong_pixels,
    _shape_of_pixels_changed,
    _unusual_orientation,
    _lies_across_its_place,
    _mirror_of_photo,
    _lost_letters,
    _unstated_time,
    _scheduled_for_another_day,
)
_FAULT_CHECKS = (_text_outside_character_set,)
