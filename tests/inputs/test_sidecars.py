"""Sidecars: their encodings, their keys and their mistakes."""

import json
from pathlib import Path

import pytest

from progeny_publish import build_dataset

from support.pictures import flags, picture


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["a.json", "a.png.json"])
def test_sidecars(encoding, name):
    content = {
        "Patient ID": "007",
        "patient_name": "Müller^Zoë",
        "TOOTH": [46.0, 47],
        "pixel-spacing": 0.03,
        "invert": False,
        "sex": None,
    }
    Path(name).write_text(json.dumps(content, ensure_ascii=False), encoding)
    dataset = build_dataset(picture())
    assert (dataset.PatientID, dataset.PatientName, dataset.ImageType[0]) == ("007", "Müller^Zoë", "ORIGINAL")
    assert len(dataset.PrimaryAnatomicStructureSequence) == 2


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"tooth": "46",\n}', "comma after the last"),
        ('{"source-orientation": "H\\A"}', "backslash twice"),
        ('{"patient-id": 007}', "leading zeros"),
        ('{"tooth": "46", "tooth": "47"}', "given twice"),
        ('{"tooth": "46", "Teeth": "47"}', "given twice"),
        ('{"rotat": 90}', "did you mean rotate"),
        ('{"tooth": {"a": 1}}', "give text"),
        ("[1]", "one JSON object"),
        ("", "empty"),
        pytest.param(" " * 2**21, "limit of 1 MiB", id="too large"),
    ],
)
def test_a_bad_sidecar_is_named(cli, content, words):
    Path("a.json").write_text(content)
    done = cli(picture(), flags(), "--dry-run")
    assert done.code == 2
    assert "a.json" in done.err
    assert words in done.err


def test_a_sidecar_in_other_letter_case_is_not_passed_over_in_silence(cli):
    picture("p/PA.png")
    Path("p/pa.json").write_text('{"pixel-spacing": 0.05}')
    assert "pa.json is not read for PA.png" in cli("p", flags(), "--dry-run").err
