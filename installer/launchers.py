"""The installed programs. Each is distlib's launcher, as pip uses, followed by a line and a zipped script."""

import io
import zipfile
from importlib.resources import files
from pathlib import Path

_COMMAND = "from progeny_publish.cli.main import main\n\nmain()\n"
# Its window closes with it. So it waits even if the program cannot load, as when a file is in quarantine.
_IN_A_WINDOW = """\
try:
    from progeny_publish.cli.desktop import main
except Exception as error:
    input(f"progeny-publish cannot start, so install it again: {error!r}\\nPress Enter to close this window")
    raise SystemExit(1)

main()
"""
_SCRIPTS = {"progeny-publish.exe": _COMMAND, "progeny-review.exe": _IN_A_WINDOW}
# The launcher puts its own folder in place of <launcher_dir>, so any folder will do for installing.
_INTERPRETER = b"#!<launcher_dir>\\python\\python.exe -I\r\n"


def write_launchers(folder: Path) -> None:
    """Write each program into the folder that holds the folder `python`."""
    launcher = files("distlib").joinpath("t64.exe").read_bytes()
    for name, code in _SCRIPTS.items():
        script = io.BytesIO()
        with zipfile.ZipFile(script, "w") as archive:
            archive.writestr(zipfile.ZipInfo("__main__.py"), code)
        (folder / name).write_bytes(launcher + _INTERPRETER + script.getvalue())
