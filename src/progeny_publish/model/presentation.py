"""How a DICOM file asks for its pixels to be shown: its windows, curves, overlay planes and padding."""

import math
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Size

LINEAR, LINEAR_EXACT, SIGMOID = "LINEAR", "LINEAR_EXACT", "SIGMOID"
CURVE_WHITE = 65535
OVERLAY_GROUPS = range(0x6000, 0x6020, 2)


class VoiWindow(NamedTuple):
    """A window with its VOI LUT Function (PS3.3 C.11.2.1.2 and C.11.2.1.3)."""

    centre: float
    width: float
    function: str = LINEAR
    explanation: str = ""

    @property
    def middle(self) -> float:
        """The value that is shown as mid-grey."""
        return self.centre - 0.5 if self.function == LINEAR else self.centre

    @property
    def span(self) -> float:
        """The run of values over which a straight line through the middle rises from black to white."""
        return self.width - 1 if self.function == LINEAR else self.width

    def brightness(self, value: float) -> float:
        """How the value is shown, from 0 for black to 1 for white."""
        distance = (value - self.middle) / max(self.span, 1e-9)
        if self.function == SIGMOID:
            # The standard's formula, in a form that cannot overflow.
            return (1 + math.tanh(2 * distance)) / 2
        return min(1, max(0, distance + 0.5))

    def rescaled(self, slope: float, intercept: float) -> "VoiWindow":
        """The window over the same tissue once each value has become `slope * value + intercept`."""
        return self._replace(
            centre=slope * self.middle + intercept + (self.centre - self.middle),
            width=max(1, abs(slope) * self.span + (self.width - self.span)),
        )


class Curve(NamedTuple):
    """A VOI LUT with an entry, from 0 to `CURVE_WHITE`, for each value from 0 to the picture's white."""

    entries: tuple[int, ...]
    explanation: str = ""


class Overlay(NamedTuple):
    """An overlay plane (PS3.3 C.9.2)."""

    group: int
    corner: tuple[int, int]  # x, y of the plane's first pixel, where the picture's first is 0, 0.
    size: Size
    data: bytes  # As in Overlay Data: the first pixel is the lowest bit, and rows are not padded.
    is_region: bool = False  # The plane marks a region of interest, and is no drawing.
    description: str = ""
    label: str = ""


class Presentation(NamedTuple):
    """How a picture is to be shown, in terms of its own values and pixels. Only a DICOM file states this."""

    windows: tuple[VoiWindow, ...] = ()  # A viewer starts with the first window, or else the first curve.
    curves: tuple[Curve, ...] = ()
    overlays: tuple[Overlay, ...] = ()
    padding: tuple[int, ...] = ()  # The value that is no part of the picture, or the ends of a range of such.

    @property
    def overlay_groups(self) -> dict[int, int]:
        """Each overlay's group in a new image, by its group in the file. Some programs need group 6000."""
        return {overlay.group: OVERLAY_GROUPS[index] for index, overlay in enumerate(self.overlays)}

    def up_to(self, white: int) -> "Presentation":
        """The same presentation for a picture that has no value above `white`."""
        has_padding = self.padding and self.padding[0] <= white
        return self._replace(
            curves=tuple(curve._replace(entries=curve.entries[: white + 1]) for curve in self.curves),
            padding=tuple(min(value, white) for value in self.padding) if has_padding else (),
        )

    def inverted(self, white: int) -> "Presentation":
        """The presentation that shows the negative, once each value is subtracted from `white`."""
        return self._replace(
            windows=tuple(window.rescaled(-1, white) for window in self.windows),
            curves=tuple(
                curve._replace(entries=tuple(CURVE_WHITE - entry for entry in reversed(curve.entries)))
                for curve in self.curves
            ),
            padding=tuple(white - value for value in reversed(self.padding)),
        )

    def without_contrast(self) -> "Presentation":
        """The presentation of a picture whose own window is to count."""
        return self._replace(windows=(), curves=())


NO_PRESENTATION = Presentation()
