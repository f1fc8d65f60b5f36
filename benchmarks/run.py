"""Times whole processes side by side, into `storescp` and Orthanc on loopback. Exits 1 on a missed limit."""

import argparse
import math
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, chdir, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pictures

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import servers

DCMTK = Path("/usr/bin")  # pynetdicom installs scripts of the same names.
OURS = [sys.executable, "-m", "progeny_publish"]
IMPORT = [sys.executable, "-c", "import pynetdicom"]
FACTS = ["--patient-id", "P", "--pixel-spacing", "0.019"]
DECODE_AND_HASH = """
import glob, hashlib
from concurrent.futures import ThreadPoolExecutor
from PIL import Image
pool = ThreadPoolExecutor(2)
list(pool.map(lambda file: hashlib.sha256(Image.open(file).tobytes()), glob.glob("photos/*")))
"""
STATE = Path("state")
MOST_MEGABYTES = 250
MOST_ORTHANC_ROUNDS = 3


class Run(NamedTuple):
    seconds: float
    megabytes: float


class Row(NamedTuple):
    """Our command, and the one that it is compared with."""

    work: str
    ours: list[str]
    other: list[str]
    limit: float
    is_long: bool = False
    most_megabytes: int = MOST_MEGABYTES


def timed(command: list[str], expected: int = 0) -> Run:
    """GNU time reports the memory: a child of this process would be charged with our own."""
    if "--resume" not in command:  # Every other run starts with an empty journal.
        shutil.rmtree(STATE, ignore_errors=True)
    started = time.perf_counter()
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%M", *command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    seconds = time.perf_counter() - started
    if done.returncode != expected:
        sys.exit(f"{command} ended with {done.returncode}:\n{done.stderr}")
    return Run(seconds, int(done.stderr.split()[-1]) * 1024 / 1e6)


def side_by_side(
    commands: list[list[str]], rounds: int, measure: Callable[[list[str]], Run] = timed
) -> list[Run]:
    """Takes turns, so that a busy moment hits all alike. Gives the median time and the highest memory."""
    runs = [[measure(command) for command in commands] for _ in range(rounds + 1)][1:]
    return [
        Run(statistics.median(run.seconds for run in column), max(run.megabytes for run in column))
        for column in zip(*runs, strict=True)
    ]


def verdict(met: bool, misses: list[bool]) -> str:
    misses.append(not met)
    return "met" if met else "MISSED"


def publish(port: int) -> list[str]:
    return [*OURS, "--to", f"A@127.0.0.1:{port}"]


def storescu(port: int) -> str:
    return f"{DCMTK}/storescu -xe 127.0.0.1 {port}"


def photos(port: int) -> Row:
    Path("keep.xml").write_text(
        f'<PACS Title="A" IP="127.0.0.1" Port="{port}" Compression="keep" ViewPublish="true"/>'
    )
    return Row(
        "8 JPEG photos of 24 megapixels, kept compressed",
        [*OURS, "--config", "keep.xml", "photos", "--patient-id", "P", "--kind", "photo"],
        [sys.executable, "-c", DECODE_AND_HASH],
        1.15,
        is_long=True,
        most_megabytes=300,
    )


def headline(port: int) -> list[Row]:
    batch = [*publish(port), "--manifest", str(pictures.make_archive_manifest(Path(), 180))]
    convert = 'convert "png/$0" "made/$0.pgm" && gdcmimg "made/$0.pgm" "made/$0.dcm"'
    return [
        Row(
            "108 valid DICOM files of 4.4 MB",
            [*publish(port), "dicom"],
            ["sh", "-ec", f"{storescu(port)} dicom/*"],
            3.5,
        ),
        Row("400 CT slices", [*publish(port), "ct"], ["sh", "-ec", f"{storescu(port)} ct/*"], 2.5),
        Row("`--resume` of 180 PNG", [*batch, "--resume"], batch, 0.2, is_long=True),
        Row(
            "18 16-bit PNG",
            [*publish(port), *FACTS, "png", "--view", "fmx"],
            ["sh", "-ec", f"ls png | xargs -P2 -n1 sh -c '{convert}'; {storescu(port)} made/*.png.dcm"],
            0.70,
        ),
        photos(port),
        Row("One 16-bit PNG", [*publish(port), *FACTS, "png/01.png", "--tooth", "46"], IMPORT, 1.6),
        Row("`--help`", [*OURS, "--help"], IMPORT, 0.35),
    ]


def print_row(work: str, us: Run, other: Run, limit: float | None = None, met: str = "") -> None:
    print(
        f"| {work} | {us.seconds:.3f} s | {other.seconds:.3f} s | {us.seconds / other.seconds:.2f} | "
        f"{limit or ''} | {us.megabytes:.0f} MB | {met} |",
        flush=True,
    )


def compare(rows: list[Row], rounds: int, misses: list[bool]) -> None:
    print("| Work | Ours | Compared with | Ratio | Limit | Our peak memory | |")
    print("|---|---|---|---|---|---|---|")
    for row in rows:
        # Ours goes second, so that `--resume` follows its first run.
        other, us = side_by_side([row.other, row.ours], math.ceil(rounds / 3) if row.is_long else rounds)
        met = verdict(us.seconds / other.seconds <= row.limit and us.megabytes <= row.most_megabytes, misses)
        print_row(row.work, us, other, row.limit, met)


def timed_into_orthanc(files: Path, command: list[str], *, is_tuned: bool) -> Run:
    """Each run gets an empty Orthanc, whose port takes the place of PORT. Its start is not timed."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".")), "orthanc").absolute()
        with patch.dict(os.environ, TCP_NODELAY=str(int(is_tuned))):
            # Orthanc syncs each file to disk by default, which the tests switch off.
            orthanc = stack.enter_context(servers.orthanc(folder, SyncStorageArea=True))
        run = timed([word.replace("PORT", str(orthanc.port)) for word in command])
        if len(orthanc.ask("/instances")) != len(list(files.iterdir())):
            sys.exit(f"Orthanc does not hold every file after {command}")
    return run


def compare_in_orthanc(rounds: int, misses: list[bool]) -> None:
    """The last rows of the first table."""
    for work, folder, is_tuned, limit in (
        ("108 valid DICOM files, into a tuned Orthanc", "dicom", True, None),
        ("108 valid DICOM files, into Orthanc as it is installed", "dicom", False, None),
        ("400 CT slices, into a tuned Orthanc", "ct", True, None),
        ("400 CT slices, into Orthanc as it is installed", "ct", False, 0.7),
    ):
        peer = ["sh", "-ec", f"{DCMTK}/storescu -xe -aec ORTHANC 127.0.0.1 PORT {folder}/*"]
        ours = [*OURS, "--to", "ORTHANC@127.0.0.1:PORT", folder]
        measure = partial(timed_into_orthanc, Path(folder), is_tuned=is_tuned)
        other, us = side_by_side([peer, ours], min(rounds, MOST_ORTHANC_ROUNDS), measure)
        met = verdict(us.seconds / other.seconds <= limit, misses) if limit else ""
        print_row(work, us, other, limit, met)


def memory(port: int, misses: list[bool]) -> None:
    guarded = [str(file) for file in sorted(Path("dicom").iterdir())[:100]]
    print("\n| Work | Our peak memory | |\n|---|---|---|")
    for work, arguments in (
        ("180 DICOM files", ["dicom", "more-dicom"]),
        (
            "100 DICOM files for six patients, compared first and then flipped",
            [*guarded, "--flip", "vertical"],
        ),
    ):
        megabytes = timed([*publish(port), *arguments]).megabytes
        print(f"| {work} | {megabytes:.0f} MB | {verdict(megabytes <= MOST_MEGABYTES, misses)} |")


def bitmaps(port: int, rounds: int) -> None:
    print(
        "\n| 8-bit BMP | Ours | `img2dcm`, `storescu` | Our peak memory | The peer's |\n|---|---|---|---|---|"
    )
    for work, ours, names in (
        ("One", ["bmp/01.bmp", "--tooth", "46"], "01"),
        ("18", ["bmp", "--view", "fmx"], "*"),
    ):
        convert = f"ls bmp/{names}.bmp | cut -d/ -f2 | xargs -P2 -I@ {DCMTK}/img2dcm -i BMP bmp/@ made/@.dcm"
        peer = ["sh", "-ec", f"{convert}; {storescu(port)} made/{names}.bmp.dcm"]
        us, them = side_by_side([[*publish(port), *FACTS, *ours], peer], rounds)
        print(
            f"| {work} | {us.seconds:.3f} s | {them.seconds:.3f} s | "
            f"{us.megabytes:.0f} MB | {them.megabytes:.0f} MB |"
        )


def scale(port: int, misses: list[bool]) -> None:
    counts = (200, 2000)
    few, many = (
        timed([*publish(port), "--manifest", str(pictures.make_archive_manifest(Path(), count))])
        for count in counts
    )
    print("\n| Batch of 16-bit PNG | 200 | 2,000 | Change | |\n|---|---|---|---|---|")
    for name, unit, small, large in (
        ("Time an image", "ms", 1000 * few.seconds / counts[0], 1000 * many.seconds / counts[1]),
        ("Peak memory", "MB", few.megabytes, many.megabytes),
    ):
        change = large / small - 1
        print(
            f"| {name} | {small:.1f} {unit} | {large:.1f} {unit} | {change:+.0%} | "
            f"{verdict(change <= 0.2, misses)} |"
        )
    check = timed(
        [*OURS, "--dry-run", "--manifest", str(pictures.make_long_manifest(Path(), 50_000))], expected=2
    )
    print(f"\nChecking a manifest of 50,000 rows: {check.seconds:.1f} s, {check.megabytes:.0f} MB")


def start_storescp() -> tuple[subprocess.Popen[bytes], int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    storescp = subprocess.Popen([DCMTK / "storescp", "--ignore", "+xa", str(port)], stderr=subprocess.DEVNULL)
    while storescp.poll() is None:
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return storescp, port
        time.sleep(0.02)
    sys.exit("storescp did not start")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rounds", type=int, default=15, help="timed runs of each command, after one to warm up"
    )
    parser.add_argument("--quick", action="store_true", help="leave out BMP and the large batches")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed program is compiled.
    os.environ["TCP_NODELAY"] = "1"  # Otherwise dcmtk and Orthanc wait for delayed acknowledgements.
    misses: list[bool] = []
    storescp, port = start_storescp()
    try:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("PACS.xml").write_text('<PACS ViewPublish="true"/>')
            os.environ.update(PROGENY_STATE_DIR=str(STATE.absolute()), PROGENY_PACS_XML="PACS.xml")
            pictures.make_radiographs(Path())
            pictures.make_dicom_files(Path())
            pictures.make_photos(Path())
            pictures.make_ct_slices(Path())
            Path("made").mkdir()
            compare(headline(port), options.rounds, misses)
            compare_in_orthanc(options.rounds, misses)
            memory(port, misses)
            if not options.quick:
                bitmaps(port, options.rounds)
                scale(port, misses)
    finally:
        storescp.kill()
    return int(any(misses))


if __name__ == "__main__":
    sys.exit(main())
