"""The installed programs. Each is distlib's launcher, as pip uses, followed by a line and a zipped script."""

import io
import zipfile
from importlib.resources import files
from pathlib import Path

_MODULES = {
    "progeny-publish.exe": "progeny_publish.cli.main",
    "progeny-review.exe": "progeny_publish.cli.desktop",
}
# The launcher puts its own folder in place of <launcher_dir>, so any folder will do for installing.
_INTERPRETER = b"#!<launcher_dir>\\python\\python.exe -I\r\n"


def write_launchers(folder: Path) -> None:
    """Write each program into the folder that holds the folder `python`."""
    launcher = files("distlib").joinpath("t64.exe").read_bytes()
    for name, module in _MODULES.items():
        script = io.BytesIO()
        with zipfile.ZipFile(script, "w") as archive:
            archive.writestr(zipfile.ZipInfo("__main__.py"), f"from {module} import main\n\nmain()\n")
        (folder / name).write_bytes(launcher + _INTERPRETER + script.getvalue())
