"""The places that a picture can be given, and the tooth chart, laid out as the page draws them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from progeny_publish.model.config import Station
from progeny_publish.model.dental.anatomy import VIEWS, Anatomy, View, locate
from progeny_publish.model.dental.mount import grid_of
from progeny_publish.model.dental.teeth import TEETH, Jaw, Notation, Side, Tooth
from progeny_publish.model.dental.views import BUILT_IN_SERIES, PROJECTIONS, kind_of_view
from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import DEFAULT_KIND, Colour, Kind
from progeny_publish.model.values.text import key_of

_SERIES_LABELS = {"fmx": "Full mouth", "two-bitewings": "2 bitewings", "orthodontic": "Orthodontic photos"}
_SHORT_LABELS = {
    "lateral-facing-right": "Ceph, face right",
    "lateral-facing-left": "Ceph, face left",
    "frontal": "Ceph, frontal",
}
_MIXED_AGES = range(6, 13)  # From the first permanent molars until the last primary teeth are shed.
_SHAPES = ("incisor", "incisor", "canine", "premolar", "premolar", "molar", "molar", "molar")


class Place(NamedTuple):
    """Where a picture can be put, and the kind and the view that it gets there."""

    name: str
    label: str
    kind: Kind
    view: str
    is_slot: bool = False  # A slot is in a mount, and holds one picture.


def _words(name: str) -> str:
    return name.replace("-", " ").capitalize()


PLACES = {
    place.name: place
    for place in (
        *(
            Place(name, _words(name), kind_of_view(view) or DEFAULT_KIND, name, not view.occlusal)
            for name, view in VIEWS.items()
        ),
        *(
            Place(name, _SHORT_LABELS.get(name, _words(name)), kind_of_view(view) or DEFAULT_KIND, name)
            for name, view in PROJECTIONS.items()
        ),
        Place("photo", "Photo", Kind.PHOTO, ""),
    )
}


def is_slot(place: str) -> bool:
    """Whether the place holds only one picture. The tray is the place ""."""
    return bool(place) and PLACES[place].is_slot


def place_of(job: Job) -> str:
    """The name of the job's place, or "" if it has none."""
    if job.projection:
        return job.projection.name
    if job.kind.value in PLACES and not job.photo_view:
        return job.kind.value
    return job.anatomy.view.name if job.anatomy and job.anatomy.view else ""


def is_located(facts: Facts) -> bool:
    """Whether the facts say where the picture was taken. A side or a jaw alone does not."""
    return bool(facts.view or facts.tooth or facts.region)


def may_show(job: Job, kind: Kind, anatomy: Anatomy | None) -> bool:
    """Whether all that is stated of a picture agrees with this kind and this part of the mouth."""
    facts = job.facts
    is_any_xray = job.kind is DEFAULT_KIND and not facts.kind
    if job.kind is not kind and not (is_any_xray and kind.spec.colour is not Colour.RGB):
        return False
    return not anatomy or (
        facts.side in (None, anatomy.side)
        and facts.jaw in (None, Jaw.BOTH, anatomy.jaw)
        and facts.source_orientation in (None, anatomy.mounting)
    )


def series_of(station: Station) -> dict[str, tuple[View, ...]]:
    """Every series that the clinic can name, its own first, with the views in the clinic's order."""
    names = {key_of(name): name for name in (*dict(station.series), *BUILT_IN_SERIES)}
    return {name: station.series_named(name) or () for name in names.values()}


def mounts(station: Station) -> list[dict[str, object]]:
    """Each series with its slots in rows. A gap is None."""
    return [
        {
            "name": name,
            "label": _label(name),
            "size": len(views),
            "rows": _rows(views),
            "isOwn": name not in BUILT_IN_SERIES,
            "takesFrom": Kind.PHOTO.value if any(view.photo for view in views) else None,
        }
        for name, views in series_of(station).items()
    ]


def _label(series: str) -> str:
    return _SERIES_LABELS.get(series) or (_words(series) if series in BUILT_IN_SERIES else series)


def _rows(views: Sequence[View]) -> list[list[Mapping[str, str] | None]]:
    hung = [view for view in dict.fromkeys(views) if not view.occlusal]
    rows = grid_of([locate((), None, view, None, None) for view in hung]) if hung else []
    width = max(map(len, rows), default=0)
    padded = ([*row, *[None] * (width - len(row))] for row in rows)
    return [[None if index is None else _slot(hung[index]) for index in row] for row in padded]


def _slot(view: View) -> Mapping[str, str]:
    # An X-ray's row and half already say the jaw and the side.
    implied = ("photo",) if view.photo else ("upper", "lower", "right", "left")
    short = [word for word in view.name.split("-") if word not in implied]
    return {"name": view.name, "label": _words(view.name), "short": _words("-".join(short))}


def tooth_charts(notation: Notation) -> dict[str, list[list[dict[str, object]]]]:
    """Each dentition's rows of teeth: the upper jaw first, each from the patient's right to the left."""
    upper, upper_primary, lower, lower_primary = (
        [_tooth(tooth, notation) for tooth in _arch(jaw, deciduous=deciduous)]
        for jaw in (Jaw.UPPER, Jaw.LOWER)
        for deciduous in (False, True)
    )
    return {
        "child": [upper_primary, lower_primary],
        "mixed": [upper, upper_primary, lower_primary, lower],
        "adult": [upper, lower],
    }


def dentition_of(job: Job) -> str:
    """The chart for the patient's age on the day of the picture, or the adult's if that is not known."""
    born, day = job.patient.birth_date, job.taken.day
    if born is None:
        return "adult"
    age = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
    return "child" if age < _MIXED_AGES.start else "mixed" if age in _MIXED_AGES else "adult"


def _arch(jaw: Jaw, *, deciduous: bool) -> list[Tooth]:
    teeth = [tooth for tooth in TEETH if tooth.jaw is jaw and tooth.deciduous is deciduous]
    return sorted(teeth, key=lambda tooth: -tooth.position if tooth.side is Side.RIGHT else tooth.position)


def _tooth(tooth: Tooth, notation: Notation) -> dict[str, object]:
    shape = "molar" if tooth.deciduous and tooth.position > 3 else _SHAPES[tooth.position - 1]
    return {"id": tooth.fdi, "name": tooth.name(notation), "meaning": tooth.code.meaning, "shape": shape}
