"""Files that do not go as the kind that their facts imply: documents, models, and fallback captures."""

from progeny_publish.inputs.resolve.merge import Merged
from progeny_publish.inputs.resolve.resolution import Resolution
from progeny_publish.model.dental.views import kind_of_view
from progeny_publish.model.errors import PictureError
from progeny_publish.model.facts import FACTS, Facts, Section
from progeny_publish.model.job import Fallback, Job, Sensor
from progeny_publish.model.kinds import Kind
from progeny_publish.model.picture import Page
from progeny_publish.model.values.pixel_sizes import is_too_large, size_in_millimetres


def _facts_in(*sections: Section) -> list[str]:
    return [name for name, row in FACTS.items() if row.section in sections]


_INSTRUCTIONS = ("page", "upright", *_facts_in(Section.EDITS, Section.COMPANIONS))
_DESCRIPTIONS = (
    *("tooth", "view", "region", "side", "jaw", "pixel-spacing", "sensor"),
    *("source-orientation", "as-mounted"),
)
PICTURE_FACTS = ("kind", *_INSTRUCTIONS, *_DESCRIPTIONS)
"""The facts that do not apply to a file that is wrapped whole."""

_LACKING_WORDS = {"tooth": "teeth", "view": "view", "pixel-spacing": "pixel size"}
_OTHER_MODALITY = "OT"


def report_picture_facts(resolution: Resolution, given: Merged, kind: Kind) -> None:
    """Account for the picture facts among those given for a document or a model.

    Raises PictureError for another kind or for an instruction, since the file was then taken for a picture,
    as by a shell's wildcard. With `everything`, those are meant for the pictures of the batch.
    """
    stated = [fact for fact in PICTURE_FACTS if given.facts[fact] and given.facts[fact] is not kind]
    if not given.facts.everything:
        if unfit := [given.origins[fact].locate(fact) for fact in stated if fact not in _DESCRIPTIONS]:
            raise PictureError(f"the file is a {kind}, which goes whole; send it without {', '.join(unfit)}")
        resolution.faults += (fault for fault in given.faults if fault.fact in PICTURE_FACTS)
    if stated:
        resolution.remark("kind", f"a {kind} goes whole, so these are left out: {', '.join(stated)}")


def fallback_of(job: Job, resolution: Resolution) -> Fallback | None:
    """How `everything` sends a partial job that lacks its teeth, view or scale. None for any other job."""
    missing = {fault.fact for fault in resolution.faults if fault.is_missing_fact}
    lacking = tuple(fact for fact in _LACKING_WORDS if fact in missing)
    if not (job.facts.everything and lacking):
        return None
    facts = job.facts
    # Teeth alone do not say how a picture was made, since a photo shows teeth too.
    is_stated = facts.kind or facts.view or (job.sensor and _is_identified(job.sensor, facts))
    stated = job.kind.spec.series.modality if is_stated else ""
    is_corrected = any(facts[fact] and fact not in job.from_header for fact in ("kind", "view"))
    return Fallback(lacking, (stated if is_corrected else job.original.modality or stated) or _OTHER_MODALITY)


def report_fallback(resolution: Resolution, fallback: Fallback) -> None:
    lacking = " and ".join(_LACKING_WORDS[fact] for fact in fallback.lacking)
    resolution.remark("everything", f"it goes as a capture, since nothing states its {lacking}")


def sensor_of_fallback(resolution: Resolution, sensor: Sensor | None, page: Page) -> Sensor | None:
    """The sensor, unless it was chosen only for being the only one, and the picture speaks against it."""
    facts = resolution.merged.facts
    if not sensor or _is_identified(sensor, facts) or facts.kind or kind_of_view(facts.view):
        return sensor
    if page.colour or (
        sensor.spacing and is_too_large(size_in_millimetres(page.size, sensor.spacing), sensor.kind)
    ):
        return None
    if sensor.spacing and not facts.pixel_spacing:
        resolution.warn(
            "pixel-spacing",
            f"the {sensor.spacing} of the only sensor in PACS.xml is assumed; if other devices' pictures are "
            "among these, give that <Sensor> its Width and Height",
        )
    return sensor


def _is_identified(sensor: Sensor, facts: Facts) -> bool:
    """Whether the sensor was named, or was chosen by the picture's size."""
    return bool(facts.sensor or sensor.size)
