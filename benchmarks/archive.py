"""Moves a generated archive into Orthanc, through two kills and a loss. Exits 1 if a file is unaccounted."""

import argparse
import csv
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
from pathlib import Path
from typing import NamedTuple

from PIL import Image

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import dicom, documents, servers, volumes
from support.pictures import noise

COMMAND = "export --pattern {patient-id}/{taken}/** --patients patients.csv --everything --skip-invalid"
FILES, FILES_PER_PATIENT, DELETED = 5000, 50, 10
TEETH = (16, 26, 36, 46)
SENT = "sent"


class Row(NamedTuple):
    status: str
    reason: str
    uid: str


def make_visit(folder: Path, number: int, old_id: str) -> dict[Path, str]:
    """One patient's files. Gives each file's right status, or SENT if it must reach the PACS."""
    chance, sent = random.Random(number), []
    header = {"PatientID": old_id, "PatientName": f"Phantom^Demo{old_id}"}
    folder.mkdir(parents=True)
    for nth, suffix in enumerate(22 * ["png"] + 3 * ["jpg"] + ["tif", "bmp"]):
        mode = "RGB" if suffix == "jpg" else "L"
        sent.append(folder / f"IMG{nth}.{suffix}")
        Image.frombytes(mode, (48, 64), chance.randbytes(48 * 64 * len(mode))).save(sent[-1])
    sidecars = {picture.with_suffix(".json"): tooth for picture, tooth in zip(sent[:4], TEETH, strict=True)}
    for sidecar, tooth in sidecars.items():
        sidecar.write_text(json.dumps({"tooth": tooth, "notation": "fdi", "pixel-spacing": 0.03}))
    for nth in (1, 2):
        uids = {
            "StudyInstanceUID": f"1.2.3.{number}",
            "SeriesInstanceUID": f"1.2.3.{number}.1",
            "SOPInstanceUID": f"1.2.3.{number}.1.{nth}",
        }
        values = noise(40, 34, 12, seed=2 * number + nth)
        sent.append(dicom.conformant(folder / f"IO{nth}", values=values, **header, **uids))
        sent.append(documents.pdf(folder / f"letter {nth}.pdf", f"Letter {nth} about {old_id}"))
    study = f"1.2.4.{number}"
    sent += volumes.ct_series(folder / "CBCT", 12, f"{study}.{number}", StudyInstanceUID=study, **header)
    sent.append(documents.stl(folder / "scans" / "upper.stl", seed=number))
    (folder / "empty.jpg").touch()
    (folder / "old.vendor").write_bytes(b"VENDOR" + chance.randbytes(200))
    return {
        **dict.fromkeys(sent, SENT),
        **dict.fromkeys(sidecars, "used"),
        folder / "empty.jpg": "failed",
        folder / "old.vendor": "left",
    }


def make_archive(patients: int) -> tuple[dict[Path, str], dict[Path, tuple[str, str]]]:
    """Gives each file's right status, and the ID and name under which a file must arrive.

    The last patient is missing from the list.
    """
    statuses, owners, lines = {}, {}, ["ID;Last name;First name;DOB;New ID"]
    for number in range(1, patients + 1):
        old_id, new_id = f"{number:06}", f"P{5000 + number}"
        files = make_visit(Path("export", old_id, "2015-04-03"), number, old_id)
        if number == patients:
            statuses |= files | {file: "skipped" for file in files if files[file] in (SENT, "failed")}
            continue
        statuses |= files
        owners |= {file: (new_id, f"Phantom^Demo{old_id}") for file in files if files[file] == SENT}
        lines.append(f"{old_id};Phantom;Demo{old_id};25/04/1980;{new_id}")
    Path("patients.csv").write_text("\n".join(lines))
    return statuses, owners


def publish(*options: str, kill_after: int = 0) -> tuple[int, dict[str, set[Path]]]:
    """The exit code, and the files by status. The process is killed once it has reported so many."""
    command = [sys.executable, "-m", "progeny_publish", *COMMAND.split(), "--json", *options]
    files: dict[str, set[Path]] = {"stored": set(), "skipped": set()}
    with (
        Path("log").open("w") as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        for count, line in enumerate(map(json.loads, process.stdout or ()), 1):
            files.setdefault(line["status"], set()).add(Path(line["file"]))
            if count == kill_after:
                process.kill()
                break
    return process.returncode, files


def report() -> dict[Path, Row]:
    with Path("report.csv").open(encoding="utf-8-sig", newline="") as stream:
        lines = list(csv.DictReader(stream))
    on_disk = [file for file in Path("export").rglob("*") if file.is_file()]
    require(Counter(Path(line["file"]) for line in lines) == Counter(on_disk), "each file has one row")
    return {
        Path(line["file"]): Row(line["status"], line["reason"], line["sop-instance-uid"]) for line in lines
    }


def holdings(orthanc: servers.Orthanc) -> list[tuple[str, tuple[str, str], str]]:
    """Each instance's UID, its patient's ID and name, and Orthanc's own ID, by Orthanc's web interface."""
    return sorted(
        (
            instance["MainDicomTags"]["SOPInstanceUID"],
            (patient["MainDicomTags"]["PatientID"], patient["MainDicomTags"]["PatientName"]),
            instance["ID"],
        )
        for patient in orthanc.ask("/patients?expand")
        for instance in orthanc.ask(f"/patients/{patient['ID']}/instances")
    )


def require(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}\n{Path('log').read_text()[-2000:]}")


def require_statuses(rows: dict[Path, Row], right: dict[Path, str]) -> None:
    wrong = {file: row for file, row in rows.items() if row.status != right[file] or not row.reason}
    require(not wrong, f"each row has its status and a reason, unlike {list(wrong.items())[:3]}")


@contextmanager
def step(work: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    print(f"| {work} | {time.perf_counter() - started:.1f} s |", flush=True)


def move(orthanc: servers.Orthanc, patients: int) -> None:
    statuses, owners = make_archive(patients)
    print(f"| {len(statuses):,} files of {patients} patients, into Orthanc | Time |\n|---|---|")

    with step("Sending, killed twice and resumed"):
        stored: set[Path] = set()
        for kill_after in (len(owners) // 4, len(owners) // 2, 0):
            code, files = publish("--resume", "--report", "report.csv", kill_after=kill_after)
            require(code < 0 if kill_after else code == 1, f"the run ends as planned, not with {code}")
            require(not stored & files["stored"], "nothing that was stored is sent again")
            stored |= files["stored"]
    rows, held = report(), holdings(orthanc)
    require_statuses(
        rows, statuses | dict.fromkeys(owners, "skipped") | dict.fromkeys(files["stored"], "stored")
    )
    expected = sorted((rows[file].uid, owner) for file, owner in owners.items())
    require([each[:2] for each in held] == expected, "each file is there once, under its patient's new ID")

    files_by_uid, lost = {rows[file].uid: file for file in owners}, set()
    for uid, _, instance in random.Random(4).sample(held, DELETED):
        orthanc.ask(f"/instances/{instance}", "DELETE")
        lost.add(files_by_uid[uid])
    with step(f"`--verify`, once {DELETED} are deleted there"):
        publish("--verify", "--report", "report.csv")
    require_statuses(report(), statuses | dict.fromkeys(owners, "verified") | dict.fromkeys(lost, "missing"))

    with step("`--resume`, which restores them"):
        _, files = publish("--resume")
    require(files["stored"] == lost, "--resume sends just the deleted files")
    require(holdings(orthanc) == held, "Orthanc holds the whole archive again")


def run(count: int = FILES) -> None:
    """Do it all in a temporary folder. Exits 1 at the first thing that is not as it should be."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        # Without TCP_NODELAY, each of Orthanc's answers waits for a delayed acknowledgement.
        os.environ.update(PROGENY_STATE_DIR=folder, PROGENY_PACS_XML="PACS.xml", TCP_NODELAY="1")
        with servers.orthanc(Path(folder, "orthanc"), DicomAlwaysAllowFind=True) as orthanc:
            server = f'<Server Title="ORTHANC" IP="127.0.0.1" Port="{orthanc.port}" Query="true"/>'
            Path("PACS.xml").write_text(f'<PACS ViewPublish="true">{server}</PACS>')
            move(orthanc, count // FILES_PER_PATIENT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=FILES, help="how many files, at least 200")
    count = parser.parse_args().count
    if count < 200:
        parser.error("with fewer than 200 files, a run may end before it is killed")
    run(count)
