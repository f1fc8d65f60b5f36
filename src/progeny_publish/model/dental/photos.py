"""The eight standard orthodontic photographs, with their codes from CP-1570 (CID 4061 to 4072)."""

from typing import NamedTuple

from progeny_publish.model.dental.orientation import Orientation
from progeny_publish.model.dental.teeth import Code, Jaw, Side

MOUTH = Code("123851003", "Mouth")
HEAD_AND_NECK = Code("774007", "Head and Neck")
_FACE = Code("89545001", "Face")
_BUCCAL_SPACE = Code("261063000", "Buccal space")
_FRONTAL = Code("399033003", "frontal")
_RIGHT_LATERAL = Code("399198007", "right lateral")
_OCCLUSAL = Code("260499007", "Occlusal projection")


class PhotoView(NamedTuple):
    """What a standard photograph shows, and how it lies once any mirror is corrected."""

    name: str
    cell: tuple[int, int]  # The row and the column in the mount.
    mounting: Orientation
    structure: Code  # For Primary Anatomic Structure Sequence.
    projection: Code  # For View Code Sequence.
    side: Side = Side.BOTH
    jaw: Jaw = Jaw.BOTH
    condition: Code | None = None  # The Orthognathic Functional Condition.
    is_taken_in_mirror: bool = False

    @property
    def shows_face(self) -> bool:
        return self.structure == _FACE


PHOTO_COLUMNS = 3
ORTHODONTIC_PHOTOS = (
    PhotoView("right-profile", (0, 0), Orientation("A", "F"), _FACE, _RIGHT_LATERAL, Side.RIGHT),
    PhotoView("face-at-rest", (0, 1), Orientation("L", "F"), _FACE, _FRONTAL),
    PhotoView(
        "face-smiling", (0, 2), Orientation("L", "F"), _FACE, _FRONTAL, condition=Code("225583004", "Smiles")
    ),
    PhotoView(
        "upper-occlusal-photo",
        (1, 0),
        Orientation("L", "P"),
        Code("39481002", "Maxillary dental arch"),
        _OCCLUSAL,
        jaw=Jaw.UPPER,
        is_taken_in_mirror=True,
    ),
    PhotoView(
        "lower-occlusal-photo",
        (1, 2),
        Orientation("L", "A"),
        Code("88176008", "Mandibular dental arch"),
        _OCCLUSAL,
        jaw=Jaw.LOWER,
        is_taken_in_mirror=True,
    ),
    PhotoView("right-buccal", (2, 0), Orientation("A", "F"), _BUCCAL_SPACE, _RIGHT_LATERAL, Side.RIGHT),
    PhotoView("frontal-teeth", (2, 1), Orientation("L", "F"), Code("74262004", "Oral cavity"), _FRONTAL),
    PhotoView(
        "left-buccal",
        (2, 2),
        Orientation("P", "F"),
        _BUCCAL_SPACE,
        Code("399173006", "left lateral"),
        Side.LEFT,
    ),
)
