"""Derived UIDs are a stored format."""

import hashlib
import os
import uuid
from datetime import datetime
from pathlib import Path

import pytest
import tifffile

from support.pictures import flags, noise, picture, write_pgm
from support.settings import write_config


def uids(dataset):
    return dataset.StudyInstanceUID, dataset.SeriesInstanceUID, dataset.SOPInstanceUID


def test_the_study_uid_follows_the_documented_recipe(build):
    write_config('<Station Institution="Example Dental"/>')
    key = (
        '["progeny-publish", 1, "study", {"accession": "A1", "clinic": "example dental", '
        '"day": "2015-04-03", "patient": "T1"}]'
    )
    bits = (
        int.from_bytes(hashlib.sha256(key.encode()).digest()[:16]) & ~(0xF << 76 | 3 << 62)
        | 8 << 76
        | 2 << 62
    )
    assert build(picture(), accession="A1").StudyInstanceUID == f"2.25.{bits}"
    assert (uuid.UUID(int=bits).version, uuid.UUID(int=bits).variant) == (8, uuid.RFC_4122)


def test_released_uids_never_change(cli):
    """If this fails, a change would duplicate every image that users send again. Do not update the values."""
    Path("a.pgm").write_bytes(b"P5 4 3 4095\n" + bytes(range(12)) * 2)
    Path("marks.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1.5, 1.5]]}]}')
    plain = cli(
        "a.pgm", flags(patient_name="Phantom^Zoë", birth_date="1990-01-01"), "--dry-run", "--json"
    ).lines
    write_config(
        '<Station Institution="Example Dental"/>',
        '<Sensor Manufacturer="Example" Model="One" DetectorID="7"/>',
    )
    rich = flags(
        patient_name="Phantom^Zoë",
        birth_date="1990-01-01",
        sex="F",
        patient_comments="c",
        accession="A1",
        study_id="S1",
        study_time="09:00",
        study_description="d",
        physician="Test^Doc",
        referring_physician="Test^Ref",
        view="lower-right-molar",
        burned_in=True,
        crop="0,0,3,3",
        scale=2,
        rotate=90,
        invert=True,
        window="100,200",
        with_source=True,
        marks="marks.json",
    )
    lines = plain + cli("a.pgm", rich, "--dry-run", "--json").lines
    lines += cli(
        "a.pgm", flags(kind="photo", tooth=None, region="canine", side="left"), "--dry-run", "--json"
    ).lines
    assert [line["sop_instance_uid"] for line in lines] == [
        "2.25.45247608912861427560469619078168485448",
        "2.25.70911402417729231682988839857222281897",
        "2.25.297806458021582982667537680522447088981",
        "2.25.332054336071765028911924550187968057627",
        "2.25.223199955180149680888614708056450768306",
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"patient_id": "T2"},
        {"patient_name": "Test^Pat"},
        {"birth_date": "1990-01-01"},
        {"sex": "F"},
        {"patient_comments": "c"},
        {"issuer": "X"},
        {"taken": "2015-04-03 10:31"},
        {"accession": "A"},
        {"study_id": "S"},
        {"study_uid": "1.2.3"},
        {"study_date": "2015-04-02"},
        {"study_time": "09:00"},
        {"study_description": "d"},
        {"physician": "A^B"},
        {"referring_physician": "A^B"},
        {"tooth": 47},
        {"jaw": "both"},
        {"view": "lower-right-molar"},
        {"kind": "capture"},
        {"burned_in": True},
        {"pixel_spacing": 0.031},
        {"crop": "0,0,5,5"},
        {"scale": 2},
        {"rotate": 180},
        {"flip": "vertical"},
        {"invert": True},
        {"window": "9,9"},
        {"source_orientation": "H,A"},
    ],
    ids=str,
)
def test_a_corrected_fact_makes_a_new_instance(build, change):
    write_config('<Station Institution="Example Dental"/>')
    before, after = build(picture()), build(picture(), **change)
    assert after.SOPInstanceUID != before.SOPInstanceUID
    new_study = set(change) & {"patient_id", "issuer", "accession", "study_uid", "study_date"}
    assert (after.StudyInstanceUID != before.StudyInstanceUID) == bool(new_study)


def test_only_pixels_and_facts_count(build):
    tifffile.imwrite("b.tif", noise())
    same = [
        build(picture()),
        build("b.tif"),
        build(write_pgm("c.pgm", noise(), 255), tooth=30, notation="universal", with_source=True),
    ]
    assert len({uids(dataset) for dataset in same}) == 1
    other = build(picture(seed=1))
    assert uids(other)[:2] == uids(same[0])[:2]
    assert other.SOPInstanceUID != same[0].SOPInstanceUID


def test_copying_a_file_later_that_day_does_not_duplicate_it(build):
    found = set()
    for hour in (9, 17):
        os.utime(picture(), (0, datetime(2015, 4, 3, hour).timestamp()))
        found.add(uids(build("a.png", taken=None)))
    assert len(found) == 1


def test_two_clinics_never_share_a_study(build):
    studies = [build(picture(), patient_name=name).StudyInstanceUID for name in ("One^Pat", "Two^Pat")]
    for clinic in ("Example North", "Example South"):
        write_config(f'<Station Institution="{clinic}"/>')
        studies.append(build(picture()).StudyInstanceUID)
    assert len(set(studies)) == 4
