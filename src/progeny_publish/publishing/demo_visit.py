"""The pictures and sidecars of the demo's visit."""

import json
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from progeny_publish.model.dental.anatomy import FMX_ORDER
from progeny_publish.pictures.render.phantom import (
    HEAD_SPACING,
    SPACING,
    Phantom,
    expose_cephalogram,
    expose_panoramic,
    take_photo,
)

_PATIENT = {"patient-id": "DEMO-1", "patient-name": "Phantom^Demo", "birth-date": "1990-01-01"}
_INTRA_ORAL = {"pixel-spacing": SPACING, "kvp": "70 kV", "tube-current": "7 mA", "exposure-time": "0.12 s"}
_EXTRA_ORAL = {"pixel-spacing": HEAD_SPACING, "kvp": "72 kV", "tube-current": "10 mA"}


def write_demo_visit(folder: Path) -> None:
    """Write a full-mouth series, a panoramic, a cephalogram and a photo, each with its sidecar."""
    phantom = Phantom()
    for number, view in enumerate(FMX_ORDER, 1):
        phantom.expose(view, _described(folder / f"{number:02}.png", {"view": view.name, **_INTRA_ORAL}))
    panoramic = {"kind": "panoramic", "exposure-time": "14 s", **_EXTRA_ORAL}
    expose_panoramic(phantom, _described(folder / "panoramic.png", panoramic))
    cephalogram = {"kind": "cephalometric", "view": "lateral-facing-right", **_EXTRA_ORAL}
    expose_cephalogram(phantom, _described(folder / "skull.png", cephalogram))
    take_photo(_described(folder / "smile.png", {"kind": "photo"}))


def _described(picture: Path, facts: Mapping[str, object]) -> Path:
    sidecar = {**_PATIENT, "taken": str(date.today()), **facts}
    picture.with_suffix(".json").write_text(json.dumps(sidecar, indent=2), "utf-8")
    return picture
