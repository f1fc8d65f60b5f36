"""A manifest for a test, and the files that a run reports."""

from pathlib import Path

HEADER = "file,patient-id,tooth,pixel-spacing"


def manifest(*lines):
    Path("list.csv").write_text("\n".join(lines))
    return ["--manifest", "list.csv"]


def files(done):
    return [line["file"] for line in done.lines]
