"""Which sensor took a picture, and so how large its pixels are."""

from collections.abc import Sequence

from progeny_publish.model.config import Sensor
from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Kind
from progeny_publish.model.orientation import Size, Turn
from progeny_publish.model.picture import Spacing
from progeny_publish.model.text import quoted


def choose_sensor(sensors: Sequence[Sensor], facts: Facts, size: Size) -> Sensor | None:
    """By name, else by size either way round, else the only one if it states no size."""
    if facts.sensor:
        for sensor in sensors:
            if sensor.name.casefold() == facts.sensor.casefold():
                return sensor
        known = ", ".join(filter(None, (sensor.name for sensor in sensors))) or "none"
        raise InputError(f"PACS.xml has no sensor named {quoted(facts.sensor)} (known: {known})")
    suitable = [sensor for sensor in sensors if facts.kind in (None, sensor.kind)]
    fitting = [sensor for sensor in suitable if sensor.size in (size, size[::-1])]
    if len(fitting) > 1 and not facts.pixel_spacing:
        names = " and ".join(sensor.name or "an unnamed sensor" for sensor in fitting)
        raise InputError(f"{size[0]} x {size[1]} pixels fits {names}; choose one with --sensor")
    if fitting:
        return fitting[0] if len(fitting) == 1 else None
    rivals = [sensor for sensor in suitable if sensor.kind is Kind.XRAY] or suitable
    return rivals[0] if len(rivals) == 1 and rivals[0].size is None else None


def sensor_spacing(sensor: Sensor, size: Size, exif_turn: Turn) -> Spacing | None:
    """Oblong pixels turn with the picture."""
    if sensor.size in (size, size[::-1]) and size[0] != size[1]:
        turn = Turn.NONE if sensor.size == size else Turn.TRANSPOSE
    else:
        turn = exif_turn
    return sensor.spacing and sensor.spacing.turned(turn)
