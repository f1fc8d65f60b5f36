"""Send dental X-rays and photos to a PACS as valid DICOM objects."""

from importlib import import_module
from typing import TYPE_CHECKING

from progeny_publish.model.version import VERSION as __version__

if TYPE_CHECKING:
    from progeny_publish.inputs.pacs_xml import load_config
    from progeny_publish.model.config import Config
    from progeny_publish.model.entries import FactsError
    from progeny_publish.model.errors import ConfigError, InputError, NetworkError, PictureError, PublishError
    from progeny_publish.model.outcome import Outcome, Status
    from progeny_publish.objects.iods.fiducials import map_points
    from progeny_publish.publishing.api import build_dataset, publish

# Each name is imported on first use, so that `--help` need not load pydicom.
_HOMES = {
    "load_config": "inputs.pacs_xml",
    "Config": "model.config",
    **dict.fromkeys(
        ("ConfigError", "InputError", "NetworkError", "PictureError", "PublishError"), "model.errors"
    ),
    "FactsError": "model.entries",
    **dict.fromkeys(("Outcome", "Status"), "model.outcome"),
    "map_points": "objects.iods.fiducials",
    **dict.fromkeys(("build_dataset", "publish"), "publishing.api"),
}
__all__ = [
    "Config",
    "ConfigError",
    "FactsError",
    "InputError",
    "NetworkError",
    "Outcome",
    "PictureError",
    "PublishError",
    "Status",
    "__version__",
    "build_dataset",
    "load_config",
    "map_points",
    "publish",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
