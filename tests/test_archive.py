"""A small, mixed archive goes into Orthanc, is killed twice, loses ten files, and is made whole."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "benchmarks/archive.py"


def test_an_archive_arrives_exactly_once_and_is_restored():
    done = subprocess.run([sys.executable, SCRIPT, "--count", "200"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "200 files of 4 patients" in done.stdout
    assert "which restores them" in done.stdout
