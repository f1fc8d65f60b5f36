"""Where in the mouth a picture was taken: teeth, regions, named views and standard mounting."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Orientation
from progeny_publish.model.dental.photos import ORTHODONTIC_PHOTOS, PhotoView
from progeny_publish.model.dental.teeth import Code, Jaw, Notation, Side, Tooth
from progeny_publish.model.errors import InputError
from progeny_publish.model.values.text import choice

JAW_CODES = {  # CID 4016
    Jaw.UPPER: Code("70925003", "Maxilla"),
    Jaw.LOWER: Code("91609006", "Mandible"),
    Jaw.BOTH: Code("661005", "Jaw region"),
}


class Region(Enum):
    """A region of the jaw in CID 4017. Each value is the tooth position and the SNOMED CT code."""

    CENTRAL_INCISOR = (1, "699453001")
    LATERAL_INCISOR = (2, "699511000")
    CANINE = (3, "699510004")
    FIRST_PREMOLAR = (4, "699509009")
    SECOND_PREMOLAR = (5, "699508001")
    FIRST_MOLAR = (6, "699507006")
    SECOND_MOLAR = (7, "699505003")
    THIRD_MOLAR = (8, "699503005")

    @property
    def position(self) -> int:
        """1 for the central incisors, up to 8 for the third molars."""
        return self.value[0]

    @property
    def label(self) -> str:
        """The name that users type."""
        return self.name.lower().replace("_", "-")

    @property
    def code(self) -> Code:
        """The region's code in CID 4017."""
        return Code(self.value[1], f"{self.label.replace('-', ' ').capitalize()} region")


class View(NamedTuple):
    """A named position of a sensor or a camera. A view implies no tooth, since the patient may lack it."""

    name: str
    jaw: Jaw
    side: Side
    region: Region | None  # A standard photograph has none.
    occlusal: bool = False
    photo: PhotoView | None = None


def _mount_row(jaw: Jaw, pattern: str, regions: dict[str, Region], middle: list[View]) -> list[View]:
    """A row of a mount as it hangs: from the patient's right molars to the left ones."""
    right, left = (
        [View(pattern.format(side.name.lower(), name), jaw, side, region) for name, region in regions.items()]
        for side in (Side.RIGHT, Side.LEFT)
    )
    return [*right, *middle, *reversed(left)]


def _periapicals(jaw: Jaw) -> list[View]:
    incisor = View(f"{jaw}-incisor", jaw, Side.BOTH, Region.CENTRAL_INCISOR)
    return _mount_row(jaw, f"{jaw}-{{}}-{{}}", {**_POSTERIOR, "canine": Region.CANINE}, [incisor])


_POSTERIOR = {"molar": Region.FIRST_MOLAR, "premolar": Region.FIRST_PREMOLAR}
BITEWINGS = tuple(_mount_row(Jaw.BOTH, "{}-{}-bitewing", _POSTERIOR, []))
FMX_ORDER = (
    *_periapicals(Jaw.UPPER),
    *_periapicals(Jaw.LOWER),
    *BITEWINGS,
)
ORTHODONTIC = tuple(
    View(photo.name, photo.jaw, photo.side, None, photo=photo) for photo in ORTHODONTIC_PHOTOS
)
VIEWS = {
    view.name: view
    for view in (
        *FMX_ORDER,
        View("right-bitewing", Jaw.BOTH, Side.RIGHT, Region.FIRST_MOLAR),
        View("left-bitewing", Jaw.BOTH, Side.LEFT, Region.FIRST_MOLAR),
        View("upper-occlusal", Jaw.UPPER, Side.BOTH, Region.CENTRAL_INCISOR, occlusal=True),
        View("lower-occlusal", Jaw.LOWER, Side.BOTH, Region.CENTRAL_INCISOR, occlusal=True),
        *ORTHODONTIC,
    )
}
REGIONS = {region.label: region for region in Region}
_REGION_ALIASES = {"incisor": "centralincisor", "premolar": "firstpremolar", "molar": "firstmolar"}


@dataclass(frozen=True, slots=True)
class Anatomy:
    """The place that a picture shows: teeth or a region, never both. A photo may have only a side."""

    side: Side
    jaw: Jaw = Jaw.BOTH
    teeth: tuple[Tooth, ...] = ()
    region: Region | None = None
    view: View | None = None

    @property
    def photo(self) -> PhotoView | None:
        """The standard photograph that the view names, if it names one."""
        return self.view.photo if self.view else None

    @property
    def centre(self) -> float:
        """The tooth position at the middle of the picture, negative on the patient's right."""
        sign = {Side.RIGHT: -1, Side.LEFT: 1, Side.BOTH: 0}
        if self.teeth and not self.view:
            positions = [sign[tooth.side] * tooth.position for tooth in self.teeth]
            return (min(positions) + max(positions)) / 2
        region = self.view.region if self.view else self.region
        return sign[self.side] * (region.position if region else 0)

    @property
    def mounting(self) -> Orientation | None:
        """Standard labial mounting: as if facing the patient. Occlusal X-rays have none."""
        if self.photo:
            return self.photo.mounting
        if self._occlusal or not (self.teeth or self.region):
            return None
        if abs(self.centre) <= 2:
            return Orientation("L", "F")
        sideways = "A" if self.centre < 0 else "P"
        return Orientation(sideways + "L" if abs(self.centre) < 4 else sideways, "F")

    @property
    def _occlusal(self) -> bool:
        """Whether the picture is occlusal, as any that shows back teeth of both sides must be."""
        if self.view:
            return self.view.occlusal
        if self.region:
            return self.side is Side.BOTH and self.region.position > 2
        return len({tooth.side for tooth in self.teeth if tooth.position > 3}) == 2

    def describe(self, notation: Notation) -> str:
        """The place in words, with any teeth in this notation."""
        side = "both sides" if self.side is Side.BOTH else f"patient's {self.side.name.lower()}"
        place = self.view.name if self.view else side if self.jaw is Jaw.BOTH else f"{side}, {self.jaw} jaw"
        if self.teeth:
            names = sorted((tooth.name(notation) for tooth in self.teeth), key=lambda name: name.zfill(2))
            return f"{notation.label} {' '.join(names)}: {place}"
        return f"{self.region.code.meaning.lower()}: {place}" if self.region and not self.view else place


def parse_region(text: str) -> Region:
    """The region of this name, with or without the word "region"."""
    return choice(text.lower().removesuffix("region").removesuffix("s"), REGIONS, _REGION_ALIASES)


def locate(
    teeth: tuple[Tooth, ...], region: Region | None, view: View | None, side: Side | None, jaw: Jaw | None
) -> Anatomy | None:
    """The place that these facts give, or None without even a side. Raises InputError if they conflict."""
    if view:
        if side not in (None, view.side) or jaw not in (None, view.jaw) or region not in (None, view.region):
            raise InputError(f"the side, jaw or region contradicts the view {view.name}")
        if teeth and view.photo and view.photo.shows_face:
            raise InputError(f"the view {view.name} shows the face, and no particular teeth; leave them out")
        side, jaw, region = view.side, view.jaw, None if view.occlusal and teeth else view.region
    if not teeth:
        return Anatomy(side, jaw or Jaw.BOTH, (), region, view) if side else None
    sides, jaws = {tooth.side for tooth in teeth}, {tooth.jaw for tooth in teeth}
    shown = Anatomy(
        sides.pop() if len(sides) == 1 else Side.BOTH, jaws.pop() if len(jaws) == 1 else Jaw.BOTH, teeth
    )
    shows_whole_arch = view and (view.occlusal or (view.photo and view.side is Side.BOTH))
    if (
        (side and not shows_whole_arch and not _can_show(side, shown))
        or jaw not in (None, Jaw.BOTH, shown.jaw)
        or (region and min(abs(tooth.position - region.position) for tooth in teeth) > 2)
    ):
        parts = (
            side and f"side {side.name.lower()}",
            None if jaw in (None, Jaw.BOTH) else f"jaw {jaw}",
            region and f"region {region.label}",
        )
        stated = f"view {view.name}" if view else f"stated {' and '.join(filter(None, parts))}"
        raise InputError(f"the teeth ({shown.describe(Notation.FDI)}) contradict the {stated}; correct one")
    return Anatomy(side or shown.side, jaw or shown.jaw, teeth, None, view)


def _can_show(side: Side, shown: Anatomy) -> bool:
    """Whether a picture of `side` can show the teeth.

    A picture of one side may reach the other side's incisors. A picture of the midline must show an incisor.
    """
    if side is shown.side:
        return True
    if side is Side.BOTH:
        return any(tooth.position <= 2 for tooth in shown.teeth)
    return shown.side is Side.BOTH and all(t.side is side or t.position <= 2 for t in shown.teeth)
