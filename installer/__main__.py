"""The whole build: Python, packages, launchers and licences go into one folder, and that into an MSI file."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from installer import PROJECT, BuildError, dlls, embedded_python, launchers, licences, lock, packages
from installer.icon import write_icon
from installer.msi import write_msi
from installer.wine import wine_prefix

WORK = PROJECT / "build" / "windows"


def build(python_zip: Path | None, sha256: str | None) -> Path:
    """Make the installer, and leave its contents in `WORK/files`."""
    files = WORK / "files"
    archive = embedded_python.checked_zip(python_zip, sha256, WORK / "downloads")
    shutil.rmtree(files, ignore_errors=True)
    python = embedded_python.unpack(archive, files / "python")
    version = packages.install(python)
    if unmet := lock.unmet_by_installed(python.site, python.version):
        raise BuildError(f"the lock lacks {', '.join(unmet)}; run scripts/lock-windows")
    dlls.take_cpp_runtime(python.site / "bin", python.folder)
    packages.prune(python.site)
    launchers.write_launchers(files)
    if missing := dlls.missing(files):
        raise BuildError(f"a new Windows computer would lack {', '.join(missing)}; see installer/dlls.py")
    write_icon(files / "progeny-publish.ico")
    shutil.copytree(PROJECT / "config", files / "config")
    with wine_prefix(WORK / "wine") as wine:
        reported = licences.reported_versions(python, wine)
        reported["python"] |= dlls.cpp_runtime_versions(python.folder)
        licences.collect(python, reported, files / "licences")
        packages.compile_modules(python, wine)
    target = PROJECT / "dist" / f"progeny-publish-{version}.msi"
    write_msi(files, version, target)
    return target


def main() -> None:
    """Read the arguments, build, and print the installer's path."""
    parser = argparse.ArgumentParser("scripts/build-windows", description="Build the Windows installer.")
    parser.add_argument("zip", nargs="?", type=Path, help="the embeddable Python for 64-bit Windows")
    parser.add_argument("sha256", nargs="?", help="the SHA-256 hash that this zip file must have")
    arguments = parser.parse_args()
    if arguments.zip and not arguments.sha256:
        parser.error("give the zip file's SHA-256 hash after its name")
    try:
        print(build(arguments.zip, arguments.sha256))
    except (BuildError, OSError, subprocess.SubprocessError) as error:
        sys.exit(f"error: {error}")


main()
