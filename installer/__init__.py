"""Building the Windows installer on Linux. `scripts/build-windows` runs it."""

from pathlib import Path

HERE = Path(__file__).parent
PROJECT = HERE.parent


class BuildError(Exception):
    """The installer cannot be built. The message names the cause and the next step."""
