"""The licences of all that the installer holds, gathered in one folder."""

import re
import shutil
from importlib.metadata import Distribution, distribution, distributions
from pathlib import Path

from installer import HERE, BuildError
from installer.embedded_python import Python

_LICENCE_NAME = re.compile("licen[cs]e|copying|notice", re.IGNORECASE)
# Some wheels leave out the licences of libraries inside them. Debian has those texts.
_DEBIAN = Path("/usr/share")
_OF_BUNDLED_LIBRARIES = {
    "deflate": {"libdeflate": "doc/libdeflate0/copyright"},
    "pi-heif": {
        "LGPL-3": "common-licenses/LGPL-3",
        "GPL-3": "common-licenses/GPL-3",
        "GCC": "doc/libstdc++6/copyright",
        "MinGW-w64": "doc/mingw-w64-common/copyright",
    },
    "python-gdcm": {
        "GDCM": "doc/libgdcm3.0/copyright",
        "CharLS": "doc/libcharls2/copyright",
        "OpenJPEG": "doc/libopenjp2-7/copyright",
        "Expat": "doc/libexpat1/copyright",
    },
}


def collect(python: Python, folder: Path) -> None:
    """Fill a folder for each package, named with its version. Raises BuildError if one has no licence."""
    (folder / f"python-{python.version}").mkdir(parents=True)
    shutil.copyfile(python.folder / "LICENSE.txt", folder / f"python-{python.version}" / "LICENSE.txt")
    shutil.copyfile(HERE / "notice.txt", folder / "README.txt")
    for package in (*distributions(path=[str(python.site)]), distribution("distlib")):
        name = package.name.lower().replace("_", "-")
        texts = _texts_of(package)
        if not texts:
            raise BuildError(f"the wheel of {name} holds no licence, so it cannot be passed on")
        texts |= {title: _DEBIAN / path for title, path in _OF_BUNDLED_LIBRARIES.get(name, {}).items()}
        own = folder / f"{name}-{package.version}"
        own.mkdir()
        for title, file in texts.items():
            shutil.copyfile(file, own / f"{title}.txt")


def _texts_of(package: Distribution) -> dict[str, Path]:
    return {
        file.name.removesuffix(".txt"): Path(str(file.locate()))
        for file in package.files or ()
        if file.parts[0].endswith(".dist-info") and _LICENCE_NAME.search(file.name)
    }
