"""Times whole processes side by side, into `storescp --ignore` on loopback. Exits 1 on a missed limit."""

import argparse
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import floors
import pictures

DCMTK = Path("/usr/bin")  # pynetdicom installs scripts of the same names
OURS = str(Path(sys.executable).with_name("progeny-publish"))
IMPORT = [sys.executable, "-c", "import pynetdicom"]
MOST_MEGABYTES = 250


class Run(NamedTuple):
    seconds: float
    megabytes: float


def timed(command: list[str], expected: int = 0) -> Run:
    """GNU time reports the memory: a child of this process would be charged with our own."""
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


def side_by_side(commands: list[list[str]], rounds: int) -> list[Run]:
    """Takes turns, so that a busy moment hits all alike. Gives the median time and the highest memory."""
    runs = [[timed(command) for command in commands] for _ in range(rounds + 1)][1:]
    return [
        Run(statistics.median(run.seconds for run in column), max(run.megabytes for run in column))
        for column in zip(*runs, strict=True)
    ]


def verdict(met: bool, misses: list[bool]) -> str:
    misses.append(not met)
    return "met" if met else "MISSED"


def compare(port: int, rounds: int, misses: list[bool]) -> None:
    publish = [OURS, "--to", f"A@127.0.0.1:{port}", "--patient-id", "P", "--pixel-spacing", "0.019"]
    send = f"TCP_NODELAY=1 {DCMTK}/storescu 127.0.0.1 {port}"
    from_png = 'for f in png/*; do convert "$f" t.pgm && gdcmimg t.pgm "dcm/${f#*/}.dcm"; done'
    from_bmp = f'for f in bmp/*; do {DCMTK}/img2dcm -i BMP "$f" "dcm/${{f#*/}}.dcm"; done'
    Path("dcm").mkdir()
    print(
        "| Work | Ours | Peer | Ratio | Limit | Aim | Our peak memory | |\n|---|---|---|---|---|---|---|---|"
    )
    for work, ours, peer, limit, aim in (
        (
            "18 16-bit PNG",
            [*publish, "png", "--view", "fmx"],
            ["sh", "-ec", f"{from_png}; {send} dcm/*.png.dcm"],
            0.5,
            0.33,
        ),
        (
            "18 8-bit BMP",
            [*publish, "bmp", "--view", "fmx"],
            ["sh", "-ec", f"{from_bmp}; {send} dcm/*.bmp.dcm"],
            0.85,
            0.5,
        ),
        ("One 16-bit PNG", [*publish, "png/01.png", "--tooth", "46"], IMPORT, 1.6, 1.2),
        ("`--help`", [OURS, "--help"], IMPORT, 0.35, ""),
    ):
        us, them = side_by_side([ours, peer], rounds)
        ratio = us.seconds / them.seconds
        met = verdict(ratio <= limit and us.megabytes <= MOST_MEGABYTES, misses)
        print(
            f"| {work} | {us.seconds:.3f} s | {them.seconds:.3f} s | {ratio:.2f} | "
            f"{limit} | {aim} | {us.megabytes:.0f} MB | {met} |"
        )

    one_bmp = f"{DCMTK}/img2dcm -i BMP bmp/01.bmp one.dcm; {send} one.dcm"
    print("\n| Where a peer wins | Ours | Peer | Our peak memory | The peer's |\n|---|---|---|---|---|")
    us, them = side_by_side([[*publish, "bmp/01.bmp", "--tooth", "46"], ["sh", "-ec", one_bmp]], rounds)
    print(
        f"| One 8-bit BMP | {us.seconds:.3f} s | {them.seconds:.3f} s | "
        f"{us.megabytes:.0f} MB | {them.megabytes:.0f} MB |"
    )

    print("\n| Floor | Decoding alone, one thread | The pixels over a bare socket |\n|---|---|---|")
    for kind in ("png", "bmp"):
        files = sorted(Path(kind).iterdir())
        decoding, sending = (
            statistics.median(floor(files) for _ in range(rounds))
            for floor in (floors.decoding, floors.bare_socket)
        )
        print(f"| 18 {kind.upper()} | {decoding:.3f} s | {sending:.3f} s |")


def scale(port: int, misses: list[bool]) -> None:
    counts = (200, 2000)
    manifests = [pictures.make_archive_manifest(Path(), count) for count in counts]
    few, many = side_by_side(
        [[OURS, "--to", f"A@127.0.0.1:{port}", "--manifest", str(file)] for file in manifests], 3
    )
    print("\n| Batch of 16-bit PNG | 200 | 2,000 | Change | |\n|---|---|---|---|---|")
    for name, unit, small, large in (
        ("Time an image", "ms", 1000 * few.seconds / counts[0], 1000 * many.seconds / counts[1]),
        ("Peak memory", "MB", few.megabytes, many.megabytes),
    ):
        change = large / small - 1
        print(
            f"| {name} | {small:.1f} {unit} | {large:.1f} {unit} | {change:+.0%} | "
            f"{verdict(abs(change) <= 0.2, misses)} |"
        )
    check = timed(
        [OURS, "--dry-run", "--manifest", str(pictures.make_long_manifest(Path(), 50_000))], expected=2
    )
    print(f"\nChecking a manifest of 50,000 rows: {check.seconds:.1f} s, {check.megabytes:.0f} MB")


def start_archive() -> tuple[subprocess.Popen[bytes], int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    archive = subprocess.Popen([DCMTK / "storescp", "--ignore", str(port)], stderr=subprocess.DEVNULL)
    while archive.poll() is None:
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return archive, port
        time.sleep(0.02)
    sys.exit("storescp did not start")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rounds", type=int, default=15, help="timed runs of each command, after one to warm up"
    )
    parser.add_argument("--quick", action="store_true", help="leave out the large batches")
    options = parser.parse_args()
    misses: list[bool] = []
    archive, port = start_archive()
    try:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            Path("PACS.xml").write_text('<PACS ViewPublish="true"/>')
            os.environ.update(PROGENY_STATE_DIR=folder, PROGENY_PACS_XML="PACS.xml")
            pictures.make_radiographs(Path())
            compare(port, options.rounds, misses)
            if not options.quick:
                os.environ["PROGENY_STATE_DIR"] = str(Path(folder, "archive"))
                scale(port, misses)
    finally:
        archive.kill()
    return int(any(misses))


if __name__ == "__main__":
    sys.exit(main())
