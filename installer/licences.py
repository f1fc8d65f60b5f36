"""The installer's notice and licence texts, and checking libraries.toml against what is really shipped."""

import json
import re
import shutil
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import Distribution, distribution, distributions
from pathlib import Path
from typing import NamedTuple

from packaging.utils import canonicalize_name

from installer import HERE, BuildError
from installer.embedded_python import Python
from installer.wine import Wine

_LICENCE_NAME = re.compile("licen[cs]e|copying|notice", re.IGNORECASE)
# Wheels leave out many licences of the libraries inside them. Debian has those texts.
_DEBIAN = Path("/usr/share")
# Debian's copyright files point to the long licences, and do not hold them.
_COMMON_LICENCE = re.compile(r"/usr/share/(common-licenses/[\w.-]*\w)")

Versions = dict[str, dict[str, str]]  # By package, and then by library.


class Library(NamedTuple):
    """A library inside a package. libraries.toml explains the fields."""

    name: str
    licence: str
    version: str = ""
    binary: str = ""
    mark: str = ""
    texts: Sequence[str] = ()
    covered_as: str = ""
    source: str = ""


class Listing(NamedTuple):
    """What libraries.toml says of a package."""

    version: str = ""
    libraries: Sequence[Library] = ()


class Package(NamedTuple):
    """A part of the installation, as it is on the disk."""

    name: str
    version: str
    licence_files: Sequence[Path]
    binaries: Sequence[Path] = ()


def listings() -> dict[str, Listing]:
    """libraries.toml, by package."""
    return {
        package: Listing(
            table.get("version", ""),
            [Library(name, **row) for name, row in table.get("libraries", {}).items()],
        )
        for package, table in tomllib.loads((HERE / "libraries.toml").read_text("utf-8")).items()
    }


def reported_versions(python: Python, wine: Wine) -> Versions:
    """The versions that the libraries themselves report, when this Python loads them."""
    done = wine.run(python.folder / "python.exe", "-B", HERE / "library_versions.py")
    if done.returncode:
        printed = done.stderr.decode(errors="replace")
        raise BuildError(f"installer/library_versions.py fails under Wine:\n{printed}")
    versions: Versions = json.loads(done.stdout)
    return versions


def collect(python: Python, reported: Versions, folder: Path) -> None:
    """Write the notice, and each package's folder of licences. Raises BuildError if they would be untrue."""
    listed, of_python = listings(), dict(reported["python"])
    interpreter = Package("python", of_python.pop("python"), [python.folder / "LICENSE.txt"])
    listed["python"] = Listing(
        interpreter.version,
        [library._replace(version=of_python.get(library.name, "")) for library in listed["python"].libraries],
    )
    # Only distlib's launcher is shipped, which holds no other library.
    launcher = _package(distribution("distlib"))._replace(binaries=())
    packages = [interpreter, launcher, *map(_package, distributions(path=[str(python.site)]))]
    if found := list(disagreements(packages, listed, {**reported, "python": of_python})):
        raise BuildError(
            "\n  ".join(["the notice would be untrue; correct installer/libraries.toml:", *found])
        )

    lines = [(HERE / "notice.txt").read_text("utf-8")]
    for package in sorted(packages, key=lambda package: package.name):
        libraries = listed.get(package.name, Listing()).libraries
        _copy_texts(package, libraries, folder / f"{package.name}-{package.version}")
        lines += _notice_lines(package, libraries)
    (folder / "README.txt").write_text("\n".join(lines) + "\n", "utf-8", newline="\r\n")


def disagreements(
    packages: Sequence[Package], listed: Mapping[str, Listing], reported: Versions
) -> Iterator[str]:
    """Each way in which the listings differ from the packages, or leave a licence out."""
    for name in sorted(listed.keys() - {package.name for package in packages}):
        yield f"{name} is listed, but not shipped"
    for package in packages:
        listing, versions = listed.get(package.name, Listing()), reported.get(package.name, {})
        if not package.licence_files:
            yield f"{package.name} holds no licence, so it cannot be passed on"
        if (package.binaries or listing.version) and listing.version != package.version:
            yield f"{package.name} {package.version} is shipped, but that version is not listed"
        for name in sorted(versions.keys() - {library.name for library in listing.libraries}):
            yield f"{package.name} holds {name} {versions[name]}, which is not listed"
        patterns = [library.binary for library in listing.libraries if library.binary]
        for file in package.binaries:
            if file.suffix.lower() == ".dll" and not any(map(file.match, patterns)):
                yield f"{package.name} holds {file.name}, which is not listed"
        for library in listing.libraries:
            for fault in _faults(library, package, versions.get(library.name)):
                yield f"{library.name} in {package.name} {fault}"


def _faults(library: Library, package: Package, reported: str | None) -> Iterator[str]:
    own_texts = "\n".join(file.read_text("utf-8", "replace") for file in package.licence_files)
    name, listed_as = re.escape(library.name), f"is listed as {library.version or 'having no version'}"
    # A wheel's licence file names a version in a heading or in the address of the source code.
    named = set(re.findall(rf"(?i)(?:=== {name}-|/{name}/tree/v?)(\d+(?:\.\d+)+)", own_texts))
    binaries = [file for file in package.binaries if library.binary and file.match(library.binary)]
    mark = library.mark.format(library.version).encode()

    if reported and reported != library.version:
        yield f"{listed_as}, but reports {reported}"
    for version in sorted(named - {library.version}):
        yield f"{listed_as}, but the wheel's licence file names {version}"
    if library.binary and not binaries:
        yield f"is listed in {library.binary}, which is not shipped"
    elif mark and not any(mark in file.read_bytes() for file in binaries):
        yield f"{listed_as}, which {library.binary} does not bear out"
    if library.version and not (reported or named or mark):
        yield f"{listed_as}, which nothing bears out"
    if not library.texts and (library.covered_as or library.name).lower() not in own_texts.lower():
        yield "has no licence text"
    for text in library.texts:
        if not (_DEBIAN / text).is_file():
            yield f"has no licence text at {_DEBIAN / text}"


def _package(installed: Distribution) -> Package:
    # RECORD also names the files that the build has pruned.
    files = [path for file in installed.files or () if (path := Path(str(file.locate()))).is_file()]
    return Package(
        canonicalize_name(installed.name),
        installed.version,
        [file for file in files if _LICENCE_NAME.search(file.name) and file.suffix not in (".py", ".pyc")],
        [file for file in files if file.suffix.lower() in (".dll", ".exe", ".pyd")],
    )


def _copy_texts(package: Package, libraries: Sequence[Library], folder: Path) -> None:
    texts = {file.name.removesuffix(".txt"): file for file in package.licence_files}
    for library in libraries:
        for file in (_DEBIAN / text for text in library.texts):
            texts[library.name if file.name == "copyright" else file.name] = file
            cited = (_DEBIAN / text for text in _COMMON_LICENCE.findall(file.read_text("utf-8", "replace")))
            texts |= {licence.name: licence for licence in cited}
    folder.mkdir(parents=True)
    for title, file in texts.items():
        shutil.copyfile(file, folder / f"{title}.txt")


def _notice_lines(package: Package, libraries: Sequence[Library]) -> Iterator[str]:
    yield f"{package.name} {package.version}"
    for library in sorted(libraries, key=lambda library: library.name.lower()):
        yield f"    {library.name} {library.version}".rstrip() + f" ({library.licence})"
        if library.source:
            yield f"        Source code: {library.source.format(library.version)}"
