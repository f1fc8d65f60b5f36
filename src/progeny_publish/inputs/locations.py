"""Where PACS.xml and the journal live."""

import os
from pathlib import Path

import platformdirs

from progeny_publish.model.config import Config

_APPLICATION = "progeny-publish"
_CONFIG_NAME = "PACS.xml"


def user_config_file() -> Path:
    """Where `init` writes this user's PACS.xml."""
    return platformdirs.user_config_path(_APPLICATION, appauthor=False, roaming=True) / _CONFIG_NAME


def state_folder() -> Path:
    """The folder of the journal."""
    return Path(
        os.environ.get("PROGENY_STATE_DIR") or platformdirs.user_state_dir(_APPLICATION, appauthor=False)
    )


def find_config(file: str | Path | None = None) -> Path | None:
    """The named file, or else the first PACS.xml in the usual places."""
    if chosen := file or os.environ.get("PROGENY_PACS_XML"):
        return Path(chosen)
    machine = platformdirs.site_config_path(_APPLICATION, appauthor=False)
    folders = (Path(), user_config_file().parent, machine)
    candidates = (folder / name for folder in folders for name in (_CONFIG_NAME, "pacs.xml", "PACS.XML"))
    return next(filter(os.path.isfile, candidates), None)


def load_config(file: str | Path | None = None) -> Config:
    """Read this PACS.xml, or else the first that is found. With none at all, the settings are empty."""
    found = find_config(file)
    if found is None:
        return Config()
    from progeny_publish.inputs.pacs_xml import read_config

    return read_config(found)
