"""Programs that we did not write. A missing one fails the run."""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

COMMAND = [sys.executable, "-m", "progeny_publish"]
_FALSE_REPORT = "ReferencedSeriesSequence present but Instance does not reference Instances"
_PHOTO_VIEW_REPORT = re.compile(
    r"Warning - .* not present in standard DICOM IOD - (\(0x0054,0x022|\(0x0008,0x010|this is a Standard Ext)"
)


class Result(NamedTuple):
    """How a run of our command ended."""

    code: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def line(self):
        (line,) = self.lines
        return line


@cache
def program(name):
    """pynetdicom installs scripts named like dcmtk's, so anything that starts with #! is passed over."""
    for folder in [*os.get_exec_path(), "/usr/sbin"]:
        found = shutil.which(name, path=folder)
        if found and Path(found).read_bytes()[:2] != b"#!":
            return found
    raise AssertionError(f"{name} is not installed; run scripts/test")


def call(name, *arguments):
    return subprocess.run([program(name), *map(str, arguments)], capture_output=True, check=True).stdout


def run_with_full_disk(*arguments):
    """Run our command where no file can grow beyond 200 bytes."""
    limited = ["prlimit", "--fsize=200", *COMMAND, *map(str, arguments)]
    # Python would leave its compiled modules cut short.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(limited, capture_output=True, text=True, env=environment)
    return Result(done.returncode, done.stdout, done.stderr)


def complaints(name, *files):
    """What a dicom3tools validator says. It can exit 0 while it prints errors, so its text counts."""
    done = subprocess.run([program(name), *map(str, files)], capture_output=True, text=True, errors="replace")
    lines = (done.stdout + done.stderr).splitlines()
    # dciodvfy names the IOD that it recognised, in one word.
    assert name != "dciodvfy" or any(" " not in line for line in lines), lines
    # Debian's release overlooks the references in a Structured Display's image boxes.
    is_display = "BasicStructuredDisplay" in lines
    lines = [line for line in lines if not (is_display and _FALSE_REPORT in line)]
    # It is also older than CP-1570, which gave a photo its View Code Sequence.
    if "VLPhotographicImage" in lines and any("(0x0054,0x0220)" in line for line in lines):
        lines = [line for line in lines if not _PHOTO_VIEW_REPORT.match(line)]
    return [line for line in lines if " " in line]


def assert_valid(*files):
    assert files
    for file in files:
        found = complaints("dciodvfy", file)
        assert not found, (file, found)
