"""Settling which sensor took a picture, and so how large its pixels are."""

from collections.abc import Sequence

from progeny_publish.inputs.findings import Findings
from progeny_publish.inputs.merging import Merged
from progeny_publish.inputs.pictures import Survey
from progeny_publish.model.config import Sensor
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Calibration, Kind
from progeny_publish.model.orientation import Size, Turn
from progeny_publish.model.picture import Page, Spacing
from progeny_publish.model.text import quoted


def settle_sensor(facts: Facts, findings: Findings, sensors: Sequence[Sensor], page: Page) -> Sensor | None:
    with findings.blaming("sensor"):
        return _named(sensors, facts.sensor) if facts.sensor else _fitting(sensors, facts, page)
    findings.settled.add("pixel-spacing")  # the sensor's fault explains its absence
    return None


def settle_spacing(
    facts: Facts, findings: Findings, kind: Kind, sensor: Sensor | None, page: Page, exif_turn: Turn
) -> Spacing | None:
    given, from_dpi = facts.pixel_spacing, page.spacing and page.spacing.turned(exif_turn)
    if kind is Kind.PHOTO:
        if given:
            findings.notes.append("a photo has no true scale, so the pixel size is left out")
        return None
    if given == "file":
        if not (from_dpi and from_dpi.typical):
            stated = f"gives pixels of {from_dpi}, which no sensor has" if from_dpi else "is not stated"
            findings.fault("pixel-spacing", f"the file's resolution {stated}; give the size in millimetres")
        return from_dpi
    if given and facts.sensor and sensor and sensor.spacing not in (None, given):
        findings.warn(f"sensor {sensor.name} has pixels of {sensor.spacing}, and is overruled")
    spacing = given or (sensor and _spacing_of(sensor, findings, exif_turn.size(page.size), exif_turn))
    if kind is Kind.XRAY and not spacing:
        hint = "" if sensor else f"; no sensor was found for {page.size[0]} x {page.size[1]} pixels"
        if from_dpi and from_dpi.typical:
            hint += f"; the file's resolution says {from_dpi}: if that is true, use --pixel-spacing file"
        findings.require("pixel-spacing", hint)
    if spacing and not spacing.typical:
        findings.warn(f"pixels of {spacing} are unusual for an intra-oral X-ray")
    return spacing


def settle_calibration(
    merged: Merged, findings: Findings, survey: Survey, spacing: Spacing | None
) -> Calibration | None:
    """A DICOM file's Pixel Spacing, which viewers prefer to the detector's, where it still holds."""
    if not (survey.original and spacing):
        return None
    if not (merged.facts.pixel_spacing or merged.facts.sensor):
        findings.warn(f"its header has no pixel size, so the {spacing} of the sensor in PACS.xml is assumed")
    calibration = survey.original.calibration
    in_header = (stated.get("pixel-spacing") for source, stated in merged.stated if source is survey.header)
    if not calibration or spacing not in in_header:
        return None
    if not calibration.contradicts(spacing):
        return calibration
    if merged.origins["pixel-spacing"] is survey.header:
        findings.fault(
            "pixel-spacing",
            f"it states pixels of both {spacing} and {calibration.spacing}; give the true --pixel-spacing",
        )
    return None


def _named(sensors: Sequence[Sensor], name: str) -> Sensor:
    for sensor in sensors:
        if sensor.name.casefold() == name.casefold():
            return sensor
    known = ", ".join(filter(None, (sensor.name for sensor in sensors))) or "none"
    raise InputError(f"PACS.xml has no sensor named {quoted(name)} (known: {known})")


def _fitting(sensors: Sequence[Sensor], facts: Facts, page: Page) -> Sensor | None:
    """By size either way round, else the only one if it states no size."""
    size = page.size
    kind = facts.kind or (None if page.colour else Kind.XRAY)  # no camera takes grey pictures
    suitable = [sensor for sensor in sensors if kind in (None, sensor.kind)]
    fitting = [sensor for sensor in suitable if sensor.size in (size, size[::-1])]
    if len(fitting) > 1 and not facts.pixel_spacing:
        names = " and ".join(sensor.name or "an unnamed sensor" for sensor in fitting)
        raise InputError(f"{size[0]} x {size[1]} pixels fits {names}; choose one with --sensor")
    if fitting:
        return fitting[0] if len(fitting) == 1 else None
    xray_sensors = [sensor for sensor in suitable if sensor.kind is Kind.XRAY]
    rivals = xray_sensors if xray_sensors or (facts.pixel_spacing and not kind) else suitable
    return rivals[0] if len(rivals) == 1 and rivals[0].size is None else None


def _spacing_of(sensor: Sensor, findings: Findings, size: Size, exif_turn: Turn) -> Spacing | None:
    """Oblong pixels turn with the picture."""
    turn = exif_turn
    if sensor.size not in (None, size, size[::-1]):
        findings.warn(
            f"{size[0]} x {size[1]} pixels is not the size of sensor {sensor.name}; "
            "if the picture was resized, its pixel size is wrong"
        )
    elif sensor.size and size[0] != size[1]:
        turn = Turn.NONE if sensor.size == size else Turn.TRANSPOSE
    return sensor.spacing and sensor.spacing.turned(turn)
