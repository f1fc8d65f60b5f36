"""The installed .exe files. As with pip, each is distlib's launcher, a shebang line and a zipped script."""

import io
import zipfile
from importlib.resources import files
from pathlib import Path

_COMMAND = "from progeny_publish.cli.main import main\n\nmain()\n"
# The console window closes when the program ends, so wait for Enter even if the import fails, as it does
# when a virus scanner has quarantined a file.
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
