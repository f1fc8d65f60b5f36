"""The product and its locked dependencies, inside the embeddable Python."""

import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

from installer import PROJECT, BuildError
from installer.embedded_python import Python
from installer.lock import LOCK
from installer.wine import Wine

# GDCM's wheel also holds its command-line programs and link libraries, which come to over 120 MB.
_UNUSED = ("_gdcm/*.exe", "_gdcm/*.lib", "*.dist-info/direct_url.json")


def install(python: Python) -> str:
    """Install the product and the Windows wheels that the lock names, and give the product's version."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--quiet"]
    pip += ["--no-deps", "--no-compile", "--target", str(python.site)]
    subprocess.run([*pip, str(PROJECT)], check=True)
    shutil.rmtree(python.site / "bin")
    windows = ["--platform", "win_amd64", "--python-version", python.version, "--only-binary", ":all:"]
    subprocess.run([*pip, *windows, "--require-hashes", "-r", str(LOCK)], check=True)
    (product,) = distributions(name="progeny-publish", path=[str(python.site)])
    return product.version


def prune(site: Path) -> None:
    """Remove what never runs on Windows, such as the scripts that pip wrote for Linux."""
    shutil.rmtree(site / "bin")
    for pattern in _UNUSED:
        for file in site.glob(pattern):
            file.unlink()


def compile_modules(python: Python, wine: Wine) -> None:
    """Write the bytecode now, since users cannot write to Program Files and every start would be slow."""
    # The installer does not keep files' times exactly, so the bytecode must not depend on them.
    compileall = ["-m", "compileall", "-q", "--invalidation-mode", "unchecked-hash", "Lib"]
    done = wine.run(python.folder / "python.exe", *compileall, cwd=python.folder)
    if done.returncode:
        printed = (done.stdout + done.stderr).decode(errors="replace")
        raise BuildError(f"this Python cannot compile the packages under Wine:\n{printed}")
