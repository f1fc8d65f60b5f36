"""Which sensor took a picture, and so how large its pixels are."""

from collections.abc import Sequence
from contextlib import suppress

from progeny_publish.inputs.resolve.resolution import Resolution
from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.dental.views import kind_of_view
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Calibration, Sensor
from progeny_publish.model.kinds import DEFAULT_KIND, Colour, Kind
from progeny_publish.model.picture import Page, Spacing
from progeny_publish.model.values.pixel_sizes import is_usual_pixel_size
from progeny_publish.model.values.text import quoted
from progeny_publish.pictures.reading import PictureFile


def resolve_sensor(
    facts: Facts, resolution: Resolution, sensors: Sequence[Sensor], page: Page
) -> Sensor | None:
    """The sensor that is named, or else the one in PACS.xml that fits the picture."""
    with resolution.blaming("sensor"):
        return _named(sensors, facts.sensor) if facts.sensor else _fitting(sensors, facts, page)
    resolution.accounted_for.add("pixel-spacing")  # The sensor's fault explains why it is missing.
    return None


def likely_kind(facts: Facts, sensors: Sequence[Sensor], page: Page) -> Kind:
    """The kind that is stated, or else the sensor's. Any fault in choosing that sensor is reported later."""
    sensor = None
    with suppress(InputError):
        sensor = _named(sensors, facts.sensor) if facts.sensor else _fitting(sensors, facts, page)
    return kind_of(facts, sensor)


def kind_of(facts: Facts, sensor: Sensor | None) -> Kind:
    """The kind that is stated or that the view implies, or else the sensor's."""
    return facts.kind or kind_of_view(facts.view) or (sensor.kind if sensor else DEFAULT_KIND)


def resolve_spacing(
    facts: Facts, resolution: Resolution, kind: Kind, sensor: Sensor | None, page: Page, exif_turn: Turn
) -> Spacing | None:
    """The pixel size of the unedited picture as a viewer shows it, or None if it has no scale."""
    given, from_dpi = facts.pixel_spacing, page.spacing and page.spacing.turned(exif_turn)
    if not kind.spec.has_scale:
        if given:
            resolution.remark("pixel-spacing", f"a {kind} has no true scale, so the pixel size is left out")
        return None
    if given == "file":
        if not (from_dpi and is_usual_pixel_size(from_dpi, kind)):
            stated = f"gives pixels of {from_dpi}, which no sensor has" if from_dpi else "is not stated"
            resolution.fault("pixel-spacing", f"the file's resolution {stated}; give the size in millimetres")
        return from_dpi
    if given and facts.sensor and sensor and sensor.spacing not in (None, given):
        resolution.warn(
            "pixel-spacing", f"sensor {sensor.name} has pixels of {sensor.spacing}, and is overruled"
        )
    spacing = given or (sensor and _spacing_of(sensor, resolution, exif_turn.size(page.size), exif_turn))
    if "pixel-spacing" in kind.spec.requires and not spacing:
        hint = "" if sensor else f"; no sensor was found for {page.size[0]} x {page.size[1]} pixels"
        if from_dpi and is_usual_pixel_size(from_dpi, kind):
            hint += f"; the file's resolution says {from_dpi}: if that is true, use --pixel-spacing file"
        resolution.require("pixel-spacing", hint)
    return spacing


def resolve_calibration(
    resolution: Resolution, picture_file: PictureFile, spacing: Spacing | None
) -> Calibration | None:
    """A DICOM file's Pixel Spacing, which viewers prefer to the detector's, where it still holds."""
    merged, calibration = resolution.merged, picture_file.original.calibration
    in_header = (
        stated.get("pixel-spacing") for source, stated in merged.stated if source is picture_file.header
    )
    if not (calibration and spacing) or spacing not in in_header:
        return None
    if not calibration.contradicts(spacing):
        return calibration
    if merged.origins["pixel-spacing"] is picture_file.header:
        resolution.fault(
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
    """The sensor of the picture's size, either way round, or else the only one, if it states no size."""
    size = page.size
    kind = facts.kind or kind_of_view(facts.view)
    if kind:
        suitable = [sensor for sensor in sensors if sensor.kind is kind]
    else:
        # A camera is never chosen automatically for a grey picture.
        suitable = [sensor for sensor in sensors if page.colour or sensor.kind.spec.colour is Colour.GREY]
    fitting = [sensor for sensor in suitable if sensor.size in (size, size[::-1])]
    if len(fitting) > 1 and not facts.pixel_spacing:
        names = " and ".join(sensor.name or "an unnamed sensor" for sensor in fitting)
        raise InputError(f"{size[0]} x {size[1]} pixels fits {names}; choose one with --sensor")
    if fitting:
        return fitting[0] if len(fitting) == 1 else None
    intra_oral = [sensor for sensor in suitable if sensor.kind is DEFAULT_KIND]
    if not kind:
        # Only its size or a request makes a picture a panoramic or a cephalogram.
        suitable = [sensor for sensor in suitable if not sensor.kind.spec.projections]
    candidates = intra_oral if intra_oral or (facts.pixel_spacing and not kind) else suitable
    return candidates[0] if len(candidates) == 1 and candidates[0].size is None else None


def _spacing_of(sensor: Sensor, resolution: Resolution, size: Size, exif_turn: Turn) -> Spacing | None:
    """Oblong pixels turn with the picture."""
    turn = exif_turn
    if sensor.size not in (None, size, size[::-1]):
        resolution.warn(
            "sensor",
            f"{size[0]} x {size[1]} pixels is not the size of sensor {sensor.name}; "
            "if the picture was resized, its pixel size is wrong",
        )
    elif sensor.size and size[0] != size[1]:
        turn = Turn.NONE if sensor.size == size else Turn.TRANSPOSE
    return sensor.spacing and sensor.spacing.turned(turn)
