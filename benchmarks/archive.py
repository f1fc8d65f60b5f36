"""Moves a generated archive into Orthanc, through two kills and a loss. Exits 1 unless all of it arrives."""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from PIL import Image

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import servers

PATTERN = "{family-name}_{given-name}_{patient-id}/{taken}/PA_{tooth}.png"
TEETH = (16, 26, 36, 46, 14, 24)
PICTURES, PATIENTS, DELETED = 5000, 300, 10
Line = dict[str, Any]


def make_archive(count: int) -> dict[str, str]:
    """Small pictures in a folder for each patient and visit. Gives each file's patient ID."""
    chance, patients, owners = random.Random(3), max(count * PATIENTS // PICTURES, 2), {}
    for number in range(count):
        nth, patient = divmod(number, patients)
        visit, tooth = divmod(nth, len(TEETH))
        day = date(2015, 1, 1) + timedelta(days=200 * visit + patient % 200)
        file = Path("export", f"Phantom_Demo_{patient:05}", str(day), f"PA_{TEETH[tooth]}.png")
        file.parent.mkdir(parents=True, exist_ok=True)
        Image.frombytes("L", (48, 64), chance.randbytes(48 * 64)).save(file)
        owners[str(file)] = f"{patient:05}"
    return owners


def publish(*options: str, kill_after: int = 0) -> tuple[int, list[Line]]:
    """The exit code and the results. The process is killed once it has reported so many."""
    batch = ["export", "--pattern", PATTERN, "--pixel-spacing", "0.03", "--notation", "fdi", "--json"]
    command, lines = [sys.executable, "-m", "progeny_publish", *batch, *options], []
    with (
        Path("log").open("w") as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        for line in process.stdout or ():
            lines.append(json.loads(line))
            if len(lines) == kill_after:
                process.kill()
                break
    return process.returncode, lines


def holdings(orthanc: servers.Orthanc) -> list[tuple[str, str, str]]:
    """The SOP Instance UID, the patient ID and Orthanc's own ID of each instance, by its web interface."""
    return [
        (instance["MainDicomTags"]["SOPInstanceUID"], patient["MainDicomTags"]["PatientID"], instance["ID"])
        for patient in orthanc.ask("/patients?expand")
        for instance in orthanc.ask(f"/patients/{patient['ID']}/instances")
    ]


def files_with(status: str, lines: list[Line]) -> set[str]:
    return {line["file"] for line in lines if line["status"] == status}


def require(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}\n{Path('log').read_text()[-2000:]}")


@contextmanager
def step(work: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    print(f"| {work} | {time.perf_counter() - started:.1f} s |", flush=True)


def move(orthanc: servers.Orthanc, count: int) -> None:
    owners = make_archive(count)
    print(f"| {count:,} pictures for {len(set(owners.values()))} patients, into Orthanc | Time |\n|---|---|")

    with step("Sending, killed twice and resumed"):
        reported: set[str] = set()
        for options, kill_after in (([], count // 4), (["--resume"], count // 2), (["--resume"], 0)):
            code, lines = publish(*options, kill_after=kill_after)
            require(code < 0 if kill_after else code == 0, f"the run ends as planned, not with {code}")
            require(reported <= files_with("skipped", lines), "nothing that was stored is sent again")
            reported |= files_with("stored", lines)
    require(Counter(line["file"] for line in lines) == Counter(list(owners)), "each file has one result")
    files = {line["sop_instance_uid"]: line["file"] for line in lines}
    expected = sorted((uid, owners[file]) for uid, file in files.items())
    held = sorted(holdings(orthanc))
    require(len(held) == count, f"Orthanc holds {count} instances, not {len(held)}")
    require([each[:2] for each in held] == expected, "each picture is there once, under its patient")

    lost = set()
    for uid, _, instance in random.Random(4).sample(held, DELETED):
        orthanc.ask(f"/instances/{instance}", "DELETE")
        lost.add(files[uid])
    with step(f"`--verify`, once {DELETED} are deleted there"):
        code, lines = publish("--verify")
    require(code == 1 and files_with("missing", lines) == lost, "--verify names the deleted pictures")
    require(files_with("verified", lines) == owners.keys() - lost, "--verify finds all the others")

    with step("`--resume`, which restores them"):
        code, lines = publish("--resume")
    require(code == 0 and files_with("stored", lines) == lost, "--resume sends just the deleted pictures")
    require(sorted(holdings(orthanc)) == held, "Orthanc holds the whole archive again")


def run(count: int = PICTURES) -> None:
    """Do it all in a temporary folder. Exits 1 at the first thing that is not as it should be."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        # Without TCP_NODELAY, each of Orthanc's answers waits for a delayed acknowledgement.
        os.environ.update(PROGENY_STATE_DIR=folder, PROGENY_PACS_XML="PACS.xml", TCP_NODELAY="1")
        with servers.orthanc(Path(folder, "orthanc"), DicomAlwaysAllowFind=True) as orthanc:
            server = f'<Server Title="ORTHANC" IP="127.0.0.1" Port="{orthanc.port}" Query="true"/>'
            Path("PACS.xml").write_text(f'<PACS ViewPublish="true">{server}</PACS>')
            move(orthanc, count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=PICTURES, help="how many pictures, at least 100")
    count = parser.parse_args().count
    if count < 100:
        parser.error("with fewer than 100 pictures, a run may end before it is killed")
    run(count)
