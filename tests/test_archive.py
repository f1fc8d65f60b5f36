"""A small archive goes into Orthanc by pattern, is killed twice, loses ten pictures, and is made whole."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "benchmarks/archive.py"


def test_an_archive_arrives_exactly_once_and_is_restored():
    done = subprocess.run([sys.executable, SCRIPT, "--count", "150"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "150 pictures for 9 patients" in done.stdout
    assert "which restores them" in done.stdout
