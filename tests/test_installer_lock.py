"""The installer's lock. What the locked packages need in turn is checked by each build."""

import re
import tomllib

import pytest

from installer import HERE, PROJECT
from installer.lock import locked_versions, unmet, unmet_by_installed


def test_the_lock_satisfies_the_project():
    required = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert unmet(required, locked_versions(), "3.13") == [], "run scripts/lock-windows"


@pytest.mark.parametrize("name", ["requirements.txt", "tools.txt"])
def test_each_package_has_one_version_and_hashes_and_no_address(name):
    lines = (HERE / name).read_text().replace("\\\n", "").splitlines()
    packages = [line for line in lines if not line.lstrip().startswith("#")]
    pinned = re.compile(r"[\w.-]+==[\w.]+( +--hash=sha256:[0-9a-f]{64})+")
    assert packages
    assert [line for line in packages if not pinned.fullmatch(line)] == []


def test_requirements_are_judged_as_on_windows(tmp_path):
    requirements = [
        'colorama; platform_system == "Windows"',
        'pywin32; sys_platform == "win32" and python_version >= "3.13"',
        'uvloop; os_name == "posix"',
        'numpy; extra == "codecs"',
        "Example_Package>=2",
        "example.package<2",
    ]
    (tmp_path / "example_package-1.0.dist-info").mkdir()
    metadata = ["Name: example-package", "Version: 1.0", *(f"Requires-Dist: {line}" for line in requirements)]
    (tmp_path / "example_package-1.0.dist-info" / "METADATA").write_text("\n".join(metadata))
    assert unmet_by_installed(tmp_path, "3.13") == ["colorama", "pywin32", "Example_Package>=2"]
