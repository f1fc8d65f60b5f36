"""The build of the Windows installer, which `scripts/build-windows` runs on Linux."""

from pathlib import Path

HERE = Path(__file__).parent
PROJECT = HERE.parent


class BuildError(Exception):
    """The installer cannot be built. The message names the cause and the next step."""
