"""Noticing input that version 1.0.0 misread, and so sent under other UIDs than we derive today.

`--resume` uses this to tell our own correction, which must not send a second copy, from a user's.
"""

import re
import unicodedata
from dataclasses import replace
from typing import Any

from progeny_publish.inputs.resolve.merge import Merged
from progeny_publish.model.config import Sensor
from progeny_publish.model.facts import FACTS, NAME_PARSER, Facts
from progeny_publish.model.job import Job, Misreading
from progeny_publish.model.picture import Spacing
from progeny_publish.pictures.reading import PictureFile

# That version ignored a column or a sidecar's key with one of these names.
_IGNORED_DETAILS = ("kvp", "tube-current", "exposure-time", "dose-area-product", "operator")
_IGNORED_INSTRUCTIONS = ("family-name", "given-name", "as-mounted", "encoding")
_MICROMETRES_WITH_COMMA = re.compile(r"([1-9]\d*),(\d+)\s*[u\u00b5\u03bc]m")


def misreading_of(
    job: Job, merged: Merged, picture_file: PictureFile, sensor: Sensor | None
) -> Misreading | None:
    """How version 1.0.0 may have read this job's input otherwise. None if it read the same."""
    if picture_file.is_repaired:
        return Misreading("its header")
    if job.request and not job.request.step_description.isascii():
        return Misreading("the worklist's text")
    if any(_was_ignored(fact, merged) for fact in _IGNORED_INSTRUCTIONS):
        return Misreading("a column or a sidecar")

    values = {fact: _as_first_read(fact, merged) for fact in FACTS}
    differing = [fact for fact in FACTS if values[fact] != job.facts[fact]]
    spacings = _spacings_as_first_read(merged, sensor) if job.source_spacing else ()
    if not (differing or spacings):
        return None
    what = "the pixel size" if spacings else f"its {differing[0].replace('-', ' ')}"
    if job.original and job.original.valid_as:
        # That version may have sent the file as it is, which the facts alone do not tell.
        return Misreading(what)
    before = _with_facts(job, Facts(values))
    return Misreading(what, tuple(replace(before, source_spacing=each) for each in spacings) or (before,))


def _was_ignored(fact: str, merged: Merged) -> bool:
    """An option that it lacked was an error, so nothing was sent with one, nor by a pattern."""
    source = merged.origins.get(fact)
    return source is not None and not (source.is_shared or source.is_new_in_1_1)


def _as_first_read(fact: str, merged: Merged) -> Any:
    value = merged.facts[fact]
    if fact not in merged.origins:
        return value
    if fact in _IGNORED_DETAILS and _was_ignored(fact, merged):
        return Facts({})[fact]
    typed = merged.origins[fact].values[fact]
    if FACTS[fact].parser == NAME_PARSER and value and "^" not in typed:
        value = _split_at_last_space(typed)
    # Composing a letter in full can turn it into another one.
    return unicodedata.normalize("NFC", value) if type(value) is str else value


def _split_at_last_space(name: str) -> str:
    """That version split a name at its comma, or else at its last space."""
    family, given = name.split(",", 1) if "," in name else reversed(name.rpartition(" ")[::2])
    return f"{' '.join(family.split())}^{' '.join(given.split())}"


def _spacings_as_first_read(merged: Merged, sensor: Sensor | None) -> tuple[Spacing, ...]:
    """It took "18,5 um" for two sizes, which then turned with the picture."""
    if source := merged.origins.get("pixel-spacing"):
        typed = source.values["pixel-spacing"]
    else:
        typed = sensor.spacing_text if sensor else ""
    match = _MICROMETRES_WITH_COMMA.fullmatch(typed.lower())
    if not match:
        return ()
    first, second = (int(size) / 1000 for size in match.groups())
    return Spacing(first, second), Spacing(second, first)


def _with_facts(job: Job, facts: Facts) -> Job:
    patient = job.patient._replace(
        id=facts.patient_id,
        name=facts.patient_name,
        comments=facts.patient_comments,
        issuer=facts.issuer or job.patient.issuer,
    )
    return replace(job, facts=facts, patient=patient, study=job.study._replace(accession=facts.accession))
