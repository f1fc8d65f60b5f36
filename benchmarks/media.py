"""Times `--media` at 200 and 2,000 files. Exits 1 unless time keeps in step and memory stays flat."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pictures

COUNTS = (200, 2000)
MOST_GROWTH = 0.2


class Run(NamedTuple):
    """The times are milliseconds for each file."""

    wall_time: float
    cpu_time: float
    megabytes: float


def measured(count: int, target: Path) -> Run:
    manifest = pictures.make_archive_manifest(Path(), count)
    publish = [sys.executable, "-m", "progeny_publish", "--manifest", str(manifest), "--mix-patients"]
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%e %U %S %M", *publish, "--media", str(target), "--quiet"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"writing {target} ended with {done.returncode}:\n{done.stderr}")
    if target.is_dir():
        shutil.rmtree(target)
    else:
        target.unlink()
    wall, user, system, kilobytes = map(float, done.stderr.split()[-4:])
    return Run(1000 * wall / count, 1000 * (user + system) / count, kilobytes * 1024 / 1e6)


def compare(target: Path, *, judge_memory: bool) -> bool:
    """Print a table for one form of medium, and say whether the limits are met."""
    few, many = (measured(count, target) for count in COUNTS)
    print(f"\n| `--media {target}` | {COUNTS[0]:,} | {COUNTS[1]:,} | Change |\n|---|---|---|---|")
    rows = (("Time a file", "ms"), ("CPU time a file", "ms"), ("Peak memory", "MB"))
    for (name, unit), small, large in zip(rows, few, many, strict=True):
        print(f"| {name} | {small:.1f} {unit} | {large:.1f} {unit} | {large / small - 1:+.0%} |", flush=True)
    # The time on the clock depends on the disk and on other work, so it sets no limit.
    keeps_step = many.cpu_time <= few.cpu_time * (1 + MOST_GROWTH)
    stays_flat = many.megabytes <= few.megabytes * (1 + MOST_GROWTH)
    return keeps_step and (stays_flat or not judge_memory)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick",
        action="store_true",
        help="use small pictures, and judge only the time; the full size needs 10 GB of disk",
    )
    quick = parser.parse_args().quick
    if quick:
        pictures.SIZE = (260, 340)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("PACS.xml").write_text("<PACS/>")
        os.environ.update(PROGENY_STATE_DIR=folder, PROGENY_PACS_XML="PACS.xml")
        pictures.make_radiographs(Path())
        # Beside small pictures, the few kilobytes of each file's job and outcome are much of the memory.
        met = [compare(Path(target), judge_memory=not quick) for target in ("disc", "disc.zip")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
