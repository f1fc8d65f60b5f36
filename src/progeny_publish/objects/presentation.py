"""The modules that say how an image is shown: its contrast, padding, overlays and shutter."""

import struct
from typing import Any

from pydicom import DataElement

from progeny_publish.model.carried import Module
from progeny_publish.model.dental.orientation import Point
from progeny_publish.model.job import Job
from progeny_publish.model.picture import Picture
from progeny_publish.model.presentation import CURVE_WHITE, LINEAR, Curve
from progeny_publish.objects.elements import Attributes, decimals, padded
from progeny_publish.objects.modules import carried

_EDGES = (
    *("ShutterLeftVerticalEdge", "ShutterRightVerticalEdge"),
    *("ShutterUpperHorizontalEdge", "ShutterLowerHorizontalEdge"),
)


def voi_lut(picture: Picture) -> Attributes:
    """The VOI LUT module (PS3.3 C.11.2). A curve gets no window beside it, which viewers would prefer."""
    windows, curves = picture.windows, picture.presentation.curves
    explanations = [window.explanation for window in windows]
    return {
        "WindowCenter": decimals(*(window.centre for window in windows)) or None,
        "WindowWidth": decimals(*(window.width for window in windows)) or None,
        "WindowCenterWidthExplanation": explanations if any(explanations) else None,
        "VOILUTFunction": next((window.function for window in windows if window.function != LINEAR), None),
        "VOILUTSequence": [_look_up_table(curve) for curve in curves] or None,
    }


def _look_up_table(curve: Curve) -> Attributes:
    """Entries of 16 bits are the only ones that both an X-ray and a Secondary Capture allow."""
    entries = curve.entries
    if max(entries) <= CURVE_WHITE // 2 and len(entries) < 65536:
        # Some programs take the depth from the highest entry, so a dark curve gets one that no pixel reaches.
        entries += (CURVE_WHITE,)
    count = len(entries)
    return {
        "LUTDescriptor": DataElement("LUTDescriptor", "US", [count % 65536, 0, 16]),
        "LUTExplanation": curve.explanation or None,
        "LUTData": DataElement("LUTData", "OW", struct.pack(f"<{count}H", *entries)),
    }


def pixel_padding(picture: Picture) -> Attributes:
    """Pixel Padding Value and its range (PS3.3 C.7.5.1.1.2)."""
    ends = zip(("PixelPaddingValue", "PixelPaddingRangeLimit"), picture.presentation.padding, strict=False)
    return {keyword: DataElement(keyword, "US", value) for keyword, value in ends}


def overlay_planes(picture: Picture) -> Attributes:
    """The Overlay Plane module (PS3.3 C.9.2), once for each overlay."""
    groups = picture.presentation.overlay_groups
    elements = [
        DataElement((groups[overlay.group], element), vr, value)
        for overlay in picture.presentation.overlays
        for element, vr, value in (
            (0x0010, "US", overlay.size[1]),
            (0x0011, "US", overlay.size[0]),
            (0x0022, "LO", overlay.description),
            (0x0040, "CS", "R" if overlay.is_region else "G"),
            (0x0050, "SS", [overlay.corner[1] + 1, overlay.corner[0] + 1]),
            (0x0100, "US", 1),
            (0x0102, "US", 0),
            (0x1500, "LO", overlay.label),
            (0x3000, "OW", padded(overlay.data)),
        )
        if value != ""
    ]
    return {str(element.tag): element for element in elements}


def display_shutter(job: Job) -> Attributes:
    """The Display Shutter module (PS3.3 C.7.6.11), moved by the edits. Empty if a shape is incomplete."""
    stated = carried(job, Module.SHUTTER)
    shapes = stated.get("ShutterShape") or []
    shapes = [shapes] if isinstance(shapes, str) else list(dict.fromkeys(shapes))
    try:
        outlines = {
            keyword: value for shape in shapes for keyword, value in _SHAPES[shape](job, stated).items()
        }
    except (KeyError, TypeError, ValueError):
        return {}
    fill = {keyword: value for keyword, value in stated.items() if keyword.startswith("ShutterPresentation")}
    return {"ShutterShape": shapes, **outlines, **fill} if shapes else {}


def _rectangle(job: Job, stated: Attributes) -> Attributes:
    """The edges are the first and last columns and rows that show, counted from 1."""
    left, right, upper, lower = (stated[keyword] for keyword in _EDGES)
    corners = job.edits.point((left - 1, upper - 1)), job.edits.point((right, lower))
    (left, right), (upper, lower) = (sorted(map(round, axis)) for axis in zip(*corners, strict=True))
    return dict(zip(_EDGES, (left + 1, right, upper + 1, lower), strict=True))


def _circle(job: Job, stated: Attributes) -> Attributes:
    """The radius counts pixels along a row, so a quarter turn changes it where pixels are oblong."""
    edits = job.edits
    radius = stated["RadiusOfCircularShutter"] * edits.scaled_size[0] / edits.kept.width
    return {
        "CenterOfCircularShutter": _moved(job, stated["CenterOfCircularShutter"]),
        "RadiusOfCircularShutter": max(1, round(radius * job.tallness if edits.turn.swaps_axes else radius)),
    }


def _polygon(job: Job, stated: Attributes) -> Attributes:
    return {"VerticesOfThePolygonalShutter": _moved(job, stated["VerticesOfThePolygonalShutter"])}


def _moved(job: Job, rows_and_columns: Any) -> list[int]:
    """Where pixels lie after the edits. Each is given as its row and its column, counted from 1."""
    pairs = zip(rows_and_columns[::2], rows_and_columns[1::2], strict=True)
    centres: list[Point] = [job.edits.point((column - 0.5, row - 0.5)) for row, column in pairs]
    return [round(value + 0.5) for x, y in centres for value in (y, x)]


_SHAPES = {"RECTANGULAR": _rectangle, "CIRCULAR": _circle, "POLYGONAL": _polygon}
