"""Checking the locked versions against the requirements for Windows. pip would evaluate markers for Linux."""

import re
from collections.abc import Iterable, Mapping
from importlib.metadata import distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from installer import HERE

LOCK = HERE / "requirements.txt"
_WINDOWS = {
    "os_name": "nt",
    "sys_platform": "win32",
    "platform_system": "Windows",
    "platform_machine": "AMD64",
    "platform_python_implementation": "CPython",
    "implementation_name": "cpython",
}


def locked_versions() -> dict[str, str]:
    """The version of each package in the lock."""
    return dict(re.findall(r"^([\w.-]+)==(\S+)", LOCK.read_text(), re.MULTILINE))


def unmet(requirements: Iterable[str], versions: Mapping[str, str], python_version: str) -> list[str]:
    """The requirements that apply on Windows, and that these versions do not satisfy."""
    at_hand = {canonicalize_name(name): version for name, version in versions.items()}
    windows = {**_WINDOWS, "python_version": python_version, "python_full_version": f"{python_version}.0"}
    lacking = []
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate({**windows, "extra": ""}):
            continue
        version = at_hand.get(canonicalize_name(requirement.name))
        if version is None or not requirement.specifier.contains(version, prereleases=True):
            lacking.append(f"{requirement.name}{requirement.specifier}")
    return lacking


def unmet_by_installed(site: Path, python_version: str) -> list[str]:
    """What the packages in this folder require on Windows and do not find there."""
    installed = list(distributions(path=[str(site)]))
    requirements = [requirement for package in installed for requirement in package.requires or ()]
    return unmet(requirements, {package.name: package.version for package in installed}, python_version)
